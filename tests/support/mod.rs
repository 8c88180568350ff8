//! What the tests share.
#![allow(dead_code, reason = "each test binary uses a part")]

pub mod fragile;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use frostmap::{Dict, Text, Value};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Far longer than anything should take. It only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(0xf057);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

pub fn hash_of(value: &impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

pub fn panics<R>(work: impl FnOnce() -> R) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// Panics without the hook's report.
pub fn fail() -> ! {
    std::panic::resume_unwind(Box::new("a planned panic"))
}

/// Waits for something that no channel or barrier can announce.
#[track_caller]
pub fn eventually(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Runs `work` on a thread of its own, so that a hang fails the test.
#[track_caller]
pub fn within_patience(work: impl FnOnce() + Send + 'static) {
    let worker = std::thread::spawn(work);
    eventually(|| worker.is_finished());
    worker.join().unwrap();
}

/// Polls futures by hand, and counts their wake-ups.
#[derive(Default)]
pub struct Task(AtomicUsize);

impl Task {
    pub fn new() -> Arc<Self> {
        Arc::default()
    }

    pub fn poll<F: Future + ?Sized>(self: &Arc<Self>, future: &mut Pin<Box<F>>) -> Poll<F::Output> {
        future.as_mut().poll(&mut Context::from_waker(&Waker::from(Arc::clone(self))))
    }

    pub fn wake_ups(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// Short and from few characters, so that equal and look-alike texts come up.
pub fn any_text() -> impl Strategy<Value = Text> {
    let characters =
        proptest::sample::select(&['a', 'b', '1', ':', '.', '"', '\\', '%', ' ', 'é'][..]);
    vec(characters, 0..4).prop_map(|characters| String::from_iter(characters).into())
}

pub fn any_value() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<u64>().prop_map(Value::from),
        (-2..3).prop_map(Value::from),
        (-4..5).prop_map(|halves| Value::from(f64::from(halves) / 2.0)),
        any_text().prop_map(Value::from),
    ];
    scalar.prop_recursive(3, 24, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Value::from),
            vec((any_text(), inner), 0..4).prop_map(|entries| Dict::from(entries).into()),
        ]
    })
}

pub fn any_dict() -> impl Strategy<Value = Dict> {
    vec((any_text(), any_value()), 0..6).prop_map(Dict::from)
}

/// `levels` dicts, one inside the other.
pub fn nested(levels: usize) -> Dict {
    (1..levels).fold(Dict::EMPTY, |inner, _| frostmap::dict! { "a" => inner })
}
