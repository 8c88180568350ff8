//! Loads that are spawned, abandoned, handed on or made in bulk, and tags against a load.

use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use loom::future::block_on;
use loom::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::memo::{Memo, get, holding, timed};
use crate::{Watched, model_with, overlapped, race};

fn load(memo: &Memo, loader: impl FnOnce() -> u32) -> u32 {
    memo.get_or_insert_with(&Watched::new(1), || Watched::new(loader())).get()
}

/// The task runs on the caller's thread, unless it `is_dropped`.
fn load_spawned(memo: &Memo, is_dropped: bool) -> u32 {
    let (key, spawn) = (Watched::new(1), |task| {
        if !is_dropped {
            block_on(task)
        }
    });
    let load = async || Ok::<_, ()>(Watched::new(10));
    block_on(memo.entry(&key).or_try_insert_spawned(spawn, load)).unwrap().get()
}

#[test]
fn a_spawned_load_answers_both_callers_even_if_its_task_is_dropped() {
    for is_dropped in [false, true] {
        model_with(2, move || {
            let memo = holding(4, 0..0);
            let (a, b) =
                race(&memo, move |memo| load_spawned(memo, is_dropped), |memo| load(memo, || 20));
            assert_eq!((a, get(&memo, 1)), (b, Some(b)));
            a == 10
        });
    }
}

#[test]
fn an_abandoned_load_is_not_stored() {
    model_with(2, || {
        let (memo, set_time) = timed(Memo::builder().abandon_loads_after(Duration::from_secs(10)));
        let slow = move |memo: &Memo| {
            load(memo, || {
                set_time(11);
                10
            })
        };
        let (a, b) = race(&memo, slow, |memo| load(memo, || 20));
        let is_abandoned = memo.stats().abandoned_loads == 1;
        assert_eq!((a != b, get(&memo, 1)), (is_abandoned, Some(b)));
        is_abandoned
    });
}

#[test]
fn a_waiter_that_leaves_after_a_failure_strands_nobody() {
    model_with(2, || {
        let memo = frostmap::Memo::<u32, u32>::new(4);
        let call = |memo: frostmap::Memo<u32, u32>| async move {
            memo.get_or_insert_with_async(&1, async || 7).await
        };
        let (mut leaver, mut stayer) = (None, None);
        let failed = memo.try_get_or_insert_with(&1, || {
            // A future that the loader polled itself would not wait, so another thread polls it.
            let (mut first, second) = (Box::pin(call(memo.clone())), call(memo.clone()));
            let poll_once = move || {
                assert!(first.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
                first
            };
            leaver = Some(loom::thread::spawn(poll_once).join().unwrap());
            stayer = Some(loom::thread::spawn(move || block_on(second)));
            Err(())
        });
        drop(leaver);
        let was_loaded = memo.contains_key(&1);
        assert_eq!((failed, stayer.unwrap().join().unwrap()), (Err(()), 7));
        was_loaded
    });
}

#[test]
fn bulk_loads_of_the_same_keys_in_opposite_orders_both_end() {
    model_with(2, || {
        let many = |keys: [u32; 2], value| {
            move |memo: &Memo| {
                let load = |missing: Vec<Watched>| {
                    Ok::<_, ()>(missing.into_iter().map(|key| (key, Watched::new(value))))
                };
                let found = memo.get_many_or_try_insert_with(keys.map(Watched::new), load).unwrap();
                [0, 1].map(|at| found[at].as_ref().unwrap().get())
            }
        };
        let memo = holding(4, 0..0);
        let (a, b) = race(&memo, many([1, 2], 10), many([2, 1], 20));
        assert_eq!((a, memo.stats().loads), ([b[1], b[0]], 2));
        a[0] == a[1]
    });
}

fn tagged() -> Arc<Memo> {
    Arc::new(Memo::builder().tags(|_, _| vec!["tag".into()]).build())
}

#[test]
fn a_value_from_before_its_tags_invalidation_is_neither_stored_nor_given_to_a_later_call() {
    model_with(2, || {
        let (memo, source) = (tagged(), Arc::new(AtomicU32::new(0)));
        let changed = Arc::clone(&source);
        let change = move |memo: &Memo| {
            changed.store(1, SeqCst);
            memo.invalidate_tag("tag");
            load(memo, || 1)
        };
        let (later, earlier) = race(&memo, change, move |memo| load(memo, || source.load(SeqCst)));
        assert_eq!((later, get(&memo, 1)), (1, Some(1)));
        earlier == 0
    });
}

#[test]
fn a_load_outlasts_the_invalidation_of_another_tag() {
    model_with(2, || {
        let memo = tagged();
        race(&memo, |memo| memo.invalidate_tag("other"), |memo| load(memo, || 7));
        assert_eq!(get(&memo, 1), Some(7));
        overlapped()
    });
}

#[test]
fn a_load_that_reads_a_tagged_entry_does_not_outlive_its_invalidation() {
    model_with(2, || {
        let memo = tagged();
        crate::memo::insert(&memo, 2, 7);
        race(
            &memo,
            |memo| memo.invalidate_tag("tag"),
            |memo| load(memo, || get(memo, 2).unwrap_or(0)),
        );
        assert_ne!(get(&memo, 1), Some(7));
        overlapped()
    });
}
