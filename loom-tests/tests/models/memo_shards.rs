//! A cache's shards, which split and merge under readers and writers. Here they split above seven entries, and merge
//! below three.

use std::sync::Arc;

use crate::{Watched, model_with, overlapped, race};

type Memo = frostmap::Memo<u32, Watched>;

fn holding(keys: u32) -> Arc<Memo> {
    let memo = Memo::new(usize::MAX);
    (0..keys).for_each(|key| insert(&memo, key));
    Arc::new(memo)
}

fn insert(memo: &Memo, key: u32) {
    memo.insert(key, Watched::new(key));
}

fn has(memo: &Memo, key: u32) -> bool {
    memo.get(&key).is_some_and(|value| value.get() == key)
}

/// Loom's seed is fixed, so this says whether a split moves the key to the new shard.
fn moves(key: u32) -> bool {
    use std::hash::BuildHasher;
    foldhash::fast::FixedState::default().hash_one(key) as u32 > u32::MAX / 2
}

fn moving_key() -> u32 {
    (0..).find(|&key| moves(key)).unwrap()
}

#[test]
fn a_key_is_found_while_its_shard_splits() {
    model_with(2, || {
        assert!(race(&holding(7), |memo| has(memo, moving_key()), |memo| insert(memo, 7)).0);
        overlapped()
    });
}

#[test]
fn a_write_is_not_lost_while_its_shard_splits() {
    model_with(2, || {
        let memo = holding(7);
        race(&memo, |memo| memo.insert(moving_key(), Watched::new(99)), |memo| insert(memo, 7));
        assert_eq!(
            (memo.get(&moving_key()).map(|value| value.get()), memo.iter().count()),
            (Some(99), 8)
        );
        overlapped()
    });
}

#[test]
fn a_load_is_stored_while_its_shard_splits() {
    model_with(2, || {
        let memo = holding(8);
        memo.clear();
        (10..17).for_each(|key| insert(&memo, key));
        let load =
            |memo: &Memo| memo.get_or_insert_with(&moving_key(), || Watched::new(moving_key()));
        race(&memo, load, |memo| insert(memo, 17));
        assert!(has(&memo, moving_key()) && memo.len() == 9);
        overlapped()
    });
}

#[test]
fn a_key_is_found_and_written_while_its_shard_merges() {
    model_with(2, || {
        let (memo, key) = (holding(8), moving_key());
        let others = Vec::from_iter((0..8).filter(|&other| other != key));
        others[2..].iter().for_each(|other| _ = memo.invalidate(other));
        let use_key = move |memo: &Memo| has(memo, key) && memo.invalidate(&key);
        assert_eq!(race(&memo, use_key, move |memo| memo.invalidate(&others[0])), (true, true));
        assert_eq!((memo.len(), memo.iter().count()), (1, 1));
        overlapped()
    });
}

#[test]
fn a_clearing_lowers_the_length_only_for_shards_that_it_has_emptied() {
    model_with(1, || {
        // The shard that a split leaves in place is emptied first.
        let staying_key = (0..8).find(|&key| !moves(key)).unwrap();
        let look = move |memo: &Memo| (memo.len(), has(memo, staying_key));
        let ((), (len, is_found)) = race(&holding(8), Memo::clear, look);
        assert!(len == 8 || !is_found);
        (1..8).contains(&len)
    });
}
