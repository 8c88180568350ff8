//! `PathReader`: one path of the layers, with the way that leads to it from the root. `deserializer.rs` makes it serde's
//! `Deserializer`.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use serde::de::{DeserializeSeed, Error as _, Unexpected};

use super::context::Copied;
use super::extraction::Extraction;
use super::type_error::TypeError;
use crate::error::{Error, ErrorKind, Origin};
use crate::typed::layers::{Data, LayerValue, MergedLevel, StackRef, TypeHint};
use crate::typed::probe::{Probe, may_be_copy};
use crate::value::path::Step;

pub(in crate::typed) type Result<T> = std::result::Result<T, TypeError>;
pub(in crate::typed) type Fields = &'static [&'static str];

pub(in crate::typed) struct PathReader<'n, 'a> {
    pub(in crate::typed) stack: StackRef<'n, 'a>,
    pub(in crate::typed) extraction: &'n Extraction<'a>,
    parent: Option<(&'n PathReader<'n, 'a>, Step<'a>)>,
    /// The fields of the parent, if that is a struct.
    pub(super) fields: Fields,
    /// For the value of a probe, how many more newtypes are to be wrapped around it.
    pub(in crate::typed) wrappers: Cell<Option<u8>>,
    /// The type has copied or ignored this value, so its key may not be the one that it wants.
    pub(super) is_key_uncertain: Cell<bool>,
}

impl<'n, 'a> PathReader<'n, 'a> {
    #[inline]
    pub(in crate::typed) fn new(stack: StackRef<'n, 'a>, extraction: &'n Extraction<'a>) -> Self {
        Self {
            stack,
            extraction,
            parent: None,
            fields: &[],
            wrappers: Cell::new(None),
            is_key_uncertain: Cell::new(false),
        }
    }

    #[inline]
    pub(in crate::typed) fn read<S: DeserializeSeed<'a>>(
        &self,
        seed: S,
    ) -> std::result::Result<S::Value, Error> {
        seed.deserialize(self).map_err(|error| error.place(self.stack, self.extraction))
    }

    /// Runs `work` on a child of this reader.
    #[inline]
    pub(in crate::typed) fn below<R>(
        &self,
        step: Step<'a>,
        stack: StackRef<'_, 'a>,
        fields: Fields,
        work: impl FnOnce(&PathReader<'_, 'a>) -> Result<R>,
    ) -> Result<R> {
        let (extraction, parent) = (self.extraction, Some((self, step)));
        work(&PathReader { parent, fields, ..PathReader::new(stack, extraction) })
            .map_err(|error| error.place(stack, extraction).under(step).into())
    }

    /// Reads a key, as a scalar of the layer that last set it.
    #[inline]
    pub(in crate::typed) fn key<S: DeserializeSeed<'a>>(
        &self,
        key: &'a str,
        origin: &'a Origin,
        seed: S,
    ) -> std::result::Result<S::Value, Error> {
        // A typed layer value owns no memory, so it needs no destructor.
        let layer_value = ManuallyDrop::new(LayerValue::Typed(Data::Text(key), origin, None));
        PathReader::new(StackRef::of(&layer_value), self.extraction).read(seed)
    }

    /// The steps from the root down to this reader.
    pub(in crate::typed) fn path(&self) -> Vec<Step<'a>> {
        let ancestry = std::iter::successors(self.parent, |(parent, _)| parent.parent);
        let mut path = Vec::from_iter(ancestry.map(|(_, step)| step));
        path.reverse();
        path
    }

    /// The probe, if this reader is on the way to its table, and the rest of that way.
    #[inline]
    pub(in crate::typed) fn probe(&self) -> Option<(&'n Probe<'a>, &'n [Step<'a>])> {
        let probe = self.extraction.probe.as_ref()?;
        let path = self.path();
        let (passed, rest) = probe.table.split_at_checked(path.len())?;
        path.iter().zip(passed).all(|(step, wanted)| step.is(*wanted)).then_some((probe, rest))
    }

    /// Ends a probe's read once the type has taken the value that has the probe's table.
    pub(super) fn stop_after<T>(&self, value: T) -> Result<T> {
        if may_be_copy::<T>() {
            return Ok(value);
        }
        self.extraction.context.borrow_mut().has_stopped = true;
        Err(Error::new(ErrorKind::Invalid, "the probe has its answer").into())
    }

    #[inline]
    pub(in crate::typed) fn form(&self, type_hint: TypeHint) -> Result<MergedLevel<'a>> {
        if self.wrappers.get().is_some() {
            return Err(TypeError::invalid_type(Unexpected::NewtypeStruct, &"a value"));
        }
        Ok(self.extraction.form(&self.stack.whole(), type_hint)?)
    }

    /// Notes that the type takes this value whatever it is, and so may only be copying it.
    pub(super) fn note_copy(&self) {
        self.is_key_uncertain.set(true);
        let context = &mut *self.extraction.context.borrow_mut();
        context.is_buffered = true;
        if let (Some((parent, Step::Key(key))), []) = (self.parent, self.fields) {
            if self.extraction.rules.lists_copies && self.extraction.fills_context() {
                context.copies.push(Copied {
                    table: parent.path(),
                    key,
                    stack: self.stack.whole().into_owned(),
                });
            }
        }
    }
}
