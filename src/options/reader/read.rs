//! Reading a request: by the fast path if that serves it, and otherwise by the general one.

use std::cell::Cell;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::endpoint::{Endpoint, Outcome};
use super::fast::{self, LazyScalars, Progress};
use super::general;
use super::tree::Defaults;
use crate::options::error::OptionsError;
use crate::options::request::Input;

/// Reads `input` over `defaults`, and fills in `outcome` and `value`. A large value would be slow to return.
#[inline(always)]
pub(in crate::options) fn read<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    (defaults, scalars): (&Defaults, &LazyScalars),
    input: Input<'_>,
    endpoint: &Endpoint<'_, T>,
    outcome: &mut Outcome,
    value: &mut Option<T>,
) -> Result<(), OptionsError> {
    let mut progress = Progress::GaveUp;
    if let Input::Query(query) = input {
        if let Some(scalars) = scalars.get(&defaults.value) {
            progress =
                fast::read((defaults, scalars), query, endpoint, &mut outcome.summary, value)?;
        }
    }
    match progress {
        Progress::Done => Ok(()),
        Progress::GaveUp => general::read(defaults, input, endpoint, outcome, value),
        Progress::Checked => read_checked(defaults, input, endpoint, outcome, value),
    }
}

/// Takes the general path for a `value` that has been through the user's check, which must run only once for each request.
#[cold]
fn read_checked<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    defaults: &Defaults,
    input: Input<'_>,
    endpoint: &Endpoint<'_, T>,
    outcome: &mut Outcome,
    value: &mut Option<T>,
) -> Result<(), OptionsError> {
    let checked = Cell::new(value.take());
    let check = |unchecked: &mut T| {
        checked.take().into_iter().for_each(|checked| *unchecked = checked);
        Ok(())
    };
    general::read(defaults, input, &Endpoint { check: Some(&check), ..*endpoint }, outcome, value)
}
