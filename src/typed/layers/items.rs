//! `Items`: the stack of each item of a merged list.

use std::collections::BTreeMap;

use super::document::Document;
use super::layer_value::{Data, LayerValue};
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
    own: Box<dyn Iterator<Item = LayerValue<'a>> + 'a>,
    /// The first item of the latest list that was not empty. A new item that is text is read as its type.
    model: Option<LayerValue<'a>>,
    /// What variables say of single positions.
    changes: BTreeMap<usize, Vec<LayerValue<'a>>>,
    /// The number of leading items that come from splitting a variable at its commas.
    split: usize,
    next: usize,
    len: usize,
}

impl<'a> Items<'a> {
    /// The items of a list with nothing in it, which null can stand for.
    pub(in crate::typed) fn none(origin: &'a Origin) -> Self {
        Self::Whole([].iter(), origin, None)
    }

    /// The items of the list that the stack's layer values make, from the one at `start` on.
    pub(crate) fn of(stack: &Stack<'a>, start: usize) -> Result<Self, Error> {
        if let [LayerValue::Typed(Data::List(items), origin, document)] =
            stack.layer_values[start..]
        {
            return Ok(Self::Whole(items.iter(), origin, document));
        }
        let model = stack.layer_values.iter().rev().find_map(|layer_value| match *layer_value {
            LayerValue::Typed(Data::List(items), origin, document) => {
                Some(LayerValue::Typed(Data::of(items.first()?), origin, document))
            }
            _ => None,
        });
        let mut list = Merged { model, ..Merged::of(&stack.layer_values[start])? };
        for layer_value in &stack.layer_values[start..] {
            let LayerValue::Below(variables, depth) = layer_value else { continue };
            for (at, variables) in by_position(variables, *depth)? {
                if at > list.len {
                    let message =
                        format!("that position leaves a gap; set position {} too", list.len);
                    return Err(refuse(variables[0], &message));
                }
                let layer_value = LayerValue::of_variables(&variables, depth + 1)
                    .map_err(|error| error.under_position(at))?;
                list.changes.entry(at).or_default().push(layer_value);
                list.len = list.len.max(at + 1);
            }
        }
        Ok(Self::Merged(Box::new(list)))
    }
}

impl<'a> Merged<'a> {
    fn new(len: usize, own: impl Iterator<Item = LayerValue<'a>> + 'a) -> Self {
        Self { own: Box::new(own), model: None, changes: BTreeMap::new(), split: 0, next: 0, len }
    }

    /// The items of one layer value, if it is a list or can be read as one.
    fn of(layer_value: &LayerValue<'a>) -> Result<Self, Error> {
        let typed = |items: &'a [Value], origin, document| {
            Self::new(
                items.len(),
                items.iter().map(move |item| LayerValue::of_value(item, origin, document)),
            )
        };
        Ok(match *layer_value {
            LayerValue::Typed(Data::List(items), origin, document) => {
                typed(items, origin, document)
            }
            LayerValue::Untyped(Data::Text(text), variable) if !text.trim().is_empty() => {
                match variable.array(text.trim())? {
                    Some(items) => typed(items, &variable.origin, None),
                    None => {
                        let items = text.split(',').map(move |item| {
                            LayerValue::Untyped(Data::Text(item.trim()), variable)
                        });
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
        let mut layer_values = self.own.next().into_iter().chain(changes).peekable();
        let takes_model = matches!(layer_values.peek()?, LayerValue::Untyped(_, variable) if !variable.kind.is_in_document());
        let mut layer_values =
            self.model.clone().filter(|_| takes_model).into_iter().chain(layer_values);
        let mut stack = Stack { is_item, ..Stack::of(layer_values.next()?) };
        layer_values.for_each(|layer_value| stack.push(layer_value));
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
                Some(Stack::of(LayerValue::of_value(items.next()?, origin, *document)))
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
