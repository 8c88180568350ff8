//! `Scalars`: an index of the scalars among some defaults, by each name that a query usually has for them.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use super::super::form::Form;
use crate::options::permissions::Path;
use crate::options::place::Place;
use crate::strings::sample::ends;
use crate::value::{Dict, Value};

/// Only so many first entries of each table are listed.
pub(super) const MOST_ENTRIES: usize = 64;

/// The defaults may have come from a client. These limits keep the index small, and leave the rest to the general path.
const MOST_SCALARS: usize = 128;
const MOST_KEY_BYTES: usize = 48;
const MOST_KEYS: usize = size_of::<u32>();

/// What comes before and after each key of a name but its first.
const SPELLINGS: [(&str, &str); 3] = [(".", ""), ("[", "]"), ("%5B", "%5D")];

pub(in crate::options::reader) struct Scalars {
    /// The hash of the default value, which is the sum of all its terms.
    pub(super) hash: u64,
    list: Vec<Scalar>,
    names: HashTable<Name>,
}

pub(super) struct Scalar {
    pub(super) path: Path,
    pub(super) place: Place,
    /// The term of its default.
    pub(super) term: u64,
    /// What a name with no `=` stands for, if that is plain. Empty text is plain only where this is empty too, since it may
    /// also stand for `None`, or for an input of a form that was left blank.
    pub(super) text_when_bare: Option<&'static str>,
    /// A byte for each of its keys, the first lowest, with the key's position in the table that has it.
    positions: u32,
    pub(super) is_nested: bool,
}

impl Scalar {
    /// The position of its key in the table that so many keys lead to as `depth` says.
    #[inline(always)]
    pub(super) fn position(&self, depth: u8) -> usize {
        (self.positions >> (8 * depth)) as usize % MOST_ENTRIES
    }
}

/// A name as a query has it, not decoded.
struct Name {
    ends: [u64; 2],
    text: Box<str>,
    /// A position in `Scalars::list`.
    scalar: usize,
}

/// It needs no seed, since the index has few names.
#[inline(always)]
fn hash([first, last]: [u64; 2]) -> u64 {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let product = first.wrapping_add(last.rotate_left(29)).wrapping_mul(GOLDEN);
    product ^ product >> 32
}

/// Whether a key needs no escape, and can be taken for nothing but itself. A number has several spellings.
fn is_plain(key: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'$');
    let may_be_number = key.starts_with(|first: char| first.is_ascii_digit() || first == '-');
    (1..=MOST_KEY_BYTES).contains(&key.len()) && key.bytes().all(is_plain) && !may_be_number
}

/// An index that is made once the defaults have had two queries, since many results are overridden only once.
pub(in crate::options) struct LazyScalars {
    /// The hash of the default value. It is `None` unless that sums up all of the value, which the fast path relies on.
    hash: Option<u64>,
    /// It only says when to make the index, so it is relaxed.
    is_wanted: AtomicBool,
    scalars: OnceLock<Box<Scalars>>,
}

impl LazyScalars {
    /// Defaults that `are_lasting` get the index at their first query.
    pub(in crate::options) fn new(hash: Option<u64>, are_lasting: bool) -> Self {
        Self { hash, is_wanted: AtomicBool::new(are_lasting), scalars: OnceLock::new() }
    }

    #[inline(always)]
    pub(in crate::options::reader) fn get(&self, defaults: &Value) -> Option<&Scalars> {
        self.scalars.get().map(|scalars| &**scalars).or_else(|| self.make(self.hash?, defaults))
    }

    #[cold]
    fn make(&self, hash: u64, defaults: &Value) -> Option<&Scalars> {
        if !self.is_wanted.swap(true, Relaxed) {
            return None;
        }
        let scalars = Box::new(Scalars::of(defaults, hash));
        Some(self.scalars.get_or_init(|| scalars))
    }
}

impl Scalars {
    fn of(defaults: &Value, hash: u64) -> Self {
        let len = defaults.as_dict().map_or(0, Dict::len).min(MOST_ENTRIES);
        let mut scalars =
            Self { hash, list: Vec::with_capacity(len), names: HashTable::with_capacity(len) };
        if let Some(table) = defaults.as_dict() {
            scalars.add_table(table, &Path::new(), Place::root(), 0);
        }
        scalars
    }

    /// The `path`, `place` and `positions` are those of the table.
    fn add_table(&mut self, table: &Dict, path: &Path, place: Place, positions: u32) {
        // A key such as `page[size]` wins over the table `page`, so the names below that are left to the general path.
        let has_compound_key = table.keys().any(|key| key.contains(['.', '[']));
        for (at, (key, default)) in table.iter().enumerate().take(MOST_ENTRIES) {
            if !is_plain(key) || self.list.len() == MOST_SCALARS {
                continue;
            }
            let positions = positions | (at as u32) << (8 * path.len());
            let (path, place) = ([&path[..], std::slice::from_ref(key)].concat(), place.key(key));
            let text_when_bare = match default {
                Value::Dict(table) if path.len() < MOST_KEYS && !has_compound_key => {
                    self.add_table(table, &path, place, positions);
                    continue;
                }
                Value::Dict(_) | Value::List(_) | Value::Bytes(_) => continue,
                Value::Text(_) => Some(""),
                Value::Bool(_) => Some("true"),
                Value::Null | Value::Integer(_) | Value::Float(_) => None,
            };
            let (term, is_nested) = (Form::of(default).term(place), path.len() > 1);
            self.add(Scalar { path, place, term, text_when_bare, positions, is_nested });
        }
    }

    fn add(&mut self, scalar: Scalar) {
        for &(before, after) in &SPELLINGS[..if scalar.is_nested { SPELLINGS.len() } else { 1 }] {
            let below = scalar.path[1..].iter().flat_map(|key| [before, key, after]);
            let text = Box::<str>::from_iter([scalar.path[0].as_str()].into_iter().chain(below));
            let name = Name { ends: ends(text.as_bytes()), text, scalar: self.list.len() };
            self.names.insert_unique(hash(name.ends), name, |name| hash(name.ends));
        }
        self.list.push(scalar);
    }

    #[inline(always)]
    pub(super) fn get(&self, name: &str) -> Option<&Scalar> {
        let (ends, len) = (ends(name.as_bytes()), name.len());
        // The two ends of a short name are all of it.
        let is_it = |known: &Name| {
            (known.ends[0], known.ends[1], known.text.len()) == (ends[0], ends[1], len)
                && (len <= size_of_val(&ends) || *known.text == *name)
        };
        self.list.get(self.names.find(hash(ends), is_it)?.scalar)
    }
}
