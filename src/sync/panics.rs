//! Running a user's code whose panic must affect nothing else.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Gives the result of `work`, or `None` if it panics, which the panic hook has then reported. It never unwinds, even
/// if the panic's payload has a destructor that panics too.
pub(crate) fn catch_panic<R>(work: impl FnOnce() -> R) -> Option<R> {
    let payload = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => return Some(result),
        Err(payload) => payload,
    };
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        // A chain of such payloads may have no end, so the third is leaked.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(second))));
    }
    None
}
