//! The serde `Deserializer` over the layers, and its errors.

mod deserializer;
mod enum_access;
mod extraction;
mod leaves;
mod map_access;
mod node;
mod notes;
mod observed;
mod seq_access;
mod type_error;

pub(super) use deserializer::{read, read_once};
pub(super) use extraction::Extraction;
pub(crate) use extraction::Rules;
pub(super) use leaves::leaves;
pub(crate) use notes::Ignored;
pub(super) use notes::{NewKey, Notes};
pub(super) use observed::{Observed, observe};
