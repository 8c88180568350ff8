//! `Stack`: all that the layers say about one path, merged only once it is known what is wanted there.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::coerce::text_as_number;
use super::layer_value::{Data, LayerValue};
use super::variable::{Kind, Variable};
use crate::error::{Error, ErrorKind};
use crate::value::de::parse_bool;
use crate::value::path::position;
use crate::value::{Dict, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TypeHint {
    /// There is no type, so a variable must fit the value that it replaces.
    Untyped,
    /// The type takes whatever there is. A variable is read as the value that it replaces, if it can be.
    Any,
    /// Like `Any`, but a variable's text stays as it is.
    Verbatim,
    Scalar,
    List,
    Map,
}

/// One level of the merge. A list or a map is made of the stack's layer values from the given one on.
pub(crate) enum MergedLevel<'a> {
    Text(&'a str),
    Scalar(Cow<'a, Value>),
    /// A secret's bytes, as a list of numbers.
    Bytes(&'a [u8]),
    List(usize),
    Map(usize),
}

impl MergedLevel<'_> {
    #[inline]
    pub(in crate::typed) fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Scalar(scalar) => scalar.as_str(),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Structure {
    Scalar,
    List,
    Map,
}

/// A variable's text, or an item of it, for which nothing says what it should be read as.
#[derive(Clone, Copy)]
pub(in crate::typed) struct LooseText<'a> {
    pub(in crate::typed) text: &'a str,
    pub(in crate::typed) variable: &'a Variable,
    pub(in crate::typed) is_item: bool,
}

#[derive(Clone)]
pub(crate) struct Stack<'a> {
    /// The earliest comes first. There is at least one.
    pub(in crate::typed) layer_values: SmallVec<[LayerValue<'a>; 2]>,
    /// Among the entries of one map, a key that a later layer has set has a higher rank.
    pub(in crate::typed) rank: usize,
    /// In a shallow overlay, a later table's value replaces the earlier one even if both are tables.
    pub(in crate::typed) is_shallow: bool,
    /// It is one of the comma-separated items of a variable.
    pub(in crate::typed) is_item: bool,
}

/// A borrowed stack, or a lone layer value that stands for one. Keys and most values need only the top layer value, so no stack is
/// built for them.
#[derive(Clone, Copy)]
pub(in crate::typed) struct StackRef<'s, 'a> {
    pub(in crate::typed) top: &'s LayerValue<'a>,
    whole: Option<&'s Stack<'a>>,
}

impl<'s, 'a> StackRef<'s, 'a> {
    #[inline]
    pub(in crate::typed) fn of(layer_value: &'s LayerValue<'a>) -> Self {
        Self { top: layer_value, whole: None }
    }

    #[inline]
    pub(in crate::typed) fn whole(self) -> Cow<'s, Stack<'a>> {
        self.whole.map_or_else(|| Cow::Owned(Stack::of(self.top.clone())), Cow::Borrowed)
    }
}

impl<'a> Stack<'a> {
    #[inline]
    pub(crate) fn of(layer_value: LayerValue<'a>) -> Self {
        let mut layer_values = SmallVec::new();
        layer_values.push(layer_value);
        Self { layer_values, rank: 0, is_shallow: false, is_item: false }
    }

    #[inline]
    pub(in crate::typed) fn borrowed(&self) -> StackRef<'_, 'a> {
        StackRef { top: self.top(), whole: Some(self) }
    }

    /// Lays a layer value over the others. A blank over a table is a heading with nothing under it, and changes nothing.
    #[inline]
    pub(crate) fn push(&mut self, layer_value: LayerValue<'a>) {
        let is_blank = matches!(layer_value, LayerValue::Typed(Data::Scalar(_), ..))
            && layer_value.has_blanks();
        if !is_blank || self.shape(TypeHint::Any).0 != Structure::Map {
            self.layer_values.push(layer_value);
        }
    }

    #[inline]
    pub(crate) fn top(&self) -> &LayerValue<'a> {
        &self.layer_values[self.layer_values.len() - 1]
    }

    /// The variables of all its layer values.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &'a Variable> {
        self.layer_values.iter().flat_map(|layer_value| layer_value.variables().iter().copied())
    }

    /// Whether this variable sets exactly this path.
    pub(crate) fn is_set_by(&self, variable: &Variable) -> bool {
        self.layer_values.iter().any(
            |layer_value| matches!(layer_value, LayerValue::Untyped(_, other) if std::ptr::eq(*other, variable)),
        )
    }

    /// Whether more than one layer sets this path.
    pub(crate) fn is_layered(&self) -> bool {
        self.layer_values.len() > 1
    }

    #[inline]
    pub(crate) fn form(&self, type_hint: TypeHint) -> Result<MergedLevel<'a>, Error> {
        match *self.top() {
            LayerValue::Typed(Data::Scalar(scalar), ..) => {
                Ok(MergedLevel::Scalar(Cow::Borrowed(scalar)))
            }
            LayerValue::Typed(Data::Text(text), ..) => Ok(MergedLevel::Text(text)),
            LayerValue::Untyped(Data::Text(text), variable)
                if matches!(type_hint, TypeHint::Scalar | TypeHint::Map) =>
            {
                variable.check().map(|()| MergedLevel::Text(text))
            }
            _ => self.merged_form(type_hint),
        }
    }

    fn merged_form(&self, type_hint: TypeHint) -> Result<MergedLevel<'a>, Error> {
        let (shape, start) = self.shape(type_hint);
        if let LayerValue::Untyped(_, variable) = &self.layer_values[start] {
            variable.check()?;
        }
        Ok(match (shape, self.top()) {
            (Structure::Map, _) => MergedLevel::Map(start),
            (Structure::List, _) => MergedLevel::List(start),
            (_, &LayerValue::Untyped(Data::Text(text), variable))
                if matches!(type_hint, TypeHint::Untyped | TypeHint::Any) =>
            {
                match like(self.replaced(), text, variable) {
                    Ok(Some(scalar)) => MergedLevel::Scalar(Cow::Owned(scalar)),
                    Err(error)
                        if type_hint == TypeHint::Untyped && variable.kind != Kind::Template =>
                    {
                        return Err(error.in_layer(variable.origin.clone()));
                    }
                    _ => MergedLevel::Text(text),
                }
            }
            (_, &(LayerValue::Typed(data, ..) | LayerValue::Untyped(data, _))) => match data {
                Data::Text(text) => MergedLevel::Text(text),
                other => MergedLevel::Scalar(Cow::Owned(other.to_value())),
            },
            (_, LayerValue::Below(..)) => {
                unreachable!("several variables make a list or a map")
            }
        })
    }

    /// The bytes of the secret on top, if that is text.
    pub(in crate::typed) fn secret_bytes(&self) -> Option<&'a [u8]> {
        match *self.top() {
            LayerValue::Untyped(Data::Text(text), variable)
                if variable.kind.is_secret() && !self.is_item && variable.failure.is_none() =>
            {
                Some(text.as_bytes())
            }
            _ => None,
        }
    }

    /// The layer values that no later one replaces.
    pub(in crate::typed) fn live(&self) -> &[LayerValue<'a>] {
        &self.layer_values[self.shape(TypeHint::Any).1..]
    }

    /// The variable's text on top, if no earlier value says what it should be read as.
    pub(in crate::typed) fn text_without_model(&self) -> Option<LooseText<'a>> {
        match (self.top(), self.replaced()) {
            (
                &LayerValue::Untyped(Data::Text(text), variable),
                None | Some(Data::Scalar(Value::Null)),
            ) if variable.failure.is_none() => {
                Some(LooseText { text, variable, is_item: self.is_item })
            }
            _ => None,
        }
    }

    /// The shape of the merge, and the first layer value that is a part of it.
    fn shape(&self, type_hint: TypeHint) -> (Structure, usize) {
        let (mut shape, mut start) = (Structure::Scalar, 0);
        for (at, layer_value) in self.layer_values.iter().enumerate() {
            (shape, start) = match (layer_value, shape) {
                (LayerValue::Typed(Data::Table(_), ..), Structure::Map)
                | (LayerValue::Below(..), Structure::Map | Structure::List) => continue,
                (LayerValue::Typed(Data::Table(_), ..), _) => (Structure::Map, at),
                (LayerValue::Typed(Data::List(_), ..), _) => (Structure::List, at),
                (LayerValue::Untyped(_, variable), _) if variable.kind.is_in_document() => {
                    (Structure::Scalar, at)
                }
                (LayerValue::Untyped(Data::Text(_), _), _) if type_hint == TypeHint::List => {
                    (Structure::List, at)
                }
                (LayerValue::Untyped(Data::Text(_), _), Structure::List)
                    if matches!(type_hint, TypeHint::Untyped | TypeHint::Any)
                        || at + 1 < self.layer_values.len() =>
                {
                    (Structure::List, at)
                }
                (LayerValue::Typed(..) | LayerValue::Untyped(..), _) => (Structure::Scalar, at),
                (LayerValue::Below(variables, depth), Structure::Scalar) => {
                    // Without a type, `404` is a key and not a position after a gap.
                    let mut positions =
                        variables.iter().map(|variable| position(&variable.parts[*depth]));
                    let is_list = positions.clone().all(|at| at.is_some())
                        && (type_hint == TypeHint::List
                            || type_hint != TypeHint::Map && positions.any(|at| at == Some(0)));
                    (if is_list { Structure::List } else { Structure::Map }, at)
                }
            };
        }
        (shape, start)
    }

    /// The last value with a type of its own, unless variables have made a table since.
    fn replaced(&self) -> Option<Data<'a>> {
        static TABLE: Dict = Dict::EMPTY;
        self.layer_values.iter().rev().find_map(|layer_value| match *layer_value {
            LayerValue::Typed(data, ..) => Some(data),
            LayerValue::Untyped(..) => None,
            LayerValue::Below(..) => Some(Data::Table(&TABLE)),
        })
    }
}

/// A variable's text as the kind of value that it replaces, or `None` if it is to stay text.
fn like(
    replaced: Option<Data<'_>>,
    text: &str,
    variable: &Variable,
) -> Result<Option<Value>, Error> {
    let refuse = |replaced: &str, wanted: &str| {
        Error::new(
            ErrorKind::Invalid,
            format_args!("it replaces {replaced}, so it must be {wanted}"),
        )
    };
    let scalar = match replaced {
        Some(Data::Scalar(scalar)) => scalar,
        Some(Data::Table(_)) if !variable.kind.is_in_document() => {
            return Err(refuse("a map", "followed by `__` and one of its keys"));
        }
        _ => return Ok(None),
    };
    let (value, wanted) = match scalar {
        Value::Bool(_) | Value::Integer(_) | Value::Float(_) if text.is_empty() => {
            return Ok(Some(Value::Null));
        }
        Value::Bool(_) => (parse_bool(text).map(Value::Bool), "true, false, 1 or 0"),
        Value::Integer(_) => (text_as_number(text)?, "a number from i64::MIN to u64::MAX"),
        Value::Float(_) => (
            text_as_number(text)?.map(|number| number.as_f64().map_or(number, Value::Float)),
            "a number",
        ),
        _ => return Ok(None),
    };
    value.map(Some).ok_or_else(|| refuse(scalar.kind(), wanted))
}
