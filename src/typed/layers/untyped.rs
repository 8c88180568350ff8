//! The value that the layers make when there is no type to ask.

use super::entries::Entries;
use super::items::Items;
use super::layer_value::{Data, LayerValue};
use super::spelling::Naming;
use super::stack::{MergedLevel, Stack, TypeHint};
use super::variable::Variable;
use crate::error::Error;
use crate::value::{Dict, Text, Value};

/// Up to so many tables are merged one into the next, which copies the result each time.
const FEW_LAYERS: usize = 3;

/// With `TypeHint::Verbatim`, what makes no sense without a type is given as the variables that say it.
pub(crate) fn to_value(stack: &Stack<'_>, type_hint: TypeHint) -> Result<Value, Error> {
    if let Some(value) = without_variables(stack) {
        return Ok(value);
    }
    match merge(stack, type_hint) {
        Err(_) if type_hint == TypeHint::Verbatim => {
            Ok(stack.layer_values.iter().map(as_given).collect())
        }
        merged => merged,
    }
}

fn merge(stack: &Stack<'_>, type_hint: TypeHint) -> Result<Value, Error> {
    let entry = |(key, stack): (&str, _)| {
        let value = to_value(&stack, type_hint).map_err(|error| error.under_key(key))?;
        Ok::<_, Error>((Text::from(key), value))
    };
    match stack.form(type_hint)? {
        MergedLevel::Text(text) => Ok(text.into()),
        MergedLevel::Scalar(scalar) => Ok(scalar.into_owned()),
        MergedLevel::Bytes(bytes) => Ok(Value::bytes(bytes)),
        MergedLevel::List(start) => {
            let items = Items::of(stack, start)?;
            let mut values = Vec::with_capacity(items.len());
            for (at, item) in items.enumerate() {
                values.push(to_value(&item, type_hint).map_err(|error| error.under_position(at))?);
            }
            Ok(Value::List(values.into()))
        }
        MergedLevel::Map(start) if stack.layer_values.iter().any(LayerValue::has_placeholders) => {
            Entries::of(stack, start, Naming::UNTYPED)?
                .map(entry)
                .collect::<Result<Dict, _>>()
                .map(Value::Dict)
        }
        MergedLevel::Map(start) => {
            let (base, changes) = Entries::of(stack, start, Naming::UNTYPED)?.changes();
            Ok(base.merge_pairs(changes.map(entry).collect::<Result<Vec<_>, _>>()?).into())
        }
    }
}

/// Where there is nothing to settle, the merge shares the layers' own values.
fn without_variables(stack: &Stack<'_>) -> Option<Value> {
    let is_plain = |layer_value: &LayerValue<'_>| {
        matches!(layer_value, LayerValue::Typed(..)) && !layer_value.has_placeholders()
    };
    let has_blanks = stack.layer_values[1..].iter().any(LayerValue::has_blanks);
    if has_blanks
        || stack.layer_values.len() > FEW_LAYERS
        || !stack.layer_values.iter().all(is_plain)
    {
        return None;
    }
    stack.layer_values.iter().try_fold(Value::Null, |merged, layer_value| {
        match (merged, layer_value) {
            (Value::Dict(merged), LayerValue::Typed(Data::Table(dict), ..)) if stack.is_shallow => {
                Some((merged | *dict).into())
            }
            (Value::Dict(merged), LayerValue::Typed(Data::Table(dict), ..)) => {
                Some(merged.merge_deep(dict).into())
            }
            (_, LayerValue::Typed(data, ..)) => Some(data.to_value()),
            _ => None,
        }
    })
}

fn as_given(layer_value: &LayerValue<'_>) -> Value {
    let named = |variable: &&Variable| [variable.parts.join("__").into(), variable.value.clone()];
    match layer_value {
        LayerValue::Typed(data, ..) | LayerValue::Untyped(data, _) => data.to_value(),
        LayerValue::Below(variables, _) => variables.iter().map(named).collect(),
    }
}
