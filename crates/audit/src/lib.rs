//! The audit log's two outer ends: events that apps add, and export.

pub mod export;
mod intake;
mod nats;

pub use intake::{LARGEST_EVENT, parse_event};
pub use nats::Subscriber;
