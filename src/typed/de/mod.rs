//! The serde `Deserializer` over the layers, and its errors.

mod context;
mod deserializer;
mod enum_access;
mod extraction;
mod leaves;
mod map_access;
mod observed;
mod path_reader;
mod seq_access;
mod type_error;

pub(crate) use context::Ignored;
pub(super) use context::{NewKey, ReadContext};
pub(super) use deserializer::{read, read_once};
pub(super) use extraction::Extraction;
pub(crate) use extraction::Rules;
pub(super) use leaves::leaves;
pub(super) use observed::{Observed, observe};
