//! `Settings`: the pairs of a query, each with the scalar among the defaults that it replaces.

use super::super::query;
use super::scalars::{Scalar, Scalars};
use crate::options::permissions::{Path, Permissions};

/// A set of settings, with a bit for each by its position in the query.
pub(super) type Set = u16;

#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub(super) scalar: &'a Scalar,
    pub(super) text: &'a str,
}

#[derive(Default)]
pub(super) struct Settings<'a> {
    list: [Option<Setting<'a>>; Set::BITS as usize],
    pub(super) all: Set,
}

impl<'a> Settings<'a> {
    /// Takes the pairs of `query`, and decodes them into `space`. It gives `None` unless each sets one of the `scalars`.
    #[inline(never)]
    pub(super) fn fill(
        &mut self,
        query: &'a str,
        scalars: &'a Scalars,
        mut space: &'a mut [u8],
    ) -> Option<()> {
        let mut free = self.list.iter_mut();
        for pair in query::pairs(query) {
            let scalar = scalars.get(pair.name)?;
            let text = match pair.text {
                None => scalar.text_when_bare?,
                Some("") => scalar.text_when_bare.filter(|text| text.is_empty())?,
                Some(_) => pair.decoded_text(&mut space)?,
            };
            *free.next()? = Some(Setting { scalar, text });
            self.all = self.all << 1 | 1;
        }
        Some(())
    }

    #[inline(always)]
    pub(super) fn first_of(&self, set: Set) -> Option<Setting<'a>> {
        *self.list.get(u32::from(set).trailing_zeros() as usize)?
    }

    /// Whether they set only what the `permissions` let them, and all that those require.
    #[inline(never)]
    pub(super) fn meet(&self, permissions: &Permissions) -> bool {
        let given = || self.list.iter().map_while(|setting| Some(&setting.as_ref()?.scalar.path));
        let covers = |rule: &Path, path: &Path| rule.len() <= path.len() && overlap(rule, path);
        let is_allowed =
            |rules: &Vec<Path>| given().all(|path| rules.iter().any(|rule| covers(rule, path)));
        permissions.denied.iter().all(|rule| !given().any(|path| overlap(rule, path)))
            && permissions.required.iter().all(|rule| given().any(|path| covers(rule, path)))
            && permissions.allowed.as_ref().is_none_or(is_allowed)
    }
}

/// Whether one path starts with the other. Neither is empty, and most differ in the length of their first key.
#[inline(always)]
fn overlap(one: &Path, other: &Path) -> bool {
    one[0].len() == other[0].len() && one.iter().zip(other).all(|(one, other)| one == other)
}
