//! Publishing against watching and unwatching.

use std::sync::{Arc, mpsc};

use frostmap::Published;
use frostmap::publish::Watch;

use crate::{model, model_with, race};

fn watch(slot: &Published<u32>) -> (Watch, mpsc::Receiver<(u32, u32)>) {
    let (sender, changes) = mpsc::channel();
    (slot.watch(move |&old, &new| sender.send((old, new)).unwrap()), changes)
}

fn add(slot: &Published<u32>) -> u64 {
    slot.update(|old| old + 1)
}

#[test]
fn racing_updates_both_count_and_are_watched_in_order() {
    model_with(2, || {
        let slot = Arc::new(Published::new(0));
        let (_watch, changes) = watch(&slot);
        let (a, b) = race(&slot, add, add);
        assert_eq!((a + b, *slot.load()), (3, 2));
        assert!(changes.try_iter().eq([(0, 1), (1, 2)]));
        a == 1
    });
}

#[test]
fn a_new_watcher_is_told_of_a_version_or_can_already_read_it() {
    model(|| {
        let slot = Arc::new(Published::new(0));
        let start = |slot: &Published<u32>| (watch(slot), *slot.snapshot());
        let (_, ((_watch, changes), read)) = race(&slot, add, start);
        add(&slot);
        let told = Vec::from_iter(changes.try_iter());
        assert!(matches!((&told[..], read), ([(0, 1), (1, 2)], _) | ([(1, 2)], 1)), "{told:?}");
        told.len() == 2
    });
}

#[test]
fn an_unwatched_callback_is_dropped_and_the_others_go_on() {
    model(|| {
        let slot = Arc::new(Published::new(0));
        let ((leaving, its_changes), (_staying, changes)) = (watch(&slot), watch(&slot));
        race(&slot, add, move |_| drop(leaving));
        let told = Vec::from_iter(its_changes.try_iter());
        assert_eq!(its_changes.try_recv(), Err(mpsc::TryRecvError::Disconnected));
        add(&slot);
        assert!(matches!(told[..], [] | [(0, 1)]) && changes.try_iter().eq([(0, 1), (1, 2)]));
        told.is_empty()
    });
}

#[test]
fn a_watcher_that_an_update_sets_off_loses_no_write_to_that_slot() {
    model_with(2, || {
        let (a, b) = (Published::new(0), Published::new(0));
        let target = a.clone();
        let _watch = b.watch(move |_, _| _ = target.update(|n| n + 100));
        let slots = Arc::new((a, b));
        let nested = |(a, b): &(Published<u32>, _)| {
            a.update(|n| {
                add(b);
                n + 1
            })
        };
        let (version, _) = race(&slots, nested, |(_, b)| add(b));
        assert_eq!(*slots.0.load(), 201);
        version == 1
    });
}
