//! A clock that tests set.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frostmap::Memo;
use frostmap::memo::MemoBuilder;

pub const MINUTE: Duration = Duration::from_secs(60);

/// The cache, and a function that sets its clock in seconds.
pub fn on_mock_clock<V>(builder: MemoBuilder<u32, V>) -> (Memo<u32, V>, impl Fn(u64)) {
    let now = Arc::new(Mutex::new(Duration::ZERO));
    let seen = Arc::clone(&now);
    let set = move |seconds| *now.lock().unwrap() = Duration::from_secs(seconds);
    (builder.clock(move || *seen.lock().unwrap()).build(), set)
}
