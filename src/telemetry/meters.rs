//! Counters and gauges for the `metrics` crate that add up when several owners report under one name.

#[cfg(feature = "reload")]
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[cfg(feature = "metrics")]
use metrics::{Gauge, Label};

/// The name of a metric, and its description.
#[cfg(feature = "metrics")]
pub(crate) type Metric = (&'static str, &'static str);

/// The events that have not been reported yet. It publishes no other memory, so it is relaxed.
#[cfg(feature = "reload")]
#[derive(Default)]
pub(crate) struct Tally(AtomicU64);

#[cfg(feature = "reload")]
impl Tally {
    pub(crate) fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Relaxed);
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn report(&self, (name, description): Metric, labels: &[Label]) {
        metrics::describe_counter!(name, description);
        metrics::counter!(name, labels.to_vec()).increment(self.0.swap(0, Relaxed));
    }
}

/// One owner's part of a gauge, which is taken back when this is dropped.
#[cfg(feature = "metrics")]
pub(crate) struct GaugePart(std::panic::AssertUnwindSafe<Gauge>, f64);

#[cfg(feature = "metrics")]
impl GaugePart {
    /// The part is rounded to a binary fraction, so that taking it back leaves no rounding error in the gauge.
    pub(crate) fn add((name, description): Metric, labels: &[Label], part: f64) -> Self {
        metrics::describe_gauge!(name, description);
        let (gauge, part) =
            (metrics::gauge!(name, labels.to_vec()), (part * 1024.0).ceil() / 1024.0);
        gauge.increment(part);
        Self(std::panic::AssertUnwindSafe(gauge), part)
    }
}

#[cfg(feature = "metrics")]
impl Drop for GaugePart {
    fn drop(&mut self) {
        self.0.decrement(self.1);
    }
}
