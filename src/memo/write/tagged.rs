//! Removing the entries that have a tag.

use super::writer::Writer;
use crate::memo::inflight::Purpose;
use crate::memo::report::RemovalCause::Invalidated;
use crate::memo::store::Store;
use crate::memo::table::{Found, NodeRef, Shard};
use crate::memo::tags::TagId;
use crate::table::prefetch;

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
