//! `Probe`: a read in which some keys of one table have a value that no field accepts.
//!
//! If the type then makes an error that it did not make before, it reads one of those keys.

use crate::value::path::Step;

/// Where a probe's keys come among the table's own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Placement {
    /// Each stays where the table has it, so that nothing but its value changes.
    InPlace,
    /// They come first, so that no error in another key hides them.
    First,
    /// They come first, but for an integer key that a struct skips and a map refuses. So only a field can see them.
    FieldsOnly,
}

pub(super) struct Probe<'a> {
    pub(super) table: Vec<Step<'a>>,
    pub(super) keys: Vec<&'a str>,
    pub(super) placement: Placement,
}

/// Whether a value of this type may be serde's copy of the input, which is looked at only later.
///
/// Any other value has been read in full, so a probe can stop there.
pub(super) fn may_be_copy<T>() -> bool {
    std::any::type_name::<T>().contains("Content")
}
