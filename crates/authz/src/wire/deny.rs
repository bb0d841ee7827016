//! A `CheckResponse` with which Envoy answers the client itself.

use envoy_types::pb::envoy::config::core::v3::{HeaderValue, HeaderValueOption};
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{CheckResponse, DeniedHttpResponse};
use envoy_types::pb::envoy::r#type::v3::HttpStatus;
use envoy_types::pb::google::rpc::Status;
use prost::Message;

pub(crate) fn deny(status: u16, headers: Vec<(&str, String)>, body: String) -> Vec<u8> {
    let header = |(name, value): (&str, String)| HeaderValueOption {
        header: Some(HeaderValue { key: name.to_owned(), value, ..HeaderValue::default() }),
        ..HeaderValueOption::default()
    };
    let denied = DeniedHttpResponse {
        status: Some(HttpStatus { code: status.into() }),
        headers: headers.into_iter().map(header).collect(),
        body,
    };
    let code = if status == 401 { tonic::Code::Unauthenticated } else { tonic::Code::PermissionDenied };
    let status = Some(Status { code: code as i32, ..Status::default() });
    CheckResponse {
        status,
        http_response: Some(HttpResponse::DeniedResponse(denied)),
        ..CheckResponse::default()
    }
    .encode_to_vec()
}
