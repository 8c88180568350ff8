//! All that the layers say about one place in the settings, merged only once it is known what is wanted there.

use std::collections::{BTreeMap, HashMap};

use super::piece::{Piece, position};
use super::spelling::Candidates;
use crate::config::source::Variable;
use crate::config::{Error, ErrorKind, Origin};
use crate::value::coerce::{text_as_bool, text_as_number};
use crate::value::{Text, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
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

/// One level of the merge.
pub(super) enum Form<'a> {
    Scalar(Value),
    List(Vec<Stack<'a>>),
    Map(Vec<(Text, Stack<'a>)>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Scalar,
    List,
    Map,
}

/// The earliest first. It is never empty.
#[derive(Clone)]
pub(super) struct Stack<'a> {
    pub(super) pieces: Vec<Piece<'a>>,
    /// In a map, rises with the last piece to set this key.
    pub(super) rank: usize,
}

impl<'a> Stack<'a> {
    pub(super) fn of(pieces: Vec<Piece<'a>>) -> Self {
        Self { pieces, rank: 0 }
    }

    pub(super) fn top(&self) -> &Piece<'a> {
        &self.pieces[self.pieces.len() - 1]
    }

    /// `fields` are the keys that the type knows, if this is a map.
    pub(super) fn form(&self, want: Want, fields: &[&str]) -> Result<Form<'a>, Error> {
        let (shape, start) = self.shape(want);
        match (shape, self.top()) {
            (Shape::Map, _) => entries(&self.pieces[start..], fields).map(Form::Map),
            (Shape::List, _) => self.items(start).map(Form::List),
            (_, Piece::Untyped(Value::Text(text), origin))
                if matches!(want, Want::Untyped | Want::Any) =>
            {
                match like(self.replaced(), text) {
                    Ok(value) => Ok(Form::Scalar(value)),
                    Err(_) if want == Want::Any => Ok(Form::Scalar(text.into())),
                    Err(error) => Err(error.in_layer(Origin::clone(origin))),
                }
            }
            (_, Piece::Typed(value, ..) | Piece::Untyped(value, _)) => {
                Ok(Form::Scalar(value.clone()))
            }
            (_, Piece::Below(..)) => {
                unreachable!("variables that lead further make a list or a map")
            }
        }
    }

    /// The pieces that no later one replaces.
    pub(super) fn live(&self) -> &[Piece<'a>] {
        &self.pieces[self.shape(Want::Any).1..]
    }

    /// The shape of the merge, and the first piece that is a part of it.
    fn shape(&self, want: Want) -> (Shape, usize) {
        let (mut shape, mut start) = (Shape::Scalar, 0);
        for (at, piece) in self.pieces.iter().enumerate() {
            (shape, start) = match (piece, shape) {
                (Piece::Typed(Value::Dict(_), ..), Shape::Map)
                | (Piece::Below(..), Shape::Map | Shape::List) => continue,
                (Piece::Typed(Value::Dict(_), ..), _) => (Shape::Map, at),
                (Piece::Typed(Value::List(_), ..), _) => (Shape::List, at),
                (Piece::Untyped(Value::Text(_), _), _) if want == Want::List => (Shape::List, at),
                (Piece::Untyped(Value::Text(_), _), Shape::List)
                    if matches!(want, Want::Untyped | Want::Any) || at + 1 < self.pieces.len() =>
                {
                    (Shape::List, at)
                }
                (Piece::Typed(..) | Piece::Untyped(..), _) => (Shape::Scalar, at),
                (Piece::Below(variables, depth), Shape::Scalar) => {
                    // Without a type, `404` is a key and not a position after a gap.
                    let positions = Option::<Vec<_>>::from_iter(
                        variables.iter().map(|variable| position(&variable.parts[*depth])),
                    );
                    let is_list = positions.is_some_and(|positions| {
                        want == Want::List || want != Want::Map && positions.contains(&0)
                    });
                    (if is_list { Shape::List } else { Shape::Map }, at)
                }
            };
        }
        (shape, start)
    }

    /// The last value with a type of its own, unless variables have made a table since.
    fn replaced(&self) -> Option<&Value> {
        static TABLE: Value = Value::Dict(crate::Dict::EMPTY);
        self.pieces.iter().rev().find_map(|piece| match piece {
            Piece::Typed(value, ..) => Some(value),
            Piece::Untyped(..) => None,
            Piece::Below(..) => Some(&TABLE),
        })
    }

    fn items(&self, start: usize) -> Result<Vec<Self>, Error> {
        // A new item that is text takes its type from the first of the last list that had one.
        let model = self.pieces.iter().rev().find_map(|piece| match piece {
            Piece::Typed(Value::List(items), origin, sheet) => {
                Some(Piece::Typed(items.first()?.clone(), origin, *sheet))
            }
            _ => None,
        });
        let new_item = |piece: Piece<'a>| {
            let model = model.as_ref().filter(|_| matches!(piece, Piece::Untyped(..)));
            Self::of(model.cloned().into_iter().chain([piece]).collect())
        };
        let mut items = Vec::from_iter(self.pieces[start].items()?.into_iter().map(new_item));
        for piece in &self.pieces[start..] {
            let Piece::Below(variables, depth) = piece else { continue };
            let refuse = |variable: &Variable, message: &str| {
                Error::new(ErrorKind::Invalid, message).in_layer(variable.origin.clone())
            };
            let mut by_position = BTreeMap::<_, Vec<_>>::new();
            for &variable in variables {
                let at = position(&variable.parts[*depth]).ok_or_else(|| refuse(variable, "this is a list, so the next part of the name must be a position, such as `__0`"))?;
                by_position.entry(at).or_default().push(variable);
            }
            for (at, variables) in by_position {
                if at > items.len() {
                    return Err(refuse(
                        variables[0],
                        &format!("that position leaves a gap; set position {} too", items.len()),
                    ));
                }
                let piece = Piece::of_variables(variables, depth + 1)
                    .map_err(|error| error.under_position(at))?;
                match items.get_mut(at) {
                    Some(item) => item.pieces.push(piece),
                    None => items.push(new_item(piece)),
                }
            }
        }
        Ok(items)
    }
}

/// In the order in which the keys first came.
fn entries<'a>(pieces: &[Piece<'a>], fields: &[&str]) -> Result<Vec<(Text, Stack<'a>)>, Error> {
    let (mut entries, mut places) = (Vec::<(Text, Stack<'a>)>::new(), HashMap::new());
    for (rank, piece) in pieces.iter().enumerate() {
        let added = match piece {
            Piece::Typed(Value::Dict(dict), origin, sheet) => Vec::from_iter(
                dict.iter()
                    .map(|(key, value)| (key.clone(), Piece::Typed(value.clone(), origin, *sheet))),
            ),
            Piece::Below(variables, depth) => by_key(
                variables,
                *depth,
                &Candidates::new(fields, entries.iter().map(|(key, _)| key.as_str())),
            )?,
            _ => continue,
        };
        for (key, piece) in added {
            let place = if pieces.len() == 1 {
                entries.len()
            } else {
                *places.entry(key.clone()).or_insert(entries.len())
            };
            if place == entries.len() {
                entries.push((key, Stack::of(Vec::with_capacity(1))));
            }
            let (_, stack) = &mut entries[place];
            stack.pieces.push(piece);
            stack.rank = rank;
        }
    }
    Ok(entries)
}

fn by_key<'a>(
    variables: &[&'a Variable],
    depth: usize,
    candidates: &Candidates<'_>,
) -> Result<Vec<(Text, Piece<'a>)>, Error> {
    let mut groups = crate::Builder::<Text, Vec<_>>::new();
    for &variable in variables {
        let part = variable.parts[depth].as_str();
        let key =
            candidates.matching(part).map_err(|error| error.in_layer(variable.origin.clone()))?;
        groups.set_default(key.unwrap_or(part).into(), Vec::new()).push(variable);
    }
    let piece = |(key, variables): (&Text, &Vec<_>)| {
        Ok((
            key.clone(),
            Piece::of_variables(variables.clone(), depth + 1)
                .map_err(|error| error.under_key(key))?,
        ))
    };
    groups.iter().map(piece).collect()
}

/// A variable's text, as the kind of value that it replaces.
fn like(replaced: Option<&Value>, text: &Text) -> Result<Value, Error> {
    let (value, wanted) = match replaced {
        Some(Value::Bool(_) | Value::Integer(_) | Value::Float(_)) if text.is_empty() => {
            return Ok(Value::Null);
        }
        Some(Value::Bool(_)) => (text_as_bool(text).map(Value::Bool), "true, false, 1 or 0"),
        Some(Value::Integer(_)) => (text_as_number(text)?, "a number from i64::MIN to u64::MAX"),
        Some(Value::Float(_)) => (
            text_as_number(text)?.map(|number| number.as_f64().map_or(number, Value::Float)),
            "a number",
        ),
        Some(Value::Dict(_)) => (None, "followed by `__` and one of its keys"),
        _ => return Ok(text.into()),
    };
    let replaced = replaced.map_or("", Value::kind);
    value.ok_or_else(|| {
        Error::new(
            ErrorKind::Invalid,
            format_args!("it replaces {replaced}, so it must be {wanted}"),
        )
    })
}
