//! `anteroom user`.

use anteroom_core::time::rfc3339;
use anteroom_store::Store;
use anyhow::Result;

use super::{Who, begin};
use crate::output::{self, Output, cell};

#[derive(clap::Subcommand)]
pub enum Command {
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

impl Command {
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
