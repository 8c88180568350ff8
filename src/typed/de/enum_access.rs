//! Giving a type the variant of an enum that is written as a map.

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, Visitor};

use super::path_reader::{Fields, PathReader, Result};
use super::type_error::TypeError;
use crate::typed::layers::{Entries, Stack};
use crate::value::path::Step;

/// An enum written as `{ name: content }`.
pub(in crate::typed) struct Variant<'n, 'a> {
    parent: &'n PathReader<'n, 'a>,
    name: &'a str,
    content: Stack<'a>,
}

impl<'n, 'a> Variant<'n, 'a> {
    /// The entry of `parent` that the latest layer has set, unless that layer has set several.
    pub(in crate::typed) fn latest(
        parent: &'n PathReader<'n, 'a>,
        mut entries: Entries<'a>,
    ) -> Option<Self> {
        let has_several = entries.len() > 1;
        let (mut latest, mut is_alone) = (entries.next()?, true);
        for entry in entries {
            if entry.1.rank >= latest.1.rank {
                is_alone = entry.1.rank > latest.1.rank;
                latest = entry;
            }
        }
        let (name, content) = is_alone.then_some(latest)?;
        if has_several && parent.extraction.fills_context() {
            parent.extraction.context.borrow_mut().variants.push(name);
        }
        Some(Self { parent, name, content })
    }

    fn inside<R>(self, work: impl FnOnce(&PathReader<'_, 'a>) -> Result<R>) -> Result<R> {
        self.parent.below(Step::Key(self.name), self.content.borrowed(), &[], work)
    }
}

impl<'a> de::EnumAccess<'a> for Variant<'_, 'a> {
    type Error = TypeError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((self.parent.key(self.name, self.content.top().origin(), seed)?, self))
    }
}

impl<'a> de::VariantAccess<'a> for Variant<'_, 'a> {
    type Error = TypeError;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        self.inside(|node| seed.deserialize(node))
    }

    fn tuple_variant<V: Visitor<'a>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.inside(|node| node.deserialize_tuple(len, visitor))
    }

    fn struct_variant<V: Visitor<'a>>(self, fields: Fields, visitor: V) -> Result<V::Value> {
        self.inside(|node| node.deserialize_struct("", fields, visitor))
    }
}
