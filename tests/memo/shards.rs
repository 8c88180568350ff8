//! Caches that are large enough to have several shards, and still act as one.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use frostmap::Memo;

use crate::support::{Task, eventually, within_patience};

#[test]
fn one_entry_may_take_the_room_of_every_shard_and_give_it_back() {
    let memo = Memo::builder().capacity(10_000).weigher(|_, &weight| weight).build();
    for weight in [5_000, 10_000] {
        (0..10_000).for_each(|key| memo.insert(key, 1));
        memo.insert(7, weight);
        assert_eq!(
            (memo.get(&7), memo.weight(), memo.len()),
            (Some(weight), 10_000, 10_001 - weight)
        );
    }
}

#[test]
fn a_key_that_is_invalidated_again_and_again_does_not_drain_its_shard() {
    let memo = Memo::new(4_000);
    (0..4_000).for_each(|key| memo.insert(key, ()));
    // Each round gives the room of key 0 to a new key, which most likely is in another shard.
    for key in 4_000..24_000 {
        memo.invalidate(&0);
        [key, 0].into_iter().for_each(|key| memo.insert(key, ()));
    }
    (30_000..30_080).for_each(|key| memo.insert(key, ()));
    assert!((30_000..30_080).all(|key| memo.contains_key(&key)));
}

#[test]
fn loads_outlast_the_splits_and_merges_of_their_shards() {
    let (memo, task) = (Memo::new(usize::MAX), Task::new());
    let keys = Vec::from_iter(0..100);
    let start = |key| {
        let (finish, result) = tokio::sync::oneshot::channel();
        let mut load = Box::pin(memo.try_get_or_insert_with_async(key, || result));
        assert!(task.poll(&mut load).is_pending());
        (load, finish)
    };
    let loads = Vec::from_iter(keys.iter().map(start));
    (100..9_000).for_each(|key| memo.insert(key, 0));
    (0..25).for_each(|key| _ = memo.invalidate(&key));
    (100..9_000).chain(25..50).for_each(|key| _ = memo.invalidate(&key));
    for (mut load, finish) in loads {
        finish.send(1).unwrap();
        assert!(task.poll(&mut load).is_ready());
    }
    assert!((0..100).all(|key| memo.contains_key(&key) == (key >= 50)));
}

#[test]
fn a_shard_that_gets_no_writes_still_drops_its_garbage() {
    let (memo, value) = (Memo::new(usize::MAX), Arc::new(()));
    (0..5_000).for_each(|key| memo.insert(key, (key < 40).then(|| Arc::clone(&value))));
    (0..40).for_each(|key| memo.insert(key, None));
    (0..20_000).for_each(|_| memo.insert(0, None));
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn writers_that_each_hold_a_part_of_the_budget_both_finish() {
    /// Comparing one that has a pause waits there twice, at the writer's second attempt.
    struct Key(u32, Option<Arc<(AtomicU32, Barrier)>>);
    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            let pause = other
                .1
                .as_deref()
                .filter(|(attempts, _)| self.0 == other.0 && attempts.fetch_add(1, SeqCst) == 1);
            pause
                .into_iter()
                .flat_map(|(_, barrier)| [barrier; 2])
                .for_each(|barrier| _ = barrier.wait());
            self.0 == other.0
        }
    }
    impl Eq for Key {}
    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }
    within_patience(|| {
        let memo = Memo::builder().capacity(2_000).weigher(|_, &weight| weight).build();
        (0..2_000).for_each(|key| memo.insert(Key(key, None), 1));
        let pause = Arc::new((AtomicU32::new(0), Barrier::new(2)));
        thread::scope(|scope| {
            scope.spawn(|| memo.insert(Key(0, Some(Arc::clone(&pause))), 2_000));
            pause.1.wait();
            scope.spawn(|| memo.insert(Key(2_000, None), 2_000));
            eventually(|| memo.is_empty());
            pause.1.wait();
        });
        assert_eq!((memo.len(), memo.weight()), (1, 2_000));
    });
}
