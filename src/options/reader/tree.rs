//! `Tree`: what a request says, as a tree of borrowed names and values.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::ops::{Index, IndexMut};
use std::rc::Rc;

use foldhash::fast::RandomState;

use super::form::Form;
use super::objection::{Cause, Names};
use crate::options::place::{Kind, Place};
use crate::strings::equal;
use crate::value::path::position;
use crate::value::{Dict, Text, Value};

pub(super) type Id = u32;
pub(super) const ROOT: Id = 0;
/// It stands for no node in the links between nodes, since the root is nobody's child or sibling.
pub(super) const NONE: Id = 0;

pub(super) const NEW_KEY: u32 = u32::MAX;

/// A tree of more nodes than this finds a key through a hash table.
const FEW_NODES: usize = 24;

/// Room for so many nodes is a small allocation, which is the quickest kind.
const USUAL_NODES: usize = 9;

/// How one endpoint reads a request.
#[derive(Clone, Copy)]
pub(in crate::options) struct Dialect {
    pub(in crate::options) list_separator: Option<char>,
    pub(in crate::options) is_html_form: bool,
    pub(in crate::options) ignores_unknown: bool,
}

impl Dialect {
    pub(in crate::options) const PLAIN: Self =
        Self { list_separator: Some(','), is_html_form: false, ignores_unknown: false };
}

/// The defaults, as the reader needs them.
pub(in crate::options) struct Defaults {
    /// It is a table, which the type reads as its default value.
    pub(in crate::options) value: Value,
    /// What the default value serialises to. It differs from `value` only if that `has_unserialised` parts.
    pub(in crate::options) serialised: Value,
    pub(in crate::options) has_unserialised: bool,
    /// The type is a struct with just the table's keys in their order, and takes their values as a list, which is quicker.
    pub(in crate::options) is_positional: bool,
    /// A bit for each of the table's first entries that the type fills in by itself when they are all left out.
    pub(in crate::options) implied: u64,
    /// The places of the options that hold a number or a bool, sorted.
    pub(in crate::options) scalar_options: Vec<(u64, Kind)>,
}

impl Defaults {
    pub(in crate::options) fn new(dict: Dict) -> Self {
        Self {
            value: dict.clone().into(),
            serialised: dict.into(),
            has_unserialised: false,
            is_positional: false,
            implied: 0,
            scalar_options: Vec::new(),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Given<'a> {
    /// Text from a query, whose meaning the type decides.
    Text(&'a str),
    /// A scalar from a dict.
    Scalar(&'a Value),
    /// Names from a query that go on below this one. They are keys, or positions in a list.
    Names,
    Table,
    List,
    /// It cannot be read, for this reason. That is an error only if the name is not ignored.
    Fault(&'static str),
}

/// What a text is taken for where the type does not say.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// It is read like the default that it replaces.
    Usual,
    Text,
    Number,
    Bool,
    Null,
    List,
    /// It is a list, and is not JSON although it looks so.
    PlainList,
}

#[derive(Clone)]
pub(super) struct Node<'a> {
    pub(super) key: &'a str,
    pub(super) given: Given<'a>,
    /// How the last pass handed it to the type, and at what place.
    pub(super) form: Form<'a>,
    pub(super) place: Place,
    /// The position of its key among the defaults of its table, or `NEW_KEY`.
    pub(super) position: u32,
    pub(super) parent: Id,
    pub(super) first_child: Id,
    last_child: Id,
    pub(super) next_sibling: Id,
    /// How many of its children have not been dropped.
    pub(super) live_children: u32,
    /// The number of the query's pair that it came from.
    pub(super) pair: u32,
    pub(super) reading: Reading,
    /// Its name had no `=`.
    pub(super) is_bare: bool,
    /// Its text is one item, and is never split into several.
    pub(super) is_item: bool,
    /// The request is read as if it did not have this node.
    pub(super) is_dropped: bool,
    /// The type gets `PROBE` in its place.
    pub(super) is_probe: bool,
    /// The type took it without saying what it wanted, so it may have buffered it.
    pub(super) is_buffered: bool,
    /// Its table does not merge with the default one, since it names another variant of an enum.
    pub(super) replaces_default: bool,
}

/// Holds the JSON arrays in a query for as long as its tree borrows them.
#[derive(Default)]
pub(super) struct Arena(OnceCell<Box<(Value, Arena)>>);

impl Drop for Arena {
    /// The list is freed in a loop, since recursion could overflow the stack.
    #[inline]
    fn drop(&mut self) {
        let mut next = self.0.take();
        while let Some(mut link) = next {
            next = link.1.0.take();
        }
    }
}

/// Keys that have a `.` or a `[` in them, and that the defaults lack.
#[derive(Default)]
pub(super) struct OwnNames {
    /// Those that a struct has listed among its fields.
    pub(super) fields: Vec<&'static str>,
    /// Under `flatten` nothing lists them. So an unknown name that starts with one of these keys is tried as a whole.
    pub(super) starts: Option<HashSet<Text, RandomState>>,
}

pub(super) struct Tree<'a> {
    pub(super) nodes: Vec<Node<'a>>,
    /// A one-word Bloom filter of the keys of all nodes that `find_or_add` has added.
    key_filter: u64,
    by_key: Option<HashMap<(Id, &'a str), Id, RandomState>>,
    arena: &'a Arena,
    pub(super) defaults: &'a Defaults,
    pub(super) dialect: Dialect,
    pub(super) own_names: OwnNames,
    /// The causes of the objections in the last pass, with those that the type swallowed.
    pub(super) causes: Vec<Rc<Cause>>,
    /// The fields of the outermost struct, if it was read by their names.
    pub(super) root_fields: Names,
    pub(super) has_faults: bool,
    /// Some name has been ignored.
    pub(super) has_unknown: bool,
    /// Some name is not a key of the defaults, or the type has buffered some node.
    pub(super) has_doubtful_names: bool,
    /// The last pass has changed the tree in a way that it could not take into account.
    pub(super) is_outdated: bool,
    /// The last pass has added to `own_names`.
    pub(super) must_rebuild: bool,
}

impl<'a> Tree<'a> {
    #[inline]
    pub(super) fn new(defaults: &'a Defaults, dialect: Dialect, arena: &'a Arena) -> Self {
        Self {
            nodes: Vec::new(),
            key_filter: 0,
            by_key: None,
            arena,
            defaults,
            dialect,
            own_names: OwnNames::default(),
            causes: Vec::new(),
            root_fields: &[],
            has_faults: false,
            has_unknown: false,
            has_doubtful_names: false,
            is_outdated: false,
            must_rebuild: false,
        }
    }

    #[inline]
    pub(super) fn add_root(&mut self, given: Given<'a>) {
        self.nodes = Vec::with_capacity(USUAL_NODES);
        self.nodes.push(Node::new(ROOT, "", given, Place::root()));
    }

    #[inline(always)]
    pub(super) fn add(&mut self, parent: Id, key: &'a str, given: Given<'a>) -> Id {
        let id = self.nodes.len() as Id;
        let nodes = &mut self.nodes[..];
        let above = &mut nodes[parent as usize];
        let place = above.place;
        above.live_children += 1;
        match std::mem::replace(&mut above.last_child, id) {
            NONE => above.first_child = id,
            previous => nodes[previous as usize].next_sibling = id,
        }
        self.nodes.push(Node::new(parent, key, given, place));
        id
    }

    /// The child with this key, or else a new one that is `given`, and whether it is new.
    #[inline(always)]
    pub(super) fn find_or_add(&mut self, parent: Id, key: &'a str, given: Given<'a>) -> (Id, bool) {
        let bit = 1 << ((key.len() + 5 * usize::from(key.bytes().next().unwrap_or(0))) % 64);
        let found = match self.nodes.len() {
            ..=FEW_NODES if self.key_filter & bit == 0 => None,
            ..=FEW_NODES => self.child(parent, key),
            _ => self.find_indexed(parent, key),
        };
        self.key_filter |= bit;
        match found {
            Some(id) => (id, false),
            None => (self.add(parent, key, given), true),
        }
    }

    /// Looks a key up in the hash table. A new one is entered as the node that will be added next.
    #[cold]
    fn find_indexed(&mut self, parent: Id, key: &'a str) -> Option<Id> {
        let nodes = &self.nodes;
        let all =
            || (0..).zip(nodes).skip(1).map(|(id, node)| ((node.parent, node.key), id)).collect();
        let id =
            *self.by_key.get_or_insert_with(all).entry((parent, key)).or_insert(nodes.len() as Id);
        (id < nodes.len() as Id).then_some(id)
    }

    /// The children that have not been dropped.
    #[inline]
    pub(super) fn children(&self, parent: Id) -> impl Iterator<Item = Id> + Clone {
        let (nodes, link) = (&self.nodes[..], |id: Id| (id != NONE).then_some(id));
        std::iter::successors(link(nodes[parent as usize].first_child), move |&id| {
            link(nodes[id as usize].next_sibling)
        })
        .filter(|&id| !nodes[id as usize].is_dropped)
    }

    #[inline]
    pub(super) fn child(&self, parent: Id, key: &str) -> Option<Id> {
        self.children(parent).find(|&id| equal(self[id].key, key))
    }

    /// Whether a node is an item of a list, and so has no key.
    pub(super) fn is_in_list(&self, id: Id) -> bool {
        self[id].key.is_empty()
            && matches!(self[self[id].parent].given, Given::List | Given::Text(_))
    }

    /// Drops the children of a text that was read as a list.
    pub(super) fn forget_items(&mut self, id: Id) {
        Vec::from_iter(self.children(id))
            .into_iter()
            .for_each(|child| self[child].is_dropped = true);
        (self[id].first_child, self[id].last_child, self[id].live_children) = (NONE, NONE, 0);
    }

    /// Reads the request without this node from now on, and without each table that it leaves empty.
    #[cold]
    pub(super) fn drop_node(&mut self, id: Id) {
        let parent = self[id].parent;
        if std::mem::replace(&mut self[id].is_dropped, true) {
            return;
        }
        self[parent].live_children -= 1;
        if self[parent].live_children == 0 && parent != ROOT && !self.is_in_list(parent) {
            self.drop_node(parent);
            self.is_outdated = true;
        }
    }

    pub(super) fn drop_unknown(&mut self, id: Id) {
        self.has_unknown = true;
        self.drop_node(id);
    }

    pub(super) fn keep(&mut self, value: Value) -> &'a Value {
        let (value, rest) = &**self.arena.0.get_or_init(|| Box::new((value, Arena::default())));
        self.arena = rest;
        value
    }

    /// The nodes below `top` that have not been dropped, each before its own children.
    pub(super) fn descendants(&self, top: Id) -> Vec<Id> {
        let (mut all, mut done) = (Vec::from_iter(self.children(top)), 0);
        while let Some(&id) = all.get(done) {
            all.extend(self.children(id));
            done += 1;
        }
        all
    }

    /// The nodes from the root's child down to this one.
    pub(super) fn lineage(&self, id: Id) -> Vec<Id> {
        let upwards = std::iter::successors(Some(id), |&id| Some(self[id].parent));
        let mut lineage = Vec::from_iter(upwards.take_while(|&id| id != ROOT));
        lineage.reverse();
        lineage
    }

    /// The keys that lead to a node. An item of a list has a position in it only if it leads on to a key.
    pub(super) fn path(&self, id: Id) -> Vec<Text> {
        let is_item = |id: Id| self.is_in_list(id);
        let mut lineage = self.lineage(id);
        while lineage.last().is_some_and(|&id| is_item(id)) {
            lineage.pop();
        }
        let position =
            |id: Id| self.children(self[id].parent).take_while(|&other| other != id).count();
        lineage
            .into_iter()
            .map(
                |id| {
                    if is_item(id) { position(id).to_string().into() } else { self[id].key.into() }
                },
            )
            .collect()
    }

    pub(super) fn name(&self, id: Id) -> String {
        self.path(id).join(".")
    }

    /// What `value` has in the place of its node's child.
    pub(super) fn step<'v>(&self, value: Option<&'v Value>, child: Id) -> Option<&'v Value> {
        below(value?, self[child].key)
    }

    /// What `root` has in the place of a node that is named by keys alone.
    pub(super) fn find_in<'v>(&self, root: &'v Value, id: Id) -> Option<&'v Value> {
        self.lineage(id).into_iter().try_fold(root, |value, id| self.step(Some(value), id))
    }
}

/// The value of a table's key, or the item of a list whose position the key spells.
#[inline]
pub(in crate::options) fn below<'v>(value: &'v Value, key: &str) -> Option<&'v Value> {
    match value {
        Value::Dict(dict) => dict.get(key),
        Value::List(items) => items.get(position(key)?),
        _ => None,
    }
}

impl<'a> Node<'a> {
    #[inline]
    fn new(parent: Id, key: &'a str, given: Given<'a>, place: Place) -> Self {
        Self {
            key,
            given,
            form: Form::Unread,
            place,
            position: NEW_KEY,
            parent,
            first_child: NONE,
            last_child: NONE,
            next_sibling: NONE,
            live_children: 0,
            pair: u32::MAX,
            reading: Reading::Usual,
            is_bare: false,
            is_item: false,
            is_dropped: false,
            is_probe: false,
            is_buffered: false,
            replaces_default: false,
        }
    }

    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        matches!(self.given, Given::Text(""))
    }

    /// Whether it is a table or a list whose children the last pass was offered.
    #[inline]
    pub(super) fn is_branch(&self) -> bool {
        self.live_children > 0 && matches!(self.form, Form::Table | Form::List)
    }
}

impl<'a> Index<Id> for Tree<'a> {
    type Output = Node<'a>;

    #[inline(always)]
    fn index(&self, id: Id) -> &Node<'a> {
        &self.nodes[id as usize]
    }
}

impl IndexMut<Id> for Tree<'_> {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut Self::Output {
        &mut self.nodes[id as usize]
    }
}
