//! The fast path, for the usual query: one that gives each of a few options in the defaults one scalar.
//!
//! It needs no tree. Each name is looked up in an index of the defaults, and one pass over those gives the value. It gives up on
//! anything else, and on every error but a check's. The general path then reads the request and has the last word.

#[cfg(test)]
mod agreement_test;
mod de;
mod scalars;
mod settings;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::de::{Finding, pass};
pub(in crate::options) use self::scalars::LazyScalars;
use self::scalars::Scalars;
use self::settings::Settings;
use super::endpoint::Endpoint;
use super::general::reads_back;
use super::tree::Defaults;
use crate::options::error::OptionsError;
use crate::options::summary::Summary;

/// The decoded texts of a query that takes the fast path fit in so many bytes.
const DECODED_BYTES: usize = 256;

pub(super) enum Progress {
    /// The value and its summary are complete.
    Done,
    /// The general path must read the request.
    GaveUp,
    /// The general path must read the request, but must take this value in place of running the check again.
    Checked,
}

/// Reads `query` over `defaults` into `place`.
#[inline(always)]
pub(super) fn read<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    (defaults, scalars): (&Defaults, &Scalars),
    query: &str,
    endpoint: &Endpoint<'_, T>,
    summary: &mut Summary,
    place: &mut Option<T>,
) -> Result<Progress, OptionsError> {
    // 1. Find the default that each pair replaces.
    let (space, settings) = (&mut [0; DECODED_BYTES], &mut Settings::default());
    if settings.fill(query, scalars, space).is_none()
        || !endpoint.permissions.is_empty() && !settings.meet(endpoint.permissions)
    {
        return Ok(Progress::GaveUp);
    }
    // 2. Read the value.
    let Some(Finding { change_of_hash, is_buffered }) = pass(defaults, settings, place) else {
        return Ok(Progress::GaveUp);
    };
    let Some(value) = place else { return Ok(Progress::GaveUp) };
    // The value has this hash only if it has every setting as it was given, and all else as it was.
    let expected = scalars.hash.wrapping_add(change_of_hash);
    // 3. Run the user's check. A type that buffers its input must first show that it has read every name.
    if let Some(check) = endpoint.check {
        if is_buffered && !has_hash(value, expected, &mut Summary::default()) {
            return Ok(Progress::GaveUp);
        }
        check(value)?;
    }
    // 4. Summarise the value. Another hash is right for a value that was only normalised. But it may also mean that a name
    // went unread, that a denied option has changed, or that the value does not serialise all that it holds.
    let is_request_sound = || match (is_buffered, endpoint.check) {
        (true, check) => check.is_some(),
        (false, _) if endpoint.permissions.denied.is_empty() => true,
        (false, check) => {
            check.is_some() && is_unchecked_as_expected::<T>(defaults, settings, expected)
        }
    };
    let is_done = has_hash(value, expected, summary)
        || !summary.has_unknown_order && is_request_sound() && reads_back(value, defaults);
    Ok(match (is_done, endpoint.check) {
        (true, _) => Progress::Done,
        (false, None) => Progress::GaveUp,
        (false, Some(_)) => Progress::Checked,
    })
}

/// Fills in the `summary` of `value`, and says whether that is complete and has the `expected` hash.
#[inline(never)]
fn has_hash<T: Serialize>(value: &T, expected: u64, summary: &mut Summary) -> bool {
    summary.add(value).is_ok() && summary.hash == expected && !summary.has_unknown_order
}

/// Reads the value again as it was before the check, which shows whether the request itself has changed a denied option.
#[inline(never)]
fn is_unchecked_as_expected<T: Serialize + DeserializeOwned>(
    defaults: &Defaults,
    settings: &Settings<'_>,
    expected: u64,
) -> bool {
    let mut unchecked = None::<T>;
    pass(defaults, settings, &mut unchecked);
    unchecked.is_some_and(|value| has_hash(&value, expected, &mut Summary::default()))
}
