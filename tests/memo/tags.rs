//! Tags.

use std::task::Poll::{Pending, Ready};
use std::time::Duration;

use frostmap::memo::Update;
use frostmap::{Memo, Text};

use crate::calls::{finish, sharing};
use crate::heap::measure;

/// Each digit of a value is a tag of it.
fn tagged() -> frostmap::memo::MemoBuilder<u32, u32> {
    Memo::builder().tags(|_, value: &u32| {
        value.to_string().chars().map(|digit| Text::from(digit.to_string())).collect()
    })
}

#[test]
fn only_the_entries_that_have_the_tag_now_are_removed() {
    let memo = tagged().build();
    (0..5_000).for_each(|key| memo.insert(key, 7));
    (0..5_000).for_each(|key| memo.insert(key, key));
    memo.invalidate_tag("7");
    memo.invalidate_tag("no such tag");
    let left = (0..5_000_u32).filter(|key| !key.to_string().contains('7'));
    assert!(left.clone().all(|key| memo.contains_key(&key)));
    assert_eq!((memo.len(), memo.stats().invalidations), (left.count(), 5_000 - memo.len() as u64));
}

#[test]
fn a_load_is_kept_out_only_if_its_value_has_the_tag() {
    for (value, stored) in [(12, None), (23, Some(23))] {
        let memo = tagged().build();
        let (leader, (mut earlier, _unused)) = (sharing(&memo, &0), sharing(&memo, &0));
        memo.invalidate_tag("1");
        let mut later = sharing(&memo, &0);
        assert_eq!(
            (finish(leader, value), earlier.poll(), memo.get(&0)),
            (Ready(Ok(value)), Ready(Ok(value)), stored)
        );
        assert_eq!(later.0.poll(), stored.map_or(Pending, |value| Ready(Ok(value))));
        if stored.is_none() {
            assert_eq!((finish(later, 13), memo.get(&0)), (Ready(Ok(13)), Some(13)));
        }
    }
}

#[test]
fn a_refresh_and_an_update_do_not_bring_a_tag_back() {
    let memo = tagged().refresh_after(std::time::Duration::ZERO).build();
    for (old, new, refreshed) in [(1, 2, Some(2)), (1, 11, None), (2, 1, Some(2))] {
        let change = || {
            memo.invalidate_tag("1");
            new
        };
        memo.insert(0, old);
        assert_eq!((memo.get_or_insert_with(&0, change), memo.peek(&0)), (new, refreshed));
        memo.insert(0, old);
        assert_eq!(
            (memo.entry(&0).update(|_| Update::Insert(change())), memo.peek(&0)),
            (Some(new), None)
        );
    }
}

#[test]
fn memory_is_bounded_however_many_tags_are_invalidated_during_a_load() {
    let memo = tagged().build();
    let (revoked, innocent) = (sharing(&memo, &1), sharing(&memo, &2));
    memo.invalidate_tag("1");
    let invalidate = |tags: std::ops::Range<u32>| {
        tags.for_each(|tag| memo.invalidate_tag(&format!("tag {tag}")))
    };
    invalidate(0..3_000);
    assert!(finish(innocent, 2).is_ready());
    assert!(measure(|| invalidate(0..50_000)).1.peak < 200_000);
    assert_eq!((finish(revoked, 1), memo.get(&1), memo.get(&2)), (Ready(Ok(1)), None, Some(2)));
}

#[test]
fn the_index_forgets_entries_that_leave() {
    let memo = Memo::builder()
        .capacity(100)
        .tags(|key: &u32, (): &()| vec![key.to_string().into(), "all".into()])
        .build();
    let insert = |keys: std::ops::Range<u32>| keys.for_each(|key| memo.insert(key, ()));
    insert(0..2_000);
    assert!(measure(|| insert(2_000..30_000)).1.kept < 20_000);
    memo.invalidate_tag("all");
    assert!(memo.is_empty());
}

#[test]
fn tags_are_freed_however_their_entry_goes() {
    let churn = |lifetime: Option<Duration>| {
        let memo = tagged().capacity(200).build();
        // Values of up to five digits have more tags than fit in a node.
        for value in (0..30_000).step_by(7) {
            match lifetime {
                Some(lifetime) => memo.insert_for(value % 500, value, lifetime),
                None => memo.insert(value % 500, value),
            }
        }
        memo.invalidate_tag("7");
        assert!(!memo.is_empty() && memo.iter().all(|(_, value)| !value.to_string().contains('7')));
    };
    for lifetime in [None, Some(Duration::from_secs(3_600))] {
        // The first round also makes whatever the thread keeps for good.
        churn(lifetime);
        assert_eq!(measure(|| churn(lifetime)).1.kept, 0);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn no_write_sleeps_while_another_thread_drops_a_large_tag() {
    use std::sync::{Arc, Barrier};

    /// How often this thread has slept or blocked, by the kernel's count.
    fn sleeps() -> u64 {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse().unwrap()
    }
    /// A value that has a barrier waits there twice when it is dropped.
    struct Slow(Option<Arc<Barrier>>);
    impl Drop for Slow {
        fn drop(&mut self) {
            if let Some(barrier) = &self.0 {
                barrier.wait();
                barrier.wait();
            }
        }
    }
    let memo =
        Memo::builder().capacity(10_000).tags(|_: &u32, _: &Slow| vec!["all".into()]).build();
    let barrier = Arc::new(Barrier::new(2));
    (0..5_000).for_each(|key| memo.insert(key, Slow((key == 0).then(|| Arc::clone(&barrier)))));
    std::thread::scope(|scope| {
        scope.spawn(|| memo.invalidate_tag("all"));
        barrier.wait();
        let before = sleeps();
        (0..200).for_each(|n| memo.insert(n % 10, Slow(None)));
        let slept = sleeps() - before;
        barrier.wait();
        // The allocator or an emulator may block the thread a few times.
        assert!(slept < 100, "{slept}");
    });
    assert_eq!(memo.len(), 10);
}

#[test]
fn a_load_that_begins_during_a_bulk_removal_keeps_nothing_old() {
    const ENTRIES: u32 = 20_000;
    let removals: [fn(&Memo<u32, u32>); 3] = [
        |memo| memo.invalidate_tag("1"),
        |memo| memo.invalidate_keys_if(|_| true),
        |memo| memo.invalidate_if(|_, &value| value == 1),
    ];
    for remove in removals {
        let (memo, is_done) = (tagged().build(), std::sync::atomic::AtomicBool::new(false));
        (0..ENTRIES).for_each(|key| memo.insert(key, 1));
        let start = std::sync::Barrier::new(2);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                for key in
                    (ENTRIES..).take_while(|_| !is_done.load(std::sync::atomic::Ordering::SeqCst))
                {
                    memo.get_or_insert_with(&key, || {
                        memo.get(&(key.wrapping_mul(7_919) % key)).unwrap_or(2)
                    });
                }
            });
            start.wait();
            remove(&memo);
            is_done.store(true, std::sync::atomic::Ordering::SeqCst);
        });
        assert_eq!(memo.iter().filter(|&(_, value)| value == 1).count(), 0);
    }
}

#[test]
fn a_caller_that_comes_after_an_invalidation_takes_no_older_error() {
    let memo = tagged().build();
    let [(mut loader, sender), (mut early, _)] = [(); 2].map(|()| sharing(&memo, &1));
    memo.invalidate_tag("7");
    let mut late = sharing(&memo, &1);
    drop(sender);
    assert!(matches!([loader.poll(), early.poll()], [Ready(Err(_)), Ready(Err(_))]));
    assert_eq!((late.0.poll(), finish(late, 7)), (Pending, Ready(Ok(7))));
}

#[test]
fn a_removal_by_keys_keeps_no_other_value_alive() {
    let (memo, value) = (Memo::new(100), std::sync::Arc::new(()));
    memo.insert(0, std::sync::Arc::default());
    memo.invalidate_keys_if(|_| {
        (1..10_000).for_each(|key| memo.insert(key, value.clone()));
        assert!(std::sync::Arc::strong_count(&value) < 130);
        false
    });
}
