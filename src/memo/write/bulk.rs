//! Writes that concern many entries: all of them, those that a predicate picks, or those that have a tag.

use std::cell::RefCell;

use super::maintenance::REMOVALS_PER_WRITE;
use super::writer::Writer;
use crate::memo::inflight::Purpose;
use crate::memo::report::RemovalCause::{Expired, Invalidated};
use crate::memo::store::Store;
use crate::memo::table::{Found, HashRange, NodeRef, Nodes, Retired, Shard};
use crate::memo::tags::TagId;
use crate::sync::yield_now;
use crate::table::prefetch;

/// How often `flush` gives way to readers that are in the middle of a look-up.
const FLUSH_ATTEMPTS: usize = if cfg!(frostmap_loom) { 1 } else { 64 };

/// What the predicate of a bulk removal judges.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    /// Whatever a condemned key has goes.
    Keys,
    /// A condemned value goes with whatever is made from it, but a value that is inserted meanwhile stays.
    Values,
}

/// All shards are locked at once, so no load can begin and still read an entry from before.
pub(in crate::memo) fn clear<K, V>(store: &Store<K, V>) {
    let (mut writer, mut tables) = (Writer::new(store), Vec::new());
    store.shards.change_all(
        |shard| {
            shard.loads.all_current().for_each(|load| load.is_superseded = true);
            (shard.len(), shard.weight(), shard.empty(&store.expiry_queue))
        },
        |(len, weight, table)| {
            store.budget.settle(-(len as isize), weight);
            tables.push(table);
        },
    );
    let (mut expirations, mut invalidations) = (0, 0);
    for table in tables {
        let table = table.unpack(&mut |node| {
            let cause = if node.node().due() <= writer.now { Expired } else { Invalidated };
            expirations += u64::from(cause == Expired);
            invalidations += u64::from(cause == Invalidated);
            store.forget_tags(node.node());
            writer.retired.push(node.map(|node| Retired::Entry(node, Some(cause))));
        });
        writer.retired.push(table);
    }
    let mut shard = store.shards.lock(0);
    shard.counts.expirations += expirations;
    shard.counts.invalidations += invalidations;
    drop(shard);
    writer.tidy_and_finish();
}

/// Removes the entries that `condemn` picks, and supersedes every load but the updates that it can judge.
pub(in crate::memo) fn remove_if<K, V>(
    store: &Store<K, V>,
    mut condemn: impl FnMut(&K, &V) -> bool,
) {
    in_two_rounds(store, |writer, hashes| {
        // 1. List the entries, and the updates of keys that have none. The pin keeps the entries allocated.
        let pin = store.pin_all();
        let (mut entries, mut updates) = (Vec::new(), Vec::new());
        store.shards.for_each(|shard| {
            if shard.len() > 0 {
                each_entry(&pin.nodes(shard.range.first), shard.range, hashes, |node| {
                    entries.push(node)
                });
            }
            for load in shard.loads.all_current().filter(|load| is_among(hashes, load.id.hash)) {
                let hash = load.id.hash;
                load.context.iter_mut().for_each(|context| context.displaced = None);
                let is_its_entry = |node: NodeRef<'_, K, V>| {
                    node.hash() == hash && store.is_same_key(&node.get().key, load.key())
                };
                if load.id.purpose != Purpose::Update {
                    load.is_superseded = true;
                } else if pin.nodes(hash).find(hash, is_its_entry).is_none() {
                    updates.push((hash, load.share_key(), load.source().cloned()));
                }
            }
        });

        // 2. Judge them, under no lock.
        entries.retain(|node| condemn(&node.get().key, &node.get().value));
        updates.retain(|(_, key, source)| {
            source.as_deref().is_some_and(|source| condemn(key, source))
        });

        // 3. Remove what their keys have by now.
        for node in entries {
            writer.carry_out(Subject::Values, node.hash(), &node.get().key, Some(node));
        }
        for (hash, key, _) in &updates {
            writer.carry_out(Subject::Values, *hash, key, None);
        }
    });
}

/// Removes the entries and supersedes the loads whose keys `condemn` picks. It reads one entry at a time, and so keeps no
/// other alive.
pub(in crate::memo) fn remove_keys_if<K, V>(
    store: &Store<K, V>,
    mut condemn: impl FnMut(&K) -> bool,
) {
    in_two_rounds(store, |writer, hashes| {
        let (mut entries, mut loads) = (Vec::new(), Vec::new());
        store.shards.for_each(|shard| {
            each_entry(&shard.nodes(), shard.range, hashes, |node| entries.push(node.hash()));
            let current = shard.loads.all_current().filter(|load| is_among(hashes, load.id.hash));
            loads.extend(current.map(|load| (load.id.hash, load.share_key())));
        });
        let condemn = RefCell::new(&mut condemn);
        // A hash is listed once for each of its entries, and each visit removes one of them.
        entries.sort_unstable();
        for same in entries.chunk_by(u32::eq) {
            for &hash in same {
                let mut guard = store.read_guard();
                let Some((node, _)) = guard.locate(hash, |key| condemn.borrow_mut()(key)) else {
                    break;
                };
                writer.carry_out(Subject::Keys, hash, &node.get().key, None);
            }
        }
        for (hash, key) in loads.iter().filter(|(_, key)| condemn.borrow_mut()(key)) {
            writer.carry_out(Subject::Keys, *hash, key, None);
        }
    });
}

/// Runs a `round` over all hashes, and another over those of the loads that began meanwhile. `Removals` says why.
fn in_two_rounds<K, V>(
    store: &Store<K, V>,
    mut round: impl FnMut(&mut Writer<'_, K, V>, Option<&[u32]>),
) {
    let mut writer = Writer::new(store);
    writer.sweep_if_due();
    let removal = store.removals.begin();
    round(&mut writer, None);
    let late = removal.bar_loads();
    if !late.is_empty() {
        round(&mut writer, Some(&late));
    }
    drop(removal);
    writer.tidy_and_finish();
}

/// Whether a hash is one of these sorted ones. `None` stands for all.
fn is_among(hashes: Option<&[u32]>, hash: u32) -> bool {
    hashes.is_none_or(|hashes| hashes.binary_search(&hash).is_ok())
}

/// Visits the entries of one shard that have any of these sorted `hashes`. `None` stands for all.
fn each_entry<'a, K, V>(
    nodes: &Nodes<'a, K, V>,
    range: HashRange,
    hashes: Option<&[u32]>,
    mut visit: impl FnMut(NodeRef<'a, K, V>),
) {
    let Some(hashes) = hashes else { return nodes.each(&mut visit) };
    let from = &hashes[hashes.partition_point(|&hash| hash < range.first)..];
    from.iter()
        .take_while(|&&hash| hash <= range.last)
        .for_each(|&hash| nodes.each_with_hash(hash, &mut visit));
}

/// Evicts down to the new capacity.
pub(in crate::memo) fn set_capacity<K, V>(store: &Store<K, V>, capacity: usize) {
    let old = store.budget.set_capacity(capacity);
    // Taking each lock also waits for the writers that saw the old capacity.
    store.shards.for_each(|shard| {
        if capacity != old {
            shard.policy.resize(capacity as u64 >> shard.depth);
        }
        if capacity > old {
            shard.policy.resume_filling();
        }
    });
    while store.weight() > store.capacity() {
        let mut writer = Writer::new(store);
        writer.free_some_weight(None, |writer| store.weight() - writer.credit <= store.capacity());
        store.budget.settle(0, std::mem::take(&mut writer.credit));
        writer.finish();
    }
    Writer::new(store).tidy_and_finish();
}

/// Removes all that has expired and frees all garbage. Says whether no reader was in the way.
pub(in crate::memo) fn flush<K, V>(store: &Store<K, V>) -> bool {
    let mut is_swept = false;
    while !is_swept {
        let mut writer = Writer::new(store);
        is_swept = writer.sweep(REMOVALS_PER_WRITE, usize::MAX);
        writer.finish();
    }
    Writer::new(store).tidy_and_finish();
    (0..FLUSH_ATTEMPTS).any(|attempt| {
        if attempt > 0 {
            yield_now();
        }
        store.retry_backlog()
    })
}

impl<K, V> Writer<'_, K, V> {
    /// Removes a key's entry and supersedes its load, after a verdict on the entry `judged` or on a load.
    fn carry_out(
        &mut self,
        subject: Subject,
        hash: u32,
        key: &K,
        judged: Option<NodeRef<'_, K, V>>,
    ) {
        let (store, is_key) = (self.store, |other: &K| self.store.is_same_key(other, key));
        let mut shard = store.shards.lock(hash);
        let entry = shard.find(hash, is_key);
        let found = entry.map(Found::new);
        let is_innocent = |(entry, _): (NodeRef<'_, K, V>, _)| {
            !entry.is_derived() && Some(entry.address()) != judged.map(NodeRef::address)
        };
        if subject == Subject::Values && entry.is_some_and(is_innocent) {
            return;
        }
        if let Some(load) = shard.loads.current(hash, is_key).and_then(|id| shard.loads.get(id)) {
            let starts_from_nothing = load.id.purpose == Purpose::Update && load.source().is_none();
            load.is_superseded = subject == Subject::Keys || !starts_from_nothing;
        }
        if let Some(error) = store.remembered_error::<false>(&mut shard, hash, is_key) {
            shard.loads.supersede(error);
        }
        self.invalidate(shard, found);
    }

    /// Frees every shard's garbage too, and brings the number of shards in line with the entries.
    fn tidy_and_finish(mut self) {
        let Store { shards, expiry_queue, budget, .. } = self.store;
        while shards.rebalance(budget.len(), expiry_queue, &mut self.retired) {}
        shards.for_each(|shard| shard.drain_garbage(&mut self.retired));
        self.finish();
        self.store.drop_spent_errors();
    }
}

pub(in crate::memo) fn remove_tagged<K: Eq, V>(store: &Store<K, V>, tag: &str) {
    let Some(tags) = store.tags() else {
        if !store.has_warned_of_tags.swap(true, std::sync::atomic::Ordering::Relaxed) {
            crate::telemetry::events::tag_without_tags(store.name());
        }
        return;
    };
    let tag = tags.id(tag);

    // Listeners run only at the end, so that one which panics or is slow leaves no entry with the tag behind.
    let mut writer = Writer::new(store);
    let removal = tags.log.begin(tag);
    writer.sweep_if_due();
    let mut next = Some(0);
    while let Some(first) = next {
        let hashes = tags.index.hashes(tag, first);
        next = hashes.last().and_then(|last| last.checked_add(1));
        prefetch_for_removal(store, &hashes);
        for hash in hashes {
            writer.remove_tagged_with_hash(tag, hash);
        }
    }
    drop(removal);
    writer.finish();
    store.drop_spent_errors();
}

/// In a large cache each removal would wait for memory four times in turn: for the bucket, the node, its link in a
/// queue, and that link's neighbours. Here each step is taken for all the hashes, so that their waits overlap.
fn prefetch_for_removal<K: Eq, V>(store: &Store<K, V>, hashes: &[u32]) {
    type Step<K, V> = fn(&Shard<K, V>, u32);
    // Now and then the first candidate is another entry, which only wastes a prefetch.
    let steps: [Step<K, V>; 3] = [
        |shard, hash| shard.nodes().prefetch_bucket(hash),
        |shard, hash| {
            if let Some((node, position)) = shard.nodes().find(hash, |_| true) {
                prefetch(node.address().as_ptr());
                shard.policy.queues().prefetch_link(position);
            }
        },
        |shard, hash| {
            if let Some((_, position)) = shard.nodes().find(hash, |_| true) {
                shard.policy.queues().prefetch_neighbours(position);
            }
        },
    ];
    for step in steps {
        // The hashes rise, so those of one shard come together.
        let mut rest = hashes;
        while let Some(&first) = rest.first() {
            let shard = store.shards.lock(first);
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|&hash| hash <= shard.range.last));
            own.iter().for_each(|&hash| step(&shard, hash));
        }
    }
}

impl<K: Eq, V> Writer<'_, K, V> {
    fn remove_tagged_with_hash(&mut self, tag: TagId, hash: u32) {
        let mut guard = self.store.shards.lock(hash);
        let is_it = |node: NodeRef<'_, K, V>| node.hash() == hash && node.tags().contains(&tag);
        let shard = &mut *guard;
        loop {
            let (nodes, loads) = shard.nodes_and_loads();
            let Some((node, position)) = nodes.find(hash, is_it) else { break };
            // An update of this entry makes its value from the one that is being removed.
            let load = loads.current(hash, |key| *key == node.get().key);
            load.into_iter()
                .filter(|load| load.purpose == Purpose::Update)
                .for_each(|update| loads.supersede(update));
            let found = Found::new((node, position));
            let removed = shard.unlink::<false>(found);
            self.retire(shard, removed, Invalidated);
        }
        self.invalidate(guard, None);
    }
}
