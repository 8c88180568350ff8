//! A recorder for the `metrics` crate that keeps one number for each metric.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use metrics::{Counter, Gauge, Histogram, HistogramFn, Key, KeyName, Metadata, SharedString, Unit};

/// The key is a metric's name and labels, as Prometheus writes them. The flag says whether the number is a float's bits.
#[derive(Default)]
pub struct Recorder(Mutex<BTreeMap<String, (Arc<AtomicU64>, bool)>>);

impl Recorder {
    pub fn during<R>(&self, work: impl FnOnce() -> R) -> R {
        metrics::with_local_recorder(self, work)
    }

    /// A histogram gives the number of its samples.
    #[track_caller]
    pub fn figure(&self, metric: &str) -> f64 {
        let (number, is_float) = self.0.lock().unwrap().get(metric).cloned().expect(metric);
        if is_float { f64::from_bits(number.load(SeqCst)) } else { number.load(SeqCst) as f64 }
    }

    fn cell(&self, key: &Key, is_float: bool) -> Arc<AtomicU64> {
        let labels = String::from_iter(
            key.labels().map(|label| format!("{{{}={:?}}}", label.key(), label.value())),
        );
        let mut cells = self.0.lock().unwrap();
        Arc::clone(
            &cells.entry(format!("{}{labels}", key.name())).or_insert((Arc::default(), is_float)).0,
        )
    }
}

struct Samples(Arc<AtomicU64>);

impl HistogramFn for Samples {
    fn record(&self, _: f64) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl metrics::Recorder for Recorder {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(self.cell(key, false))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from_arc(self.cell(key, true))
    }

    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::from_arc(Arc::new(Samples(self.cell(key, false))))
    }
}
