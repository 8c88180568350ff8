//! Callbacks on a `Published` value, and waiting for its next version.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::sync::mpsc::channel;
use std::sync::{Arc, Barrier, Mutex};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use frostmap::publish::WaitError;
use frostmap::{FrozenDict, Published, dict, frozendict};
use support::{PATIENCE, Task, fail};

#[test]
fn a_callback_gets_each_version_once_and_in_order() {
    let (slot, (sender, changes)) = (Published::new(0), channel());
    let _watch = slot.watch(move |old, new| sender.send((*old, *new)).unwrap());
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..250).for_each(|_| _ = slot.update(|old| old + 1)));
        }
    });
    assert!(changes.try_iter().eq((0..1_000).map(|n| (n, n + 1))));
}

#[test]
fn a_callback_may_read_publish_watch_and_unwatch() {
    let (slot, (sender, seen)) = (Published::new(0), channel());
    let own_watch = Arc::new(Mutex::new(None));
    let (inner, inner_watch) = (slot.clone(), Arc::clone(&own_watch));
    *own_watch.lock().unwrap() = Some(slot.watch(move |_, &new| {
        sender.send(("first", *inner.load())).unwrap();
        if new == 2 {
            let sender = sender.clone();
            inner.watch(move |_, &new| sender.send(("second", new)).unwrap()).detach();
            inner_watch.lock().unwrap().take();
        }
        inner.publish(new + 1);
    }));
    slot.publish(1);
    assert_eq!(Vec::from_iter(seen.try_iter()), [("first", 1), ("first", 2), ("second", 3)]);
}

#[test]
fn a_callback_that_panics_harms_nothing() {
    let (slot, (sender, seen)) = (Published::new(0), channel());
    let _bad = slot.watch(|_, _| fail());
    let _good = slot.watch(move |_, &new| sender.send(new).unwrap());
    assert_eq!([slot.publish(7), slot.publish(8)], [1, 2]);
    assert!(seen.try_iter().eq([7, 8]));
}

#[test]
fn nobody_waits_for_a_callback_on_another_thread() {
    let (slot, step) = (Published::new(0), Arc::new(Barrier::new(2)));
    let inside = Arc::clone(&step);
    let _watch = slot.watch(move |_, &new| {
        if new == 1 {
            inside.wait();
            inside.wait();
        }
    });
    thread::scope(|scope| {
        scope.spawn(|| slot.publish(1));
        step.wait();
        let seen = (*slot.load(), slot.publish(2), *slot.reader().get());
        step.wait();
        assert_eq!(seen, (1, 2, 2));
    });
}

#[test]
fn a_dict_reports_its_keys_its_filling_its_clearing_and_its_end() {
    let (slot, (sender, events)) = (Published::new(FrozenDict::EMPTY), channel());
    let _watch =
        slot.read_only().watch_keys(move |event| sender.send(format!("{event:?}")).unwrap());
    let other = slot.clone();
    slot.publish(frozendict! { 1 => 'a', 2 => 'b', 3 => 'c' });
    slot.publish(frozendict! { 2 => 'B', 3 => 'c', 4 => 'd' });
    drop(slot);
    other.publish(FrozenDict::EMPTY);
    other.publish(FrozenDict::EMPTY);
    drop(other);
    let expected = [
        "Filled({1: 'a', 2: 'b', 3: 'c'})",
        "Changed(Deleted { key: 1, value: 'a' })",
        "Changed(Modified { key: 2, old: 'b', new: 'B' })",
        "Changed(Added { key: 4, value: 'd' })",
        "Cleared({2: 'B', 3: 'c', 4: 'd'})",
        "Closed",
    ];
    assert_eq!(Vec::from_iter(events.try_iter()), expected);
}

#[test]
fn a_path_fires_only_when_its_part_changes() {
    let (slot, (sender, seen)) = (Published::new(dict! {}), channel());
    let _watch = slot
        .watch_path("pool.size", move |old, new| sender.send(format!("{old:?} {new:?}")).unwrap());
    for pool in
        [dict! { "size" => 1 }, dict! { "size" => 1, "x" => 1 }, dict! { "size" => 2 }, dict! {}]
    {
        slot.publish(dict! { "pool" => pool });
    }
    assert!(seen.try_iter().eq(["None Some(1)", "Some(1) Some(2)", "Some(2) None"]));
}

#[test]
fn a_malformed_path_is_refused_with_its_step() {
    let slot = Published::new(dict! {});
    for (path, step) in [("", 1), ("pool..size", 2), ("pool.", 2), ("a.b[x]", 3), ("a.\"b", 2)] {
        let refusal = std::panic::catch_unwind(|| slot.watch_path(path, |_, _| {})).unwrap_err();
        let expected = format!("step {step} of the key path `{path}` is malformed");
        assert_eq!(refusal.downcast_ref(), Some(&expected));
    }
}

#[test]
fn a_wait_ends_with_a_version_a_time_out_or_the_last_writer() {
    let slot = Published::new(0);
    let mut reader = slot.reader();
    assert_eq!(reader.wait(Duration::from_millis(1)), Err(WaitError::TimedOut));
    thread::spawn(move || slot.publish(1));
    assert_eq!(reader.wait(PATIENCE), Ok(&1));
    assert_eq!(reader.wait(PATIENCE), Err(WaitError::Closed));
}

#[test]
fn a_slow_task_is_woken_once_and_gets_the_latest() {
    let (slot, task) = (Published::new(0), Task::new());
    let mut reader = slot.reader();
    let mut changed = Box::pin(reader.changed());
    assert!(task.poll(&mut changed).is_pending());
    let (_, heap) = heap::measure(|| (1..=1_000).for_each(|n| _ = slot.publish(n)));
    assert!(heap.peak < 2_000, "{heap:?}");
    assert_eq!((task.wake_ups(), task.poll(&mut changed)), (1, Poll::Ready(Ok(&1_000))));
}

#[test]
fn a_cancelled_wait_leaves_no_waker() {
    let (slot, task) = (Published::new(0), Task::new());
    assert!(task.poll(&mut Box::pin(slot.reader().changed())).is_pending());
    assert_eq!(Arc::strong_count(&task), 1);
}

/// A slot at 0, and another whose every version adds 100 to the first.
fn coupled() -> (Published<u32>, Published<u32>) {
    let (a, b) = (Published::new(0), Published::new(0));
    let target = a.clone();
    b.watch(move |_, _| _ = target.update(|n| n + 100)).detach();
    (a, b)
}

#[test]
fn a_watcher_may_write_to_the_slot_whose_update_set_it_off() {
    let (a, b) = coupled();
    let version = a.update(|n| {
        b.publish(1);
        assert_eq!(*b.load(), 1);
        n + 1
    });
    assert_eq!((version, *a.load()), (1, 101));

    let between = Published::new(0);
    a.update(|n| n + between.update(|_| u32::from(b.publish(2) < b.publish(3))) as u32);
    assert_eq!(*a.load(), 302, "it waits for the outermost update");
}

#[test]
fn watchers_run_after_an_update_that_fails_or_panics() {
    let (a, b) = coupled();
    assert_eq!(a.try_update(|_| Err(b.publish(1))), Err(1));
    assert!(support::panics(|| a.update(|_| if b.publish(2) == 2 { fail() } else { 0 })));
    b.publish(3);
    assert_eq!(*a.load(), 300);
}

#[test]
fn a_closing_inside_an_update_is_told_after_it() {
    let (a, b) = (Published::new(0), Published::new(dict! {}));
    let (view, add) = (b.read_only(), |a: Published<u32>| move || _ = a.update(|n| n + 100));
    let (early, late) = (add(a.clone()), add(a.clone()));
    let _watch = b.watch_keys(move |_| early());
    a.update(|n| {
        drop(b);
        view.watch_keys(move |_| late()).detach();
        n + 1
    });
    assert_eq!(*a.load(), 201);
}

#[test]
fn a_new_order_is_a_change_for_every_kind_of_watcher() {
    let (table, reversed) =
        (frostmap::dict! { "a" => 1, "b" => 2 }, frostmap::dict! { "b" => 2, "a" => 1 });
    let [old, new] =
        [&table, &reversed].map(|table| frostmap::dict! { "t" => [table.clone()], "n" => 1 });
    let (slot, (sender, told)) = (Published::new(old.clone()), std::sync::mpsc::channel());
    let [path, keys, part] = [(); 3].map(|()| sender.clone());
    let _watches = [
        slot.watch_path("t[0]", move |_, _| path.send("path").unwrap()),
        slot.watch_keys(move |event| {
            _ = keys.send(if matches!(event, frostmap::publish::DictEvent::Reordered(_)) {
                "order"
            } else {
                "key"
            })
        }),
        slot.part(|dict| &dict["t"]).watch(move |_, _| part.send("part").unwrap()),
    ];
    slot.publish(old.merge_deep(&new));
    assert!(told.try_iter().eq(["path", "key", "part"]));
    slot.publish(frostmap::dict! { "n" => 1, "t" => [reversed] });
    assert!(told.try_iter().eq(["order"]));
}

#[test]
fn a_slow_callback_bounds_both_the_versions_alive_and_each_writers_work() {
    thread_local!(static CALLS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    let token = std::sync::Arc::new(());
    let (slot, (sender, seen)) = (Published::new((0, token.clone())), std::sync::mpsc::channel());
    let _watch = slot.watch(move |_, (number, token)| {
        CALLS.set(CALLS.get() + 1);
        std::thread::sleep(std::time::Duration::from_micros(100));
        sender.send((*number, std::sync::Arc::strong_count(token))).unwrap();
    });
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for _ in 0..500 {
                    slot.update(|(number, _)| (number + 1, token.clone()));
                    assert!(CALLS.take() < 100);
                }
            });
        }
    });
    let (numbers, alive): (Vec<_>, Vec<usize>) = seen.try_iter().unzip();
    assert!(numbers.into_iter().eq(1..=1500) && alive.iter().all(|&alive| alive < 100));
}
