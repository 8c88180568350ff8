//! The errors that a type makes during one read, with those that it then swallows.
//!
//! Under `flatten` and in tagged or untagged enums, serde copies the input and reads the copy without the deserializer.
//! Its errors are then the only sign of what it looks at. They are made by plain functions, so they are noted in a
//! thread-local.

use std::cell::Cell;
use std::collections::HashMap;
use std::mem::ManuallyDrop;

use super::extraction::Expectation;
use crate::value::{Value, ValueError};

type Names = &'static [&'static str];

#[derive(Default)]
pub(in crate::typed) struct Observed {
    pub(in crate::typed) errors: usize,
    /// Whether any part of the type has refused the value of a probe.
    pub(in crate::typed) has_seen_probe: bool,
    /// The fields that a struct has missed.
    pub(in crate::typed) missing: Vec<&'static str>,
    /// A field that a struct has been given twice.
    pub(in crate::typed) duplicate: Option<&'static str>,
    /// Whether an untagged enum has found no variant that fits.
    pub(in crate::typed) has_no_variant: bool,
    /// Why each scalar was refused.
    pub(in crate::typed) refusals: HashMap<Value, ValueError>,
    /// Each name that a struct or an enum has refused, with the names that it knows.
    pub(in crate::typed) refused: Vec<(String, Names)>,
    /// Each scalar that was refused for its type, and what was wanted in its place.
    pub(in crate::typed) mistyped: HashMap<Value, Expectation>,
}

thread_local! {
    /// It is `None` outside `observe`, so it needs no destructor. A read that makes no error allocates nothing here.
    static OBSERVED: Cell<ManuallyDrop<Option<Errors>>> = const { Cell::new(ManuallyDrop::new(None)) };
}

/// What has been observed so far. It is `None` until the first error.
type Errors = Option<Box<Observed>>;

#[inline]
fn replace(errors: Option<Errors>) -> Option<Errors> {
    ManuallyDrop::into_inner(OBSERVED.with(|current| current.replace(ManuallyDrop::new(errors))))
}

/// Runs `read`, and fills in `observed` if it makes any error.
#[inline]
pub(in crate::typed) fn observe<R>(observed: &mut Observed, read: impl FnOnce() -> R) -> R {
    /// A type may load other settings inside its own, or panic.
    struct Restore<'o>(Option<Errors>, &'o mut Observed);
    impl Drop for Restore<'_> {
        #[inline]
        fn drop(&mut self) {
            if let Some(errors) = replace(self.0.take()).flatten() {
                *self.1 = *errors;
            }
        }
    }
    let _restore = Restore(replace(Some(None)), observed);
    read()
}

/// It does nothing outside `observe`.
pub(in crate::typed) fn note(change: impl FnOnce(&mut Observed)) {
    if let Some(mut errors) = replace(None) {
        change(errors.get_or_insert_default());
        replace(Some(errors));
    }
}
