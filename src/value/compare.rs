//! Equality and hashing of values.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::encoding::tag;
use super::{Value, float_identity};

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Integer(a), Self::Integer(b)) => a == b,
            (Self::Float(a), Self::Float(b)) => float_identity(*a) == float_identity(*b),
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::Bytes(a), Self::Bytes(b)) => a == b,
            (Self::List(a), Self::List(b)) => Arc::ptr_eq(a, b) || a == b,
            (Self::Dict(a), Self::Dict(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

/// Starts a value's hash with its kind and one word, in a single write, which hashers take fastest.
#[inline(always)]
pub(super) fn hash_head(state: &mut impl Hasher, tag: u8, word: u64) {
    state.write_u128(u128::from(tag) << 64 | u128::from(word));
}

impl Hash for Value {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => hash_head(state, tag::NULL, 0),
            Self::Bool(flag) => hash_head(state, tag::TRUE, u64::from(*flag)),
            Self::Integer(integer) => {
                let wide = i128::from(*integer);
                hash_head(state, if wide < 0 { tag::NEGATIVE } else { tag::NATURAL }, wide as u64);
            }
            Self::Float(float) => hash_head(state, tag::FLOAT, float_identity(*float)),
            Self::Text(text) => {
                hash_head(state, tag::TEXT, text.len() as u64);
                state.write(text.as_bytes());
            }
            Self::Bytes(bytes) => {
                hash_head(state, tag::BYTES, bytes.len() as u64);
                state.write(bytes);
            }
            Self::List(items) => {
                hash_head(state, tag::LIST, items.len() as u64);
                Self::hash_slice(items, state);
            }
            Self::Dict(dict) => hash_head(state, tag::DICT, dict.known_hash().0),
        }
    }
}
