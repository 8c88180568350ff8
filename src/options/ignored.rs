//! `Ignored`: the names that an endpoint drops unread.

use smallvec::SmallVec;

use super::reader::query::{self, Pair, split_key};

#[derive(Clone, Default)]
pub(super) struct Ignored {
    patterns: Vec<Pattern>,
    /// A bit for each byte, modulo 64, with which an ignored name may start before it is decoded.
    first_bytes: u64,
}

#[derive(Clone)]
struct Pattern {
    keys: Vec<Box<str>>,
    /// The last key stands for all that start with it.
    has_wildcard: bool,
}

/// The keys of a name. A part that is malformed is one key, with all after it.
fn keys(name: &str) -> impl Iterator<Item = &str> {
    let (mut rest, mut is_start) = (name, true);
    std::iter::from_fn(move || {
        let key;
        (key, rest) =
            split_key(rest, is_start).unwrap_or_else(|| (rest.trim_start_matches(['.', '[']), ""));
        is_start = false;
        (!key.is_empty() && key != "]").then_some(key)
    })
}

impl Pattern {
    /// Whether these keys lead to a name that it stands for, or below one.
    fn matches<'k>(&self, mut keys: impl Iterator<Item = &'k str>) -> bool {
        self.keys.iter().enumerate().all(|(at, own)| {
            let is_prefix = self.has_wildcard && at + 1 == self.keys.len();
            keys.next()
                .is_some_and(|key| if is_prefix { key.starts_with(&**own) } else { key == &**own })
        })
    }
}

impl Ignored {
    pub(super) fn add(&mut self, pattern: &str) {
        let name = pattern.strip_suffix('*');
        let mut own = Vec::from_iter(keys(name.unwrap_or(pattern)).map(Box::<str>::from));
        if own.is_empty() || name.is_some_and(|name| name.ends_with(['.', '['])) {
            own.push("".into());
        }
        let starts = own[0].bytes().next().map(|first| [first, b'%', b'+']);
        self.first_bytes |= starts
            .map_or(u64::MAX, |bytes| bytes.iter().fold(0, |bits, byte| bits | 1 << (byte % 64)));
        self.patterns.push(Pattern { keys: own, has_wildcard: name.is_some() });
    }

    /// Whether the entry of a dict that these keys lead to is ignored.
    pub(super) fn has_path(&self, path: &[&str]) -> bool {
        self.patterns.iter().any(|pattern| pattern.matches(path.iter().flat_map(|key| keys(key))))
    }

    /// Whether a query may have an ignored name. It is quicker than looking at each.
    #[inline]
    pub(super) fn may_be_in(&self, query: &str) -> bool {
        self.first_bytes != 0 && query::any_first_byte(query, |byte| self.may_start_with(byte))
    }

    #[inline]
    fn may_start_with(&self, byte: u8) -> bool {
        self.first_bytes >> (byte % 64) & 1 != 0
    }

    /// Writes `query` without its ignored pairs.
    #[inline(never)]
    pub(super) fn strip(&self, query: &str, kept: &mut String) {
        let is_ignored = |pair: Pair<'_>| {
            pair.name.bytes().next().is_none_or(|first| self.may_start_with(first))
                && self.has_pair(pair)
        };
        query::join(query::pairs(query).filter(|&pair| !is_ignored(pair)), kept);
    }

    #[inline(never)]
    fn has_pair(&self, pair: Pair<'_>) -> bool {
        let room = if pair.name_has_escapes() { pair.name.len() } else { 0 };
        let mut space = SmallVec::<[u8; 64]>::from_elem(0, room);
        let name = pair.decoded_name(&mut &mut space[..]).unwrap_or(pair.name);
        let may_match = |pattern: &&Pattern| {
            name.starts_with(&*pattern.keys[0]) || name.starts_with(['.', '['])
        };
        self.patterns.iter().filter(may_match).any(|pattern| pattern.matches(keys(name)))
    }
}
