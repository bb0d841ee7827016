//! The five resource kinds, and the one parser that turns them into core types, whether they come
//! from a folder, from Kubernetes or from the store.

mod common;
mod crds;
mod field;
pub mod invite;
pub mod lobby;
pub mod policy;
pub mod provider;
mod resource;
pub mod status;
pub mod tenant;
pub mod yaml;

pub use common::{SecretRef, Secrets, parse_url};
pub use crds::{crd, json_schema};
pub use field::{At, FieldError, from_json, parse_json};
pub use resource::{API_VERSION, Document, GROUP, Kind, Spec, VERSION, is_name};
