//! `Document`: a layer whose values have types of their own.

use std::collections::{BTreeSet, HashMap};

use foldhash::fast::RandomState;

use super::variable::Variable;
use crate::json::Parsed;
use crate::value::{Dict, Integer, Text, Value};

/// The contents of a file, or of another layer whose values have types of their own.
#[derive(Clone)]
pub(crate) struct Document {
    pub(crate) dict: Dict,
    /// The integers that were somewhere written otherwise than as their plain digits.
    pub(crate) respelled: BTreeSet<Integer>,
    /// What each text that has placeholders comes to, once they have been filled in.
    pub(crate) expansions: HashMap<Text, Variable, RandomState>,
    pub(crate) blanks: Blanks,
}

/// The nulls that stand where nothing was written, as after `auth:` in YAML. Each is known by its address, which
/// stays its own since its table is kept here.
#[derive(Clone, Default)]
pub(crate) struct Blanks(HashMap<usize, Dict, RandomState>);

impl Blanks {
    #[cfg_attr(not(feature = "yaml"), allow(dead_code))]
    pub(crate) fn insert(&mut self, table: &Dict, key: &str) {
        self.0.extend(table.get(key).map(|null| (std::ptr::from_ref(null).addr(), table.clone())));
    }

    pub(crate) fn contains(&self, value: &Value) -> bool {
        value.is_null() && self.0.contains_key(&std::ptr::from_ref(value).addr())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// The order of keys counts, since a type may keep it. Blanks are not compared, so a document with any equals none.
impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        crate::dict::is_identical(&self.dict, &other.dict)
            && self.blanks.is_empty()
            && other.blanks.is_empty()
            && self.respelled == other.respelled
    }
}

impl From<Dict> for Document {
    fn from(dict: Dict) -> Self {
        Self {
            dict,
            respelled: BTreeSet::new(),
            expansions: HashMap::default(),
            blanks: Blanks::default(),
        }
    }
}

impl From<Parsed> for Document {
    fn from(Parsed { dict, respelled }: Parsed) -> Self {
        Self { respelled, ..dict.into() }
    }
}
