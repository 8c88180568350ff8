//! What the layers say about each path, and how they merge.

pub(super) mod coerce;
mod document;
mod entries;
mod items;
mod layer_value;
mod spelling;
mod stack;
mod untyped;
mod variable;

#[cfg(feature = "yaml")]
pub(crate) use document::Blanks;
pub(crate) use document::Document;
pub(crate) use entries::Entries;
pub(crate) use items::Items;
pub(crate) use layer_value::{Data, LayerValue};
pub(crate) use spelling::{Naming, conventional, words};
pub(super) use spelling::{Spellings, choose, with_same_letters};
pub(super) use stack::{LooseText, StackRef};
pub(crate) use stack::{MergedLevel, Stack, TypeHint};
pub(crate) use untyped::to_value;
pub(crate) use variable::{Kind, Parts, Variable};
