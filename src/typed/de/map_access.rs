//! Giving a type the entries of a map, one key and one value at a time.

use std::mem::ManuallyDrop;
use std::rc::Rc;

use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};

use super::context::{Ignored, NewKey};
use super::path_reader::{Fields, PathReader, Result};
use super::type_error::TypeError;
use crate::error::Origin;
use crate::typed::layers::{Data, Entries, LayerValue, Stack, StackRef};
use crate::typed::probe::{Probe, ProbeEdits};
use crate::value::path::Step;
use crate::value::{Value, ValueError};

/// `start` is the first layer value of the reader's stack that is a part of the map.
pub(in crate::typed) fn visit_map<'a, V: Visitor<'a>>(
    node: &PathReader<'_, 'a>,
    rest: &mut Entries<'a>,
    start: usize,
    fields: Fields,
    visitor: V,
) -> Result<V::Value> {
    if !rest.left_out.is_empty() && node.extraction.fills_context() {
        node.extraction
            .context
            .borrow_mut()
            .ignored
            .extend(rest.left_out.iter().copied().map(Ignored::of_variable));
    }
    let probe_edits = node.extraction.probe.as_ref().map(|_| probe_edits(node, rest));
    visitor.visit_map(&mut MapAccess {
        parent: node,
        rest,
        start,
        current: None,
        fields,
        probe_edits,
        shared: None,
    })
}

/// How a probe changes the entries of a reader.
#[cold]
fn probe_edits<'a>(node: &PathReader<'_, 'a>, entries: &Entries<'a>) -> Box<ProbeEdits<'a>> {
    Box::new(match node.probe() {
        Some((probe, [])) => {
            node.extraction.context.borrow_mut().has_reached_table = true;
            ProbeEdits::of_table(probe, node.stack.top.origin())
        }
        Some((_, &[Step::Key(key), ..])) => ProbeEdits::on_the_way(key, entries),
        _ => ProbeEdits::default(),
    })
}

/// The value of the key that a type has just read.
enum Pending<'a> {
    /// No later layer has changed this value of the base, so it needs no stack.
    Unchanged(&'a Value),
    Merged(Stack<'a>),
}

struct MapAccess<'n, 'a> {
    parent: &'n PathReader<'n, 'a>,
    rest: &'n mut Entries<'a>,
    /// The first layer value of the parent's stack that is a part of the map.
    start: usize,
    current: Option<(&'a str, Pending<'a>)>,
    fields: Fields,
    /// It is `None` unless this read is a probe.
    probe_edits: Option<Box<ProbeEdits<'a>>>,
    /// A copy of the parent's stack, once a note has needed one.
    shared: Option<Rc<Stack<'a>>>,
}

impl<'a> MapAccess<'_, 'a> {
    /// Whether a probe wants the next key to be an integer. If so, its value is null.
    #[inline]
    fn take_integer_key(&mut self) -> bool {
        let edits = self.probe_edits.as_mut();
        let is_wanted = edits.is_some_and(|edits| std::mem::take(&mut edits.has_integer_key));
        if is_wanted {
            let null =
                LayerValue::Typed(Data::Scalar(&Value::Null), self.parent.stack.top.origin(), None);
            self.current = Some(("", Pending::Merged(Stack::of(null))));
        }
        is_wanted
    }

    /// Moves on to the next entry. It gives the key, and the layer that last set it.
    fn next_merged(&mut self) -> Option<(&'a str, &'a Origin)> {
        let extraction = self.parent.extraction;
        self.current = None;
        let (key, stack) = match &mut self.probe_edits {
            None => self.rest.next()?,
            Some(edits) => {
                extraction.values_read.set(extraction.values_read.get() + 1);
                edits.next(self.rest)?
            }
        };
        if extraction.rules.watched.is_some_and(|watched| stack.is_set_by(watched)) {
            extraction.context.borrow_mut().watched = Some((self.parent.path(), key));
        }
        let origin = stack.top().origin();
        self.current = Some((key, Pending::Merged(stack)));
        Some((key, origin))
    }

    /// Notes the present key if the type may spell it otherwise.
    #[cold]
    fn note_if_new(&mut self) {
        let (Some((key, Pending::Merged(stack))), extraction) =
            (&self.current, self.parent.extraction)
        else {
            return;
        };
        let Some(first) = stack.layer_values[0].variables().first() else { return };
        if first.kind.is_in_document() || !extraction.fills_context() {
            return;
        }
        let table = self.parent.path();
        if extraction.spellings.get(*first, table.len()).is_none() {
            let siblings = (
                Rc::clone(
                    self.shared
                        .get_or_insert_with(|| Rc::new(self.parent.stack.whole().into_owned())),
                ),
                self.start,
            );
            extraction.context.borrow_mut().new_keys.push(NewKey {
                table,
                key,
                stack: stack.clone(),
                siblings,
            });
        }
    }
}

impl<'a> de::MapAccess<'a> for MapAccess<'_, 'a> {
    type Error = TypeError;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let unchanged = self.probe_edits.is_none().then(|| self.rest.next_unchanged()).flatten();
        let (key, origin) = match unchanged {
            Some((key, value)) => {
                self.current = Some((key, Pending::Unchanged(value)));
                (key, self.rest.origin)
            }
            None if self.take_integer_key() => {
                return seed.deserialize(u64::MAX.into_deserializer()).map(Some);
            }
            None => match self.next_merged() {
                Some(next) => next,
                None => return Ok(None),
            },
        };
        let read =
            self.parent.key(key, origin, seed).map_err(|error| error.under(Step::Key(key)).into());
        if read.is_err() && self.fields.is_empty() {
            self.note_if_new();
        }
        read.map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        let Some((key, pending)) = &self.current else {
            return Err(ValueError::new("a value was asked for before its key").into());
        };
        // A layer value of one value owns no memory, so it needs no destructor.
        let layer_value;
        let stack = match pending {
            Pending::Unchanged(value) => {
                layer_value = ManuallyDrop::new(self.rest.layer_value_of(value));
                StackRef::of(&layer_value)
            }
            Pending::Merged(stack) => stack.borrowed(),
        };
        let is_probed =
            self.probe_edits.as_ref().is_some_and(|probe_edits| probe_edits.probed.contains(key));
        let mut is_key_uncertain = false;
        let value = self.parent.below(Step::Key(key), stack, self.fields, |node| {
            node.wrappers
                .set(node.extraction.probe.as_ref().filter(|_| is_probed).map(Probe::nesting));
            let value = seed.deserialize(node);
            is_key_uncertain = node.is_key_uncertain.get();
            value
        });
        if self
            .probe_edits
            .as_ref()
            .is_some_and(|probe_edits| probe_edits.leads_to_table == Some(key))
        {
            return self.parent.stop_after(value?);
        }
        if is_key_uncertain && self.fields.is_empty() {
            self.note_if_new();
        }
        value
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rest.len())
    }
}
