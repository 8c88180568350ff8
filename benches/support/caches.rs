//! The peer caches, each with foldhash, which is the fastest hasher for all of them.

use std::hash::Hash;

use foldhash::fast::RandomState;

pub type Quick<K, V = u64> = quick_cache::sync::Cache<K, V, quick_cache::UnitWeighter, RandomState>;
pub type Moka<K, V = u64> = moka::sync::Cache<K, V, RandomState>;
pub type Scc = scc::HashCache<u64, u64, RandomState>;
type MokaBuilder<K, V> = moka::sync::CacheBuilder<K, V, moka::sync::Cache<K, V>>;

pub fn quick<K: Hash + Eq, V: Clone>(capacity: usize) -> Quick<K, V> {
    let (weighter, hasher, lifecycle) = Default::default();
    Quick::with(capacity, capacity as u64, weighter, hasher, lifecycle)
}

/// It rounds the capacity up to a power of two. It is fastest with all of that allocated at once.
pub fn scc(capacity: usize) -> Scc {
    Scc::with_capacity_and_hasher(capacity, capacity, RandomState::default())
}

/// `options` adds any but the capacity and the hasher.
pub fn moka_with<K, V>(
    capacity: usize,
    options: impl FnOnce(MokaBuilder<K, V>) -> MokaBuilder<K, V>,
) -> Moka<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    options(moka::sync::Cache::builder().max_capacity(capacity as u64))
        .build_with_hasher(RandomState::default())
}

pub fn moka<K: Hash + Eq + Send + Sync + 'static>(capacity: usize) -> Moka<K> {
    moka_with(capacity, |builder| builder)
}

/// The glue's cached result for some options.
#[inline]
pub fn result<K: std::hash::Hash + Eq + Clone>(cache: &Quick<K>, options: K) -> u64 {
    cache.get(&options).unwrap_or_else(|| {
        cache.insert(options, 1);
        1
    })
}
