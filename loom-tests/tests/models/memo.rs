//! A cache's loads, and its reclamation against reads.

use std::sync::Arc;

use loom::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::{Watched, model, race};

type Memo = frostmap::Memo<Watched, Watched>;

fn holding(capacity: usize, keys: std::ops::Range<u32>) -> Arc<Memo> {
    let memo = Memo::new(capacity);
    keys.for_each(|key| insert(&memo, key, key));
    Arc::new(memo)
}

fn insert(memo: &Memo, key: u32, value: u32) {
    memo.insert(Watched::new(key), Watched::new(value));
}

fn get(memo: &Memo, key: u32) -> Option<u32> {
    memo.get(&Watched::new(key)).map(|value| value.get())
}

fn load(memo: &Memo, key: u32, loader: impl FnOnce() -> u32) -> u32 {
    memo.get_or_insert_with(&Watched::new(key), || Watched::new(loader())).get()
}

#[test]
fn two_callers_share_one_load() {
    model(|| {
        let memo = holding(4, 0..0);
        let (a, b) = race(&memo, |memo| load(memo, 1, || 10), |memo| load(memo, 1, || 20));
        assert_eq!((a, get(&memo, 1), memo.stats().loads), (b, Some(b), 1));
    });
}

#[test]
fn a_task_takes_over_from_a_failed_load() {
    model(|| {
        let fail = |memo: &Memo| memo.try_get_or_insert_with(&Watched::new(1), || Err(())).is_ok();
        let succeed = |memo: &Memo| {
            let key = Watched::new(1);
            loom::future::block_on(memo.get_or_insert_with_async(&key, async || Watched::new(7)))
                .get()
        };
        assert_eq!(race(&holding(4, 0..0), fail, succeed).1, 7);
    });
}

#[test]
fn loaders_that_need_each_other_both_end() {
    model(|| {
        let needing =
            |key, other| move |memo: &Memo| load(memo, key, || load(memo, other, || 0) + 1);
        let (a, b) = race(&holding(4, 0..0), needing(1, 2), needing(2, 1));
        assert!(a.max(b) >= 1);
    });
}

#[test]
fn a_value_from_before_an_invalidation_is_not_stored() {
    model(|| {
        let (memo, source) = (holding(4, 0..0), Arc::new(AtomicU32::new(0)));
        let changed = Arc::clone(&source);
        let change = move |memo: &Memo| {
            changed.store(1, SeqCst);
            memo.invalidate(&Watched::new(1))
        };
        race(&memo, change, |memo| load(memo, 1, || source.load(SeqCst)));
        assert_ne!(get(&memo, 1), Some(0));
    });
}

#[test]
fn an_evicted_entry_is_freed_after_every_read() {
    model(|| {
        let read = |memo: &Memo| [get(memo, 0), get(memo, 1)];
        let (seen, ()) = race(&holding(1, 0..1), read, |memo| insert(memo, 1, 1));
        assert!(matches!(seen, [None | Some(0), None | Some(1)]));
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
    });
}

#[test]
fn a_row_of_seats_is_whole_before_another_thread_reads_it() {
    model(|| {
        let read = |memo: &Memo| (memo.pin(), get(memo, 0)).1;
        let (stats, seen) = race(&holding(1, 0..1), Memo::stats, read);
        assert!(seen == Some(0) && stats.hits <= 1);
    });
}

#[test]
fn a_key_is_found_while_its_value_is_replaced() {
    model(|| {
        let (seen, ()) = race(&holding(1, 0..1), |memo| get(memo, 0), |memo| insert(memo, 0, 1));
        assert!(matches!(seen, Some(0 | 1)));
    });
}

#[test]
fn a_key_is_found_while_the_table_grows() {
    model(|| {
        assert_eq!(
            race(&holding(9, 0..4), |memo| get(memo, 0), |memo| insert(memo, 4, 4)).0,
            Some(0)
        );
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
        race(&Arc::new(memo), |memo| memo.invalidate(&Watched::new(0)), Memo::clear);
        assert!(removed.try_iter().eq([7]));
    });
}

#[test]
fn readers_that_share_a_seat_in_turn_lose_no_count() {
    model(|| {
        let memo = holding(1, 0..1);
        race(&memo, |memo| get(memo, 0), |memo| get(memo, 0));
        assert_eq!(memo.stats().hits, 2);
    });
}
