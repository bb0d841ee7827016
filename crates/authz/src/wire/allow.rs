//! A `CheckResponse` that lets the request through, written field by field.

use prost::encoding::{encode_varint, encoded_len_varint};

/// Field keys: the number shifted left by three, with 2 for length-delimited.
const STATUS: u8 = 1 << 3 | 2;
const OK_RESPONSE: u8 = 3 << 3 | 2;
const HEADERS: u8 = 2 << 3 | 2;
const HEADERS_TO_REMOVE: u8 = 5 << 3 | 2;
const RESPONSE_HEADERS_TO_ADD: u8 = 6 << 3 | 2;
const HEADER: u8 = 1 << 3 | 2;
const KEY: u8 = 1 << 3 | 2;
const VALUE: u8 = 2 << 3 | 2;
/// `append_action: OVERWRITE_IF_EXISTS_OR_ADD`.
const OVERWRITE: [u8; 2] = [3 << 3, 2];

/// The fields of an `OkHttpResponse`.
pub(crate) struct Allow(Vec<u8>);

fn field_size(length: usize) -> usize {
    1 + encoded_len_varint(length as u64) + length
}

impl Allow {
    pub fn new() -> Self {
        Self(Vec::with_capacity(640))
    }

    fn open(&mut self, key: u8, length: usize) {
        self.0.push(key);
        encode_varint(length as u64, &mut self.0);
    }

    fn field(&mut self, key: u8, bytes: &[u8]) {
        self.open(key, bytes.len());
        self.0.extend_from_slice(bytes);
    }

    fn header_option(&mut self, key: u8, name: &str, value: &str, action: &[u8]) {
        let header = field_size(name.len()) + field_size(value.len());
        self.open(key, field_size(header) + action.len());
        self.open(HEADER, header);
        self.field(KEY, name.as_bytes());
        self.field(VALUE, value.as_bytes());
        self.0.extend_from_slice(action);
    }

    /// Gives the app this header in place of the client's. An empty value removes it.
    pub fn set(&mut self, name: &str, value: &str) {
        if value.is_empty() {
            self.remove(name)
        } else {
            self.header_option(HEADERS, name, value, &OVERWRITE)
        }
    }

    pub fn remove(&mut self, name: &str) {
        self.field(HEADERS_TO_REMOVE, name.as_bytes());
    }

    /// Adds a header to the app's reply, beside the app's own of that name or in their place.
    pub fn reply_with(&mut self, name: &str, value: &str, replaces: bool) {
        self.header_option(RESPONSE_HEADERS_TO_ADD, name, value, if replaces { &OVERWRITE } else { &[] });
    }

    pub fn finish(self) -> Vec<u8> {
        let mut message = Self(Vec::with_capacity(self.0.len() + 16));
        // An empty `google.rpc.Status` is OK.
        message.field(STATUS, &[]);
        message.field(OK_RESPONSE, &self.0);
        message.0
    }
}
