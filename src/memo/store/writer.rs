//! One write: it holds a lane, removes entries, and ends with a little of the store's upkeep.

use super::chores::Chores;
use super::lane::Held;
use super::node::Owned;
use super::state::Store;
use super::stripe::{Detached, STRIPES, Swept, Unlinked};
use super::view::View;
use crate::memo::eviction::{Id, Label};
use crate::memo::expiry::Time;
use crate::memo::report::RemovalCause::{self, Evicted, Expired};

/// What bounds the time of a write: the entries that it removes unasked, and those that it looks at in vain.
pub(super) const REMOVALS_PER_WRITE: usize = 256;
pub(super) const LOOKS_PER_WRITE: usize = 4_096;

/// The tables that a cache starts with suit so many entries.
const FIRST_FIT: usize = 64;

/// Once for so many writes, a writer sees to the tables and the tickets, and looks in on another lane.
const WRITES_PER_UPKEEP: usize = 16;
const WRITES_PER_VISIT: usize = 256;

/// There was nothing to evict, because other writers hold the entries or their tickets.
pub(super) struct Starved;

pub(super) struct Writer<'a, K, V> {
    pub(super) store: &'a Store<K, V>,
    pub(super) lane: Held<'a, K, V>,
    pub(super) chores: &'a mut Chores<K, V>,
    /// Made when the policy first needs one.
    pub(super) view: Option<View<'a, K, V>>,
    /// The time just before the lane was taken, or 0 if no entry has a time.
    pub(super) now: Time,
    pub(super) is_timed: bool,
    /// Weight that the budget has given out and no entry has.
    pub(super) credit: usize,
    pub(super) added: isize,
    /// False once this write knows that no entry has expired.
    may_have_expired: bool,
}

impl<'a, K, V> Writer<'a, K, V> {
    #[inline(always)]
    pub(super) fn new(store: &'a Store<K, V>, chores: &'a mut Chores<K, V>) -> Self {
        let now = store.now();
        let lane = store.lanes.take();
        Self {
            store,
            lane,
            chores,
            view: None,
            now: now.unwrap_or(0),
            is_timed: now.is_some(),
            credit: 0,
            added: 0,
            may_have_expired: now.is_some(),
        }
    }

    #[inline(always)]
    pub(super) fn is_sweep_due(&self) -> bool {
        self.may_have_expired && self.lane.next_sweep <= self.now
    }

    /// Removes expired entries, and says whether it stopped for one of its limits.
    pub(super) fn sweep(&mut self, mut removals: usize, mut looks: usize) -> bool {
        let (stripes, first) = (&self.store.stripes, self.lane.writes);
        for number in (0..STRIPES).map(|step| first.wrapping_add(step) % STRIPES) {
            if !stripes.may_have_expired(number, self.now) {
                continue;
            }
            let mut stripe = stripes.lock(number);
            loop {
                match stripe.sweep(self.now) {
                    Swept::Expired(node) => {
                        removals -= 1;
                        self.retire(node, Expired);
                    }
                    Swept::Looked(entries) => looks = looks.saturating_sub(entries),
                    Swept::Done => break,
                }
                if removals == 0 || looks == 0 {
                    return true;
                }
            }
        }
        self.may_have_expired = false;
        self.lane.next_sweep = self.now.saturating_add(self.store.rules.expiry.sweep_interval());
        false
    }

    /// Whether this writer now has `weight` in hand.
    #[inline(always)]
    pub(super) fn can_afford(&mut self, weight: usize) -> bool {
        if self.credit < weight && self.store.budget.take(weight - self.credit) {
            self.credit = weight;
        }
        self.credit >= weight
    }

    /// Tries to remove one entry other than `spared`, and an expired one if there is any.
    #[inline(always)]
    pub(super) fn evict(&mut self, newcomer: Label, spared: Option<Id>) -> Result<(), Starved> {
        if self.may_have_expired {
            let before = self.added;
            self.sweep(1, usize::MAX);
            if self.added < before {
                return Ok(());
            }
        }
        let view = self.view.get_or_insert_with(|| self.store.view());
        let id = self
            .lane
            .policy
            .choose_victim(newcomer, spared, self.store.len(), view)
            .ok_or(Starved)?;
        let victim = self.store.lock(id.hash).take(id.hash, |node| node.id() == id);
        if let Some(node) = victim {
            self.retire(node, Evicted);
        }
        Ok(())
    }

    /// Counts an entry out, and passes it on.
    #[inline(always)]
    pub(super) fn retire(&mut self, node: Detached<Owned<K, V>>, cause: RemovalCause) {
        self.credit += node.node().weight();
        self.added -= 1;
        self.discard(node, cause);
    }

    /// Passes on an entry that is not counted.
    #[inline(always)]
    pub(super) fn discard(&mut self, node: Detached<Owned<K, V>>, cause: RemovalCause) {
        let cause = if node.node().due() <= self.now { Expired } else { cause };
        let lane = &mut *self.lane;
        match cause {
            Evicted => lane.evictions += 1,
            Expired => lane.expirations += 1,
            _ => {}
        }
        if self.store.rules.listener.is_some() || self.chores.is_explicit {
            return self.chores.removed.push((node, cause));
        }
        let weight = node.node().weight();
        lane.garbage.push(node.into_garbage(), weight);
    }

    pub(super) fn discard_table(&mut self, table: Unlinked<K, V>) {
        self.lane.garbage.push(table, usize::MAX);
    }

    /// Fits one more stripe to the number of entries, if that has changed enough.
    #[inline]
    fn fit_a_stripe(&mut self) {
        let (len, (fitted, _)) = (self.store.len(), self.lane.fitting);
        if len > fitted.max(FIRST_FIT) || len < fitted / 4 {
            self.lane.fitting = (self.entries_to_fit(), STRIPES);
        }
        if let (entries, left @ 1..) = self.lane.fitting {
            self.lane.fitting.1 = left - 1;
            self.fit(left - 1, entries);
        }
    }

    pub(super) fn fit_all_stripes(&mut self) {
        let entries = self.entries_to_fit();
        self.lane.fitting = (entries, 0);
        (0..STRIPES).for_each(|number| self.fit(number, entries));
    }

    /// By steps of up to a half, since spare room counts against the overhead per entry.
    fn entries_to_fit(&self) -> usize {
        let (len, capacity) = (self.store.len(), self.store.capacity());
        let power = len.next_power_of_two();
        if len <= power / 4 * 3 { power / 4 * 3 } else { power }.min(capacity.max(len))
    }

    fn fit(&mut self, stripe: usize, entries: usize) {
        let outgrown = self.store.stripes.lock(stripe).fit(entries / STRIPES);
        outgrown.into_iter().for_each(|table| self.discard_table(table.into_garbage()));
    }

    /// Rids the policy of up to `most` stale tickets.
    pub(super) fn scrub(&mut self, most: usize) {
        let view = self.view.get_or_insert_with(|| self.store.view());
        self.lane.policy.scrub(most, self.store.len(), view);
    }

    /// The part of a write's end that a full cache seldom needs.
    #[inline(never)]
    fn keep_up(&mut self) {
        let Store { budget, backlog, epochs, .. } = self.store;
        budget.settle(self.added, self.credit);
        self.fit_a_stripe();
        if self.lane.policy.needs_scrubbing(budget.len()) {
            self.scrub(
                4 * WRITES_PER_UPKEEP + 2 * self.added.unsigned_abs().min(REMOVALS_PER_WRITE),
            );
        }
        self.view = None;
        if self.chores.is_explicit {
            self.lane.garbage.collect(Some(backlog), epochs, &mut self.chores.freed);
        }
        if self.lane.writes % WRITES_PER_VISIT == 0 {
            self.visit_another_lane();
        }
    }

    /// A lane that has been idle since the last visit must not keep its tickets and garbage for good.
    #[cold]
    fn visit_another_lane(&mut self) {
        let Store { lanes, backlog, epochs, .. } = self.store;
        let Some(mut other) = lanes.look_in(self.lane.writes / WRITES_PER_VISIT) else { return };
        if other.writes == other.writes_seen && other.writes > 0 {
            other.policy.hand_in();
            other.garbage.collect(Some(backlog), epochs, &mut self.chores.freed);
        }
        other.writes_seen = other.writes;
    }
}

impl<K, V> Drop for Writer<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        let Store { budget, backlog, epochs, .. } = self.store;
        self.lane.writes = self.lane.writes.wrapping_add(1);
        if self.added != 0
            || self.credit != 0
            || self.chores.is_explicit
            || self.lane.writes % WRITES_PER_UPKEEP == 0
        {
            self.keep_up();
        }
        // Its own pin would keep the garbage.
        self.view = None;
        let lane = &mut *self.lane;
        lane.policy.rest();
        self.chores.paced =
            lane.garbage.after_write(budget.weight(), backlog, epochs, &mut self.chores.freed);
        backlog.retry(epochs, &mut self.chores.freed);
    }
}
