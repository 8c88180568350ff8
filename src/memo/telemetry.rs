//! What a cache reports to the `metrics` crate. `docs/memo.md` lists the names.

use std::sync::Arc;
use std::time::Duration;

use metrics::{
    Label, SharedString, Unit, counter, describe_counter, describe_histogram, histogram,
};

use super::report::Stats;
use crate::sync::Mutex;
use crate::telemetry::meters::{GaugePart, Metric};

const LOAD_TIME: &str = "frostmap_cache_load_duration_seconds";

const GAUGES: [Metric; 3] = [
    ("frostmap_cache_entries", "The entries in the cache."),
    ("frostmap_cache_weight", "What the entries weigh together."),
    ("frostmap_cache_capacity", "The most that the entries may weigh together."),
];

fn labels(name: Option<&Arc<str>>) -> Vec<Label> {
    let name = name.map_or(SharedString::const_str("unnamed"), |name| Arc::clone(name).into());
    vec![Label::new("cache", name)]
}

/// What a cache has reported so far. Caches may share a name, and one may be rebuilt under its own, so each adds its part.
#[derive(Default)]
pub(super) struct Reported(Mutex<Option<Box<Report>>>);

type Report = (Stats, [GaugePart; 3]);

impl Reported {
    /// `sizes` are the number of entries, their weight and the capacity.
    pub(super) fn record(
        &self,
        name: Option<&Arc<str>>,
        stats: &dyn Fn() -> Stats,
        sizes: [usize; 3],
    ) {
        let shares =
            std::array::from_fn(|at| GaugePart::add(GAUGES[at], &labels(name), sizes[at] as f64));
        // The counts are read under the lock, so that racing calls report each increment once.
        let mut reported = self.0.lock();
        let now = stats();
        let before = reported.replace(Box::new((now, shares)));
        drop(reported);
        let before = before.map_or(Stats::default(), |before| before.0);
        for ((field, description, count), (.., earlier)) in
            now.fields().into_iter().zip(before.fields())
        {
            let metric = format!("frostmap_cache_{field}_total");
            describe_counter!(metric.clone(), description);
            counter!(metric, labels(name)).increment(count.saturating_sub(earlier));
        }
        describe_histogram!(
            LOAD_TIME,
            Unit::Seconds,
            "How long loads took, with those that failed."
        );
    }
}

#[inline(never)]
pub(super) fn record_load_time(name: Option<&Arc<str>>, time: Duration) {
    histogram!(LOAD_TIME, labels(name)).record(time);
}
