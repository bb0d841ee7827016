//! The first-run wizard. The code from the log keeps a stranger from claiming a new installation.

use anteroom_api::provider::{CLIENT_SECRET, OAuthProviderSpec};
use anteroom_api::tenant::TenantSpec;
use anteroom_api::{At, FieldError, Spec};
use anteroom_apply::{Desired, apply};
use anteroom_core::cookie::SETUP;
use anteroom_core::name::{OWNER, parse_line, parse_slug, slug_from};
use anteroom_core::provider::ProviderType;
use anteroom_core::time::HOUR;
use anteroom_pages::{Link, Scripts};
use anteroom_store::crypto::secrets_match;
use anteroom_store::resources::API;
use anteroom_store::{Actor, Db};
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::fail::{Fail, Result};
use crate::input::FormBody;
use crate::routes::Routes;
use crate::visit::{Visit, redirect};

pub fn routes() -> Routes {
    Routes::default()
        .add("GET /setup/providers", "The wizard's first step", provider_page)
        .add("POST /setup/providers", "Saves the first provider", save_provider)
        .add("GET /setup/community", "The wizard's second step", community_page)
        .add("POST /setup/community", "Makes the first tenant, and closes the wizard", save_community)
}

async fn require_open(db: &mut Db) -> Result<()> {
    if db.is_set_up().await? {
        return Err(Fail::new(
            403,
            "setup_finished",
            "Set-up has finished",
            "This installation is already set up.",
        )
        .with(Link::get("Sign in", "/auth/login")));
    }
    Ok(())
}

/// Whether the wizard is open and this browser has given its code.
pub async fn holds_code(visit: &Visit) -> Result<bool> {
    let Some(code) = visit.helper_cookie(SETUP) else { return Ok(false) };
    let mut db = visit.read().await?;
    Ok(!db.is_set_up().await? && secrets_match(code, &db.setup_code().await?))
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct ProviderForm {
    code: String,
    name: String,
    #[serde(rename = "type")]
    kind: ProviderType,
    display_name: String,
    url: String,
    client_id: String,
    #[serde(skip_serializing)]
    client_secret: String,
    trust_email: Option<String>,
}

impl ProviderForm {
    fn show(&self, visit: &Visit, status: u16, error: Option<String>) -> Result<Response> {
        let context = json!({"form": self, "error": error, "callback": visit.policy.redirect_uri("")});
        visit.page_with(
            status,
            "setup-providers.html",
            Scripts { inline: include_str!("providers.js"), ..Scripts::default() },
            context,
        )
    }

    fn desired(&self) -> Result<(Desired, anteroom_core::provider::Provider), FieldError> {
        let filled = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
        let name = parse_slug(self.name.trim()).at("Short name")?;
        let (url, is_oidc) = (filled(&self.url), self.kind == ProviderType::Oidc);
        let spec = OAuthProviderSpec {
            provider_type: self.kind,
            display_name: filled(&self.display_name),
            issuer_url: url.clone().filter(|_| is_oidc),
            base_url: url.filter(|_| !is_oidc),
            client_id: parse_line(&self.client_id, 500).at("Client id")?,
            enabled: true,
            trust_email: self.trust_email.is_some(),
            ..OAuthProviderSpec::default()
        };
        let secrets =
            [(CLIENT_SECRET.to_owned(), parse_line(&self.client_secret, 4096).at("Client secret")?)].into();
        let label = |error: FieldError| {
            FieldError::new(
                if error.field.ends_with("Url") { "Issuer or server URL" } else { "Button label" },
                error.message,
            )
        };
        let provider = spec.compile(&name, &secrets).map_err(label)?;
        Ok((Desired { secrets, ..Desired::new(&name, Spec::OAuthProvider(spec.into()), API) }, provider))
    }
}

async fn provider_page(visit: Visit) -> Result<Response> {
    require_open(&mut visit.read().await?).await?;
    visit.move_to_public_host().map_or_else(
        || ProviderForm { name: "sso".to_owned(), ..ProviderForm::default() }.show(&visit, 200, None),
        Ok,
    )
}

async fn save_provider(visit: Visit, FormBody(form): FormBody<ProviderForm>) -> Result<Response> {
    require_open(&mut visit.read().await?).await?;
    visit.limit("set-up", visit.web.limits.sign_in)?;
    let (desired, provider) = match form.desired() {
        Ok(checked) => checked,
        Err(error) => return form.show(&visit, 422, Some(error.to_string())),
    };
    let code = visit.read().await?.setup_code().await?;
    if !secrets_match(&form.code.trim().to_lowercase(), &code) {
        return form.show(
            &visit,
            403,
            Some("Set-up code: that is not the code in Anteroom's log".to_owned()),
        );
    }
    // Only now, with the code shown, is a URL from the form ever fetched.
    if let Err(error) = visit.web.providers.probe(&provider).await {
        return form.show(&visit, 422, Some(format!("Issuer or server URL: {error}")));
    }
    let mut tx = visit.web.store().write(Actor { name: "setup".to_owned(), ..visit.actor(None) }).await?;
    require_open(&mut tx).await?;
    apply(&mut tx, &desired).await?;
    visit.web.commit(tx).await?;
    visit.set_helper_cookie(SETUP, &code, HOUR);
    Ok(redirect(&format!("/auth/start/{}?return_to=/setup/community", desired.name)))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct CommunityForm {
    name: String,
}

async fn community_page(visit: Visit) -> Result<Response> {
    require_open(&mut visit.read().await?).await?;
    if !holds_code(&visit).await? {
        return Ok(redirect("/setup/providers"));
    }
    visit.require_session().await?;
    visit.page("setup-community.html", "", json!({"error": null}))
}

async fn save_community(visit: Visit, FormBody(form): FormBody<CommunityForm>) -> Result<Response> {
    require_open(&mut visit.read().await?).await?;
    if !holds_code(&visit).await? {
        return Err(Fail::forbidden("Give the set-up code first.")
            .with(Link::get("Start set-up", "/setup/providers")));
    }
    let session = visit.require_session().await?;
    let refuse = |error: String| {
        visit.page_with(
            422,
            "setup-community.html",
            Scripts::default(),
            json!({"error": format!("Team name: {error}")}),
        )
    };
    let name = match parse_line(&form.name, 200) {
        Ok(name) => name,
        Err(error) => return refuse(error),
    };
    let slug = slug_from(&name);
    let mut tx = visit.write(Some(&session)).await?;
    require_open(&mut tx).await?;
    if tx.tenant_id(&slug).await?.is_some() {
        return refuse(format!("a tenant called {slug} exists already; choose another name"));
    }
    let spec = TenantSpec {
        policy: Some(visit.policy.name.clone()),
        display_name: Some(name),
        ..TenantSpec::default()
    };
    let tenant = apply(&mut tx, &Desired::new(&slug, Spec::Tenant(spec.into()), API))
        .await?
        .tenant
        .unwrap_or_default();
    tx.add_member(tenant, session.subject, OWNER, "set-up").await?;
    tx.set_admin(session.subject, true).await?;
    tx.finish_setup().await?;
    visit.web.commit(tx).await?;
    visit.clear_helper_cookie(SETUP);
    let has_console = visit.policy.has(anteroom_core::policy::Feature::Admin);
    Ok(redirect(&if has_console { "/auth/admin".to_owned() } else { format!("/auth/tenants/{slug}") }))
}
