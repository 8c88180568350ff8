//! Finding the field that an unused key was meant to set.

use std::collections::BTreeSet;

use serde::de::DeserializeOwned;

use crate::config::Origin;
use crate::typed::{Ignored, Kind, LayerValue, RetryLoop, Rules, Stack, Variable, words};
use crate::value::path::Step;

/// So many keys are looked into where that takes probes, each of which reads the type again.
pub(super) const MOST_PROBED: usize = 200;

/// A key of more words is not regrouped, since each doubles the work.
const MOST_WORDS: usize = 7;

/// No field is near a longer key.
const LONGEST_KEY: usize = 64;

/// The key that the type passed over, unless no field can be near it.
fn key_of<'a>(ignored: &Ignored<'a>) -> Option<&'a str> {
    match ignored.path.get(ignored.depth) {
        Some(&Step::Key(key)) if key.len() <= LONGEST_KEY && !ignored.fields.contains(&key) => {
            Some(key)
        }
        _ => None,
    }
}

/// The listed field that is nearest to an unused key, if any is near.
pub(super) fn listed_field(ignored: &Ignored<'_>) -> Option<&'static str> {
    let key = key_of(ignored)?;
    let near = ignored.fields.iter().filter_map(|field| Some((mistakes(key, field)?, *field)));
    near.min().map(|(_, field)| field)
}

/// The typing mistakes that turn `field` into `key`, if they are few for its length. Case and punctuation count for
/// nothing. Names such as `min_size` and `max_size`, or `ipv4` and `ipv6`, differ on purpose.
fn mistakes(key: &str, field: &str) -> Option<usize> {
    if key.len().abs_diff(field.len()) > 6 {
        return None;
    }
    let [key, field] = [key, field].map(|name| words(name, false).replace('_', ""));
    let without_digits = |name: &str| name.replace(char::is_numeric, "");
    let most = match field.len().max(key.len()) {
        _ if without_digits(&key) == without_digits(&field) => 0,
        ..4 => 0,
        10.. if key.len() != field.len() => 2,
        _ => 1,
    };
    Some(strsim::osa_distance(&key, &field)).filter(|&distance| distance <= most)
}

/// Every name that is one mistake away from an unused key, for a type that does not list its fields.
pub(super) fn corrections(ignored: &Ignored<'_>) -> Vec<String> {
    let Some(key) = key_of(ignored).filter(|key| ignored.fields.is_empty() && key.is_ascii())
    else {
        return Vec::new();
    };
    let mut names =
        Vec::from_iter(crate::typed::conventional(key).iter().map(|name| name.to_string()));
    // A variable does not show the style of its field's name, so a mistake is looked for in the usual ones.
    let is_usual = |name: &&String| {
        name.starts_with(char::is_lowercase) && words(name, false) == words(key, false)
    };
    let is_variable = matches!(ignored.origin, Origin::Env(_) | Origin::Dotenv { .. });
    let styles = names.iter().filter(|name| is_variable && is_usual(name)).cloned();
    for key in BTreeSet::from_iter(styles.chain([key.to_owned()])) {
        let capitals = ('A'..='Z').filter(|_| key.contains(char::is_uppercase));
        for at in 0..=key.len() {
            let (before, from) = key.split_at(at);
            let (here, after) = from.split_at(from.len().min(1));
            let (next, rest) = after.split_at(after.len().min(1));
            names.extend([[before, after].concat(), [before, next, here, rest].concat()]);
            for c in ('a'..='z').chain(capitals.clone()) {
                names.extend([from, after].map(|end| format!("{before}{c}{end}")));
            }
        }
    }
    names.sort_unstable();
    names.dedup();
    names.retain(|name| name != key);
    names
}

/// The one of the `corrections` that is a field.
pub(super) fn probed_field<'a>(
    retry_loop: &mut RetryLoop<'a>,
    ignored: &Ignored<'a>,
    corrections: &'a [String],
) -> Option<&'a str> {
    let (key, names) = (key_of(ignored)?, Vec::from_iter(corrections.iter().map(String::as_str)));
    retry_loop
        .guess_field(&ignored.path[..ignored.depth], &names)
        .filter(|field| mistakes(key, field).is_some())
}

/// The path that a `T` reads and that has the words of an unused one, as `db.host` has those of `db_host`.
pub(super) fn regrouped_path<T: DeserializeOwned>(ignored: &Ignored<'_>) -> Option<String> {
    key_of(ignored)?;
    let part = |step: &Step<'_>| step.key().map_or("0".into(), |key| words(&key, false));
    let (table, tail) = ignored.path.split_at(ignored.depth);
    let tail = Vec::from_iter(tail.iter().map(part)).join("_");
    let words = Vec::from_iter(tail.split('_').filter(|word| !word.is_empty()));
    let (first, others) = words.split_first().filter(|_| words.len() <= MOST_WORDS)?;
    let could_start = |field: &&str| {
        field.get(..first.len()).is_some_and(|start| start.eq_ignore_ascii_case(first))
    };
    if others.is_empty() || !ignored.fields.is_empty() && !ignored.fields.iter().any(could_start) {
        return None;
    }
    (0..1_u32 << others.len()).find_map(|splits| {
        let mut parts = Vec::from_iter(table.iter().map(part).chain([first.to_string()]));
        for (at, word) in others.iter().enumerate() {
            let start = if splits >> at & 1 == 1 { String::new() } else { parts.pop()? + "_" };
            parts.push(start + word);
        }
        let parts = parts.into_iter().map(Into::into).collect();
        let trial = Variable::of_parts(Origin::Overrides, parts, "".into(), Kind::Environment);
        let rules = Rules { fills_context: true, watched: Some(&trial), ..Rules::default() };
        let mut retry_loop = RetryLoop::new(Stack::of(LayerValue::of_layer([&trial])), rules);
        _ = retry_loop.read::<T>();
        let (found, key) = retry_loop.context().watched.take()?;
        let path = [table, found.get(table.len()..)?, &[Step::Key(key)]].concat();
        retry_loop.has_field(&found, &[key]).then(|| Step::join(&path))
    })
}
