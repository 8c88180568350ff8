//! How a call got its value, and entries with a refresh age of their own.

use std::sync::Arc;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::Poll::Ready;
use std::time::Duration;

use frostmap::Memo;
use frostmap::Outcome::{self, Hit, Joined, Loaded, Stale};
use frostmap::memo::{MemoBuilder, Served};

use crate::calls::Call;

pub fn on_clock<K, V>(builder: MemoBuilder<K, V>) -> (Memo<K, V>, impl Fn(u64)) {
    let now = Arc::new(AtomicU64::new(0));
    let seen = Arc::clone(&now);
    (builder.clock(move || Duration::from_secs(seen.load(SeqCst))).build(), move |seconds| {
        now.store(seconds, SeqCst)
    })
}

type Figures = (Outcome, Option<u64>, Option<u64>);

fn figures(served: Served) -> Figures {
    (
        served.outcome(),
        served.age().map(|age| age.as_secs()),
        served.expires_in().map(|left| left.as_secs()),
    )
}

/// A value is its own refresh age, and lives ten times as long. 0 is never refreshed, and lives a minute.
fn by_value() -> MemoBuilder<u32, u64> {
    Memo::builder()
        .refresh_after_with(|_, &age| (age > 0).then(|| Duration::from_secs(age)))
        .expire_after(|_, &age| Duration::from_secs(if age > 0 { 10 * age } else { 60 }))
}

fn load(memo: &Memo<u32, u64>, result: Result<u64, ()>) -> Option<Figures> {
    let mut seen = None;
    _ = memo.entry(&1).inspect(|served| seen = Some(figures(served))).or_try_insert_with(|| result);
    seen
}

#[test]
fn a_value_is_loaded_then_hit_then_stale_until_a_refresh_succeeds() {
    let (memo, set_time) = on_clock(by_value());
    assert_eq!(
        [load(&memo, Err(())), load(&memo, Ok(5))],
        [None, Some((Loaded, Some(0), Some(50)))]
    );
    set_time(4);
    assert_eq!(load(&memo, Err(())), Some((Hit, Some(4), Some(46))));
    set_time(6);
    // The second call comes during the pause after the failure, and so does not try.
    assert_eq!([load(&memo, Err(())), load(&memo, Ok(9))], [Some((Stale, Some(6), Some(44))); 2]);
    set_time(7);
    assert_eq!(load(&memo, Ok(0)), Some((Loaded, Some(0), Some(60))));
    set_time(66);
    assert_eq!(load(&memo, Err(())), Some((Hit, Some(59), Some(1))));
    assert_eq!(memo.entry(&1).expires_in(), Some(Duration::from_secs(1)));
}

#[test]
fn a_refresh_that_is_left_to_another_gives_a_stale_value() {
    let ((memo, set_time), mut seen, mut refresh) = (on_clock(by_value()), Vec::new(), None);
    memo.insert(1, 5);
    set_time(5);
    let entry = memo.entry(&1).refresh_with(|given| refresh = Some(given));
    entry.inspect(|served| seen.push(figures(served))).or_insert_with(|| unreachable!());
    memo.entry(&1).inspect(|served| seen.push(figures(served))).reload_if(|_| false).get();
    assert_eq!(seen, [(Stale, Some(5), Some(45)); 2]);
    refresh.unwrap().complete(2);
    assert_eq!(load(&memo, Err(())), Some((Hit, Some(0), Some(20))));
}

#[test]
fn a_waiters_figures_are_those_of_its_value_whatever_is_written_meanwhile() {
    let ((memo, set_time), seen) = (on_clock(by_value()), &Mutex::new(Vec::new()));
    let entry = || memo.entry(&1).inspect(|served| seen.lock().unwrap().push(figures(served)));
    let (task, (finish, result)) = (Mutex::new(None), tokio::sync::oneshot::channel());
    let mut spawner = Call::start(
        entry().or_try_insert_spawned(|spawned| *task.lock().unwrap() = Some(spawned), || result),
    );
    let mut waiter = Call::start(entry().or_insert_with_async(async || 0));
    let mut task = Call::start(task.lock().unwrap().take().unwrap());
    finish.send(3).unwrap();
    assert!(task.poll().is_ready());
    set_time(2);
    memo.insert(1, 9);
    assert_eq!((spawner.poll(), waiter.poll()), (Ready(Ok(3)), Ready(3)));
    assert_eq!(*seen.lock().unwrap(), [(Loaded, Some(2), Some(28)), (Joined, Some(2), Some(28))]);
}

#[test]
fn a_cache_without_times_reports_none() {
    let memo = Memo::new(10);
    assert_eq!(
        [(); 2].map(|()| load(&memo, Ok(1))),
        [Some((Loaded, None, None)), Some((Hit, None, None))]
    );
}

#[test]
fn jitter_shortens_an_entrys_own_refresh_age() {
    let (memo, set_time) = on_clock(by_value().jitter(0.5));
    let refreshed_by = |seconds| {
        set_time(seconds);
        (0..200).for_each(|key| _ = memo.get_or_insert_with(&key, || 1_000));
        memo.stats().refreshes
    };
    (0..200).for_each(|key| memo.insert(key, 100));
    let counts = [49, 75, 100].map(refreshed_by);
    assert!(matches!(counts, [0, 50..150, 200]), "{counts:?}");
}
