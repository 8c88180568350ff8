//! Keys, values and listeners that call back, panic or hash badly.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Weak, mpsc};

use frostmap::{Memo, RemovalCause};

use crate::support::fragile::{FUSE, Fragile, burn, fragile};
use crate::support::{fail, panics};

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
