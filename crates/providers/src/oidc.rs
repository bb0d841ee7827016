//! OpenID Connect, as providers really speak it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anteroom_core::provider::Profile;
use anteroom_core::time::{MINUTE, Millis, SECOND};
use anteroom_tokens::outside::{Rejection, peek};
use openidconnect::core::{
    CoreClient, CoreClientAuthMethod, CoreErrorResponseType, CoreIdToken, CoreIdTokenVerifier,
    CoreJwsSigningAlgorithm, CoreTokenResponse,
};
use openidconnect::{
    AuthType, AuthorizationCode, ClaimsVerificationError, ClientId, ClientSecret, HttpRequest, IssuerUrl,
    Nonce, OAuth2TokenResponse, PkceCodeVerifier, ProviderMetadataWithLogout, RedirectUrl, RequestTokenError,
    TokenResponse,
};
use parking_lot::Mutex;
use serde_json::Value;
use url::Url;

use crate::Error;
use crate::remote_keys::RemoteKeys;
use crate::sign_in::{Attempt, Connection};

const DISCOVERY_FRESH_FOR: Duration = Duration::from_secs(3600);
const CLOCK_SKEW: Millis = MINUTE;
/// Entra ID's shared endpoints publish this in their issuer, for each token's `tid` to fill.
const TENANT_PLACEHOLDER: &str = "{tenantid}";
const MOST_CLAIM_VALUES: usize = 500;

#[derive(Default)]
pub(crate) struct Oidc(Mutex<Option<Arc<Discovered>>>);

struct Discovered {
    at: Instant,
    metadata: ProviderMetadataWithLogout,
    keys: RemoteKeys,
}

pub struct LogoutToken {
    pub issuer: String,
    pub subject: Option<String>,
    pub sid: Option<String>,
    /// The latest that it can have been issued, by our clock.
    pub issued_by: Millis,
}

fn text(claims: &Value, name: &str) -> Option<String> {
    claims[name].as_str().map(str::to_owned)
}

/// Whether a discovered issuer is the configured one, but for a final slash or Entra ID's tenant segment.
fn is_same_issuer(configured: &str, discovered: &str) -> bool {
    let (ours, theirs): (Vec<_>, Vec<_>) =
        (configured.split('/').collect(), discovered.trim_end_matches('/').split('/').collect());
    let is_entra = configured.starts_with("https://login.microsoftonline.");
    // Entra ID also answers to a tenant's domain name, with an issuer that has the tenant's id.
    let agrees = |(at, (a, b)): (usize, (&&str, &&str))| {
        a.eq_ignore_ascii_case(b) || (at == 3 && (*b == TENANT_PLACEHOLDER || is_entra))
    };
    ours.len() == theirs.len() && ours.iter().zip(&theirs).enumerate().all(agrees)
}

/// The values of a claim. A name with dots is tried whole first, since namespaced claims are URLs.
fn claim_values(claims: &Value, name: &str) -> Option<Vec<String>> {
    let nested = || name.split('.').try_fold(claims, |value, part| value.get(part));
    let scalar = |value: &Value| {
        value.as_str().map(str::to_owned).or_else(|| value.as_i64().map(|number| number.to_string()))
    };
    Some(match claims.get(name).or_else(nested)? {
        Value::Array(items) => items.iter().filter_map(scalar).take(MOST_CLAIM_VALUES).collect(),
        // Keycloak's organisations can come as the keys of an object.
        Value::Object(map) => map.keys().take(MOST_CLAIM_VALUES).cloned().collect(),
        value => scalar(value).into_iter().collect(),
    })
}

impl Discovered {
    /// The issuer to hold a token with these claims to.
    fn issuer_for(&self, claims: &Value) -> String {
        let tenant = claims["tid"].as_str().filter(|tid| uuid::Uuid::parse_str(tid).is_ok());
        self.metadata.issuer().replace(TENANT_PLACEHOLDER, tenant.unwrap_or("no-tenant"))
    }
}

impl Connection {
    async fn discover(&self) -> Result<Arc<Discovered>, Error> {
        let url = format!("{}/.well-known/openid-configuration", self.provider.url);
        let metadata: ProviderMetadataWithLogout =
            serde_json::from_value(self.outbound.get_json(&url).await?)
                .map_err(|error| Error::Unavailable(format!("{url} is not a discovery document: {error}")))?;
        if !is_same_issuer(&self.provider.url, metadata.issuer()) {
            return Err(Error::Unavailable(format!(
                "{url} names the issuer {:?}; use that as issuerUrl",
                metadata.issuer().as_str()
            )));
        }
        let discovered = Arc::new(Discovered {
            at: Instant::now(),
            keys: RemoteKeys::new(metadata.jwks_uri().to_string()),
            metadata,
        });
        *self.oidc.0.lock() = Some(discovered.clone());
        Ok(discovered)
    }

    async fn discovered(&self) -> Result<Arc<Discovered>, Error> {
        let known = self.oidc.0.lock().clone();
        match known {
            Some(known) if known.at.elapsed() < DISCOVERY_FRESH_FOR => Ok(known),
            known => self.discover().await.or_else(|error| known.ok_or(error)),
        }
    }

    pub async fn probe(&self) -> Result<Url, Error> {
        let discovered = self.discover().await?;
        discovered.keys.get(&self.outbound, false).await?;
        Ok(discovered.metadata.authorization_endpoint().url().clone())
    }

    pub async fn authorization_endpoint(&self) -> Result<Url, Error> {
        Ok(self.discovered().await?.metadata.authorization_endpoint().url().clone())
    }

    pub async fn finish(&self, attempt: &Attempt, code: &str, claim: Option<&str>) -> Result<Profile, Error> {
        let discovered = self.discovered().await?;
        let tokens = self.exchange(&discovered, attempt, code).await?;
        let id_token =
            tokens.id_token().ok_or_else(|| Error::Refused("the provider sent no ID token".to_owned()))?;
        let claims = peek(&id_token.to_string());
        let issuer = discovered.issuer_for(&claims);
        discovered
            .keys
            .verify(&self.outbound, |jwks| self.verify(&discovered, jwks, &issuer, id_token, attempt))
            .await?;
        if claims.get("azp").is_some_and(|party| *party != *self.provider.client_id) {
            return Err(Error::Refused("the ID token was issued to another client".to_owned()));
        }

        let values = |claims: &Value| claim.map_or(Some(Vec::new()), |claim| claim_values(claims, claim));
        let mut userinfo = Value::Null;
        let lacks_email = !claims["email"].is_string();
        if let Some(endpoint) = discovered.metadata.userinfo_endpoint()
            && (lacks_email
                || values(&claims).is_none()
                || (claims["email_verified"].is_null() && !self.provider.trust_email))
        {
            let reply = self
                .outbound
                .json(self.outbound.0.get(endpoint.as_str()).bearer_auth(tokens.access_token().secret()))
                .await;
            userinfo = match reply {
                Ok(info) if info["sub"] == claims["sub"] => info,
                Ok(_) => return Err(Error::Refused("userinfo is about another subject".to_owned())),
                // Going on without the address would end the memberships that are declared by it.
                Err(error) if lacks_email => return Err(Error::Unavailable(format!("userinfo: {error}"))),
                Err(_) => Value::Null,
            };
        }
        let email = text(&claims, "email").or_else(|| text(&userinfo, "email"));
        // A verdict counts only beside the address that it is about. `xms_edov` is Entra ID's.
        let is_true = |flag: &Value| {
            *flag == true || flag.as_str().is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
        };
        let vouches = |source: &Value| {
            text(source, "email") == email
                && (is_true(&source["email_verified"]) || is_true(&source["xms_edov"]))
        };
        Ok(Profile {
            issuer: issuer.trim_end_matches('/').to_owned(),
            subject: text(&claims, "sub").unwrap_or_default(),
            name: text(&claims, "name")
                .or_else(|| text(&userinfo, "name"))
                .or_else(|| text(&claims, "preferred_username")),
            verified_emails: email
                .iter()
                .filter(|_| vouches(&claims) || vouches(&userinfo))
                .cloned()
                .collect(),
            email,
            claims: values(&claims).or_else(|| values(&userinfo)).unwrap_or_default(),
            sid: text(&claims, "sid"),
            id_token: self.provider.end_session.then(|| id_token.to_string()),
            ..Profile::default()
        })
    }

    async fn exchange(
        &self,
        discovered: &Discovered,
        attempt: &Attempt,
        code: &str,
    ) -> Result<CoreTokenResponse, Error> {
        let unusable = |error: &dyn std::fmt::Display| Error::Unavailable(error.to_string());
        let http = |request: HttpRequest| {
            let outbound = self.outbound.clone();
            async move {
                let (parts, body) = request.into_parts();
                let reply = outbound
                    .send(outbound.0.post(parts.uri.to_string()).headers(parts.headers).body(body))
                    .await?;
                let is_down = reply.status().is_server_error() || reply.status() == 429;
                if is_down {
                    Err(Error::Unavailable(format!("the token endpoint answered {}", reply.status())))
                } else {
                    Ok(reply)
                }
            }
        };
        // A provider may list both ways to authenticate and hold each client to one, so the other is tried too.
        let offered = discovered.metadata.token_endpoint_auth_methods_supported();
        let mut ways = vec![AuthType::RequestBody];
        if offered.is_none_or(|offered| offered.contains(&CoreClientAuthMethod::ClientSecretBasic)) {
            ways.insert(0, AuthType::BasicAuth);
        }
        for way in ways {
            let secret = Some(ClientSecret::new(self.provider.client_secret.clone()));
            let client = CoreClient::from_provider_metadata(
                discovered.metadata.clone(),
                ClientId::new(self.provider.client_id.clone()),
                secret,
            )
            .set_redirect_uri(
                RedirectUrl::new(attempt.redirect_uri.clone()).map_err(|error| unusable(&error))?,
            )
            .set_auth_type(way);
            let request = client
                .exchange_code(AuthorizationCode::new(code.to_owned()))
                .map_err(|error| unusable(&error))?;
            return match request
                .set_pkce_verifier(PkceCodeVerifier::new(attempt.verifier.clone()))
                .request_async(&http)
                .await
            {
                Ok(tokens) => Ok(tokens),
                Err(RequestTokenError::ServerResponse(reply))
                    if *reply.error() == CoreErrorResponseType::InvalidClient =>
                {
                    continue;
                }
                Err(RequestTokenError::ServerResponse(reply)) => {
                    Err(Error::Refused(format!("the provider refused the code: {}", reply.error())))
                }
                Err(RequestTokenError::Request(error)) => Err(error),
                Err(_) => Err(Error::Unavailable("the token endpoint's reply is not valid".to_owned())),
            };
        }
        Err(Error::Refused("the provider does not accept the client id and secret".to_owned()))
    }

    fn verify(
        &self,
        discovered: &Discovered,
        jwks: &Value,
        issuer: &str,
        token: &CoreIdToken,
        attempt: &Attempt,
    ) -> Result<(), Rejection> {
        let keys = serde_json::from_value(jwks.clone()).map_err(|_| Rejection::Signature)?;
        let issuer =
            IssuerUrl::new(issuer.to_owned()).map_err(|error| Rejection::Claims(error.to_string()))?;
        let (id, secret) = (
            ClientId::new(self.provider.client_id.clone()),
            ClientSecret::new(self.provider.client_secret.clone()),
        );
        let algorithms = discovered.metadata.id_token_signing_alg_values_supported().iter();
        let now = anteroom_store::now();
        let verifier = CoreIdTokenVerifier::new_confidential_client(id, secret, issuer, keys)
            .set_allowed_algs(
                algorithms.filter(|algorithm| **algorithm != CoreJwsSigningAlgorithm::None).cloned(),
            )
            .set_other_audience_verifier_fn(|_| true)
            .set_time_fn(move || {
                chrono::DateTime::from_timestamp_millis(now - CLOCK_SKEW).unwrap_or_default()
            })
            .set_issue_time_verifier_fn(move |issued| match issued.timestamp_millis() <= now + CLOCK_SKEW {
                true => Ok(()),
                false => Err("it was issued in the future; check both clocks".to_owned()),
            });
        match token.claims(&verifier, &Nonce::new(attempt.nonce.clone())) {
            Ok(_) => Ok(()),
            Err(ClaimsVerificationError::SignatureVerification(_)) => Err(Rejection::Signature),
            Err(error) => Err(Rejection::Claims(error.to_string())),
        }
    }

    pub async fn logout_url(&self, id_token: Option<&str>, back_to: &str) -> Result<Option<Url>, Error> {
        let endpoint = self.discovered().await?.metadata.additional_metadata().end_session_endpoint.clone();
        Ok(endpoint.map(|endpoint| {
            let mut url = endpoint.url().clone();
            url.query_pairs_mut()
                .append_pair("client_id", &self.provider.client_id)
                .append_pair("post_logout_redirect_uri", back_to)
                .extend_pairs(id_token.map(|token| ("id_token_hint", token)));
            url
        }))
    }

    pub async fn verify_logout_token(&self, token: &str) -> Result<LogoutToken, Error> {
        let discovered = self.discovered().await?;
        let issuer = discovered.issuer_for(&peek(token));
        let claims = discovered
            .keys
            .verify_jwt(&self.outbound, token, &[], Some(&issuer), Some(&self.provider.client_id))
            .await?;
        let (subject, sid) = (text(&claims, "sub"), text(&claims, "sid"));
        // The event and the absent nonce are what keep an ID token from passing as a logout token.
        let is_logout = claims["events"]["http://schemas.openid.net/event/backchannel-logout"].is_object()
            && claims.get("nonce").is_none();
        match claims["iat"].as_i64() {
            Some(issued) if is_logout && (subject.is_some() || sid.is_some()) => {
                let issued_by = issued.saturating_mul(SECOND).saturating_add(CLOCK_SKEW);
                Ok(LogoutToken { issuer: issuer.trim_end_matches('/').to_owned(), subject, sid, issued_by })
            }
            _ => Err(Error::Refused("the token is not a logout token".to_owned())),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn issuers_may_differ_only_in_known_ways() {
        assert!(is_same_issuer("https://id.test", "https://id.test/"));
        assert!(is_same_issuer("https://id.test/common/v2.0", "https://id.test/{tenantid}/v2.0"));
        assert!(!is_same_issuer("https://id.test/realms/a", "https://id.test/realms/b"));
        assert!(!is_same_issuer("https://id.test/a", "https://id.test/b"));
        assert!(!is_same_issuer("https://id.test", "https://{tenantid}"));
    }

    #[test]
    fn claims_come_in_many_shapes() {
        let claims = json!({"https://x.test/org": "a", "realm": {"groups": ["b", 7, null]}, "organization": {"c": {}}});
        assert_eq!(claim_values(&claims, "https://x.test/org").unwrap(), ["a"]);
        assert_eq!(claim_values(&claims, "realm.groups").unwrap(), ["b", "7"]);
        assert_eq!(claim_values(&claims, "organization").unwrap(), ["c"]);
        assert_eq!(claim_values(&claims, "absent"), None);
    }
}
