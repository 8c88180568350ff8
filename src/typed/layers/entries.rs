//! `Entries`: the key and the stack of each entry of a merged map.

use std::cmp::Reverse;
use std::collections::HashMap;

use foldhash::fast::RandomState;
use smallvec::SmallVec;

use super::document::Document;
use super::layer_value::{Data, LayerValue};
use super::spelling::{Candidates, Naming};
use super::stack::Stack;
use super::variable::{Kind, Variable};
use crate::error::{Error, ErrorKind, Origin};
use crate::value::{Dict, Value};

static NO_BASE: Dict = Dict::EMPTY;

/// The entries come in the order in which their keys first came. The earliest table, the base, is often by far
/// the largest, so it is read in place, and only what the later layers say is collected.
pub(crate) struct Entries<'a> {
    base: &'a Dict,
    /// The layer that the base is from.
    pub(in crate::typed) origin: &'a Origin,
    document: Option<&'a Document>,
    /// The later layers' entries in reverse order, so that the next one can be popped.
    changes: SmallVec<[LaterEntry<'a>; 4]>,
    next: usize,
    len: usize,
    is_shallow: bool,
    /// The variables that Kubernetes has set and that the struct has no field for.
    pub(in crate::typed) left_out: Vec<&'a Variable>,
}

/// What a layer after the base says about one key.
struct LaterEntry<'a> {
    /// The key's position in the merge.
    position: usize,
    key: &'a str,
    layer_value: LayerValue<'a>,
    rank: usize,
}

impl<'a> Entries<'a> {
    /// The entries of a map with nothing in it, which null can stand for.
    pub(in crate::typed) fn none(origin: &'a Origin) -> Self {
        let changes = SmallVec::new();
        Self {
            base: &NO_BASE,
            origin,
            document: None,
            changes,
            next: 0,
            len: 0,
            is_shallow: false,
            left_out: Vec::new(),
        }
    }

    /// The entries of the map that the stack's layer values make, from the one at `start` on.
    pub(crate) fn of(
        stack: &Stack<'a>,
        start: usize,
        naming: Naming<'_, 'a>,
    ) -> Result<Self, Error> {
        let mut entries = Self { is_shallow: stack.is_shallow, ..Self::none(stack.top().origin()) };
        let mut layer_values = &stack.layer_values[start..];
        while let (0, [], [LayerValue::Typed(Data::Table(base), origin, document), rest @ ..]) =
            (entries.len, naming.aliases, layer_values)
        {
            (entries.base, entries.origin, entries.document) = (base, origin, *document);
            (entries.len, layer_values) = (base.len(), rest);
        }
        if !layer_values.is_empty() {
            entries.collect_changes(layer_values, naming)?;
        }
        Ok(entries)
    }

    fn collect_changes(
        &mut self,
        layer_values: &[LayerValue<'a>],
        naming: Naming<'_, 'a>,
    ) -> Result<(), Error> {
        // One layer value cannot name a key twice, so only several need to look up the keys that the base lacks.
        let mut new_keys = (layer_values.len() > 1).then(HashMap::<_, _, RandomState>::default);
        let (mut rank, mut origin) = (0, self.origin);
        for layer_value in layer_values {
            rank += usize::from(!std::ptr::eq(origin, layer_value.origin()));
            origin = layer_value.origin();
            let first_change = self.changes.len();
            let mut add = |entries: &mut Self, key: &'a str, layer_value| {
                let alias = naming.aliases.iter().find(|(alias, _)| *alias == key);
                let key = alias.map_or(key, |&(_, other)| other);
                let position =
                    entries.base.get_index_of(key).unwrap_or_else(|| match &mut new_keys {
                        Some(positions) => *positions.entry(key).or_insert(entries.len),
                        None => entries.len,
                    });
                entries.len = entries.len.max(position + 1);
                entries.changes.push(LaterEntry { position, key, layer_value, rank });
            };
            let group = |key, variables: &[_], depth: usize| {
                LayerValue::of_variables(variables, depth + 1).map_err(|error| error.under_key(key))
            };
            match *layer_value {
                LayerValue::Typed(Data::Table(dict), origin, document) => {
                    for (key, value) in dict {
                        add(self, key, LayerValue::of_value(value, origin, document));
                    }
                }
                LayerValue::Below(ref variables, depth) => {
                    for (&key, variables) in self.by_spelling(variables, depth, naming)?.iter() {
                        add(self, key, group(key, variables, depth)?);
                    }
                }
                _ => {}
            }
            for (alias, key) in naming.aliases {
                if let Some(second) =
                    self.changes[first_change..].iter().filter(|change| change.key == *key).nth(1)
                {
                    let message = format!(
                        "duplicate field: `{key}` and `{alias}` are one setting; keep only one"
                    );
                    return Err(Error::new(ErrorKind::Invalid, message)
                        .in_layer(second.layer_value.origin().clone()));
                }
            }
        }
        // The sort is stable, so after the reversal the earliest change to a key is the first to be popped.
        self.changes.reverse();
        self.changes.sort_by_key(|change| Reverse(change.position));
        Ok(())
    }

    /// Groups variables by the key that the part at `depth` means, of the fields and the keys so far.
    fn by_spelling(
        &mut self,
        variables: &[&'a Variable],
        depth: usize,
        naming: Naming<'_, 'a>,
    ) -> Result<crate::dict::Builder<&'a str, Vec<&'a Variable>>, Error> {
        let keys = self
            .base
            .keys()
            .map(|key| key.as_str())
            .chain(self.changes.iter().map(|change| change.key));
        let candidates = Candidates::new(
            variables.iter().map(|variable| variable.parts[depth].as_str()),
            naming,
            keys,
        );
        let mut groups = crate::dict::Builder::new();
        for &variable in variables {
            let part = variable.parts[depth].as_str();
            let key = match naming.spellings.and_then(|spellings| spellings.get(variable, depth)) {
                None => candidates
                    .matching(part)
                    .map_err(|error| error.in_layer(variable.origin.clone()))?,
                found => found,
            };
            let is_field = key.is_some_and(|key| naming.fields.contains(&key));
            if variable.kind == Kind::Injected && !naming.fields.is_empty() && !is_field {
                self.left_out.push(variable);
                continue;
            }
            groups.set_default(key.unwrap_or(part), Vec::new()).push(variable);
        }
        Ok(groups)
    }

    /// The entry of one key, before any has been taken.
    pub(in crate::typed) fn get(&self, key: &str) -> Option<(&'a str, Stack<'a>)> {
        let of_base =
            self.base.get_index_of(key).and_then(|position| self.base.get_index(position));
        let of_base = of_base.map(|(key, value)| (key.as_str(), self.layer_value_of(value)));
        let changes = self.changes.iter().rev().filter(|change| change.key == key);
        let mut layer_values = of_base
            .into_iter()
            .chain(changes.map(|change| (change.key, change.layer_value.clone())));
        let (key, mut stack) =
            layer_values.next().map(|(key, layer_value)| (key, Stack::of(layer_value)))?;
        layer_values.for_each(|(_, layer_value)| stack.push(layer_value));
        Some((key, stack))
    }

    /// The base, and only the entries that later layers have set.
    pub(in crate::typed) fn changes(
        mut self,
    ) -> (&'a Dict, impl Iterator<Item = (&'a str, Stack<'a>)>) {
        let base = self.base;
        let next_changed = move || {
            self.next = self.changes.last()?.position;
            self.next()
        };
        (base, std::iter::from_fn(next_changed))
    }

    /// Takes the next entry if it is the base's alone, as most are. `layer_value_of` makes a layer value of its value.
    #[inline]
    pub(in crate::typed) fn next_unchanged(&mut self) -> Option<(&'a str, &'a Value)> {
        if self.changes.last().is_some_and(|change| change.position == self.next) {
            return None;
        }
        let (key, value) = self.base.get_index(self.next)?;
        self.next += 1;
        Some((key, value))
    }

    /// The layer value for one of the base's values.
    #[inline]
    pub(in crate::typed) fn layer_value_of(&self, value: &'a Value) -> LayerValue<'a> {
        LayerValue::of_value(value, self.origin, self.document)
    }

    #[inline]
    fn pop_change(&mut self, position: usize) -> Option<LaterEntry<'a>> {
        if self.changes.last()?.position == position { self.changes.pop() } else { None }
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = (&'a str, Stack<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let position = self.next;
        let (key, mut stack) = match self.base.get_index(position) {
            Some((key, value)) => (key.as_str(), Stack::of(self.layer_value_of(value))),
            None => {
                let LaterEntry { key, layer_value, rank, .. } = self.pop_change(position)?;
                (key, Stack { rank, ..Stack::of(layer_value) })
            }
        };
        while let Some(change) = self.pop_change(position) {
            if self.is_shallow {
                stack.layer_values.clear();
            }
            stack.push(change.layer_value);
            stack.rank = change.rank;
        }
        self.next += 1;
        Some((key, stack))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len - self.next, Some(self.len - self.next))
    }
}

impl ExactSizeIterator for Entries<'_> {}
