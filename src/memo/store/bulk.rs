//! Writes that concern the whole store.

use super::expire::REMOVALS_PER_WRITE;
use super::node::NodeRef;
use super::retired::Retired;
use super::shard::Found;
use super::state::Store;
use super::writer::Writer;
use crate::memo::inflight::Purpose;
use crate::memo::reclaim::Hold;
use crate::memo::report::RemovalCause::{Expired, Invalidated};
use crate::sync::yield_now;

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

impl<K, V> Store<K, V> {
    /// All shards are locked at once, so no load can begin and still read an entry from before.
    pub(in crate::memo) fn clear(&self) {
        let (mut writer, mut tables) = (Writer::new(self), Vec::new());
        self.shards.change_all(
            |shard| {
                shard.loads.all_current().for_each(|load| load.is_overtaken = true);
                (shard.len(), shard.weight(), shard.empty(&self.sweeps))
            },
            |(len, weight, table)| {
                self.budget.settle(-(len as isize), weight);
                tables.push(table);
            },
        );
        let (mut expirations, mut invalidations) = (0, 0);
        for table in tables {
            let table = table.unpack(|node| {
                let cause = if node.node().due() <= writer.now { Expired } else { Invalidated };
                expirations += u64::from(cause == Expired);
                invalidations += u64::from(cause == Invalidated);
                self.forget_tags(node.node());
                writer.retired.push(node.map(|node| Retired::Entry(node, Some(cause))));
            });
            writer.retired.push(table);
        }
        let mut shard = self.shards.lock(0);
        shard.counts.expirations += expirations;
        shard.counts.invalidations += invalidations;
        drop(shard);
        writer.tidy_and_finish();
    }

    /// Removes the entries that `condemn` picks, and overtakes every load but the updates that it can judge.
    pub(in crate::memo) fn remove_if(&self, mut condemn: impl FnMut(&K, &V) -> bool) {
        self.remove_condemned(Subject::Values, |key, value| {
            value.is_some_and(|value| condemn(key, value))
        });
    }

    /// Removes the entries and overtakes the loads whose keys `condemn` picks.
    pub(in crate::memo) fn remove_keys_if(&self, mut condemn: impl FnMut(&K) -> bool) {
        self.remove_condemned(Subject::Keys, |key, _| condemn(key));
    }

    fn remove_condemned(&self, subject: Subject, mut condemn: impl FnMut(&K, Option<&V>) -> bool) {
        // 1. List the entries, and the loads of keys that have none. The pin keeps the entries allocated.
        let view = self.view(Hold::Long);
        let (mut entries, mut loads) = (Vec::with_capacity(self.len()), Vec::new());
        self.shards.for_each(|shard| {
            if shard.len() > 0 {
                entries.extend(view.nodes(shard.range.first).all());
            }
            for load in shard.loads.all_current() {
                let hash = load.id.hash;
                if subject == Subject::Values {
                    load.notes.iter_mut().for_each(|notes| notes.displaced = None);
                }
                let is_its_entry = |node: NodeRef<'_, K, V>| {
                    node.hash() == hash && self.is_same_key(&node.get().key, load.key())
                };
                if subject == Subject::Values && load.id.purpose != Purpose::Update {
                    load.is_overtaken = true;
                } else if view.nodes(hash).find(hash, is_its_entry).is_none() {
                    loads.push((hash, load.share_key(), load.source().cloned()));
                }
            }
        });

        // 2. Judge them, under no lock.
        entries.retain(|node| condemn(&node.get().key, Some(&node.get().value)));
        loads.retain(|(_, key, source)| condemn(key, source.as_deref()));

        // 3. Remove what their keys have by now.
        let mut writer = Writer::new(self);
        writer.sweep_if_due();
        for node in entries {
            writer.carry_out(subject, node.hash(), &node.get().key, Some(node));
        }
        for (hash, key, _) in &loads {
            writer.carry_out(subject, *hash, key, None);
        }
        drop(view);
        writer.tidy_and_finish();
    }

    fn is_same_key(&self, one: &K, other: &K) -> bool {
        std::ptr::eq(one, other) || self.key_eq.get().expect("a key has come in")(one, other)
    }

    /// Evicts down to the new capacity.
    pub(in crate::memo) fn set_capacity(&self, capacity: usize) {
        let old = self.budget.set_capacity(capacity);
        // Taking each lock also waits for the writers that saw the old capacity.
        self.shards.for_each(|shard| {
            if capacity != old {
                shard.policy.resize(capacity as u64 >> shard.depth);
            }
            if capacity > old {
                shard.policy.resume_filling();
            }
        });
        while self.weight() > self.capacity() {
            let mut writer = Writer::new(self);
            writer
                .free_some_weight(None, |writer| self.weight() - writer.credit <= self.capacity());
            self.budget.settle(0, std::mem::take(&mut writer.credit));
            writer.finish();
        }
        Writer::new(self).tidy_and_finish();
    }

    /// Removes all that has expired and frees all garbage. Says whether no reader was in the way.
    pub(in crate::memo) fn flush(&self) -> bool {
        let mut is_swept = false;
        while !is_swept {
            let mut writer = Writer::new(self);
            is_swept = writer.sweep(REMOVALS_PER_WRITE, usize::MAX);
            writer.finish();
        }
        Writer::new(self).tidy_and_finish();
        (0..FLUSH_ATTEMPTS).any(|attempt| {
            if attempt > 0 {
                yield_now();
            }
            self.retry_backlog()
        })
    }

    /// Checks that the shards, the budget and the index of tags agree. No other thread may be writing.
    #[cfg(test)]
    pub(in crate::memo) fn validate(&self) {
        let (mut len, mut weight) = (0, 0);
        let mut tagged = Vec::new();
        self.shards.for_each(|shard| {
            shard.validate(&self.sweeps);
            for node in shard.nodes().all() {
                tagged.extend(node.tags().iter().map(|&tag| (tag, node.hash())));
            }
            (len, weight) = (len + shard.len(), weight + shard.weight());
        });
        assert_eq!((len, weight), (self.len(), self.weight()));
        assert!(weight <= self.capacity());
        self.tags().inspect(|tags| tags.index.validate(tagged));
    }
}

impl<K, V> Writer<'_, K, V> {
    /// Removes a key's entry and overtakes its load, after a verdict on the entry `judged` or on a load.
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
            load.is_overtaken = subject == Subject::Keys || !starts_from_nothing;
        }
        self.invalidate(shard, found);
    }

    /// Frees every shard's garbage too, and brings the number of shards in line with the entries.
    fn tidy_and_finish(mut self) {
        let Store { shards, sweeps, budget, .. } = self.store;
        while shards.rebalance(budget.len(), sweeps, &mut self.retired) {}
        shards.for_each(|shard| shard.drain_garbage(&mut self.retired));
        self.finish();
    }
}
