//! Invites: making, listing, changing and erasing them. Using one up is in `redeem`.

use anteroom_core::invite::{InviteType, Phase, Terms};
use anteroom_core::time::Millis;
use anteroom_core::token::{DEVICE_INVITE_PREFIX, TokenHash};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use crate::crypto::{Purpose, random_token};
use crate::feed::Change;
use crate::value::{Filter, Value, params};
use crate::{Db, Error, Json, Page, Result, Time, Tx, mail};

#[derive(Clone, Debug, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Invite {
    pub id: i64,
    #[serde(rename = "device")]
    pub is_device: bool,
    pub policy: String,
    pub tenant_id: Option<Uuid>,
    pub tenant: Option<String>,
    /// The Invite resource that owns it.
    pub resource: Option<String>,
    pub email: Option<String>,
    pub role: String,
    pub max_uses: i64,
    pub uses: i64,
    pub revoked: bool,
    pub device_hint: Option<String>,
    pub scopes: Json<Vec<String>>,
    pub sign_up_url: Option<String>,
    pub created_by: String,
    pub created_at: Time,
    pub expires_at: Time,
    /// Queued, Retrying, Sent or Failed.
    pub mail: Option<String>,
    pub mail_error: Option<String>,
    #[serde(skip)]
    pub mail_attempts: i64,
    #[serde(skip)]
    mail_due_at: Option<Millis>,
    /// Its tenant is neither suspended nor deleted.
    #[serde(skip)]
    pub tenant_is_open: bool,
    #[serde(skip)]
    token: Option<Vec<u8>>,
}

/// An invite as listings show it.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct InviteListing {
    #[serde(flatten)]
    pub invite: Invite,
    pub phase: Phase,
    /// The first hundred who accepted it.
    pub accepted_by: Vec<Use>,
}

#[derive(Clone, Debug, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Use {
    /// A user's id, a device token's subject, or an address at an outside identity server.
    pub who: String,
    /// Their address, or the device's name.
    pub label: Option<String>,
    pub at: Time,
}

/// Where an invite stands. It outlives the invite's record for as long as its resource exists.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub phase: Phase,
    pub uses: i64,
    pub expires_at: Millis,
}

pub struct NewInvite {
    pub policy: String,
    pub tenant: Option<Uuid>,
    pub terms: Terms,
    pub resource: Option<String>,
    pub send: bool,
    /// The token to use, where a link that is already out must keep working.
    pub token: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct InviteFilter {
    pub policy: Option<String>,
    pub tenant: Option<Uuid>,
    pub pending_only: bool,
}

pub(crate) const SELECT: &str = "SELECT i.*, t.slug AS tenant, COALESCE(t.is_open, TRUE) AS tenant_is_open
                                 FROM invites i LEFT JOIN tenants t ON t.id = i.tenant_id";
/// With `?` for the time.
pub(crate) const PENDING: &str = "NOT revoked AND uses < max_uses AND expires_at > ?";

impl Invite {
    pub fn phase(&self, now: Millis) -> Phase {
        match self {
            _ if self.uses >= self.max_uses => Phase::Redeemed,
            _ if self.revoked => Phase::Revoked,
            _ if self.expires_at.0 <= now => Phase::Expired,
            _ => Phase::Pending,
        }
    }

    pub fn is_usable(&self, now: Millis) -> bool {
        self.tenant_is_open && self.phase(now) == Phase::Pending
    }

    pub fn standing(&self, now: Millis) -> Standing {
        Standing { phase: self.phase(now), uses: self.uses, expires_at: self.expires_at.0 }
    }

    /// Whether the mail that was queued when it was made is still waiting, untried.
    pub fn awaits_first_mail(&self) -> bool {
        self.mail_attempts == 0 && self.mail_due_at == Some(self.created_at.0)
    }

    /// Fails if a resource owns it.
    pub fn require_editable(&self) -> Result<()> {
        match &self.resource {
            Some(name) => {
                Err(Error::Conflict(format!("invite {} belongs to Invite/{name}; change it there", self.id)))
            }
            None => Ok(()),
        }
    }
}

impl Db {
    pub async fn invite(&mut self, id: i64) -> Result<Invite> {
        let invite = self.one(&format!("{SELECT} WHERE i.id = $1"), params![id]).await?;
        invite.ok_or_else(|| Error::NotFound(format!("invite {id}")))
    }

    pub async fn invite_by_hash(&mut self, hash: TokenHash) -> Result<Option<Invite>> {
        self.one(&format!("{SELECT} WHERE i.hash = $1"), params![hash]).await
    }

    pub async fn invite_of_resource(&mut self, name: &str) -> Result<Option<Invite>> {
        self.one(&format!("{SELECT} WHERE i.resource = $1"), params![name]).await
    }

    /// The token, which is kept (encrypted) only where it may have to be mailed or written out again.
    pub fn invite_token(&self, invite: &Invite) -> Result<Option<String>> {
        self.store.unseal_text(Purpose::InviteToken, invite.token.as_deref())
    }

    /// Newest first.
    pub async fn invites(&mut self, filter: &InviteFilter, page: Page<i64>) -> Result<Vec<InviteListing>> {
        let (sql, values) = Filter::default()
            .and(PENDING, filter.pending_only.then(crate::now))
            .and("i.policy = ?", filter.policy.as_ref())
            .and("i.tenant_id = ?", filter.tenant)
            .page(SELECT, "i.id DESC", page);
        let mut listings = Vec::new();
        for invite in self.all(&sql, values).await? {
            listings.push(self.invite_listing(invite).await?);
        }
        Ok(listings)
    }

    pub async fn invite_listing(&mut self, invite: Invite) -> Result<InviteListing> {
        let sql = "SELECT who, label, at FROM invite_uses WHERE invite_id = $1 ORDER BY at LIMIT 100";
        let accepted_by = if invite.uses > 0 { self.all(sql, params![invite.id]).await? } else { Vec::new() };
        Ok(InviteListing { phase: invite.phase(crate::now()), invite, accepted_by })
    }

    /// Those made out to a user's addresses, or accepted by them.
    pub(crate) async fn invites_concerning(&mut self, user: Uuid) -> Result<Vec<Invite>> {
        let sql = format!(
            "{SELECT} WHERE i.email IN (SELECT email FROM emails WHERE user_id = $1)
             OR i.id IN (SELECT invite_id FROM invite_uses WHERE who = $2)"
        );
        self.all(&sql, params![user, user.to_string()]).await
    }

    /// Which of `emails` need no invite there, because they have a pending one or are in already.
    pub async fn invited_or_joined(
        &mut self,
        policy: &str,
        tenant: Option<Uuid>,
        emails: &[&str],
    ) -> Result<Vec<String>> {
        let list = if self.store.is_shared() {
            "SELECT json_array_elements_text($3::json)"
        } else {
            "SELECT value FROM json_each($3)"
        };
        // `IS TRUE` keeps SQLite from walking the whole tenant for each address.
        let sql = format!(
            "WITH wanted (email) AS ({list}) SELECT w.email FROM wanted w
             WHERE EXISTS (SELECT 1 FROM invites WHERE email = w.email AND NOT is_device AND {pending}
                           AND policy = $1 AND (tenant_id IS NOT DISTINCT FROM $2) IS TRUE)
             OR EXISTS (SELECT 1 FROM declared_members d WHERE d.tenant_id = $2 AND d.email = w.email)
             OR EXISTS (SELECT 1 FROM emails e WHERE e.email = w.email AND (
                 EXISTS (SELECT 1 FROM members m WHERE m.user_id = e.user_id AND m.tenant_id = $2)
                 OR ($2 IS NULL AND EXISTS (SELECT 1 FROM accounts a WHERE a.user_id = e.user_id AND a.policy = $1))))",
            pending = PENDING.replace('?', "$4"),
        );
        self.column(&sql, params![policy, tenant, json!(emails).to_string(), crate::now()]).await
    }
}

impl Tx {
    /// Makes the invites, and returns their tokens in order.
    pub async fn create_invites(&mut self, invites: &[NewInvite]) -> Result<Vec<String>> {
        let (now, actor) = (self.now, self.actor.name.clone());
        let last: i64 =
            self.scalar("SELECT COALESCE(MAX(id), 0) FROM invites", params![]).await?.unwrap_or(0);
        let key = self.current_key().await?;
        let (mut tokens, mut rows) = (Vec::new(), Vec::new());
        for NewInvite { policy, tenant, terms: t, resource, send, token } in invites {
            let is_device = t.kind == InviteType::Device;
            let token = token
                .clone()
                .map_or_else(|| random_token(if is_device { DEVICE_INVITE_PREFIX } else { "" }), Ok)?;
            let is_kept = resource.is_some() || t.email.is_some();
            let sealed = is_kept.then(|| key.seal(Purpose::InviteToken, token.as_bytes())).transpose()?;
            let (hash, mail, due) =
                (TokenHash::of(&token), send.then_some(mail::QUEUED), send.then_some(now));
            rows.push(params![
                hash,
                sealed,
                is_device,
                policy,
                tenant,
                resource,
                t.email,
                t.role,
                t.max_uses,
                0,
                false,
                t.device_hint,
                t.scopes,
                t.sign_up_url,
                actor,
                now,
                now + t.ttl,
                mail,
                0,
                due
            ]);
            tokens.push(token);
        }
        let target = "invites (hash, token, is_device, policy, tenant_id, resource, email, role, max_uses, uses, revoked, device_hint,
                               scopes, sign_up_url, created_by, created_at, expires_at, mail, mail_attempts, mail_due_at)";
        self.insert(target, rows).await?;
        let ids: Vec<i64> =
            self.column("SELECT id FROM invites WHERE id > $1 ORDER BY id", params![last]).await?;
        for (id, new) in ids.into_iter().zip(invites) {
            self.audit(
                "invite.create",
                ("invite", id),
                new.tenant,
                json!({"email": new.terms.email, "role": new.terms.role}),
            );
        }
        Ok(tokens)
    }

    pub async fn create_invite(&mut self, new: NewInvite) -> Result<(Invite, String)> {
        let token = self.create_invites(&[new]).await?.pop().unwrap_or_default();
        let invite = self.invite_by_hash(TokenHash::of(&token)).await?;
        Ok((invite.ok_or_else(|| Error::NotFound("the new invite".to_owned()))?, token))
    }

    /// Changes what a pending invite offers. Its limit never drops below its uses.
    pub async fn amend_invite(
        &mut self,
        invite: &Invite,
        tenant: Option<Uuid>,
        t: &Terms,
        expires_at: Millis,
    ) -> Result<()> {
        let sql = "UPDATE invites SET tenant_id = $2, email = $3, role = $4, max_uses = $5, device_hint = $6, scopes = $7,
                   sign_up_url = $8, expires_at = $9 WHERE id = $1";
        let max_uses = t.max_uses.max(invite.uses);
        self.execute(
            sql,
            params![
                invite.id,
                tenant,
                t.email,
                t.role,
                max_uses,
                t.device_hint,
                t.scopes,
                t.sign_up_url,
                expires_at
            ],
        )
        .await
        .map(drop)
    }

    /// Brings back what was known of an invite before the store was restored. It never revives or extends.
    pub async fn restore_invite(
        &mut self,
        invite: &Invite,
        known: Standing,
        mail: Option<&str>,
    ) -> Result<()> {
        let uses = if known.phase == Phase::Redeemed {
            invite.max_uses
        } else {
            known.uses.clamp(0, invite.max_uses).max(invite.uses)
        };
        let sql = "UPDATE invites SET uses = $2, revoked = revoked OR $3, expires_at = $4 WHERE id = $1";
        self.execute(
            sql,
            params![
                invite.id,
                uses,
                known.phase == Phase::Revoked,
                known.expires_at.min(invite.expires_at.0)
            ],
        )
        .await?;
        if let Some(mail) = mail {
            self.execute(
                "UPDATE invites SET mail = $2, mail_due_at = NULL WHERE id = $1",
                params![invite.id, mail],
            )
            .await?;
        }
        Ok(())
    }

    pub async fn revoke_invite(&mut self, invite: &Invite) -> Result<()> {
        if invite.phase(self.now) == Phase::Pending {
            self.execute("UPDATE invites SET revoked = TRUE WHERE id = $1", params![invite.id]).await?;
            self.audit("invite.revoke", ("invite", invite.id), invite.tenant_id, json!({}));
            self.invite_changed(invite);
        }
        Ok(())
    }

    /// Revokes a resource's invite and cuts it loose, so that the name is free for a new one.
    pub async fn release_invite(&mut self, invite: &Invite) -> Result<()> {
        self.revoke_invite(invite).await?;
        self.execute("UPDATE invites SET resource = NULL, token = NULL WHERE id = $1", params![invite.id])
            .await
            .map(drop)
    }

    pub(crate) fn invite_changed(&mut self, invite: &Invite) {
        self.changes.extend(invite.resource.clone().map(Change::Invite));
    }

    /// Erases up to 500 invites that meet `condition`. Their resources remember that they are spent.
    pub(crate) async fn erase_invites(&mut self, condition: &str, values: Vec<Value>) -> Result<usize> {
        let invites: Vec<Invite> = self.all(&format!("{SELECT} WHERE {condition} LIMIT 500"), values).await?;
        for invite in &invites {
            if let Some(name) = &invite.resource {
                let mut remains = invite.standing(self.now);
                if remains.phase == Phase::Pending {
                    remains.phase = Phase::Revoked;
                }
                let sql = "UPDATE resources SET remains = $2 WHERE kind = 'Invite' AND name = $1";
                self.execute(sql, params![name, serde_json::to_string(&remains)?]).await?;
                self.invite_changed(invite);
            }
            self.execute("DELETE FROM invites WHERE id = $1", params![invite.id]).await?;
        }
        Ok(invites.len())
    }
}
