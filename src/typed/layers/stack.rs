//! `Stack`: all that the layers say about one path, merged only once it is known what is wanted there.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::coerce::text_as_number;
use super::piece::{Data, Piece};
use super::variable::{Kind, Variable};
use crate::error::{Error, ErrorKind};
use crate::value::de::parse_bool;
use crate::value::path::position;
use crate::value::{Dict, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Want {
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

/// One level of the merge. A list or a map is made of the stack's pieces from the given one on.
pub(crate) enum Form<'a> {
    Text(&'a str),
    Scalar(Cow<'a, Value>),
    /// A secret's bytes, as a list of numbers.
    Bytes(&'a [u8]),
    List(usize),
    Map(usize),
}

impl Form<'_> {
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
enum Shape {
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
    pub(in crate::typed) pieces: SmallVec<[Piece<'a>; 2]>,
    /// Among the entries of one map, a key that a later layer has set has a higher rank.
    pub(in crate::typed) rank: usize,
    /// In a shallow overlay, a later table's value replaces the earlier one even if both are tables.
    pub(in crate::typed) is_shallow: bool,
    /// It is one of the comma-separated items of a variable.
    pub(in crate::typed) is_item: bool,
}

/// A borrowed stack, or a lone piece that stands for one. Keys and most values need only the top piece, so no stack is
/// built for them.
#[derive(Clone, Copy)]
pub(in crate::typed) struct StackRef<'s, 'a> {
    pub(in crate::typed) top: &'s Piece<'a>,
    whole: Option<&'s Stack<'a>>,
}

impl<'s, 'a> StackRef<'s, 'a> {
    #[inline]
    pub(in crate::typed) fn of(piece: &'s Piece<'a>) -> Self {
        Self { top: piece, whole: None }
    }

    #[inline]
    pub(in crate::typed) fn whole(self) -> Cow<'s, Stack<'a>> {
        self.whole.map_or_else(|| Cow::Owned(Stack::of(self.top.clone())), Cow::Borrowed)
    }
}

impl<'a> Stack<'a> {
    #[inline]
    pub(crate) fn of(piece: Piece<'a>) -> Self {
        let mut pieces = SmallVec::new();
        pieces.push(piece);
        Self { pieces, rank: 0, is_shallow: false, is_item: false }
    }

    #[inline]
    pub(in crate::typed) fn borrowed(&self) -> StackRef<'_, 'a> {
        StackRef { top: self.top(), whole: Some(self) }
    }

    /// Lays a piece over the others. A blank over a table is a heading with nothing under it, and changes nothing.
    #[inline]
    pub(crate) fn push(&mut self, piece: Piece<'a>) {
        let is_blank = matches!(piece, Piece::Typed(Data::Scalar(_), ..)) && piece.has_blanks();
        if !is_blank || self.shape(Want::Any).0 != Shape::Map {
            self.pieces.push(piece);
        }
    }

    #[inline]
    pub(crate) fn top(&self) -> &Piece<'a> {
        &self.pieces[self.pieces.len() - 1]
    }

    /// The variables of all its pieces.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &'a Variable> {
        self.pieces.iter().flat_map(|piece| piece.variables().iter().copied())
    }

    /// Whether this variable sets exactly this path.
    pub(crate) fn is_set_by(&self, variable: &Variable) -> bool {
        self.pieces.iter().any(
            |piece| matches!(piece, Piece::Untyped(_, other) if std::ptr::eq(*other, variable)),
        )
    }

    /// Whether more than one layer sets this path.
    pub(crate) fn is_layered(&self) -> bool {
        self.pieces.len() > 1
    }

    #[inline]
    pub(crate) fn form(&self, want: Want) -> Result<Form<'a>, Error> {
        match *self.top() {
            Piece::Typed(Data::Scalar(scalar), ..) => Ok(Form::Scalar(Cow::Borrowed(scalar))),
            Piece::Typed(Data::Text(text), ..) => Ok(Form::Text(text)),
            Piece::Untyped(Data::Text(text), variable)
                if matches!(want, Want::Scalar | Want::Map) =>
            {
                variable.check().map(|()| Form::Text(text))
            }
            _ => self.merged_form(want),
        }
    }

    fn merged_form(&self, want: Want) -> Result<Form<'a>, Error> {
        let (shape, start) = self.shape(want);
        if let Piece::Untyped(_, variable) = &self.pieces[start] {
            variable.check()?;
        }
        Ok(match (shape, self.top()) {
            (Shape::Map, _) => Form::Map(start),
            (Shape::List, _) => Form::List(start),
            (_, &Piece::Untyped(Data::Text(text), variable))
                if matches!(want, Want::Untyped | Want::Any) =>
            {
                match like(self.replaced(), text, variable) {
                    Ok(Some(scalar)) => Form::Scalar(Cow::Owned(scalar)),
                    Err(error) if want == Want::Untyped && variable.kind != Kind::Template => {
                        return Err(error.in_layer(variable.origin.clone()));
                    }
                    _ => Form::Text(text),
                }
            }
            (_, &(Piece::Typed(data, ..) | Piece::Untyped(data, _))) => match data {
                Data::Text(text) => Form::Text(text),
                other => Form::Scalar(Cow::Owned(other.to_value())),
            },
            (_, Piece::Below(..)) => {
                unreachable!("several variables make a list or a map")
            }
        })
    }

    /// The bytes of the secret on top, if that is text.
    pub(in crate::typed) fn secret_bytes(&self) -> Option<&'a [u8]> {
        match *self.top() {
            Piece::Untyped(Data::Text(text), variable)
                if variable.kind.is_secret() && !self.is_item && variable.failure.is_none() =>
            {
                Some(text.as_bytes())
            }
            _ => None,
        }
    }

    /// The pieces that no later one replaces.
    pub(in crate::typed) fn live(&self) -> &[Piece<'a>] {
        &self.pieces[self.shape(Want::Any).1..]
    }

    /// The variable's text on top, if no earlier value says what it should be read as.
    pub(in crate::typed) fn text_without_model(&self) -> Option<LooseText<'a>> {
        match (self.top(), self.replaced()) {
            (
                &Piece::Untyped(Data::Text(text), variable),
                None | Some(Data::Scalar(Value::Null)),
            ) if variable.failure.is_none() => {
                Some(LooseText { text, variable, is_item: self.is_item })
            }
            _ => None,
        }
    }

    /// The shape of the merge, and the first piece that is a part of it.
    fn shape(&self, want: Want) -> (Shape, usize) {
        let (mut shape, mut start) = (Shape::Scalar, 0);
        for (at, piece) in self.pieces.iter().enumerate() {
            (shape, start) = match (piece, shape) {
                (Piece::Typed(Data::Table(_), ..), Shape::Map)
                | (Piece::Below(..), Shape::Map | Shape::List) => continue,
                (Piece::Typed(Data::Table(_), ..), _) => (Shape::Map, at),
                (Piece::Typed(Data::List(_), ..), _) => (Shape::List, at),
                (Piece::Untyped(_, variable), _) if variable.kind.is_in_document() => {
                    (Shape::Scalar, at)
                }
                (Piece::Untyped(Data::Text(_), _), _) if want == Want::List => (Shape::List, at),
                (Piece::Untyped(Data::Text(_), _), Shape::List)
                    if matches!(want, Want::Untyped | Want::Any) || at + 1 < self.pieces.len() =>
                {
                    (Shape::List, at)
                }
                (Piece::Typed(..) | Piece::Untyped(..), _) => (Shape::Scalar, at),
                (Piece::Below(variables, depth), Shape::Scalar) => {
                    // Without a type, `404` is a key and not a position after a gap.
                    let mut positions =
                        variables.iter().map(|variable| position(&variable.parts[*depth]));
                    let is_list = positions.clone().all(|at| at.is_some())
                        && (want == Want::List
                            || want != Want::Map && positions.any(|at| at == Some(0)));
                    (if is_list { Shape::List } else { Shape::Map }, at)
                }
            };
        }
        (shape, start)
    }

    /// The last value with a type of its own, unless variables have made a table since.
    fn replaced(&self) -> Option<Data<'a>> {
        static TABLE: Dict = Dict::EMPTY;
        self.pieces.iter().rev().find_map(|piece| match *piece {
            Piece::Typed(data, ..) => Some(data),
            Piece::Untyped(..) => None,
            Piece::Below(..) => Some(Data::Table(&TABLE)),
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
