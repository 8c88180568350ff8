//! Giving a type the items of a list.

use serde::de::{self, DeserializeSeed, Visitor};

use super::path_reader::{PathReader, Result};
use super::type_error::TypeError;
use crate::typed::layers::{Items, coerce};
use crate::value::path::Step;

/// If the items are `all_alike`, a probe goes straight to the one that has its table.
pub(in crate::typed) fn visit_list<'a, V: Visitor<'a>>(
    node: &PathReader<'_, 'a>,
    rest: Items<'a>,
    all_alike: bool,
    visitor: V,
) -> Result<V::Value> {
    let (len, leads_to_table) =
        (rest.len(), node.probe().and_then(|(_, way)| way.first()?.position()));
    let mut access = SeqAccess { parent: node, rest, next: 0, leads_to_table };
    if let Some(position @ 1..) = leads_to_table.filter(|_| all_alike) {
        (_, access.next) = (access.rest.nth(position - 1), position);
    }
    let result = visitor.visit_seq(&mut access)?;
    coerce::check_all_read(access.next, len).map(|()| result)
}

struct SeqAccess<'n, 'a> {
    parent: &'n PathReader<'n, 'a>,
    rest: Items<'a>,
    next: usize,
    /// The position of the item that has a probe's table.
    leads_to_table: Option<usize>,
}

impl<'a> de::SeqAccess<'a> for SeqAccess<'_, 'a> {
    type Error = TypeError;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(item) = self.rest.next() else { return Ok(None) };
        let step = Step::Position(self.next);
        self.next += 1;
        let value = self.parent.below(step, item.borrowed(), &[], |node| seed.deserialize(node))?;
        if self.leads_to_table == Some(self.next - 1) {
            self.parent.stop_after(value)
        } else {
            Ok(value)
        }
        .map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rest.len())
    }
}
