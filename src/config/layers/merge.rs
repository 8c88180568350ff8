//! The contents of every layer, and the settings that they make without a type.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use super::piece::Piece;
use super::stack::{Form, Stack, Want};
use crate::config::parse::placeholder::expand;
use crate::config::source::{Content, Sheet};
use crate::config::{Error, Origin};
use crate::value::path::{self, Step};
use crate::value::{Dict, Value};

#[derive(Clone, Default)]
pub(in crate::config) struct Merge {
    pub(in crate::config) contents: Vec<Arc<Content>>,
    pub(in crate::config) expands: bool,
}

impl Merge {
    pub(super) fn root(&self) -> Stack<'_> {
        static NOTHING: Origin = Origin::Defaults;
        let pieces = self.sheets().filter_map(|sheet| match sheet {
            Sheet::Data(data) => {
                Some(Piece::Typed(Value::from(&data.dict), &data.origin, Some(data)))
            }
            Sheet::Variables(variables) => {
                (!variables.is_empty()).then(|| Piece::Below(variables.iter().collect(), 0))
            }
        });
        // The root is a map, whatever the variables are called.
        Stack::of(
            [Piece::Typed(Dict::EMPTY.into(), &NOTHING, None)].into_iter().chain(pieces).collect(),
        )
    }

    pub(super) fn sheets(&self) -> impl Iterator<Item = &Sheet> {
        self.contents.iter().flat_map(|content| &content.sheets)
    }

    /// One level of the merge, with the placeholders of a scalar filled in.
    pub(super) fn form<'a>(
        &self,
        stack: &Stack<'a>,
        want: Want,
        fields: &[&str],
    ) -> Result<Form<'a>, Error> {
        if let (true, Piece::Typed(Value::Text(text), origin, Some(_))) =
            (self.expands, stack.top())
        {
            let expanded = expand(text, |name| self.variable(name));
            if let Cow::Owned(text) =
                expanded.map_err(|error| error.in_layer(Origin::clone(origin)))?
            {
                return Ok(Form::Scalar(text.into()));
            }
        }
        stack.form(want, fields)
    }

    fn variable(&self, name: &str) -> Option<OsString> {
        let mut layers = self.contents.iter().rev();
        layers
            .find_map(|content| content.environment.get(OsStr::new(name)).cloned())
            .or_else(|| std::env::var_os(name))
    }

    pub(in crate::config) fn to_dict(&self) -> Result<Dict, Error> {
        Ok(self.to_value(&self.root(), Want::Untyped)?.as_dict().cloned().unwrap_or_default())
    }

    /// With `Want::Verbatim`, what makes no sense without a type is given as the variables that say it.
    pub(super) fn to_value(&self, stack: &Stack<'_>, want: Want) -> Result<Value, Error> {
        if let Some(value) = self.without_variables(stack) {
            return Ok(value);
        }
        let form = match self.form(stack, want, &[]) {
            Err(_) if want == Want::Verbatim => {
                return Ok(stack.pieces.iter().map(as_given).collect());
            }
            form => form?,
        };
        match form {
            Form::Scalar(value) => Ok(value),
            Form::List(items) => {
                let item = |(at, item)| {
                    self.to_value(item, want).map_err(|error| error.under_position(at))
                };
                items.iter().enumerate().map(item).collect()
            }
            Form::Map(entries) => {
                let entry = |(key, stack): (crate::Text, _)| {
                    Ok((
                        key.clone(),
                        self.to_value(&stack, want).map_err(|error| error.under_key(&key))?,
                    ))
                };
                entries.into_iter().map(entry).collect::<Result<Dict, _>>().map(Value::Dict)
            }
        }
    }

    /// Where there is nothing to settle, the merge shares the layers' own values.
    fn without_variables(&self, stack: &Stack<'_>) -> Option<Value> {
        stack.pieces.iter().try_fold(Value::Null, |merged, piece| match (merged, piece) {
            _ if self.expands => None,
            (Value::Dict(merged), Piece::Typed(Value::Dict(dict), ..)) => {
                Some(merged.merge_deep(dict).into())
            }
            (_, Piece::Typed(value, ..)) => Some(value.clone()),
            _ => None,
        })
    }

    /// The last layer to set `path` or anything under it. A variable is found under its field's name too.
    pub(in crate::config) fn origin(&self, path: &str) -> Option<&Origin> {
        path::steps(path)
            .try_fold(self.root(), |stack, step| below(&stack, step?))
            .map(|stack| stack.top().origin())
    }
}

fn below<'a>(stack: &Stack<'a>, step: Step<'_>) -> Option<Stack<'a>> {
    let key = step.key();
    let find = |want, fields: &[&str]| match stack.form(want, fields).ok()? {
        Form::Map(entries) => entries
            .into_iter()
            .find(|(other, _)| Some(other) == key.as_ref())
            .map(|(_, stack)| stack),
        Form::List(items) => items.into_iter().nth(step.position()?),
        Form::Scalar(_) => None,
    };
    let as_the_type_would =
        || key.as_ref().map_or_else(|| find(Want::List, &[]), |key| find(Want::Map, &[key]));
    find(Want::Any, &[]).or_else(as_the_type_would)
}

fn as_given(piece: &Piece<'_>) -> Value {
    match piece {
        Piece::Typed(value, ..) | Piece::Untyped(value, _) => value.clone(),
        Piece::Below(variables, _) => variables
            .iter()
            .map(|variable| [variable.parts.join("__").into(), variable.value.clone()])
            .collect(),
    }
}
