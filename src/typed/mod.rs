//! The one serde `Deserializer`. It reads layers of values and of text as a type asks for them, for `extract`,
//! for configuration and for options.
//!
//! Nothing is merged ahead of time. A `Stack` holds what each layer says about one path, and gives one level of
//! the merge when it is told what is wanted there: by the program's type, or else by the value below.
#![cfg_attr(
    not(feature = "config"),
    allow(dead_code, unused_imports, reason = "only `config` has files and environment variables")
)]

mod coerce;
mod deserializer;
pub(crate) mod document;
mod entries;
mod enum_access;
pub(crate) mod error;
mod extract;
mod extraction;
mod inquiry;
mod items;
pub(crate) mod json;
mod leaves;
mod map_access;
mod node;
mod notes;
mod observed;
mod origin;
mod piece;
mod probe;
mod probe_edits;
mod seq_access;
mod spelling;
mod stack;
mod type_error;
mod untyped;
mod variable;

pub(crate) use document::Document;
pub(crate) use entries::Entries;
pub use error::{Error, ErrorKind};
pub(crate) use extraction::Rules;
pub(crate) use inquiry::Inquiry;
pub(crate) use items::Items;
pub(crate) use notes::{Ignored, Notes};
pub use origin::Origin;
pub(crate) use piece::{Data, Piece};
pub(crate) use spelling::Naming;
pub(crate) use stack::{Form, Stack, Want};
pub(crate) use untyped::to_value;
pub(crate) use variable::{Kind, Parts, Variable};
