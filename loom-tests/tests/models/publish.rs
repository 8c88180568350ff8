//! Publishing against reading, writing and waiting.

use std::sync::Arc;
use std::time::Duration;

use frostmap::Published;
use frostmap::publish::WaitError;

use crate::{Watched, model, model_with, overlapped, race};

fn publish_two(slot: &Published<Watched>) {
    (1..=2).for_each(|n| _ = slot.publish(Watched::new(n)));
}

#[test]
fn a_reader_sees_whole_values_and_never_goes_back() {
    model(|| {
        let slot = Arc::new(Published::new(Watched::new(0)));
        let mut reader = slot.reader();
        let read = move |slot: &Published<Watched>| {
            ([slot.snapshot().get(), reader.get().get(), slot.snapshot().get()], reader)
        };
        let ((), (seen, mut reader)) = race(&slot, publish_two, read);
        assert!(seen.is_sorted(), "{seen:?}");
        assert_eq!(reader.get().get(), 2);
        seen[0] == 1
    });
}

#[test]
fn a_load_never_goes_back_from_another_kind_of_read_nor_that_from_it() {
    model_with(2, || {
        let slot = Arc::new(Published::new(Watched::new(0)));
        let mut reader = slot.reader();
        let read = move |slot: &Published<Watched>| {
            let before = slot.snapshot().get();
            let loaded = slot.load().get();
            [before, loaded, reader.get().get(), slot.snapshot().get()]
        };
        let (_, seen) = race(&slot, |slot| slot.publish(Watched::new(1)), read);
        assert!(seen.is_sorted(), "{seen:?}");
        seen[0] < seen[1]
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
        overlapped()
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
        overlapped()
    });
}

#[test]
fn a_waiter_gets_the_last_version_of_two_publishers() {
    model_with(2, || {
        let slot = Arc::new(Published::new(0));
        let mut reader = slot.reader();
        let waiter = loom::thread::spawn(move || {
            let first = *reader.wait(Duration::MAX).unwrap();
            if first == 1 {
                assert_eq!(reader.wait(Duration::MAX), Ok(&2));
            }
            first
        });
        let add = |slot: &Published<u32>| slot.update(|old| old + 1);
        race(&slot, add, add);
        waiter.join().unwrap() == 1
    });
}

#[test]
fn a_slow_publisher_does_not_hide_a_later_version_from_waiters() {
    model(|| {
        let add = |slot: &Published<u32>| {
            let mut reader = None;
            slot.update(|old| {
                reader = (*old == 1).then(|| slot.reader());
                old + 1
            });
            reader
        };
        let slot = Arc::new(Published::new(0));
        let (a, b) = race(&slot, add, add);
        let was_second = a.is_some();
        assert_eq!(a.or(b).unwrap().wait(Duration::MAX), Ok(&2));
        was_second
    });
}
