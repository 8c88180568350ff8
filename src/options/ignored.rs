//! `Ignored`: the names that an endpoint drops unread.

use smallvec::SmallVec;

use super::query::keys;
use crate::value::{Dict, Value};

#[derive(Clone, Default)]
pub(super) struct Ignored(Vec<Pattern>);

#[derive(Clone)]
struct Pattern {
    keys: Vec<Box<str>>,
    /// The last key stands for all that start with it.
    has_wildcard: bool,
}

/// A pattern whose first keys have been matched, with the number of those.
type Partial<'p> = (&'p Pattern, usize);

impl Pattern {
    /// Goes on from `matched` keys along those of `name`. It gives how many are matched then, or `None` if one differs.
    fn advance(&self, mut matched: usize, name: &str) -> Option<usize> {
        for (own, key) in self.keys[matched..].iter().zip(keys(name)) {
            matched += 1;
            let is_prefix = self.has_wildcard && matched == self.keys.len();
            if !(key == &**own || is_prefix && key.starts_with(&**own)) {
                return None;
            }
        }
        Some(matched)
    }
}

impl Ignored {
    pub(super) const NONE: Self = Self(Vec::new());

    pub(super) fn add(&mut self, pattern: &str) {
        let name = pattern.strip_suffix('*');
        let mut own = Vec::from_iter(keys(name.unwrap_or(pattern)).map(Box::<str>::from));
        if own.is_empty() || name.is_some_and(|name| name.ends_with(['.', '['])) {
            own.push("".into());
        }
        self.0.push(Pattern { keys: own, has_wildcard: name.is_some() });
    }

    /// Whether a query's name is ignored, or is below one that is.
    #[inline]
    pub(super) fn has(&self, name: &str) -> bool {
        self.0.iter().any(|pattern| {
            (name.starts_with(&*pattern.keys[0]) || name.starts_with(['.', '[']))
                && pattern.advance(0, name) == Some(pattern.keys.len())
        })
    }

    /// `dict` without its ignored entries, if it has any. It looks only where a pattern leads.
    pub(super) fn strip(&self, dict: &Dict) -> Option<Dict> {
        strip_table(dict, &SmallVec::<[_; 8]>::from_iter(self.0.iter().map(|pattern| (pattern, 0))))
    }
}

fn strip_table(dict: &Dict, partials: &[Partial<'_>]) -> Option<Dict> {
    let mut changes = Vec::new();
    for (at, (key, value)) in dict.iter().enumerate().take_while(|_| !partials.is_empty()) {
        let advance = |&(pattern, matched): &Partial<'_>| pattern.advance(matched, key);
        let below = partials.iter().filter_map(|partial| Some((partial.0, advance(partial)?)));
        let below = SmallVec::<[_; 8]>::from_iter(below);
        if below.iter().any(|&(pattern, matched)| matched == pattern.keys.len()) {
            changes.push((at, None));
        } else if let Some(rest) = strip_value(value, &below) {
            // A table of nothing but ignored names must not create one that the defaults lack.
            changes.push((at, Some(rest).filter(|rest| rest.as_dict() != Some(&Dict::EMPTY))));
        }
    }
    let mut changes = changes.into_iter().peekable();
    changes.peek()?;
    let kept = dict.iter().enumerate().filter_map(|(at, (key, value))| {
        let change = changes.next_if(|&(changed, _)| changed == at);
        Some((key.clone(), change.map_or_else(|| Some(value.clone()), |(_, rest)| rest)?))
    });
    Some(kept.collect())
}

fn strip_value(value: &Value, partials: &[Partial<'_>]) -> Option<Value> {
    match value {
        Value::Dict(dict) => strip_table(dict, partials).map(Value::Dict),
        Value::List(items) if !partials.is_empty() => {
            let stripped = Vec::from_iter(items.iter().map(|item| strip_value(item, partials)));
            let has_change = stripped.iter().any(Option::is_some);
            let merged = stripped
                .into_iter()
                .zip(&**items)
                .map(|(new, old)| new.unwrap_or_else(|| old.clone()));
            has_change.then(|| merged.collect())
        }
        _ => None,
    }
}
