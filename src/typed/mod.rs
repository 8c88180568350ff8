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
mod inquiry;
mod layers;
mod probe;

pub(crate) use de::{Ignored, Rules};
pub(crate) use inquiry::Inquiry;
pub(crate) use layers::{
    Blanks, Data, Document, Entries, Form, Items, Kind, Naming, Parts, Piece, Stack, Variable,
    Want, conventional, to_value, words,
};
