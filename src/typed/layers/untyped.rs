//! The value that the layers make when there is no type to ask.

use super::entries::Entries;
use super::items::Items;
use super::piece::{Data, Piece};
use super::spelling::Naming;
use super::stack::{Form, Stack, Want};
use super::variable::Variable;
use crate::error::Error;
use crate::value::{Dict, Text, Value};

/// Up to so many tables are merged one into the next, which copies the result each time.
const FEW_LAYERS: usize = 3;

/// With `Want::Verbatim`, what makes no sense without a type is given as the variables that say it.
pub(crate) fn to_value(stack: &Stack<'_>, want: Want) -> Result<Value, Error> {
    if let Some(value) = without_variables(stack) {
        return Ok(value);
    }
    match merge(stack, want) {
        Err(_) if want == Want::Verbatim => Ok(stack.pieces.iter().map(as_given).collect()),
        merged => merged,
    }
}

fn merge(stack: &Stack<'_>, want: Want) -> Result<Value, Error> {
    let entry = |(key, stack): (&str, _)| {
        let value = to_value(&stack, want).map_err(|error| error.under_key(key))?;
        Ok::<_, Error>((Text::from(key), value))
    };
    match stack.form(want)? {
        Form::Text(text) => Ok(text.into()),
        Form::Scalar(scalar) => Ok(scalar.into_owned()),
        Form::Bytes(bytes) => Ok(Value::bytes(bytes)),
        Form::List(start) => {
            let items = Items::of(stack, start)?;
            let mut values = Vec::with_capacity(items.len());
            for (at, item) in items.enumerate() {
                values.push(to_value(&item, want).map_err(|error| error.under_position(at))?);
            }
            Ok(Value::List(values.into()))
        }
        Form::Map(start) if stack.pieces.iter().any(Piece::has_placeholders) => {
            Entries::of(stack, start, Naming::UNTYPED)?
                .map(entry)
                .collect::<Result<Dict, _>>()
                .map(Value::Dict)
        }
        Form::Map(start) => {
            let (base, changes) = Entries::of(stack, start, Naming::UNTYPED)?.changes();
            Ok(base.merge_pairs(changes.map(entry).collect::<Result<Vec<_>, _>>()?).into())
        }
    }
}

/// Where there is nothing to settle, the merge shares the layers' own values.
fn without_variables(stack: &Stack<'_>) -> Option<Value> {
    let is_plain =
        |piece: &Piece<'_>| matches!(piece, Piece::Typed(..)) && !piece.has_placeholders();
    let has_blanks = stack.pieces[1..].iter().any(Piece::has_blanks);
    if has_blanks || stack.pieces.len() > FEW_LAYERS || !stack.pieces.iter().all(is_plain) {
        return None;
    }
    stack.pieces.iter().try_fold(Value::Null, |merged, piece| match (merged, piece) {
        (Value::Dict(merged), Piece::Typed(Data::Table(dict), ..)) if stack.is_shallow => {
            Some((merged | *dict).into())
        }
        (Value::Dict(merged), Piece::Typed(Data::Table(dict), ..)) => {
            Some(merged.merge_deep(dict).into())
        }
        (_, Piece::Typed(data, ..)) => Some(data.to_value()),
        _ => None,
    })
}

fn as_given(piece: &Piece<'_>) -> Value {
    let named = |variable: &&Variable| [variable.parts.join("__").into(), variable.value.clone()];
    match piece {
        Piece::Typed(data, ..) | Piece::Untyped(data, _) => data.to_value(),
        Piece::Below(variables, _) => variables.iter().map(named).collect(),
    }
}
