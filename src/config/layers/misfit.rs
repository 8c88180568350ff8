//! Why the layers do not fit a type, and whose fault that is.

use std::fmt;

use serde::de::{Expected, Unexpected};

use super::merge::Merge;
use super::piece::Piece;
use super::stack::{Form, Stack, Want};
use crate::config::{Error, Origin};
use crate::value::path::Trail;
use crate::value::{Value, ValueError};

pub(super) enum Misfit {
    /// As the type reported it, with the scalar that it refused, if it said.
    Fresh(ValueError, Option<Value>),
    /// It names its layer, if it has one, and shows no value.
    Placed(Error),
}

impl Misfit {
    /// For an error that the type reported while it was reading `stack`.
    pub(super) fn place(self, stack: &Stack<'_>, merge: &Merge) -> Error {
        let (error, refused) = match self {
            Self::Placed(error) => return error,
            Self::Fresh(error, refused) => (error, refused),
        };
        let mut leaves = Vec::new();
        collect_leaves(stack, merge, &mut Vec::new(), &mut leaves);
        let shown = || leaves.iter().map(|leaf| &leaf.value).chain(&refused).collect();
        let error = Error::from(error.hiding(shown));

        // A type that buffers its input, as `flatten` does, reports only after it has read every key.
        if leaves.iter().any(|leaf| Some(&leaf.value) == refused.as_ref()) {
            leaves.retain(|leaf| Some(&leaf.value) == refused.as_ref());
            if let [leaf] = &leaves[..] {
                return leaf
                    .path
                    .iter()
                    .rfold(error, |error, step| step.around(error))
                    .in_layer(leaf.origin.clone());
            }
        }
        let mut origins = crate::Builder::new();
        leaves.iter().for_each(|leaf| _ = origins.set_default(leaf.origin, ()));
        match Vec::from_iter(origins.iter().map(|(&origin, ())| origin))[..] {
            [] => error.in_layer(stack.top().origin().clone()),
            [only] => error.in_layer(only.clone()),
            ref several => {
                let names = Vec::from_iter(several.iter().map(ToString::to_string)).join(", ");
                let last = several.iter().find(|&&origin| origin == stack.top().origin());
                let error = error.adding(&format!("the value at fault is from one of: {names}"));
                error.in_layer(Origin::clone(last.unwrap_or(&several[several.len() - 1])))
            }
        }
    }
}

/// One step of the way to a place.
#[derive(Clone)]
pub(super) enum Turn {
    Key(crate::Text),
    Position(usize),
}

impl Turn {
    pub(super) fn around(&self, error: Error) -> Error {
        match self {
            Self::Key(key) => error.under_key(key),
            Self::Position(position) => error.under_position(*position),
        }
    }

    /// In the syntax of `get_path`.
    pub(super) fn path(turns: &[Self]) -> String {
        let mut trail = Trail::default();
        for turn in turns.iter().rev() {
            match turn {
                Self::Key(key) => trail.under_key(key),
                Self::Position(position) => trail.under_position(*position),
            }
        }
        trail.as_str().to_owned()
    }
}

struct Leaf<'a> {
    path: Vec<Turn>,
    value: Value,
    origin: &'a Origin,
}

fn collect_leaves<'a>(
    stack: &Stack<'a>,
    merge: &Merge,
    path: &mut Vec<Turn>,
    leaves: &mut Vec<Leaf<'a>>,
) {
    let mut add =
        |value| leaves.push(Leaf { path: path.clone(), value, origin: stack.top().origin() });
    // A variable's own text is hidden too, however it would be read.
    if let (Piece::Untyped(text, _), []) = (stack.top(), &path[..]) {
        if !matches!(merge.form(stack, Want::Any, &[]), Ok(Form::Scalar(read)) if read == *text) {
            add(text.clone());
        }
    }
    let below = match merge.form(stack, Want::Any, &[]) {
        Ok(Form::Scalar(value)) => return add(value),
        Ok(Form::List(items)) => Vec::from_iter((0..).map(Turn::Position).zip(items)),
        Ok(Form::Map(entries)) => {
            Vec::from_iter(entries.into_iter().map(|(key, stack)| (Turn::Key(key), stack)))
        }
        Err(_) => return merge.to_value(stack, Want::Verbatim).into_iter().for_each(add),
    };
    for (turn, stack) in below {
        path.push(turn);
        collect_leaves(&stack, merge, path, leaves);
        path.pop();
    }
}

impl From<Error> for Misfit {
    fn from(error: Error) -> Self {
        Self::Placed(error)
    }
}

impl From<ValueError> for Misfit {
    fn from(error: ValueError) -> Self {
        Self::Fresh(error, None)
    }
}

/// A type may put an error into a message of its own, which is checked for values in its turn.
impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fresh(error, _) => error.fmt(f),
            Self::Placed(error) => error.fmt(f),
        }
    }
}

impl fmt::Debug for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Misfit {}

impl serde::de::Error for Misfit {
    fn custom<T: fmt::Display>(message: T) -> Self {
        <ValueError as serde::de::Error>::custom(message).into()
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::Fresh(ValueError::invalid_type(found, expected), scalar(found))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::Fresh(ValueError::invalid_value(found, expected), scalar(found))
    }

    fn invalid_length(len: usize, expected: &dyn Expected) -> Self {
        ValueError::invalid_length(len, expected).into()
    }

    fn unknown_variant(name: &str, variants: &'static [&'static str]) -> Self {
        Self::Fresh(ValueError::unknown_variant(name, variants), Some(name.into()))
    }

    fn unknown_field(field: &str, fields: &'static [&'static str]) -> Self {
        ValueError::unknown_field(field, fields).into()
    }

    /// No layer is at fault for what none of them has.
    fn missing_field(field: &'static str) -> Self {
        Self::Placed(ValueError::missing_field(field).into())
    }

    fn duplicate_field(field: &'static str) -> Self {
        ValueError::duplicate_field(field).into()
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
        _ => return None,
    })
}
