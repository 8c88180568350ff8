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
    builder: frostmap::MemoBuilder<Watched, Watched>,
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

#[test]
fn a_reader_in_a_second_row_of_seats_is_waited_for() {
    model(|| {
        let read = |memo: &Memo| {
            let (first, second) = (memo.pin(), memo.pin());
            drop(first);
            second.get(&Watched::new(0)).map(Watched::get)
        };
        let (seen, ()) = race(&holding(1, 0..1), read, |memo| insert(memo, 1, 1));
        assert!(matches!(seen, None | Some(0)));
        seen.is_some()
    });
}

#[test]
fn a_row_of_seats_is_whole_before_another_thread_reads_it() {
    model(|| {
        let read = |memo: &Memo| (memo.pin(), get(memo, 0)).1;
        let (stats, seen) = race(&holding(1, 0..1), Memo::stats, read);
        assert!(seen == Some(0) && stats.hits <= 1);
        stats.hits == 1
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
fn readers_that_share_a_seat_in_turn_lose_no_count() {
    model(|| {
        let memo = holding(1, 0..1);
        race(&memo, |memo| get(memo, 0), |memo| get(memo, 0));
        assert_eq!(memo.stats().hits, 2);
        overlapped()
    });
}

#[test]
fn a_row_of_seats_that_was_found_empty_is_looked_at_when_it_is_used_again() {
    model(|| {
        let read = |memo: &Memo| {
            let (first, second) = (memo.pin(), memo.pin());
            drop(first);
            second.get(&Watched::new(0)).map(Watched::get)
        };
        let memo = holding(4, 0..2);
        read(&memo);
        memo.invalidate(&Watched::new(1));
        let (seen, was_there) = race(&memo, read, |memo| memo.invalidate(&Watched::new(0)));
        assert!(matches!(seen, None | Some(0)) && was_there);
        seen.is_some()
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

#[test]
fn a_reader_that_finds_its_row_marked_by_another_still_sees_the_unlinking() {
    model(|| {
        let read = |memo: &Memo| {
            let (first, second) = (memo.pin(), memo.pin());
            drop(first);
            second.get(&Watched::new(0)).map(Watched::get)
        };
        let memo = holding(4, 0..2);
        read(&memo);
        memo.invalidate(&Watched::new(1));
        let write = |memo: &Memo| {
            memo.invalidate(&Watched::new(0));
            // While the reader has the first row, this marks the second and releases nothing.
            std::mem::forget(memo.pin());
        };
        let (seen, ()) = race(&memo, read, write);
        assert!(matches!(seen, None | Some(0)));
        seen.is_some()
    });
}
