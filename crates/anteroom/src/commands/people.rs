//! `anteroom member`, `user` and `session`.

use anteroom_core::name::parse_role;
use anteroom_core::time::rfc3339;
use anteroom_store::sessions::SessionFilter;
use anteroom_store::{Page, Store, Tx};
use anyhow::{Context, Result, ensure};
use uuid::Uuid;

use super::{begin, tenant_id, user_id};
use crate::output::{self, Output, cell};

#[derive(clap::Args)]
pub struct Who {
    /// An id or a verified address
    #[arg(long)]
    user: String,
}

#[derive(clap::Args)]
pub struct Membership {
    /// The tenant
    #[arg(long)]
    tenant: String,
    #[command(flatten)]
    who: Who,
}

#[derive(clap::Subcommand)]
pub enum MemberCommand {
    /// List a tenant's members
    List {
        /// The tenant
        #[arg(long)]
        tenant: String,
        #[command(flatten)]
        output: Output,
    },
    /// Add someone who has an account
    Add {
        #[command(flatten)]
        membership: Membership,
        /// Their role
        #[arg(long, default_value = "member", value_parser = parse_role)]
        role: String,
    },
    /// Change a member's role
    SetRole {
        #[command(flatten)]
        membership: Membership,
        /// The new role
        #[arg(long, value_parser = parse_role)]
        role: String,
    },
    /// Remove a member, and their tokens
    Remove(Membership),
}

impl Membership {
    async fn begin(&self, store: &Store) -> Result<(Tx, Uuid, Uuid)> {
        let mut tx = begin(store).await?;
        let (tenant, user) =
            (tx.require_tenant(&self.tenant).await?.id, tx.find_user(&self.who.user).await?.id);
        Ok((tx, tenant, user))
    }
}

impl MemberCommand {
    pub async fn run(self, store: &Store) -> Result<()> {
        let tx = match self {
            Self::List { tenant, output } => {
                let mut db = store.read().await?;
                let tenant = db.require_tenant(&tenant).await?.id;
                return output.list(
                    &db.members(tenant, Page::ALL).await?,
                    ["user", "email", "name", "role", "declared"],
                    |member| {
                        [
                            member.user_id.to_string(),
                            cell(&member.email),
                            cell(&member.name),
                            member.role.clone(),
                            member.declared.to_string(),
                        ]
                    },
                );
            }
            Self::Add { membership, role } => {
                let (mut tx, tenant, user) = membership.begin(store).await?;
                ensure!(
                    tx.add_member(tenant, user, &role, "cli").await?,
                    "they are a member already; use `member set-role`"
                );
                tx
            }
            Self::SetRole { membership, role } => {
                let (mut tx, tenant, user) = membership.begin(store).await?;
                tx.set_role(tenant, user, &role).await.map(|_| tx)?
            }
            Self::Remove(membership) => {
                let (mut tx, tenant, user) = membership.begin(store).await?;
                tx.remove_member(tenant, user).await.map(|()| tx)?
            }
        };
        Ok(tx.commit().await?)
    }
}

#[derive(clap::Subcommand)]
pub enum UserCommand {
    /// List users
    List(Output),
    /// Make a user an installation admin
    Promote(Who),
    /// Take that away again
    Demote(Who),
    /// Print all that is stored about a user, as JSON
    Export(Who),
    /// Erase a user with their sessions, tokens and memberships. This cannot be undone
    Erase(Who),
}

impl UserCommand {
    pub async fn run(self, store: &Store) -> Result<()> {
        match &self {
            Self::List(output) => output.list(
                &store.read().await?.users().await?,
                ["id", "email", "verified", "name", "admin", "created"],
                |u| {
                    [
                        u.id.to_string(),
                        cell(&u.email),
                        u.email_verified.to_string(),
                        cell(&u.name),
                        u.is_admin.to_string(),
                        rfc3339(u.created_at.0),
                    ]
                },
            ),
            Self::Export(who) => {
                let mut db = store.read().await?;
                let user = db.find_user(&who.user).await?.id;
                output::line(serde_json::to_string_pretty(&db.export_user(user).await?)?)
            }
            Self::Promote(who) | Self::Demote(who) | Self::Erase(who) => {
                let mut tx = begin(store).await?;
                let user = tx.find_user(&who.user).await?.id;
                match self {
                    Self::Erase(_) => tx.erase_user(user).await?,
                    _ => tx.set_admin(user, matches!(self, Self::Promote(_))).await?,
                }
                Ok(tx.commit().await?)
            }
        }
    }
}

#[derive(clap::Subcommand)]
pub enum SessionCommand {
    /// List live sessions
    List {
        /// Only those of this tenant's members
        #[arg(long)]
        tenant: Option<String>,
        /// Only this user's: an id or a verified address
        #[arg(long)]
        user: Option<String>,
        #[command(flatten)]
        output: Output,
    },
    /// End one session with its hand-offs, or all of a user's
    #[group(required = true, multiple = false)]
    Revoke {
        /// From `session list`
        #[arg(long)]
        id: Option<i64>,
        /// An id or a verified address
        #[arg(long)]
        user: Option<String>,
    },
}

impl SessionCommand {
    pub async fn run(self, store: &Store) -> Result<()> {
        match self {
            Self::List { tenant, user, output } => {
                let mut db = store.read().await?;
                let filter = SessionFilter {
                    tenant: tenant_id(&mut db, tenant.as_deref()).await?,
                    user: user_id(&mut db, user.as_deref()).await?,
                    policy: None,
                };
                output.list(
                    &db.sessions(&filter, Page::ALL).await?,
                    ["id", "user", "email", "provider", "host", "address", "expires"],
                    |s| {
                        [
                            s.id.to_string(),
                            s.user_id.to_string(),
                            cell(&s.email),
                            s.provider.clone(),
                            cell(&s.host),
                            cell(&s.address),
                            rfc3339(s.expires_at.0),
                        ]
                    },
                )
            }
            Self::Revoke { id, user } => {
                let mut tx = begin(store).await?;
                let sessions = match (id, user_id(&mut tx, user.as_deref()).await?) {
                    (Some(id), _) => {
                        vec![tx.session(id).await?.with_context(|| format!("session {id} was not found"))?]
                    }
                    (None, user) => {
                        let user = Some(user.context("give --id or --user")?);
                        tx.sessions(&SessionFilter { user, ..SessionFilter::default() }, Page::ALL).await?
                    }
                };
                for session in &sessions {
                    tx.end_session(session, "session.revoke").await?;
                }
                Ok(tx.commit().await?)
            }
        }
    }
}
