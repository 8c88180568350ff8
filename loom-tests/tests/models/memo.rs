//! A cache's reclamation against reads.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::{Watched, model, model_with, overlapped, race};

pub type Memo = frostmap::Memo<Watched, Watched>;

pub fn holding(capacity: usize, keys: std::ops::Range<u32>) -> Arc<Memo> {
    let memo = Memo::new(capacity);
    keys.for_each(|key| insert(&memo, key, key));
    Arc::new(memo)
}

/// A cache whose clock starts at 0 seconds, and a function that sets it. Loom does not see the clock.
pub fn timed(
    builder: frostmap::memo::MemoBuilder<Watched, Watched>,
) -> (Arc<Memo>, impl Fn(u64) + 'static) {
    let now = Arc::new(AtomicU64::new(0));
    let seen = Arc::clone(&now);
    let memo = builder.clock(move || Duration::from_secs(seen.load(Relaxed))).build();
    (Arc::new(memo), move |seconds| now.store(seconds, Relaxed))
}

pub fn insert(memo: &Memo, key: u32, value: u32) {
    memo.insert(Watched::new(key), Watched::new(value));
}

pub fn get(memo: &Memo, key: u32) -> Option<u32> {
    memo.get(&Watched::new(key)).map(|value| value.get())
}

#[test]
fn an_evicted_entry_is_freed_after_every_read() {
    model(|| {
        let read = |memo: &Memo| [get(memo, 0), get(memo, 1)];
        let (seen, ()) = race(&holding(1, 0..1), read, |memo| insert(memo, 1, 1));
        assert!(matches!(seen, [None | Some(0), None | Some(1)]));
        seen[0].is_some()
    });
}

/// Reads key 0 through the last of `pins` pins, once the others have gone. Here the first row has one reader slot, the
/// second has two, and the third is for overflow.
fn get_through_pin(memo: &Memo, pins: usize) -> Option<u32> {
    let last = Vec::from_iter((0..pins).map(|_| memo.pin())).pop().unwrap();
    last.get(&Watched::new(0)).map(Watched::get)
}

#[test]
fn a_reader_in_a_further_row_of_slots_is_waited_for() {
    for (pins, pre_emptions) in [(2, 2), (4, 1)] {
        model_with(pre_emptions, move || {
            let read = move |memo: &Memo| get_through_pin(memo, pins);
            let (seen, was_there) =
                race(&holding(1, 0..1), read, |memo| memo.invalidate(&Watched::new(0)));
            assert!(matches!(seen, None | Some(0)) && was_there);
            seen.is_some()
        });
    }
}

#[test]
fn a_row_of_slots_is_whole_before_another_thread_reads_it() {
    model(|| {
        let (stats, seen) = race(&holding(1, 0..1), Memo::stats, |memo| get_through_pin(memo, 2));
        assert!(seen == Some(0) && stats.hits <= 1);
        stats.hits == 1
    });
}

#[test]
fn two_readers_that_add_a_row_of_slots_agree_on_one() {
    model(|| {
        let memo = holding(1, 0..1);
        std::mem::forget(memo.pin());
        assert_eq!(race(&memo, |memo| get(memo, 0), |memo| get(memo, 0)), (Some(0), Some(0)));
        assert_eq!(memo.stats().hits, 2);
        overlapped()
    });
}

#[test]
fn a_key_is_found_while_its_value_is_replaced() {
    model(|| {
        let (seen, ()) = race(&holding(1, 0..1), |memo| get(memo, 0), |memo| insert(memo, 0, 1));
        assert!(matches!(seen, Some(0 | 1)));
        seen == Some(0)
    });
}

#[test]
fn a_key_is_found_while_the_table_grows() {
    model(|| {
        assert_eq!(
            race(&holding(9, 0..6), |memo| get(memo, 0), |memo| insert(memo, 6, 6)).0,
            Some(0)
        );
        overlapped()
    });
}

#[test]
fn a_listener_reads_an_entry_before_another_writer_frees_it() {
    model(|| {
        let (sender, removed) = std::sync::mpsc::channel();
        let memo = Memo::builder()
            .on_removal(move |_, value, _| sender.send(value.get()).unwrap())
            .build();
        insert(&memo, 0, 7);
        let (was_first, ()) =
            race(&Arc::new(memo), |memo| memo.invalidate(&Watched::new(0)), Memo::clear);
        assert!(removed.try_iter().eq([7]));
        was_first
    });
}

#[test]
fn readers_that_share_a_slot_in_turn_lose_no_count() {
    model(|| {
        let memo = holding(1, 0..1);
        race(&memo, |memo| get(memo, 0), |memo| get(memo, 0));
        assert_eq!(memo.stats().hits, 2);
        overlapped()
    });
}

#[test]
fn a_predicate_reads_an_entry_before_another_writer_frees_it() {
    model_with(2, || {
        let judge = |memo: &Memo| memo.invalidate_if(|key, value| key.get() != value.get());
        let memo = holding(4, 0..1);
        race(&memo, judge, |memo| memo.invalidate(&Watched::new(0)));
        assert_eq!(memo.len(), 0);
        overlapped()
    });
}

#[test]
fn an_iterator_finds_an_entry_while_its_value_is_replaced() {
    model(|| {
        let list = |memo: &Memo| Vec::from_iter(memo.iter().map(|(_, value)| value.get()));
        let (seen, ()) = race(&holding(1, 0..1), list, |memo| insert(memo, 0, 1));
        assert!(matches!(seen[..], [0 | 1]));
        seen == [0]
    });
}

#[test]
fn an_entry_that_expires_is_freed_after_every_read() {
    model(|| {
        let (memo, set_time) = timed(Memo::builder().time_to_idle(Duration::from_secs(10)));
        insert(&memo, 0, 0);
        set_time(9);
        let later = move |memo: &Memo| {
            set_time(10);
            insert(memo, 1, 1);
        };
        let (seen, ()) = race(&memo, |memo| get(memo, 0), later);
        assert!(
            matches!(seen, None | Some(0)) && memo.len() as u64 + memo.stats().expirations == 2
        );
        seen.is_some()
    });
}

/// A cache with one entry so heavy that the others stay in its garbage when they are replaced. An entry weighs its
/// key, or 1 for key 0.
fn with_room_for_garbage() -> Arc<Memo> {
    let memo = Memo::builder().weigher(|key: &Watched, _| key.get() as usize).build();
    [1_000, 0].into_iter().for_each(|key| insert(&memo, key, 0));
    Arc::new(memo)
}

#[test]
fn a_node_is_reused_after_every_read() {
    model_with(1, || {
        let rewrite = |memo: &Memo| (1..8).for_each(|value| insert(memo, 0, value));
        race(&with_room_for_garbage(), |memo| get(memo, 0).unwrap(), rewrite).0 == 0
    });
}

#[test]
fn a_writer_may_rely_on_another_writers_scan() {
    use frostmap::{Epochs, PinKind};
    use loom::sync::atomic::AtomicBool;

    model_with(2, || {
        let shared = Arc::new((Epochs::default(), AtomicBool::new(true), Watched::new(7)));
        let scanned = Arc::clone(&shared);
        let scanner = loom::thread::spawn(move || _ = scanned.0.settle(scanned.0.stamp(), 0));
        let (seen, _) = race(
            &shared,
            |(epochs, is_linked, item)| {
                let _pin = epochs.pin(PinKind::Whole);
                is_linked.load(Relaxed).then(|| item.get())
            },
            |(epochs, is_linked, item)| {
                is_linked.store(false, Relaxed);
                epochs.settle(epochs.stamp(), 0).map(|_| item.spoil())
            },
        );
        scanner.join().unwrap();
        assert!(matches!(seen, None | Some(7)));
        seen.is_some()
    });
}

/// Runs a model as on Linux, and as on a system without a heavy fence.
fn with_both_fences(run: impl Fn()) {
    for lacks_heavy_fence in [false, true] {
        frostmap::LACKS_HEAVY_FENCE.set(lacks_heavy_fence);
        run();
    }
    frostmap::LACKS_HEAVY_FENCE.set(false);
}

#[test]
fn an_ejected_reader_keeps_its_entry_and_finds_no_freed_one() {
    with_both_fences(|| {
        model_with(2, || {
            let rewrite = |memo: &Memo| (1..3).for_each(|value| insert(memo, 0, value));
            let (seen, ()) = race(&holding(1, 0..1), |memo| get(memo, 0), rewrite);
            assert!(matches!(seen, Some(0..3)));
            seen == Some(0)
        });
    });
}

#[test]
fn an_ejected_reader_is_done_with_one_entry_before_it_announces_the_next() {
    with_both_fences(|| {
        model_with(2, || {
            let remove = |memo: &Memo| memo.invalidate(&Watched::new(0));
            assert_eq!(race(&holding(2, 0..2), |memo| get(memo, 1), remove), (Some(1), true));
            overlapped()
        });
    });
}

#[test]
fn an_ejected_reader_finds_no_entry_through_an_old_table() {
    with_both_fences(|| {
        model_with(2, || {
            let clear_twice = |memo: &Memo| {
                memo.clear();
                insert(memo, 0, 1);
                memo.clear();
            };
            race(&holding(1, 0..1), |memo| get(memo, 0), clear_twice).0 == Some(0)
        });
    });
}

#[test]
fn a_pin_that_comes_after_a_scan_holds_back_nothing_older() {
    use frostmap::{Epochs, PinKind};

    loom::model(|| {
        let epochs = Epochs::default();
        let (earlier, stamp) = (epochs.pin(PinKind::Whole), epochs.stamp());
        assert!(epochs.settle(stamp, 0).is_err());
        drop(earlier);
        let _later = epochs.pin(PinKind::Whole);
        assert!(epochs.settle(stamp, 0).is_ok());
    });
}

#[test]
fn a_writer_may_rely_on_another_writers_ejection() {
    use frostmap::{Epochs, Hazard, PinKind};
    use loom::sync::atomic::AtomicBool;

    const ADDRESS: usize = 64;
    model_with(2, || {
        let shared = Arc::new((Epochs::default(), AtomicBool::new(true), Watched::new(7)));
        let ejecting = Arc::clone(&shared);
        let ejector = loom::thread::spawn(move || _ = ejecting.0.settle(ejecting.0.stamp(), 0));
        let (seen, _) = race(
            &shared,
            |(epochs, is_linked, item)| {
                let pin = epochs.pin(PinKind::Lookup);
                (is_linked.load(Relaxed) && pin.protect(Hazard::Node, ADDRESS)).then(|| item.get())
            },
            |(epochs, is_linked, item)| {
                is_linked.store(false, Relaxed);
                let hazards = epochs.settle(epochs.stamp(), 0).ok();
                hazards.filter(|hazards| !hazards.contains(ADDRESS)).map(|_| item.spoil())
            },
        );
        ejector.join().unwrap();
        assert!(matches!(seen, None | Some(7)));
        seen.is_some()
    });
}
