//! `Items`: the stack of each item of a merged list.

use std::collections::BTreeMap;

use super::document::Document;
use super::piece::{Data, Piece};
use super::stack::Stack;
use super::variable::Variable;
use crate::error::{Error, ErrorKind, Origin};
use crate::value::Value;
use crate::value::path::position;

pub(crate) enum Items<'a> {
    /// A list that no variable changes.
    Whole(std::slice::Iter<'a, Value>, &'a Origin, Option<&'a Document>),
    Merged(Box<Merged<'a>>),
}

/// Each item's stack is made only when its turn comes, since it is far larger than the item.
pub(crate) struct Merged<'a> {
    own: Box<dyn Iterator<Item = Piece<'a>> + 'a>,
    /// A new item that is text takes its type from the first of the last list that had one.
    model: Option<Piece<'a>>,
    /// What variables say of single positions.
    changes: BTreeMap<usize, Vec<Piece<'a>>>,
    /// So many items at the start are a variable's, with commas between them.
    split: usize,
    next: usize,
    len: usize,
}

impl<'a> Items<'a> {
    /// The items of a list with nothing in it, which null can stand for.
    pub(in crate::typed) fn none(origin: &'a Origin) -> Self {
        Self::Whole([].iter(), origin, None)
    }

    /// The items of the list that the stack's pieces make, from the one at `start` on.
    pub(crate) fn of(stack: &Stack<'a>, start: usize) -> Result<Self, Error> {
        if let [Piece::Typed(Data::List(items), origin, document)] = stack.pieces[start..] {
            return Ok(Self::Whole(items.iter(), origin, document));
        }
        let model = stack.pieces.iter().rev().find_map(|piece| match *piece {
            Piece::Typed(Data::List(items), origin, document) => {
                Some(Piece::Typed(Data::of(items.first()?), origin, document))
            }
            _ => None,
        });
        let mut list = Merged { model, ..Merged::of(&stack.pieces[start])? };
        for piece in &stack.pieces[start..] {
            let Piece::Below(variables, depth) = piece else { continue };
            for (at, variables) in by_position(variables, *depth)? {
                if at > list.len {
                    let message =
                        format!("that position leaves a gap; set position {} too", list.len);
                    return Err(refuse(variables[0], &message));
                }
                let piece = Piece::of_variables(&variables, depth + 1)
                    .map_err(|error| error.under_position(at))?;
                list.changes.entry(at).or_default().push(piece);
                list.len = list.len.max(at + 1);
            }
        }
        Ok(Self::Merged(Box::new(list)))
    }
}

impl<'a> Merged<'a> {
    fn new(len: usize, own: impl Iterator<Item = Piece<'a>> + 'a) -> Self {
        Self { own: Box::new(own), model: None, changes: BTreeMap::new(), split: 0, next: 0, len }
    }

    /// The items of one piece, if it is a list or can be read as one.
    fn of(piece: &Piece<'a>) -> Result<Self, Error> {
        let typed = |items: &'a [Value], origin, document| {
            Self::new(
                items.len(),
                items.iter().map(move |item| Piece::of_value(item, origin, document)),
            )
        };
        Ok(match *piece {
            Piece::Typed(Data::List(items), origin, document) => typed(items, origin, document),
            Piece::Untyped(Data::Text(text), variable) if !text.trim().is_empty() => {
                match variable.array(text.trim())? {
                    Some(items) => typed(items, &variable.origin, None),
                    None => {
                        let items = text
                            .split(',')
                            .map(move |item| Piece::Untyped(Data::Text(item.trim()), variable));
                        let len = items.clone().count();
                        Self { split: len, ..Self::new(len, items) }
                    }
                }
            }
            _ => Self::new(0, std::iter::empty()),
        })
    }

    fn next(&mut self) -> Option<Stack<'a>> {
        let changes = self.changes.remove(&self.next).unwrap_or_default();
        let is_item = self.next < self.split && changes.is_empty();
        let mut pieces = self.own.next().into_iter().chain(changes).peekable();
        let takes_model = matches!(pieces.peek()?, Piece::Untyped(_, variable) if !variable.kind.is_in_document());
        let mut pieces = self.model.clone().filter(|_| takes_model).into_iter().chain(pieces);
        let mut stack = Stack { is_item, ..Stack::of(pieces.next()?) };
        pieces.for_each(|piece| stack.push(piece));
        self.next += 1;
        Some(stack)
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Stack<'a>;

    #[inline]
    fn next(&mut self) -> Option<Stack<'a>> {
        match self {
            Self::Whole(items, origin, document) => {
                Some(Stack::of(Piece::of_value(items.next()?, origin, *document)))
            }
            Self::Merged(items) => items.next(),
        }
    }

    fn nth(&mut self, skipped: usize) -> Option<Stack<'a>> {
        match self {
            Self::Whole(items, ..) => *items = items.as_slice().get(skipped..)?.iter(),
            Self::Merged(items) => (0..skipped).try_for_each(|_| items.next().map(drop))?,
        }
        self.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match self {
            Self::Whole(items, ..) => items.size_hint(),
            Self::Merged(items) => (items.len - items.next, Some(items.len - items.next)),
        }
    }
}

impl ExactSizeIterator for Items<'_> {}

fn by_position<'a>(
    variables: &[&'a Variable],
    depth: usize,
) -> Result<BTreeMap<usize, Vec<&'a Variable>>, Error> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for &variable in variables {
        let at = position(&variable.parts[depth]).ok_or_else(|| {
            let message =
                "this is a list, so the next part of the name must be a position, such as `__0`";
            refuse(variable, message)
        })?;
        groups.entry(at).or_default().push(variable);
    }
    Ok(groups)
}

fn refuse(variable: &Variable, message: &str) -> Error {
    Error::new(ErrorKind::Invalid, message).in_layer(variable.origin.clone())
}
