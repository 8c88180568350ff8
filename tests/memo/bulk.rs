//! Bulk removals, against writes that come while their predicate runs.

use std::hash::{Hash, Hasher};

use frostmap::Memo;

#[test]
fn a_value_that_replaces_a_condemned_one_goes_only_if_its_key_was_condemned() {
    let memo = Memo::new(10);
    let replace = || {
        memo.insert(1, "new");
        true
    };
    memo.insert(1, "old");
    memo.invalidate_if(|_, _| replace());
    assert_eq!(memo.get(&1), Some("new"));
    memo.invalidate_keys_if(|_| replace());
    assert_eq!(memo.get(&1), None);
}

#[test]
fn keys_with_one_hash_are_told_apart_however_many_inserts_lie_between_them() {
    /// Only the tenant is hashed.
    #[derive(Clone, PartialEq, Eq)]
    struct Key {
        tenant: u32,
        user: u32,
    }
    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.tenant.hash(state);
        }
    }
    let memo = Memo::new(usize::MAX);
    let keys = [0, 1].map(|user| Key { tenant: 0, user });
    memo.insert(keys[0].clone(), ());
    (1..65_536).for_each(|tenant| memo.insert(Key { tenant, user: 0 }, ()));
    memo.insert(keys[1].clone(), ());
    memo.invalidate_keys_if(|key| key.user == 1);
    assert_eq!(keys.map(|key| memo.contains_key(&key)), [true, false]);
}

#[test]
fn a_compute_is_judged_by_its_source_even_after_that_was_evicted() {
    for (condemned, expected) in [(10, None), (99, Some(11))] {
        let memo = Memo::new(1);
        memo.insert(1, 10);
        memo.compute(1, |old| {
            memo.insert(2, 0);
            memo.invalidate_if(|_, &value| value == condemned);
            Some(old? + 1)
        });
        assert_eq!(memo.get(&1), expected);
    }
}

#[test]
fn a_compute_whose_source_is_evicted_while_that_is_judged_is_not_stored() {
    let (memo, step) = (Memo::new(1), std::sync::Barrier::new(2));
    memo.insert(1, 10);
    std::thread::scope(|scope| {
        memo.invalidate_if(|_, _| {
            scope.spawn(|| {
                memo.compute(1, |old| {
                    memo.insert(2, 0);
                    (0..2).for_each(|_| _ = step.wait());
                    Some(old? + 1)
                })
            });
            step.wait();
            true
        });
        step.wait();
    });
    assert_eq!(memo.get(&1), None);
}
