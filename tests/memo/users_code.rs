//! Keys, values and listeners that call back, panic or hash badly.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier, LazyLock, Weak, mpsc};

use frostmap::Memo;
use frostmap::memo::RemovalCause;

use crate::calls::Call;
use crate::clock::MINUTE;
use crate::support::fragile::{ALIVE, FUSE, Fragile, burn, fragile};
use crate::support::{PATIENCE, Task, fail, panics, within_patience};

#[test]
fn keys_with_a_constant_hash_get_their_own_values() {
    #[derive(Clone, PartialEq, Eq)]
    struct Key(u32);
    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    let memo = Memo::new(400);
    assert!((0..900).all(|n| memo.get_or_insert_with(&Key(n), || n) == n));
    assert_eq!(
        (0..900).filter(|&n| memo.get(&Key(n)).inspect(|&v| assert_eq!(v, n)).is_some()).count(),
        400
    );
}

#[test]
fn a_listener_may_use_the_cache_and_may_panic() {
    let (sender, removals) = mpsc::channel();
    let memo = Arc::new_cyclic(|memo: &Weak<Memo<u32, u32>>| {
        let memo = memo.clone();
        let listener = move |&key: &u32, _: &u32, cause| {
            let memo = memo.upgrade().unwrap();
            memo.flush();
            sender.send((key, cause, memo.get_or_insert_with(&(key + 10), || 7))).unwrap();
            fail();
        };
        Memo::builder().on_removal(listener).build()
    });
    (0..2).for_each(|key| memo.insert(key, 0));
    memo.clear();
    assert!(removals.try_iter().eq([0, 1].map(|key| (key, RemovalCause::Invalidated, 7))));
    assert_eq!(memo.len(), 2);
}

#[test]
fn destructors_and_predicates_may_use_the_cache() {
    static MEMO: LazyLock<Memo<Nosy, Nosy>> = LazyLock::new(|| Memo::new(4));
    static DROPS: AtomicU32 = AtomicU32::new(0);
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Nosy(u32);
    impl Drop for Nosy {
        fn drop(&mut self) {
            // `stats` takes the lock.
            DROPS.fetch_add(u32::from(MEMO.stats().hits < u64::MAX), SeqCst);
        }
    }
    for n in 0..20 {
        MEMO.insert(Nosy(n % 6), Nosy(n));
        MEMO.get_or_insert_with(&Nosy(n + 50), || {
            MEMO.invalidate(&Nosy(n % 2 * (n + 50)));
            Nosy(n)
        });
    }
    MEMO.invalidate_if(|key, _| MEMO.invalidate(key));
    assert_eq!((MEMO.len(), DROPS.load(SeqCst)), (0, 20 * 7));
}

#[test]
fn no_key_or_value_is_dropped_under_a_lock() {
    static MEMO: LazyLock<Memo<Nosy, Nosy>> = LazyLock::new(|| Memo::new(200));
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Nosy(u32);
    impl Drop for Nosy {
        fn drop(&mut self) {
            // This takes every lock, and so hangs under one.
            MEMO.stats();
        }
    }
    within_patience(|| {
        // The cache is large enough for inserts to reuse the nodes of evicted entries.
        for n in 0..1_000 {
            let key = Nosy(n);
            // The inner call joins the outer one's load, so the key that it has made goes unused.
            MEMO.get_or_insert_with(&key, || MEMO.get_or_insert_with(&key, || Nosy(n)));
            MEMO.compute(Nosy(n), |_| MEMO.compute(Nosy(n), |old| old.cloned()));
            MEMO.insert(Nosy(n / 2), Nosy(n));
        }
    });
    assert_eq!(MEMO.len(), 200);

    // A failed load has no waiter, or one that takes over, or one that leaves.
    within_patience(|| {
        let key = Nosy(5_000);
        for (waiters, takes_over) in [(0, false), (1, true), (1, false)] {
            let (failure, result) = tokio::sync::oneshot::channel();
            let mut leader = Call::start(MEMO.try_get_or_insert_with_async(&key, || result));
            let wait = |_| Call::start(MEMO.get_or_insert_with_async(&key, async || Nosy(1)));
            let mut waiters = Vec::from_iter((0..waiters).map(wait));
            drop(failure);
            assert!(leader.poll().is_ready());
            assert!(!takes_over || waiters[0].poll().is_ready());
            drop(waiters);
            assert_eq!(MEMO.invalidate(&key), takes_over);
        }
    });
}

#[test]
fn a_panic_in_any_of_a_types_methods_leaves_the_cache_usable() {
    /// All of them collide, and dropping one may panic too.
    #[derive(Clone, PartialEq, Eq)]
    struct Brittle(Fragile);
    impl Hash for Brittle {
        fn hash<H: Hasher>(&self, _: &mut H) {
            burn();
        }
    }
    impl Drop for Brittle {
        fn drop(&mut self) {
            burn();
        }
    }
    let brittle = |n| Brittle(fragile(n));
    for calls in 0.. {
        let memo =
            Memo::builder().capacity(2).weigher(|key: &Brittle, _| (key.clone(), 1).1).build();
        let work = || {
            for n in 0..4 {
                memo.get_or_insert_with(&brittle(n), || brittle(n));
                memo.insert(brittle(n / 2), brittle(n / 2));
            }
            memo.invalidate(&brittle(1))
        };
        FUSE.set(calls);
        let panicked = panics(work);
        FUSE.set(-1);
        // A load that was left open would make this caller compute the value without storing it.
        for n in 0..4 {
            assert_eq!(*memo.get_or_insert_with(&brittle(n), || brittle(n)).0.0, n);
            assert!(memo.get(&brittle(n)).is_some() && memo.len() <= 2, "a panic at call {calls}");
        }
        if !panicked {
            return assert!(calls > 50);
        }
    }
}

#[test]
fn a_listeners_writes_do_not_take_up_the_expired_entries() {
    static MEMO: LazyLock<Memo<u32, ()>> = LazyLock::new(|| {
        let builder = Memo::builder().time_to_live(MINUTE).clock(|| MINUTE * MINUTES.load(SeqCst));
        builder.on_removal(|_, _, _| _ = MEMO.invalidate(&u32::MAX)).build()
    });
    static MINUTES: AtomicU32 = AtomicU32::new(0);
    (0..100_000).for_each(|key| MEMO.insert(key, ()));
    MINUTES.store(1, SeqCst);
    MEMO.insert(100_000, ());
    assert!((99_000..100_000).contains(&MEMO.len()));
    assert_eq!((MEMO.flush(), MEMO.len()), (true, 1));
}

#[test]
fn removals_that_cause_removals_nest_only_so_far() {
    static BY_LISTENER: LazyLock<Memo<u32, ()>> = LazyLock::new(|| {
        Memo::builder().on_removal(|key, _, _| _ = BY_DESTRUCTOR.invalidate(key)).build()
    });
    static BY_DESTRUCTOR: LazyLock<Memo<u32, Link>> = LazyLock::new(|| Memo::builder().build());
    struct Link(u32);
    impl Drop for Link {
        fn drop(&mut self) {
            BY_LISTENER.invalidate(&self.0);
        }
    }
    for key in 0..30_000 {
        BY_LISTENER.insert(key, ());
        BY_DESTRUCTOR.insert(key, Link(key + 1));
    }
    BY_LISTENER.invalidate(&0);
    assert_eq!((BY_LISTENER.len(), BY_DESTRUCTOR.len()), (0, 0));
}

#[test]
fn a_destructor_that_panics_leaks_no_result() {
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Brittle(Fragile);
    impl Drop for Brittle {
        fn drop(&mut self) {
            burn();
        }
    }
    let brittle = |n| Brittle(fragile(n));
    for calls in 0.. {
        let (memo, task) = (Memo::new(2), Task::new());
        let work = || {
            let (key, (finish, result)) = (brittle(1), tokio::sync::oneshot::channel());
            let (unused, also_unused) = (brittle(2), brittle(3));
            let mut leader = Box::pin(memo.try_get_or_insert_with_async(&key, || result));
            let mut waiter = Box::pin(memo.get_or_insert_with_async(&key, async || unused));
            assert!(task.poll(&mut leader).is_pending() && task.poll(&mut waiter).is_pending());
            _ = finish.send(brittle(4));
            assert!(task.poll(&mut leader).is_ready() && task.poll(&mut waiter).is_ready());
            memo.get_or_insert_with(&key, || also_unused);
            memo.compute(key.clone(), |old| old.cloned());
            memo.remove(&key);
        };
        FUSE.set(calls);
        let panicked = panics(work);
        FUSE.set(-1);
        drop(memo);
        assert_eq!(ALIVE.get(), 0, "a panic at call {calls}");
        if !panicked {
            return assert!(calls > 30);
        }
    }
}

#[test]
fn a_writer_that_is_stuck_holds_up_few_other_keys() {
    /// Comparing one that has a barrier waits there twice.
    #[derive(Clone)]
    struct Key(u32, Option<Arc<Barrier>>);
    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            other.1.iter().flat_map(|barrier| [barrier; 2]).for_each(|barrier| _ = barrier.wait());
            self.0 == other.0
        }
    }
    impl Eq for Key {}
    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }
    let (memo, stuck) = (&Memo::new(100), Arc::new(Barrier::new(2)));
    memo.insert(Key(0, None), ());
    std::thread::scope(|scope| {
        scope.spawn(|| memo.insert(Key(0, Some(Arc::clone(&stuck))), ()));
        stuck.wait();
        let (sender, done) = mpsc::channel();
        for key in 1..=12 {
            let sender = sender.clone();
            scope.spawn(move || {
                memo.get_or_insert_with(&Key(key, None), || ());
                _ = sender.send(());
            });
        }
        let finished = (0..6).take_while(|_| done.recv_timeout(PATIENCE).is_ok()).count();
        stuck.wait();
        assert_eq!(finished, 6);
    });
}
