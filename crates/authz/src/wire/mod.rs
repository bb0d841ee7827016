//! `Check`'s messages on the wire.
//!
//! Decoding all of `CheckRequest` costs more than the decision, so the few fields that we read are
//! borrowed straight from the bytes, and the common reply is written straight to them. Refusals use
//! `envoy-types`, and the tests hold both short cuts to what it encodes and decodes.

mod allow;
mod deny;
mod request;

pub(crate) use allow::Allow;
pub(crate) use deny::deny;
pub(crate) use request::Incoming;
