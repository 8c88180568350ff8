//! A user's code that panics or lies causes no leak and no double drop.

use std::hash::{Hash, Hasher};

use frostmap::FrozenDict;

use crate::heap::measure;
use crate::support::fragile::{ALIVE, FUSE, Fragile, fragile};
use crate::support::{fail, hash_of, panics};

#[test]
fn a_panic_in_hash_eq_or_clone_drops_everything_once() {
    for (len, step) in [(4, 7), (20, 1), (20, 7)] {
        let work = || {
            let keys = (0..len).chain([0]).map(|n| n * step);
            let dict = FrozenDict::from_iter(keys.map(|n| (fragile(n), fragile(n))));
            let overridden = dict.with(fragile(0), fragile(1));
            let grown = overridden.merge_pairs([0, 999].map(|n| (fragile(n), fragile(2))));
            hash_of(&grown.merge_changes(&dict).without(&fragile(0)).to_builder().freeze())
        };
        let mut calls = 0;
        loop {
            FUSE.set(calls);
            let (panicked, heap) = measure(|| panics(work));
            assert_eq!((ALIVE.get(), heap.kept), (0, 0), "a panic at call {calls}");
            if !panicked {
                break;
            }
            calls += 1;
        }
        assert!(calls > 5 * i64::from(len));
    }
}

#[test]
fn a_panic_in_drop_still_drops_the_rest() {
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Explosive(Fragile, bool);
    impl Drop for Explosive {
        fn drop(&mut self) {
            if self.1 {
                fail();
            }
        }
    }
    for (bad_key, bad_value) in [(2, 99), (99, 2)] {
        let entry =
            |n| (Explosive(fragile(n * 7), n == bad_key), Explosive(fragile(n), n == bad_value));
        let (panicked, heap) =
            measure(|| panics(|| drop(FrozenDict::from_iter((0..30).map(entry)))));
        assert_eq!((panicked, ALIVE.get(), heap.kept), (true, 0, 0));
    }
}

#[test]
fn shared_keys_outlive_their_first_dict_and_its_values_do_not() {
    let dict = FrozenDict::from_iter((0..30).map(|n| (fragile(n * 7), fragile(n))));
    let derived = dict.with(fragile(7), fragile(100));
    assert_eq!(ALIVE.get(), 90);
    drop(dict);
    assert_eq!((ALIVE.get(), *derived[&fragile(7)].0), (60, 100));
    drop(derived);
    assert_eq!(ALIVE.get(), 0);
}

#[test]
fn a_random_hash_gives_wrong_answers_at_worst() {
    #[derive(Clone, PartialEq, Eq)]
    struct Fickle(Fragile);
    impl Hash for Fickle {
        fn hash<H: Hasher>(&self, state: &mut H) {
            match fastrand::u8(..8) {
                0 => state.write(&fastrand::u64(..).to_le_bytes()),
                _ => state.write_u8(fastrand::u8(..60)),
            }
        }
    }
    fastrand::seed(1);
    for len in 0..60 {
        let dict = FrozenDict::from_iter((0..len).map(|n| (Fickle(fragile(n)), n)));
        let dict = &dict | &dict.with(Fickle(fragile(0)), 0);
        assert!((0..200).all(|n| dict.get(&Fickle(fragile(n))).is_none_or(|&value| value == n)));
    }
    assert_eq!(ALIVE.get(), 0);
}

#[test]
fn an_iterator_may_lie_about_its_length() {
    struct Liar(std::ops::Range<u32>, usize);
    impl Iterator for Liar {
        type Item = (u32, u32);
        fn next(&mut self) -> Option<(u32, u32)> {
            self.0.next().map(|n| (n, n))
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.1, Some(self.1))
        }
    }
    for claimed in [0, 3, 1_000] {
        assert!(FrozenDict::from_iter(Liar(0..20, claimed)).into_keys().eq(0..20));
    }
}
