//! Publishing against reading, writing, waiting and watching.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use frostmap::{Published, WaitError};

use crate::{Watched, model, race};

#[test]
fn a_reader_sees_whole_values_and_never_goes_back() {
    model(|| {
        let slot = Arc::new(Published::new(Watched::new(0)));
        let mut reader = slot.reader();
        let write = |slot: &Published<_>| (1..=2).for_each(|n| _ = slot.publish(Watched::new(n)));
        let read = move |slot: &Published<Watched>| {
            ([slot.load().get(), reader.get().get(), slot.load().get()], reader)
        };
        let ((), (seen, mut reader)) = race(&slot, write, read);
        assert!(seen.is_sorted(), "{seen:?}");
        assert_eq!(reader.get().get(), 2);
    });
}

#[test]
fn racing_updates_both_count_and_are_watched_in_order() {
    model(|| {
        let (slot, (sender, changes)) = (Arc::new(Published::new(0)), mpsc::channel());
        let _watch = slot.watch(move |&old, &new| sender.send((old, new)).unwrap());
        let add = |slot: &Published<u32>| slot.update(|old| old + 1);
        let (a, b) = race(&slot, add, add);
        assert_eq!((a + b, *slot.load()), (3, 2));
        assert!(changes.try_iter().eq([(0, 1), (1, 2)]));
    });
}

#[test]
fn a_blocked_reader_is_woken_by_a_version_and_by_the_closing() {
    model(|| {
        let slot = Published::new(0);
        let (mut reader, other) = (slot.reader(), slot.clone());
        let wait = move |(): &()| {
            drop(other);
            [(); 2].map(|()| reader.wait(Duration::MAX).copied())
        };
        assert_eq!(
            race(&Arc::new(()), move |()| slot.publish(7), wait).1,
            [Ok(7), Err(WaitError::Closed)]
        );
    });
}

#[test]
fn a_task_is_woken_by_a_version_and_by_the_closing() {
    model(|| {
        let slot = Published::new(0);
        let mut reader = slot.reader();
        let wait =
            move |(): &()| [(); 2].map(|()| loom::future::block_on(reader.changed()).copied());
        assert_eq!(
            race(&Arc::new(()), move |()| slot.publish(7), wait).1,
            [Ok(7), Err(WaitError::Closed)]
        );
    });
}
