//! Protocol Buffers' encoding, as much of it as a `CheckResponse` needs.

use prost::encoding::{encode_varint, encoded_len_varint};

/// `HeaderValueOption.header`, and its `key` and `value`.
const HEADER: u8 = 1;
const KEY: u8 = 1;
const VALUE: u8 = 2;
/// `HeaderValueOption.append_action`, and its `OVERWRITE_IF_EXISTS_OR_ADD`.
const APPEND_ACTION: u8 = 3;
const OVERWRITE: u64 = 2;

/// An encoded message. Field numbers must be under 16, so that a field's key is one byte.
#[derive(Default)]
pub(super) struct Fields(pub Vec<u8>);

fn field_size(length: usize) -> usize {
    1 + encoded_len_varint(length as u64) + length
}

impl Fields {
    fn open(&mut self, field: u8, length: usize) {
        self.0.push(field << 3 | 2);
        encode_varint(length as u64, &mut self.0);
    }

    pub fn number(&mut self, field: u8, value: u64) -> &mut Self {
        self.0.push(field << 3);
        encode_varint(value, &mut self.0);
        self
    }

    /// A string, or a message within this one.
    pub fn bytes(&mut self, field: u8, bytes: &[u8]) {
        self.open(field, bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub fn header_option(&mut self, field: u8, name: &str, value: &str, replaces: bool) {
        let header = field_size(name.len()) + field_size(value.len());
        self.open(field, field_size(header) + if replaces { 2 } else { 0 });
        self.open(HEADER, header);
        self.bytes(KEY, name.as_bytes());
        self.bytes(VALUE, value.as_bytes());
        if replaces {
            self.number(APPEND_ACTION, OVERWRITE);
        }
    }
}
