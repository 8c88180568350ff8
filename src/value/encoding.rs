//! The binary encoding of values that `docs/formats.md` specifies. It may never change.

use super::{Dict, Text, Value, float_identity};

/// The byte that starts each kind of value.
pub(crate) mod tag {
    pub(crate) const NULL: u8 = 0;
    pub(crate) const FALSE: u8 = 1;
    pub(crate) const TRUE: u8 = 2;
    pub(crate) const NATURAL: u8 = 3;
    pub(crate) const NEGATIVE: u8 = 4;
    pub(crate) const FLOAT: u8 = 5;
    pub(crate) const TEXT: u8 = 6;
    pub(crate) const BYTES: u8 = 7;
    pub(crate) const LIST: u8 = 8;
    pub(crate) const DICT: u8 = 9;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    /// Equal values give equal bytes: keys are sorted, and there is one NaN.
    Canonical,
    /// Keeps the order of keys and the bits of a NaN.
    #[cfg(feature = "redis")]
    Exact,
}

/// The entries, sorted by the bytes of their keys. Fingerprints and index keys both depend on this order.
pub(crate) fn sorted(dict: &Dict) -> Vec<(&Text, &Value)> {
    let mut entries = Vec::from_iter(dict);
    entries.sort_unstable_by_key(|&(key, _)| key.as_bytes());
    entries
}

pub(crate) fn write_dict(out: &mut Vec<u8>, dict: &Dict, form: Encoding) {
    write_head(out, tag::DICT, dict.len() as u64);
    let entries = if form == Encoding::Canonical { sorted(dict) } else { dict.iter().collect() };
    for (key, value) in entries {
        write_string(out, tag::TEXT, key.as_bytes());
        write_value(out, value, form);
    }
}

pub(crate) fn write_value(out: &mut Vec<u8>, value: &Value, form: Encoding) {
    match value {
        Value::Null => out.push(tag::NULL),
        Value::Bool(false) => out.push(tag::FALSE),
        Value::Bool(true) => out.push(tag::TRUE),
        Value::Integer(integer) => {
            let wide = i128::from(*integer);
            write_head(out, if wide < 0 { tag::NEGATIVE } else { tag::NATURAL }, wide as u64);
        }
        Value::Float(float) if form == Encoding::Canonical => {
            write_head(out, tag::FLOAT, float_identity(*float));
        }
        Value::Float(float) => write_head(out, tag::FLOAT, float.to_bits()),
        Value::Text(text) => write_string(out, tag::TEXT, text.as_bytes()),
        Value::Bytes(bytes) => write_string(out, tag::BYTES, bytes),
        Value::List(items) => {
            write_head(out, tag::LIST, items.len() as u64);
            items.iter().for_each(|item| write_value(out, item, form));
        }
        Value::Dict(dict) => write_dict(out, dict, form),
    }
}

fn write_head(out: &mut Vec<u8>, tag: u8, word: u64) {
    out.push(tag);
    out.extend(word.to_le_bytes());
}

fn write_string(out: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    write_head(out, tag, bytes.len() as u64);
    out.extend_from_slice(bytes);
}
