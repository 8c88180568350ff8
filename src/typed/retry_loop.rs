//! Asking a type what it reads, where serde does not say.
//!
//! Each question is a probe. A probe goes straight to its table and stops once that has been looked at, so it costs
//! about as much as the part of the input that serde copies around that table.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Deserialize;

use super::de::{
    Extraction, Ignored, NewKey, Observed, ReadContext, Rules, leaves, observe, read, read_once,
};
use super::layers::{
    Entries, Items, MergedLevel, Naming, Stack, TypeHint, choose, with_same_letters,
};
use super::probe::{Placement, Probe};
use crate::error::{Error, ErrorKind, Origin};
use crate::value::path::Step;

/// No struct has a field of this name.
const NO_FIELD: &str = "\0";

/// In a table with more keys than this, one probe first asks whether it takes any key at all.
const FEW_KEYS: usize = 8;

/// The search for unused keys ends once its probes have read so many values.
const MOST_VALUES_READ: usize = 20_000_000;

/// Reads a type once, and says whether it took the input.
type Attempt<'a> = fn(&Stack<'a>, &Extraction<'a>) -> bool;

/// Deserialises a type, and does so again with other readings or with probes until it has learnt what the type takes.
pub(crate) struct RetryLoop<'a> {
    root: Stack<'a>,
    extraction: Extraction<'a>,
    /// It is `None` until a type has been read.
    attempt: Option<Attempt<'a>>,
    /// The errors that the type made during the read.
    observed: Observed,
}

struct Answer {
    is_accepted: bool,
    has_reached_table: bool,
    observed: Observed,
}

impl<'a> RetryLoop<'a> {
    #[inline]
    pub(crate) fn new(root: Stack<'a>, rules: Rules<'a>) -> Self {
        Self {
            root,
            extraction: Extraction::new(rules),
            attempt: None,
            observed: Observed::default(),
        }
    }

    /// Reads a `T`, which every later question is about. Where a variable names a key that `T` spells otherwise, it
    /// reads again with that spelling. Where layers give one field different names, it reads again with one.
    #[inline]
    pub(crate) fn read<T: Deserialize<'a>>(&mut self) -> Result<T, Error> {
        self.attempt = Some(|root, extraction| read_once::<T>(root, extraction).is_ok());
        loop {
            let mut observed = Observed::default();
            let value = observe(&mut observed, || read::<T>(&self.root, &self.extraction));
            if !self.context().new_keys.is_empty() && self.respell(&observed)
                || observed.duplicate.is_some()
                    && self.find_aliases(&self.root.clone(), &mut Vec::new())
            {
                self.extraction.start_afresh();
            } else if value.is_ok() && self.guess_for_dropped_text(&observed) {
                self.extraction.context.take();
            } else {
                self.observed = observed;
                return value;
            }
        }
    }

    /// Looks at `table` and below it for keys of several layers that name one field, and says whether it found any.
    fn find_aliases(&mut self, stack: &Stack<'a>, table: &mut Vec<Step<'a>>) -> bool {
        let naming = Naming {
            aliases: self.extraction.aliases_at(|| table.clone()),
            ..self.extraction.naming(&[])
        };
        let children: Vec<(Step<'a>, _)> = match stack.form(TypeHint::Any) {
            _ if !stack.is_layered() => return false,
            Ok(MergedLevel::List(start)) => (0..)
                .map(Step::Position)
                .zip(Items::of(stack, start).into_iter().flatten())
                .collect(),
            Ok(MergedLevel::Map(start)) => Entries::of(stack, start, naming)
                .into_iter()
                .flatten()
                .map(|(key, child)| (Step::Key(key), child))
                .collect(),
            _ => return false,
        };
        let (mut keys, mut has_found) = (Vec::new(), false);
        for (step, child) in children {
            table.push(step);
            has_found |= self.find_aliases(&child, table);
            if let Some(Step::Key(key)) = table.pop() {
                keys.push(key);
            }
        }
        if has_found || self.extraction.values_read.get() > MOST_VALUES_READ {
            return has_found;
        }
        let Some(field) = self.ask(table, &[], Placement::Nowhere).observed.duplicate else {
            return false;
        };
        // Each key is left out in turn, and stays out if the duplicate-field error remains. An enum's tag is needed for that
        // error too, but is no name of the field.
        let (mut left_out, mut names) = (Vec::new(), Vec::new());
        for key in keys {
            left_out.push(key);
            let Observed { duplicate, missing, .. } =
                self.ask(table, &left_out, Placement::Nowhere).observed;
            if duplicate != Some(field) {
                left_out.pop();
                names.extend((!missing.contains(&key)).then_some(key));
            }
            if self.extraction.values_read.get() > MOST_VALUES_READ {
                return false;
            }
        }
        let [key, alias] = names[..] else { return false };
        let aliases = self.extraction.aliases.entry(Step::join(table)).or_default();
        aliases.iter_mut().filter(|(_, other)| *other == alias).for_each(|(_, other)| *other = key);
        aliases.push((alias, key));
        true
    }

    /// Fails if a flattened `Option` has become `None` because its settings do not fit. Those are among the `ignored`
    /// copies, and are fields.
    pub(crate) fn check_dropped(&mut self, ignored: &[Ignored<'a>]) -> Result<(), Error> {
        if self.observed.errors == 0 {
            return Ok(());
        }
        let mut by_table = crate::dict::Builder::<&[Step<'a>], Vec<&Ignored<'a>>>::new();
        for copy in ignored.iter().filter(|copy| !copy.is_foreign) {
            let (table, &[Step::Key(key), ..]) = copy.path.split_at(copy.depth) else { continue };
            if self.has_field(table, &[key]) {
                by_table.set_default(table, Vec::new()).push(copy);
            }
        }
        if by_table.is_empty() {
            return Ok(());
        }
        let leaves = leaves(&self.root, &self.extraction);
        for (&table, dropped) in by_table.iter() {
            let is_dropped = |path: &[Step<'a>]| {
                dropped.iter().any(|copy| path.starts_with(&copy.path[..=copy.depth]))
            };
            let (own, others): (Vec<_>, Vec<_>) = leaves
                .iter()
                .filter(|leaf| leaf.path.starts_with(table))
                .partition(|leaf| is_dropped(&leaf.path));
            let refused = own
                .iter()
                .find_map(|leaf| Some((*leaf, self.observed.refusals.get(&leaf.value)?.clone())));
            // A null turns the option off on purpose, and defaults alone do not turn it on.
            let is_off = match &refused {
                Some((leaf, _)) => leaf.value.is_null() || leaf.value.as_str() == Some(""),
                None => dropped.iter().all(|copy| *copy.origin == Origin::Defaults),
            };
            // The keys of an untagged enum's other variants are dropped too, and by right.
            let keys =
                BTreeSet::from_iter(others.iter().filter_map(
                    |leaf| match leaf.path.get(table.len()) {
                        Some(&Step::Key(key)) => Some(key),
                        _ => None,
                    },
                ));
            if is_off
                || keys
                    .into_iter()
                    .any(|key| self.ask(table, &[key], Placement::InPlace).observed.has_no_variant)
            {
                continue;
            }
            let last = dropped
                .iter()
                .rfind(|copy| *copy.origin != Origin::Defaults)
                .unwrap_or(&dropped[0]);
            let (error, path, origin) = match refused {
                Some((leaf, error)) => {
                    (error.hiding(|| leaf.value.clone()).into(), &leaf.path, leaf.origin)
                }
                None => {
                    let lack = self.ask(table, &[], Placement::InPlace).observed.missing.pop();
                    let lack =
                        lack.map_or(String::new(), |field| format!("; missing field `{field}`"));
                    let message = format!(
                        "the optional settings that it belongs to are incomplete or invalid{lack}"
                    );
                    (Error::new(ErrorKind::Invalid, message), &last.path, last.origin)
                }
            };
            return Err(path
                .iter()
                .rfold(error, |error, step| error.under(*step))
                .in_layer(origin.clone()));
        }
        Ok(())
    }

    /// A flattened `Option` becomes `None` on any error, such as a variable's text where it wants a number. This gives
    /// such a text its next reading, and says whether there was one. Text that the type took in the end stays as it is,
    /// as in a later variant of an untagged enum.
    fn guess_for_dropped_text(&mut self, observed: &Observed) -> bool {
        if observed.mistyped.is_empty() {
            return false;
        }
        for leaf in leaves(&self.root, &self.extraction) {
            let Some((text, &wanted)) = leaf.text.zip(observed.mistyped.get(&leaf.value)) else {
                continue;
            };
            let Some(at) = leaf.path.iter().rposition(|step| matches!(step, Step::Key(_))) else {
                continue;
            };
            let (table, Step::Key(key)) = (&leaf.path[..at], leaf.path[at]) else { continue };
            if self.extraction.values_read.get() > MOST_VALUES_READ / 20 {
                break;
            }
            let usual_errors = self.ask(table, &[], Placement::InPlace).observed.errors;
            if self.is_unchanged_by(table, key, usual_errors) {
                self.extraction.guess_again(std::iter::once(text), wanted);
                if self.extraction.take_retry() {
                    return true;
                }
            }
        }
        false
    }

    /// What the type did with its input.
    #[inline]
    pub(crate) fn context(&mut self) -> &mut ReadContext<'a> {
        self.extraction.context.get_mut()
    }

    fn ask(&mut self, table: &[Step<'a>], keys: &[&'a str], placement: Placement) -> Answer {
        self.extraction.probe =
            Some(Probe { table: table.to_vec(), keys: keys.to_vec(), placement });
        let attempt = self.attempt.expect("a type is read before it is asked about");
        let (of_read, mut observed) = (self.extraction.context.take(), Observed::default());
        let is_ok = observe(&mut observed, || attempt(&self.root, &self.extraction));
        self.extraction.probe = None;
        let context = self.extraction.context.replace(of_read);
        Answer {
            is_accepted: is_ok || context.has_stopped,
            has_reached_table: context.has_reached_table,
            observed,
        }
    }

    /// Whether any of these keys is a field of a struct at `table`. The input need not be valid.
    pub(crate) fn has_field(&mut self, table: &[Step<'a>], keys: &[&'a str]) -> bool {
        !keys.is_empty() && self.ask(table, keys, Placement::FieldsOnly).observed.has_seen_probe
    }

    /// The first of many names that is a field of a struct at `table`.
    pub(crate) fn guess_field(&mut self, table: &[Step<'a>], names: &[&'a str]) -> Option<&'a str> {
        if names.is_empty() || !self.ask(table, names, Placement::Guesses).observed.has_seen_probe {
            return None;
        }
        match names.split_at(names.len() / 2) {
            ([], only) => only.first().copied(),
            (first, second) => {
                self.guess_field(table, first).or_else(|| self.guess_field(table, second))
            }
        }
    }

    /// Whether a struct or a map at `table` looks at the value of `key`. The input need not be valid.
    pub(crate) fn looks_at(&mut self, table: &[Step<'a>], key: &'a str) -> bool {
        self.ask(table, &[key], Placement::First).observed.has_seen_probe
    }

    /// Whether the type takes any key at its root.
    pub(crate) fn is_open(&mut self) -> bool {
        self.looks_at(&[], NO_FIELD)
    }

    /// An untagged enum swallows an error and tries its next variant, which still shows as one error more.
    fn is_unchanged_by(&mut self, table: &[Step<'a>], key: &'a str, usual_errors: usize) -> bool {
        let placement = if key == NO_FIELD { Placement::First } else { Placement::InPlace };
        let answer = self.ask(table, &[key], placement);
        answer.has_reached_table && answer.is_accepted && answer.observed.errors <= usual_errors
    }

    /// What the type copied and then ignored. The rules must have asked to list the copies.
    pub(crate) fn ignored_copies(&mut self) -> Vec<Ignored<'a>> {
        let (copies, mut ignored) = (std::mem::take(&mut self.context().copies), Vec::new());
        let mut sizes = HashMap::<&[Step<'a>], usize>::new();
        copies.iter().for_each(|copy| *sizes.entry(&copy.table).or_default() += 1);

        // For each table, how many errors are usual there. It is `None` if the table takes any key.
        let mut usual_errors = HashMap::new();
        let mut last_ignored = None::<Vec<Step<'a>>>;
        for copy in &copies {
            if self.extraction.values_read.get() > MOST_VALUES_READ {
                break;
            }
            if last_ignored.as_ref().is_some_and(|path| copy.table.starts_with(path)) {
                continue;
            }
            let table = &copy.table[..];
            let usual = *usual_errors.entry(table).or_insert_with(|| {
                let errors = self.ask(table, &[], Placement::InPlace).observed.errors;
                (sizes[table] <= FEW_KEYS || self.is_unchanged_by(table, NO_FIELD, errors))
                    .then_some(errors)
            });
            if usual.is_some_and(|errors| self.is_unchanged_by(table, copy.key, errors)) {
                let path = last_ignored.insert([table, &[Step::Key(copy.key)]].concat());
                ignored.extend(Ignored::all(path, &copy.stack, &[]));
            }
        }
        ignored
    }

    /// Finds the type's own spelling of the keys that variables have added. It says whether any changed.
    fn respell(&mut self, observed: &Observed) -> bool {
        let mut by_table = crate::dict::Builder::<Vec<Step<'a>>, Vec<NewKey<'a>>>::new();
        for new in std::mem::take(&mut self.context().new_keys) {
            by_table.set_default(new.table.clone(), Vec::new()).push(new);
        }
        let before = self.extraction.spellings.len();
        for (table, new_keys) in by_table.iter() {
            let alternatives = self.alternatives(new_keys, observed);
            let mut found = Vec::new();
            self.find_fields(table, &alternatives, &mut found);
            found.retain(|&(at, _)| !self.has_field(table, &[new_keys[at].key]));
            found.extend(self.names_in_refusals(table, new_keys, observed));
            // The first spelling that was found for a key is the one that stays.
            for (at, spelling) in found.into_iter().rev() {
                for variable in new_keys[at]
                    .stack
                    .variables()
                    .filter(|variable| variable.parts.len() > table.len())
                {
                    self.extraction.spellings.insert(variable, table.len(), spelling);
                }
            }
        }
        self.extraction.spellings.len() > before
    }

    /// The other spellings that each key could have, by the key's index: those of the layers, those of missing fields,
    /// and those of serde's `rename_all`.
    fn alternatives(&self, new_keys: &[NewKey<'a>], observed: &Observed) -> Vec<(usize, &'a str)> {
        let (siblings, start) = &new_keys[0].siblings;
        let siblings = Entries::of(siblings, *start, self.extraction.naming(&[]))
            .into_iter()
            .flatten()
            .map(|(key, _)| key);
        let names = Vec::from_iter(new_keys.iter().map(|new| new.key));
        let mut alternatives =
            with_same_letters(&names, siblings.chain(observed.missing.iter().copied()));
        for (at, new) in new_keys.iter().enumerate() {
            let conventional = new
                .stack
                .variables()
                .next()
                .map_or(&[][..], |first| first.conventional(new.table.len()));
            alternatives.extend(conventional.iter().map(|spelling| (at, spelling.as_str())));
        }
        let mut seen = HashSet::<&str>::from_iter(names);
        alternatives.retain(|&(_, spelling)| seen.insert(spelling));
        alternatives
    }

    /// Finds which spellings are fields by bisection. Most are not, so one probe rules out many.
    fn find_fields(
        &mut self,
        table: &[Step<'a>],
        spellings: &[(usize, &'a str)],
        found: &mut Vec<(usize, &'a str)>,
    ) {
        if !self.has_field(table, &Vec::from_iter(spellings.iter().map(|&(_, spelling)| spelling)))
        {
            return;
        }
        match spellings.split_at(spellings.len() / 2) {
            ([], only) => found.extend(only),
            (first, second) => {
                [first, second].into_iter().for_each(|half| self.find_fields(table, half, found))
            }
        }
    }

    /// An enum, or a struct that denies unknown fields, lists its names when it refuses one.
    fn names_in_refusals(
        &mut self,
        table: &[Step<'a>],
        new_keys: &[NewKey<'a>],
        observed: &Observed,
    ) -> Vec<(usize, &'a str)> {
        let lists = Vec::from_iter(observed.refused.iter().map(|(_, known)| *known));
        let mut found = Vec::new();
        for (at, new) in new_keys.iter().enumerate() {
            if !lists.iter().any(|known| choose(new.key, known).is_some()) {
                continue;
            }
            // The refusal may have been another table's, so this one is asked.
            let Observed { has_seen_probe, refused, .. } =
                self.ask(table, &[new.key], Placement::First).observed;
            let mut own = refused.iter().filter(|(name, _)| !has_seen_probe && name == new.key);
            found.extend(own.find_map(|(_, known)| choose(new.key, known)).map(|name| (at, name)));
        }
        found
    }
}
