//! Which key a part of a variable's name means.

use std::collections::HashMap;

use crate::config::{Error, ErrorKind};

/// The keys that a variable could mean at one place: the type's fields, and those of the layers below.
pub(super) struct Candidates<'a> {
    /// By their words, and by their letters.
    by_spelling: [HashMap<String, Vec<Candidate<'a>>>; 2],
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    key: &'a str,
    is_field: bool,
    is_set: bool,
}

const SPELLINGS: [fn(&str) -> String; 2] = [words, letters];

impl<'a> Candidates<'a> {
    pub(super) fn new(fields: &[&'a str], set: impl Iterator<Item = &'a str>) -> Self {
        let mut all: HashMap<_, _> = fields
            .iter()
            .map(|&key| (key, Candidate { key, is_field: true, is_set: false }))
            .collect();
        for key in set {
            all.entry(key).or_insert(Candidate { key, is_field: false, is_set: true }).is_set =
                true;
        }
        let index = |spelling: fn(&str) -> String| {
            let mut index = HashMap::<_, Vec<_>>::new();
            all.values().for_each(|&candidate| {
                index.entry(spelling(candidate.key)).or_default().push(candidate)
            });
            index
        };
        Self { by_spelling: SPELLINGS.map(index) }
    }

    /// Prefers a field to any other key, then the same words to the same letters, and then, among a field's
    /// aliases, one that a layer has used or that is spelled as the part is.
    pub(super) fn matching(&self, part: &str) -> Result<Option<&'a str>, Error> {
        let alike = SPELLINGS.iter().zip(&self.by_spelling).zip([true, false]);
        let alike = alike.flat_map(|((spelling, index), has_words)| {
            index
                .get(&spelling(part))
                .into_iter()
                .flatten()
                .map(move |candidate| (candidate, has_words))
        });
        let mut ranked =
            Vec::from_iter(alike.map(|(&Candidate { key, is_field, is_set }, has_words)| {
                ([is_field, has_words, is_set, is_field && key == part].map(|is| !is), key)
            }));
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

/// `maxSize` and `max-size` as `max_size`.
fn words(key: &str) -> String {
    let mut words = String::new();
    let mut in_word = false;
    for c in key.chars() {
        if c.is_uppercase() && in_word {
            words.push('_');
        }
        in_word = c.is_lowercase() || c.is_numeric();
        words.extend(if c.is_alphanumeric() { c } else { '_' }.to_lowercase());
    }
    words
}

fn letters(key: &str) -> String {
    words(key).replace('_', "")
}
