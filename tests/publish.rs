//! Reading and writing a `Published` value.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::sync::{Arc, Barrier};
use std::thread;

use frostmap::{Published, frozendict};
use support::{fail, panics};

#[test]
fn every_kind_of_read_sees_a_write_that_has_returned() {
    let slot = Published::new(0);
    let (view, mut reader) = (slot.read_only(), slot.reader());
    for n in 1..5 {
        assert_eq!(slot.clone().publish(n), n);
        assert_eq!([*slot.load(), *slot.snapshot(), *view.load(), *reader.get()], [n; 4]);
        assert_eq!([slot.version(), view.snapshot().version(), reader.version()], [n; 3]);
    }
}

#[test]
fn warm_reads_allocate_nothing() {
    let slot = Published::new(frozendict! { "a" => 1 });
    let mut reader = slot.reader();
    slot.update(|old| old.with("a", 2));
    assert_eq!(
        heap::without_allocating(|| reader.get()["a"] + slot.load()["a"] + slot.snapshot()["a"]),
        6
    );
}

#[test]
fn racing_updates_lose_nothing_and_readers_never_go_back() {
    let slot = Published::new([0; 8]);
    let mut versions: Vec<u64> = thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let (mut reader, mut last) = (slot.reader(), 0);
                while last < 2_000 {
                    for seen in [*slot.load(), *reader.get(), *slot.snapshot()] {
                        assert!(seen == [seen[0]; 8] && seen[0] >= last);
                        last = seen[0];
                    }
                }
            });
        }
        let write = || Vec::from_iter((0..500).map(|_| slot.update(|old| old.map(|n| n + 1))));
        [(); 4].map(|()| scope.spawn(write)).into_iter().flat_map(|t| t.join().unwrap()).collect()
    });
    versions.sort_unstable();
    assert!(versions.into_iter().eq(1..=2_000));
}

#[test]
fn readers_do_not_wait_for_an_update() {
    let (slot, step) = (Published::new(1), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| {
            slot.update(|old| {
                step.wait();
                step.wait();
                old + 1
            })
        });
        step.wait();
        let seen = [*slot.load(), *slot.snapshot(), *slot.reader().get()];
        step.wait();
        assert_eq!(seen, [1; 3]);
    });
}

#[test]
fn a_failed_update_leaves_the_value_and_a_usable_slot() {
    let slot = Published::new("a");
    assert!(panics(|| slot.update(|_| fail())));
    assert!(panics(|| slot.update(|_| if slot.publish("inner") > 0 { "b" } else { "c" })));
    assert_eq!(slot.try_update(|_| Err("no")), Err("no"));
    assert_eq!(slot.publish_if_changed("a"), None);
    assert_eq!(slot.compare_and_publish(1, "b").unwrap_err().into_value(), "b");
    assert_eq!((*slot.load(), slot.version()), ("a", 0));
    assert_eq!(slot.compare_and_publish(0, "b"), Ok(1));
}

#[test]
fn an_old_value_goes_with_its_last_holder() {
    let old = Arc::new(());
    let slot = Published::new(Arc::clone(&old));
    let (snapshot, mut idle, mut busy) = (slot.snapshot(), slot.reader(), slot.reader());
    slot.publish(Arc::new(()));
    drop(snapshot);
    busy.get();
    assert_eq!(Arc::strong_count(&old), 2);
    idle.release();
    assert_eq!(Arc::strong_count(&old), 1);
}

#[test]
fn an_old_values_destructor_may_publish() {
    struct Echo(Option<Published<Echo>>);
    impl Drop for Echo {
        fn drop(&mut self) {
            if let Some(slot) = &self.0 {
                slot.publish(Echo(None));
            }
        }
    }
    let slot = Published::new(Echo(None));
    slot.publish(Echo(Some(slot.clone())));
    slot.publish(Echo(None));
    assert_eq!(slot.version(), 3);
}

#[test]
fn racing_swaps_each_get_another_value() {
    let slot = &Published::new(0);
    let swap_all = |first: u32| Vec::from_iter((first..first + 500).map(|n| *slot.swap(n)));
    let mut seen = std::thread::scope(|scope| {
        let other = scope.spawn(move || swap_all(1));
        [swap_all(501), other.join().unwrap(), vec![*slot.load()]].concat()
    });
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..=1_000));
}

#[test]
fn a_part_follows_its_whole_without_allocating_and_outlives_it() {
    let slot = Published::new((1, (String::from("a"), 10)));
    let name = slot.read_only().part(|whole| &whole.1).part(|section| section.0.as_str());
    let (mut reader, before, (sender, changes)) =
        (name.reader(), name.snapshot(), std::sync::mpsc::channel());
    let _watch = name.watch(move |old, new| sender.send(format!("{old} {new}")).unwrap());
    slot.publish((2, ("a".into(), 20)));
    slot.publish((3, ("b".into(), 20)));
    heap::without_allocating(|| {
        assert!(reader.get() == "b" && &*name.snapshot() == "b" && name.read(|name| name == "b"));
    });
    assert_eq!((name.version(), reader.version(), before.version()), (2, 2, 0));
    assert!(changes.try_iter().eq(["a b"]), "only changes of the part are told");
    drop((slot, name));
    assert_eq!((&*before, reader.get()), ("a", "b"));
}

#[test]
fn a_loaded_value_is_dropped_by_its_last_holder_on_any_thread() {
    let token = Arc::new(());
    let slot = Published::new(Some(Arc::clone(&token)));
    // arc-swap counts references for the guards beyond a thread's first few.
    for count in [1, 2, 20] {
        slot.publish(Some(Arc::clone(&token)));
        let mut guards = Vec::from_iter((0..count).map(|_| slot.load()));
        slot.publish(None);
        guards.truncate(1);
        assert!(guards[0].is_some() && slot.load().is_none());
        assert_eq!(Arc::strong_count(&token), 2);
        thread::scope(|scope| _ = scope.spawn(|| drop(guards)));
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn many_threads_each_keep_the_version_that_they_loaded() {
    let (token, threads) = (Arc::new(()), 600);
    let (slot, meeting) = (Published::new((0, Arc::clone(&token))), Barrier::new(threads + 1));
    thread::scope(|scope| {
        let hold = || {
            drop(slot.load());
            let guard = slot.load();
            (0..2).for_each(|_| _ = meeting.wait());
            assert_eq!((guard.0, slot.load().0), (0, 1));
        };
        for _ in 0..threads {
            thread::Builder::new().stack_size(1 << 17).spawn_scoped(scope, hold).unwrap();
        }
        meeting.wait();
        slot.publish((1, Arc::default()));
        assert_eq!(Arc::strong_count(&token), 2);
        meeting.wait();
    });
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn loads_of_slots_of_different_types_race_with_writers_and_leave_nothing_alive() {
    let token = Arc::new(());
    let (texts, counts) = (Published::new("0".to_owned()), Published::new((0, Arc::clone(&token))));
    thread::scope(|scope| {
        scope.spawn(|| (1..=20_000).for_each(|n: u32| _ = texts.publish(n.to_string())));
        scope.spawn(|| (1..=20_000).for_each(|n| _ = counts.publish((n, Arc::clone(&token)))));
        for _ in 0..2 {
            scope.spawn(|| {
                let mut last = [0, 0];
                while last != [20_000; 2] {
                    let text: u32 = texts.load().parse().unwrap();
                    let now = [text, counts.load().0];
                    assert!(now[0] >= last[0] && now[1] >= last[1]);
                    last = now;
                }
            });
        }
    });
    assert_eq!(Arc::strong_count(&token), 2);
}

#[test]
fn a_guard_outlives_its_slot_and_drops_the_value_last() {
    // A thread's first guard is arc-swap's, and so is one that it takes while it holds another.
    for _ in 0..2 {
        let value = std::sync::Arc::new(7);
        let slot = Published::new(std::sync::Arc::clone(&value));
        let guards: [frostmap::publish::Guard<_>; 2] = [slot.load(), slot.load()];
        drop(slot);
        let [first, second] = guards;
        drop(second);
        assert_eq!((**first, std::sync::Arc::strong_count(&value)), (7, 2));
        drop(first);
        assert_eq!(std::sync::Arc::strong_count(&value), 1);
    }
}
