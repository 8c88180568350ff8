//! Which key a part of a variable's name means.

use std::collections::HashMap;
use std::ptr;

use foldhash::fast::RandomState;
use smallvec::SmallVec;

use crate::error::{Error, ErrorKind};
use crate::value::Text;

/// What is known of the keys of one table, apart from those that the layers have.
#[derive(Clone, Copy)]
pub(crate) struct Naming<'n, 'a> {
    /// The fields or the variants of the type.
    pub(in crate::typed) fields: &'n [&'a str],
    /// With a type, a key that is not a field belongs to a map, where `username` and `user_name` are two keys.
    pub(in crate::typed) is_typed: bool,
    pub(in crate::typed) spellings: Option<&'n Spellings<'a>>,
    /// The pairs of keys that name one field.
    pub(in crate::typed) aliases: &'n [(&'a str, &'a str)],
}

impl<'n, 'a> Naming<'n, 'a> {
    pub(crate) const UNTYPED: Self =
        Self { fields: &[], is_typed: false, spellings: None, aliases: &[] };

    pub(crate) fn of_type(fields: &'n [&'a str]) -> Self {
        Self { fields, is_typed: true, spellings: None, aliases: &[] }
    }
}

/// The keys that probes have found, by the address of a variable and the position of a part in its name.
#[derive(Default)]
pub(in crate::typed) struct Spellings<'a>(Option<HashMap<(usize, usize), &'a str, RandomState>>);

impl<'a> Spellings<'a> {
    pub(in crate::typed) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, HashMap::len)
    }

    pub(in crate::typed) fn get<V>(&self, variable: &V, depth: usize) -> Option<&'a str> {
        self.0.as_ref()?.get(&(ptr::from_ref(variable).addr(), depth)).copied()
    }

    pub(in crate::typed) fn insert<V>(&mut self, variable: &V, depth: usize, key: &'a str) {
        self.0.get_or_insert_default().insert((ptr::from_ref(variable).addr(), depth), key);
    }
}

/// The keys that some parts could mean at one place: the type's fields, and the keys of the layers below.
pub(in crate::typed) struct Candidates<'a> {
    /// Only the keys that have the letters of a part are kept, so a large table costs one pass.
    by_letters: HashMap<u64, SmallVec<[Candidate<'a>; 1]>, RandomState>,
    is_typed: bool,
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    key: &'a str,
    is_field: bool,
    is_set: bool,
}

impl<'a> Candidates<'a> {
    pub(in crate::typed) fn new<'p>(
        parts: impl Iterator<Item = &'p str>,
        naming: Naming<'_, 'a>,
        set: impl Iterator<Item = &'a str>,
    ) -> Self {
        let mut by_letters: HashMap<_, SmallVec<[Candidate<'a>; 1]>, _> =
            parts.map(|part| (hash_of_letters(part), SmallVec::new())).collect();
        let fields = naming.fields.iter().map(|&key| (key, true));
        for (key, is_field) in fields.chain(set.map(|key| (key, false))) {
            let Some(alike) = by_letters.get_mut(&hash_of_letters(key)) else { continue };
            match alike.iter_mut().find(|candidate| candidate.key == key) {
                Some(candidate) => candidate.is_set |= !is_field,
                None => alike.push(Candidate { key, is_field, is_set: !is_field }),
            }
        }
        Self { by_letters, is_typed: naming.is_typed }
    }

    /// Prefers a field to any other key, then the same words to the same letters, and then, among a field's
    /// aliases, one that a layer has used or that is spelled as the part is.
    pub(super) fn matching(&self, part: &str) -> Result<Option<&'a str>, Error> {
        let rank = |&Candidate { key, is_field, is_set }: &Candidate<'a>| {
            let has_words = key == part
                || [false, true].into_iter().any(|splits| words(key, splits) == words(part, false));
            // Letters alone are enough for a field. Without a type they are too, if only one side is split into words.
            let is_one_word = |name| !words(name, false).contains('_');
            let may_differ = is_field || !self.is_typed && (is_one_word(key) || is_one_word(part));
            (has_words || may_differ && letters(key) == letters(part)).then_some((
                [is_field, has_words, is_set, is_field && key == part].map(|is| !is),
                key,
            ))
        };
        let alike = self.by_letters.get(&hash_of_letters(part)).into_iter().flatten();
        let mut ranked = SmallVec::<[_; 2]>::from_iter(alike.filter_map(rank));
        ranked.sort_unstable();
        match ranked[..] {
            [(best, one), (second, other), ..] if best == second => {
                let message =
                    format!("it could mean `{other}` or `{one}`; rename one of those keys");
                Err(Error::new(ErrorKind::Ambiguous, message))
            }
            _ => Ok(ranked.first().map(|&(_, key)| key)),
        }
    }
}

/// The one of `fields` that `part` means, if that is spelled otherwise.
pub(in crate::typed) fn choose<'a>(part: &str, fields: &[&'a str]) -> Option<&'a str> {
    let candidates =
        Candidates::new([part].into_iter(), Naming::of_type(fields), std::iter::empty());
    candidates.matching(part).ok()?.filter(|&field| field != part)
}

/// Each of `keys` that has the letters of one of `parts`, with the index of that part.
pub(in crate::typed) fn with_same_letters<'a>(
    parts: &[&str],
    keys: impl Iterator<Item = &'a str>,
) -> Vec<(usize, &'a str)> {
    let indices: HashMap<_, _, RandomState> =
        parts.iter().enumerate().map(|(at, part)| (hash_of_letters(part), at)).collect();
    let alike = keys.filter_map(|key| Some((*indices.get(&hash_of_letters(key))?, key)));
    alike.filter(|&(at, key)| letters(parts[at]) == letters(key)).collect()
}

/// `max_size` in each style of serde's `rename_all`.
pub(crate) fn conventional(part: &str) -> Vec<Text> {
    let snake = words(part, false);
    let capitalised = |word: &str| {
        let mut chars = word.chars();
        String::from_iter(chars.next().into_iter().flat_map(char::to_uppercase).chain(chars))
    };
    let (first, rest) = snake.split_once('_').unwrap_or((&snake, ""));
    let rest = String::from_iter(rest.split('_').map(capitalised));
    let lower = [snake.clone(), snake.replace('_', "-"), letters(part)];
    let upper = lower.each_ref().map(|name| name.to_uppercase());
    let mixed = [format!("{first}{rest}"), capitalised(first) + &rest];
    lower.into_iter().chain(mixed).chain(upper).map(Text::from).collect()
}

/// `maxSize` and `max-size` as `max_size`. If it `splits_acronyms`, `APIKey` is `api_key`.
pub(crate) fn words(key: &str, splits_acronyms: bool) -> String {
    let (mut words, mut chars, mut previous) = (String::new(), key.chars().peekable(), '_');
    while let Some(c) = chars.next() {
        let ends_acronym = splits_acronyms
            && previous.is_uppercase()
            && chars.peek().is_some_and(|next| next.is_lowercase());
        if c.is_uppercase() && (previous.is_lowercase() || previous.is_numeric() || ends_acronym) {
            words.push('_');
        }
        words.extend(if c.is_alphanumeric() { c } else { '_' }.to_lowercase());
        previous = c;
    }
    words
}

/// The words joined together. Two numbers stay apart, since `1_12` is not `11_2`.
fn letters(key: &str) -> String {
    let mut letters = String::new();
    for word in words(key, false).split('_') {
        if letters.ends_with(char::is_numeric) && word.starts_with(char::is_numeric) {
            letters.push('_');
        }
        letters.push_str(word);
    }
    letters
}

/// Hashes a key's letters with FNV-1a, so that two spellings of one name hash alike.
#[inline]
fn hash_of_letters(key: &str) -> u64 {
    let add = |hash: u64, c: u32| (hash ^ u64::from(c)).wrapping_mul(0x100_0000_01b3);
    if key.is_ascii() {
        return key
            .bytes()
            .filter(u8::is_ascii_alphanumeric)
            .map(|byte| byte.to_ascii_lowercase().into())
            .fold(1, add);
    }
    key.chars()
        .flat_map(char::to_lowercase)
        .filter(|c| c.is_alphanumeric())
        .map(u32::from)
        .fold(1, add)
}
