//! What a cache reports to the `metrics` crate. `docs/memo.md` lists the names.

use std::sync::Arc;
use std::time::Duration;

use metrics::{
    Label, SharedString, Unit, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};

use super::report::Stats;

const LOAD_TIME: &str = "frostmap_cache_load_duration_seconds";

const GAUGES: [(&str, &str); 3] = [
    ("frostmap_cache_entries", "The entries in the cache."),
    ("frostmap_cache_weight", "What the entries weigh together."),
    ("frostmap_cache_capacity", "The most that the entries may weigh together."),
];

fn labels(name: Option<&Arc<str>>) -> Vec<Label> {
    let name = name.map_or(SharedString::const_str("unnamed"), |name| Arc::clone(name).into());
    vec![Label::new("cache", name)]
}

/// `sizes` are the number of entries, their weight and the capacity.
pub(super) fn record(name: Option<&Arc<str>>, stats: &Stats, sizes: [usize; 3]) {
    for (field, description, count) in stats.fields() {
        let metric = format!("frostmap_cache_{field}_total");
        describe_counter!(metric.clone(), description);
        counter!(metric, labels(name)).absolute(count);
    }
    for ((metric, description), size) in GAUGES.into_iter().zip(sizes) {
        describe_gauge!(metric, description);
        gauge!(metric, labels(name)).set(size as f64);
    }
    describe_histogram!(LOAD_TIME, Unit::Seconds, "How long loads took, with those that failed.");
}

#[inline(never)]
pub(super) fn record_load_time(name: Option<&Arc<str>>, time: Duration) {
    histogram!(LOAD_TIME, labels(name)).record(time);
}
