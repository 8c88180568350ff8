//! `Extraction`: the rules for reading one value, and what is learnt on the way.
//!
//! serde does not always say what a type wants. An option cannot be asked what it holds, and a flattened struct or
//! a tagged enum copies its input before it looks at it. So when a type refuses a variable's text that has another
//! reading, that is noted, and the whole value is read again.

use std::any::TypeId;
use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use super::context::ReadContext;
use crate::error::Error;
use crate::typed::layers::coerce::text_as_number;
use crate::typed::layers::{
    Data, LayerValue, LooseText, MergedLevel, Naming, Spellings, Stack, TypeHint, Variable,
};
use crate::typed::probe::Probe;
use crate::value::Value;
use crate::value::de::parse_bool;
use crate::value::path::Step;

/// The most times that a value is read again for the sake of text that was refused.
const MAX_GUESSES: usize = 64;

#[derive(Clone, Copy, Default)]
pub(crate) struct Rules<'a> {
    /// Whether to fill in the `ReadContext`.
    pub(crate) fills_context: bool,
    /// Whether the `ReadContext` also lists each entry that the type may have copied.
    pub(crate) lists_copies: bool,
    /// The variable whose path is to be noted.
    pub(crate) watched: Option<&'a Variable>,
}

/// What a type said that it wanted, when it refused some text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::typed) enum Expectation {
    List,
    Byte,
    Other,
}

/// What text is taken for, where no type and no earlier value says. They are tried in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
enum Guess {
    Untried,
    List,
    Number,
    Bool,
    Null,
    /// Every other guess has been refused.
    Text,
    /// It is a secret, whose list has turned out to be one of bytes.
    Bytes,
}

impl Guess {
    fn scalar(self, text: &str) -> Option<Value> {
        match self {
            Self::Number => text_as_number(text).ok().flatten(),
            Self::Bool => parse_bool(text).map(Value::Bool),
            Self::Null => text.is_empty().then_some(Value::Null),
            Self::Untried | Self::List | Self::Text | Self::Bytes => None,
        }
    }
}

pub(in crate::typed) struct Extraction<'a> {
    pub(in crate::typed) rules: Rules<'a>,
    pub(in crate::typed) context: RefCell<ReadContext<'a>>,
    /// The visitors of the options whose content has refused empty text.
    none_if_empty: RefCell<Vec<TypeId>>,
    /// The reading of each text that has been refused, by its address and whether it is an item.
    readings: RefCell<BTreeMap<(*const u8, bool), Guess>>,
    guesses: Cell<usize>,
    /// A copy of a binary secret has been refused for not being a list.
    wants_lists_of_bytes: Cell<bool>,
    must_retry: Cell<bool>,
    pub(in crate::typed) spellings: Spellings<'a>,
    /// It maps a table's path to its pairs of keys that name one field.
    pub(in crate::typed) aliases: BTreeMap<String, Vec<(&'a str, &'a str)>>,
    pub(in crate::typed) probe: Option<Probe<'a>>,
    /// How many values all probes have been given.
    pub(in crate::typed) values_read: Cell<usize>,
}

impl<'a> Extraction<'a> {
    #[inline]
    pub(in crate::typed) fn new(rules: Rules<'a>) -> Self {
        let (context, none_if_empty, readings, guesses, must_retry) = Default::default();
        let (wants_lists_of_bytes, spellings, probe, values_read) = Default::default();
        Self {
            rules,
            context,
            none_if_empty,
            readings,
            guesses,
            wants_lists_of_bytes,
            must_retry,
            spellings,
            aliases: BTreeMap::new(),
            probe,
            values_read,
        }
    }

    /// A probe is only asked one question, so it fills in nothing else of the context.
    #[inline]
    pub(in crate::typed) fn fills_context(&self) -> bool {
        self.rules.fills_context && self.probe.is_none()
    }

    #[inline]
    pub(in crate::typed) fn naming<'n>(&'n self, fields: &'n [&'a str]) -> Naming<'n, 'a> {
        Naming { spellings: Some(&self.spellings), ..Naming::of_type(fields) }
    }

    #[inline]
    pub(in crate::typed) fn aliases_at(
        &self,
        table: impl FnOnce() -> Vec<Step<'a>>,
    ) -> &[(&'a str, &'a str)] {
        let found = (!self.aliases.is_empty()).then(|| self.aliases.get(&Step::join(&table())));
        found.flatten().map_or(&[], Vec::as_slice)
    }

    /// Forgets what was noted and guessed under other spellings, since it may be wrong.
    pub(in crate::typed) fn start_afresh(&mut self) {
        (self.context, self.none_if_empty, self.readings, self.guesses) = Default::default();
    }

    /// Whether the last try has taught something for the next.
    #[inline]
    pub(in crate::typed) fn take_retry(&self) -> bool {
        self.must_retry.take()
    }

    #[inline]
    pub(in crate::typed) fn form(
        &self,
        stack: &Stack<'a>,
        type_hint: TypeHint,
    ) -> Result<MergedLevel<'a>, Error> {
        if type_hint == TypeHint::Any && self.guesses.get() > 0 {
            if let LayerValue::Untyped(Data::Scalar(Value::Bytes(bytes)), _) = *stack.top() {
                if self.wants_lists_of_bytes.get() {
                    return Ok(MergedLevel::Bytes(bytes));
                }
            }
            if let Some(loose @ LooseText { text, .. }) = stack.text_without_model() {
                return match self.guess(loose) {
                    Guess::List => stack.form(TypeHint::List),
                    Guess::Bytes => Ok(MergedLevel::Bytes(text.as_bytes())),
                    guess => Ok(guess.scalar(text).map_or(MergedLevel::Text(text), |scalar| {
                        MergedLevel::Scalar(Cow::Owned(scalar))
                    })),
                };
            }
        }
        stack.form(type_hint)
    }

    pub(super) fn is_none_if_empty(&self, visitor: TypeId) -> bool {
        self.none_if_empty.borrow().contains(&visitor)
    }

    /// Gives `None` for empty text, from the next try on, to the options that have this visitor.
    pub(super) fn note_none_if_empty(&self, visitor: TypeId) {
        if self.probe.is_none() && !self.is_none_if_empty(visitor) {
            self.none_if_empty.borrow_mut().push(visitor);
            self.must_retry.set(true);
        }
    }

    /// Finds the first of the refused `texts` that has an untried reading, and uses that reading from the next try on.
    pub(in crate::typed) fn guess_again(
        &self,
        mut texts: impl Iterator<Item = LooseText<'a>>,
        wanted: Expectation,
    ) {
        if self.may_guess() {
            _ = texts.any(|text| self.advance(text, wanted));
        }
    }

    /// Moves each untried text on to its next reading. This serves a type that does not say which text it refused.
    pub(super) fn guess_all(&self, texts: impl Iterator<Item = LooseText<'a>>) {
        if self.may_guess() {
            for text in texts.filter(|&text| self.guess(text) == Guess::Untried) {
                self.advance(text, Expectation::Other);
            }
        }
    }

    /// Gives binary secrets as lists of numbers, from the next try on.
    pub(super) fn guess_lists_of_bytes(&self) {
        if self.may_guess() && !self.wants_lists_of_bytes.replace(true) {
            self.must_retry.set(true);
        }
    }

    pub(super) fn is_running_out_of_guesses(&self) -> bool {
        self.guesses.get() == MAX_GUESSES / 4
    }

    pub(super) fn has_new_guess(&self) -> bool {
        self.must_retry.get()
    }

    fn may_guess(&self) -> bool {
        self.guesses.replace(self.guesses.get() + 1) < MAX_GUESSES
    }

    fn guess(&self, loose: LooseText<'_>) -> Guess {
        self.readings
            .borrow()
            .get(&(loose.text.as_ptr(), loose.is_item))
            .copied()
            .unwrap_or(Guess::Untried)
    }

    /// Moves on to the next reading that a text has, and says whether that changes anything.
    fn advance(&self, loose: LooseText<'_>, wanted: Expectation) -> bool {
        let (LooseText { text, variable, is_item }, present) = (loose, self.guess(loose));
        let is_possible = |guess: Guess| match guess {
            Guess::List => {
                wanted == Expectation::List && !variable.kind.is_in_document() && !is_item
            }
            _ => guess.scalar(text).is_some(),
        };
        let readings = [Guess::List, Guess::Number, Guess::Bool, Guess::Null];
        let next = readings.into_iter().find(|&guess| guess > present && is_possible(guess));
        let (key, next) = match variable.value.as_str() {
            Some(whole) if wanted == Expectation::Byte && is_item && variable.kind.is_secret() => {
                ((whole.as_ptr(), false), Guess::Bytes)
            }
            _ if next.is_none() && matches!(present, Guess::Untried | Guess::Text) => {
                return false;
            }
            _ => ((text.as_ptr(), is_item), next.unwrap_or(Guess::Text)),
        };
        self.readings.borrow_mut().insert(key, next);
        self.must_retry.set(true);
        true
    }
}
