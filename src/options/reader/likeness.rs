//! Which nodes of a request a type is likely to treat alike.
//!
//! What one pass teaches about a node is applied to all that are like it. So the number of passes follows the type,
//! and not the length of a list.

use std::collections::{HashMap, HashSet};

use foldhash::fast::RandomState;

use super::form::Form;
use super::tree::{Given, Id, Tree};
use crate::options::place::{Kind, Place};
use crate::value::path::position;

/// Each is a stronger likeness than the one before.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Degree {
    #[default]
    Unlike,
    /// They are in the same table, or in tables that are alike.
    Neighbours,
    /// Their paths differ only in positions in lists.
    SamePath,
    /// Their tables also seem to be the same variant of a tagged enum.
    SameVariant,
    Same,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Class {
    table: u64,
    path: u64,
    variant: u64,
}

impl Class {
    pub(super) fn likeness(self, other: Self) -> Degree {
        match (self.table == other.table, self.path == other.path, self.variant == other.variant) {
            (_, true, true) => Degree::SameVariant,
            (_, true, false) => Degree::SamePath,
            (true, ..) => Degree::Neighbours,
            _ => Degree::Unlike,
        }
    }
}

/// The class of each node, by its id.
pub(super) fn classes(tree: &Tree<'_>) -> Vec<Class> {
    // A parent's id is lower than its children's.
    let mut paths = vec![Place::root()];
    for (id, node) in (0..).zip(&tree.nodes).skip(1) {
        let above = paths[node.parent as usize];
        let is_item = tree.is_in_list(id) || position(node.key).is_some();
        paths.push(if is_item { above.position(0) } else { above.key(node.key) });
    }
    // A tag is a word. Of the keys of a table that have words, it is taken to be the one with the fewest different ones.
    let word = |id: Id| {
        let text = match tree[id].given {
            Given::Text(text) => text,
            Given::Scalar(value) => value.as_str()?,
            _ => return None,
        };
        Some(text).filter(|text| !tree.is_in_list(id) && Form::number(text).is_none())
    };
    let mut words = HashMap::<u64, HashSet<&str, RandomState>, RandomState>::default();
    let worded = || (1..tree.nodes.len() as Id).filter_map(|id| Some((id as usize, word(id)?)));
    worded().for_each(|(at, word)| _ = words.entry(paths[at].id()).or_default().insert(word));
    let mut tags = vec![(usize::MAX, 0); paths.len()];
    for (at, word) in worded() {
        let (count, tag) =
            (words[&paths[at].id()].len(), &mut tags[tree.nodes[at].parent as usize]);
        if (2..tag.0).contains(&count) {
            *tag = (count, paths[at].string(Kind::Text, word.as_bytes()));
        }
    }
    let mut classes = vec![Class::default()];
    for (node, path) in tree.nodes.iter().zip(&paths).skip(1) {
        let parent = node.parent as usize;
        let variant = classes[parent].variant.wrapping_add(tags[parent].1);
        classes.push(Class { table: paths[parent].id(), path: path.id(), variant });
    }
    classes
}
