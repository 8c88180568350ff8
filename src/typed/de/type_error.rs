//! `TypeError`: why the layers do not fit a type, and which of them is at fault.

use std::fmt;

use serde::de::{Expected, Unexpected};

use super::extraction::{Expectation, Extraction};
use super::leaves::{Leaf, leaves};
use super::observed;
use crate::error::{Error, ErrorKind, Origin};
use crate::typed::layers::StackRef;
use crate::value::{Value, ValueError};

pub(in crate::typed) enum TypeError {
    /// The error is still as the type reported it.
    Reported(Box<Report>),
    /// It names its layer, if it has one, and shows no value.
    Placed(Error),
}

pub(in crate::typed) struct Report {
    error: ValueError,
    /// The scalar that the type refused, if it said.
    refused: Option<Value>,
    cause: Refusal,
}

#[derive(Clone, Copy)]
enum Refusal {
    WrongType(Expectation),
    /// The message is the type's own.
    Custom,
    Other,
}

impl TypeError {
    fn reported(error: ValueError, refused: Option<Value>, cause: Refusal) -> Self {
        observed::note(|observed| {
            observed.errors += 1;
            observed.refusals.extend(refused.clone().map(|refused| (refused, error.clone())));
        });
        Self::Reported(Box::new(Report { error, refused, cause }))
    }

    /// Adds the path and the layer to an error that the type reported while it was reading `stack`.
    #[cold]
    pub(in crate::typed) fn place<'a>(
        self,
        stack: StackRef<'_, 'a>,
        extraction: &Extraction<'a>,
    ) -> Error {
        let Report { error, refused, cause } = match self {
            Self::Placed(error) => return error,
            Self::Reported(report) => *report,
        };
        if extraction.probe.is_some() {
            return Error::new(ErrorKind::Invalid, "nobody reads the error of a probe");
        }
        let mut leaves = leaves(&stack.whole(), extraction);
        let shown = || leaves.iter().map(|leaf| &leaf.value).chain(&refused).collect();
        let error = Error::from(error.hiding(shown));

        // With many texts, one guess for each refusal would use up the tries, so all texts then move on at once.
        if matches!(cause, Refusal::WrongType(_)) && extraction.is_running_out_of_guesses() {
            extraction.guess_all(leaves.iter().filter_map(|leaf| leaf.text));
        }

        // A type that buffers its input, as `flatten` does, reports only after it has read every key.
        let is_refused = |leaf: &Leaf<'_>| Some(&leaf.value) == refused.as_ref();
        let is_narrowed = narrow(&mut leaves, is_refused);
        let texts = leaves.iter().filter_map(|leaf| leaf.text);
        match cause {
            Refusal::WrongType(Expectation::List) if matches!(refused, Some(Value::Bytes(_))) => {
                extraction.guess_lists_of_bytes()
            }
            Refusal::WrongType(wanted) if is_narrowed && !extraction.has_new_guess() => {
                extraction.guess_again(texts, wanted)
            }
            Refusal::Custom => extraction.guess_all(texts),
            _ => {}
        }
        match &leaves[..] {
            [leaf] if is_narrowed => leaf
                .path
                .iter()
                .rfold(error, |error, step| error.under(*step))
                .in_layer(leaf.origin.clone()),
            _ => in_one_of(error, &leaves, stack.top.origin()),
        }
    }
}

/// Keeps only the leaves that `is_suspect` holds for, unless there are none, and says whether there are any.
fn narrow<'a>(leaves: &mut Vec<Leaf<'a>>, is_suspect: impl Fn(&Leaf<'a>) -> bool) -> bool {
    let has_any = leaves.iter().any(&is_suspect);
    leaves.retain(|leaf| !has_any || is_suspect(leaf));
    has_any
}

/// Names the layer of the leaves, or all of their layers if they have several.
fn in_one_of(error: Error, leaves: &[Leaf<'_>], latest: &Origin) -> Error {
    let mut origins = crate::dict::Builder::new();
    leaves.iter().for_each(|leaf| _ = origins.set_default(leaf.origin, ()));
    match Vec::from_iter(origins.iter().map(|(&origin, ())| origin))[..] {
        [] => error.in_layer(latest.clone()),
        [only] => error.in_layer(only.clone()),
        ref several => {
            let names = Vec::from_iter(several.iter().map(ToString::to_string)).join(", ");
            let last = several.iter().find(|&&origin| origin == latest);
            let error = error.adding(&format!("the value at fault is from one of: {names}"));
            error.in_layer(Origin::clone(last.unwrap_or(&several[several.len() - 1])))
        }
    }
}

impl From<Error> for TypeError {
    fn from(error: Error) -> Self {
        Self::Placed(error)
    }
}

impl From<ValueError> for TypeError {
    fn from(error: ValueError) -> Self {
        Self::reported(error, None, Refusal::Other)
    }
}

/// A type may put an error into a message of its own, which is checked for values in its turn.
impl fmt::Display for TypeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reported(report) => report.error.fmt(f),
            Self::Placed(error) => error.fmt(f),
        }
    }
}

impl fmt::Debug for TypeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for TypeError {}

impl serde::de::Error for TypeError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        let message = message.to_string();
        observed::note(|observed| {
            observed.has_no_variant |= message.starts_with("data did not match any variant");
        });
        Self::reported(<ValueError as serde::de::Error>::custom(message), None, Refusal::Custom)
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        // These are the words in which serde's own lists, sets and tuples say what they expect.
        let wanted = match expected.to_string() {
            words
                if ["a sequence", "a tuple", "an array"]
                    .iter()
                    .any(|list| words.starts_with(list)) =>
            {
                Expectation::List
            }
            words if words == "u8" => Expectation::Byte,
            _ => Expectation::Other,
        };
        observed::note(|observed| {
            observed.has_seen_probe |= found == Unexpected::NewtypeStruct;
            observed.mistyped.extend(scalar(found).map(|scalar| (scalar, wanted)));
        });
        Self::reported(
            ValueError::invalid_type(found, expected),
            scalar(found),
            Refusal::WrongType(wanted),
        )
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::reported(ValueError::invalid_value(found, expected), scalar(found), Refusal::Other)
    }

    fn invalid_length(len: usize, expected: &dyn Expected) -> Self {
        ValueError::invalid_length(len, expected).into()
    }

    fn unknown_variant(name: &str, variants: &'static [&'static str]) -> Self {
        observed::note(|observed| observed.refused.push((name.into(), variants)));
        Self::reported(
            ValueError::unknown_variant(name, variants),
            Some(name.into()),
            Refusal::Other,
        )
    }

    fn unknown_field(field: &str, fields: &'static [&'static str]) -> Self {
        observed::note(|observed| observed.refused.push((field.into(), fields)));
        Self::reported(ValueError::unknown_field(field, fields), None, Refusal::Other)
    }

    /// The error for a missing field names no layer, since none of them set it.
    fn missing_field(field: &'static str) -> Self {
        observed::note(|observed| {
            observed.errors += 1;
            observed.missing.push(field);
        });
        Self::Placed(ValueError::missing_field(field).into())
    }

    fn duplicate_field(field: &'static str) -> Self {
        observed::note(|observed| observed.duplicate = Some(field));
        Self::reported(ValueError::duplicate_field(field), None, Refusal::Other)
    }
}

fn scalar(found: Unexpected<'_>) -> Option<Value> {
    Some(match found {
        Unexpected::Unit => Value::Null,
        Unexpected::Bool(flag) => flag.into(),
        Unexpected::Unsigned(number) => number.into(),
        Unexpected::Signed(number) => number.into(),
        Unexpected::Float(number) => number.into(),
        Unexpected::Str(text) => text.into(),
        Unexpected::Bytes(bytes) => Value::bytes(bytes),
        _ => return None,
    })
}
