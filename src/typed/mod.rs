//! The serde `Deserializer` of settings. It reads layers of values and of text as a type asks for them, for `extract`
//! and for configuration.
//!
//! Nothing is merged ahead of time. A `Stack` holds what each layer says about one path, and gives one level of
//! the merge when it is told what is wanted there: by the program's type, or else by the value below.
#![cfg_attr(
    not(feature = "config"),
    allow(dead_code, unused_imports, reason = "only `config` has files and environment variables")
)]

mod de;
mod extract;
mod layers;
mod probe;
mod retry_loop;

pub(crate) use de::{Ignored, Rules};
#[cfg(feature = "yaml")]
pub(crate) use layers::Blanks;
pub(crate) use layers::{
    Data, Document, Entries, Items, Kind, LayerValue, MergedLevel, Naming, Parts, Stack, TypeHint,
    Variable, conventional, to_value, words,
};
pub(crate) use retry_loop::RetryLoop;
