//! A cache's writers against each other: its budget and its queues.

use std::sync::Arc;
use std::time::Duration;

use crate::memo::{Memo, get, holding, insert, timed};
use crate::{Watched, model_with, overlapped, race};

#[test]
fn two_writers_share_the_last_place() {
    for keys in [0..0, 0..1] {
        model_with(2, move || {
            let memo = holding(1, keys.clone());
            race(&memo, |memo| insert(memo, 1, 1), |memo| insert(memo, 2, 2));
            assert_eq!((memo.len(), memo.weight(), memo.iter().count()), (1, 1, 1));
            assert_eq!((get(&memo, 0), memo.stats().evictions), (None, keys.end as u64 + 1));
            get(&memo, 1).is_some()
        });
    }
}

#[test]
fn room_that_is_given_back_never_shows_as_too_many_entries() {
    model_with(2, || {
        let fill = |memo: &Memo| {
            insert(memo, 1, 1);
            memo.len()
        };
        assert!(race(&holding(1, 0..1), |memo| memo.invalidate(&Watched::new(0)), fill).1 <= 1);
        overlapped()
    });
}

#[test]
fn a_lower_capacity_holds_against_a_writer() {
    model_with(2, || {
        let memo = holding(2, 0..1);
        race(&memo, |memo| memo.set_capacity(1), |memo| insert(memo, 1, 1));
        assert_eq!((memo.weight(), memo.iter().count()), (1, 1));
        overlapped()
    });
}

#[test]
fn an_entry_that_is_written_during_a_clear_is_counted_and_can_be_evicted() {
    model_with(2, || {
        let memo = holding(1, 0..1);
        race(&memo, Memo::clear, |memo| insert(memo, 1, 1));
        assert_eq!((get(&memo, 0), memo.len()), (None, memo.iter().count()));
        let was_kept = memo.len() == 1;
        insert(&memo, 2, 2);
        assert_eq!((get(&memo, 2), memo.len()), (Some(2), 1));
        was_kept
    });
}

#[test]
fn a_new_value_is_not_removed_for_the_old_ones_deadline() {
    model_with(2, || {
        let (memo, set_time) = timed(Memo::builder().time_to_live(Duration::from_secs(10)));
        insert(&memo, 0, 0);
        set_time(10);
        race(&memo, |memo| insert(memo, 0, 1), |memo| insert(memo, 1, 1));
        assert_eq!((get(&memo, 0), memo.len(), memo.stats().expirations), (Some(1), 2, 1));
        overlapped()
    });
}

#[test]
fn a_cache_that_is_seen_empty_gives_no_value() {
    for has_weigher in [false, true] {
        model_with(2, move || {
            let builder = Memo::builder().capacity(4);
            let memo =
                Arc::new(if has_weigher { builder.weigher(|_, _| 2) } else { builder }.build());
            insert(&memo, 1, 7);
            let look = |memo: &Memo| memo.is_empty().then(|| get(memo, 1));
            let ((), seen) = race(&memo, Memo::clear, look);
            assert_eq!(seen.flatten(), None);
            seen.is_some()
        });
    }
}
