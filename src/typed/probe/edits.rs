//! `ProbeEdits`: how a probe changes the entries of one map.

use std::collections::{BTreeSet, VecDeque};

use super::plan::{Placement, Probe};
use crate::error::Origin;
use crate::typed::layers::{Data, Entries, LayerValue, Stack};

#[derive(Default)]
pub(in crate::typed) struct ProbeEdits<'a> {
    /// Whether the next entry has an integer for its key.
    pub(in crate::typed) has_integer_key: bool,
    /// The entries that come before the map's own.
    first: VecDeque<(&'a str, Stack<'a>)>,
    /// The keys of the entries in `first`, which do not come again.
    moved: BTreeSet<&'a str>,
    /// The keys whose value no field accepts.
    pub(in crate::typed) probed: BTreeSet<&'a str>,
    /// The key whose value contains the probe's table.
    pub(in crate::typed) leads_to_table: Option<&'a str>,
}

impl<'a> ProbeEdits<'a> {
    /// The edits of the probe's own table.
    pub(in crate::typed) fn of_table(probe: &Probe<'a>, origin: &'a Origin) -> Self {
        let mut edits = Self::default();
        edits.probed.extend(&probe.keys);
        if probe.placement == Placement::Nowhere {
            edits.moved.extend(&probe.keys);
        } else if probe.placement != Placement::InPlace {
            let unread = || Stack::of(LayerValue::Typed(Data::Text("-"), origin, None));
            edits.first.extend(probe.keys.iter().map(|&key| (key, unread())));
            edits.moved.extend(&probe.keys);
        }
        edits.has_integer_key =
            matches!(probe.placement, Placement::FieldsOnly | Placement::Guesses);
        edits
    }

    /// The edits of a map whose entry for `key` contains the probe's table. That entry comes first.
    pub(in crate::typed) fn on_the_way(key: &'a str, entries: &Entries<'a>) -> Self {
        Self {
            first: entries.get(key).into_iter().collect(),
            moved: BTreeSet::from([key]),
            leads_to_table: Some(key),
            ..Self::default()
        }
    }

    /// The next entry of the edited map, whose own remaining entries are `rest`.
    #[cold]
    pub(in crate::typed) fn next(
        &mut self,
        rest: &mut Entries<'a>,
    ) -> Option<(&'a str, Stack<'a>)> {
        self.first.pop_front().or_else(|| rest.find(|(key, _)| !self.moved.contains(key)))
    }
}
