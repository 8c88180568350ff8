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
}

/// The order of keys counts, since a type may keep it.
impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        Value::from(&self.dict).is_identical(&Value::from(&other.dict))
            && self.respelled == other.respelled
    }
}

impl From<Dict> for Document {
    fn from(dict: Dict) -> Self {
        Self { dict, respelled: BTreeSet::new(), expansions: HashMap::default() }
    }
}

impl From<Parsed> for Document {
    fn from(Parsed { dict, respelled }: Parsed) -> Self {
        Self { respelled, ..dict.into() }
    }
}
