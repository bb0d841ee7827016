//! The store: the only truth that a gate reads, on SQLite or PostgreSQL.
//!
//! Each query is written once. Reads are methods of [`Db`], changes are methods of [`Tx`], and each
//! module adds those of its own tables. Changes take one installation-wide lock, so on both
//! databases they are serial and the change feed commits in order.

pub mod audit;
pub mod clients;
mod connect;
mod copy;
mod credentials;
pub mod crypto;
mod db;
mod error;
pub mod feed;
mod flows;
pub mod invites;
mod janitor;
pub mod mail;
pub mod meetings;
pub mod members;
mod migrate;
pub mod resources;
pub mod revocations;
pub mod sessions;
mod settings;
pub mod sign_in;
pub mod signing_keys;
pub mod tenants;
pub mod tokens;
mod tx;
pub mod users;
mod value;

use anteroom_core::time::Millis;
pub use connect::Store;
pub use db::Db;
pub use error::{Error, Result};
pub use invites::{Acceptance, Device};
pub use tx::{Actor, Tx};
pub use value::{Json, Page, Time};

/// The one place where Anteroom reads the wall clock.
#[expect(clippy::disallowed_methods)]
pub fn now() -> Millis {
    let since_epoch = std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH);
    since_epoch.map_or(0, |span| span.as_millis() as Millis)
}
