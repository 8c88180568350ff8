//! A dict's reference counts and its cached hash.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use frostmap::frozendict;

use crate::{Watched, model, overlapped, race};

#[test]
fn the_last_handle_drops_the_values_after_every_read() {
    model(|| {
        let dict = frozendict! { 1 => Watched::new(7) };
        let clone = dict.clone();
        let read = race(&Arc::new(()), move |()| clone[&1].get(), move |()| dict[&1].get());
        assert_eq!(read, (7, 7));
        overlapped()
    });
}

#[test]
fn the_last_sharer_drops_the_keys_after_every_read() {
    model(|| {
        let owner = frozendict! { Watched::new(7) => 1 };
        let borrower = owner.with(Watched::new(7), 2);
        let read = |dict: frostmap::FrozenDict<Watched, u8>| move |(): &()| dict[&Watched::new(7)];
        assert_eq!(race(&Arc::new(()), read(owner), read(borrower)), (1, 2));
        overlapped()
    });
}

#[test]
fn racing_threads_cache_one_hash() {
    model(|| {
        let hash = |dict: &_| BuildHasherDefault::<DefaultHasher>::new().hash_one(dict);
        let expected = hash(&frozendict! { 1 => 2 });
        assert_eq!(race(&Arc::new(frozendict! { 1 => 2 }), hash, hash), (expected, expected));
        overlapped()
    });
}

#[test]
fn terms_are_whole_before_another_thread_hashes_by_them() {
    model(|| {
        let hash = |base: &frostmap::FrozenDict<u8, u8>| {
            let key = base.overlay(&frozendict! { 1 => 3 }).to_owned();
            BuildHasherDefault::<DefaultHasher>::new().hash_one(key)
        };
        let expected = hash(&frozendict! { 1 => 0 });
        assert_eq!(race(&Arc::new(frozendict! { 1 => 2 }), hash, hash), (expected, expected));
        overlapped()
    });
}
