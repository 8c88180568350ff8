//! The adaptive split of a shard's capacity between probation and the main queue, as in ARC.
//!
//! The fractions here and in the policy were chosen on generated loads and recorded traces together.
//! `benches/hit_ratio.rs` replays both.

/// So many refused returns give the main queue one entry's weight.
const REFUSALS_PER_STEP: u64 = 11;

/// For how many capacities' worth of inserts probation stays wide after a reader came too late.
const WIDE_FOR: u64 = 32;

#[derive(Clone, Copy)]
pub(super) struct AdaptiveSplit {
    capacity: u64,
    learnt_share: u64,
    fresh_share: u64,
    /// The weight still to be inserted while probation has a quarter of the capacity at least.
    wide_for: u64,
    /// Refused weight that has not yet moved the split.
    refused: u8,
}

impl AdaptiveSplit {
    pub(super) fn new(capacity: u64) -> Self {
        let mut split = Self { capacity, learnt_share: 0, fresh_share: 0, wide_for: 0, refused: 0 };
        split.learn((capacity / 13).max(1));
        split
    }

    #[inline]
    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    /// Keeps what has been learnt, in proportion. A tiny capacity can have taught nothing but rounding.
    pub(super) fn resize(&mut self, capacity: u64) {
        if self.capacity < 13 {
            return *self = Self::new(capacity);
        }
        let scale = |weight| {
            let scaled = u128::from(weight) * u128::from(capacity) + u128::from(self.capacity / 2);
            u64::try_from(scaled / u128::from(self.capacity)).unwrap_or(u64::MAX)
        };
        let (learnt_share, wide_for) = (scale(self.learnt_share).max(1), scale(self.wide_for));
        (self.capacity, self.wide_for) = (capacity, wide_for);
        self.learn(learnt_share);
    }

    /// The weight that probation should have.
    #[inline]
    pub(super) fn probation_share(&self) -> u64 {
        if self.wide_for == 0 {
            self.learnt_share
        } else {
            self.learnt_share.max(self.capacity / 4 + 1)
        }
    }

    /// The part of that in which hits are forgotten.
    #[inline]
    pub(super) fn fresh_share(&self) -> u64 {
        self.fresh_share
    }

    #[inline]
    pub(super) fn favour_probation(&mut self, weight: u64) {
        let most = self.capacity - self.capacity / 14;
        self.learn(self.learnt_share.saturating_add(weight).min(most));
    }

    #[inline]
    pub(super) fn favour_main(&mut self, weight: u64) {
        let least = (self.capacity / 52).max(1);
        self.learn(self.learnt_share.saturating_sub(weight).max(least));
    }

    #[inline]
    fn learn(&mut self, share: u64) {
        (self.learnt_share, self.fresh_share) = (share, share / 7 * 2 + self.capacity / 80);
    }

    /// Keys that keep returning too late for probation are a loop, which only the main queue can hold.
    #[inline]
    pub(super) fn note_refusal(&mut self, weight: u64) {
        let refused = weight.saturating_add(self.refused.into());
        if refused >= REFUSALS_PER_STEP {
            self.favour_main(refused / REFUSALS_PER_STEP);
        }
        self.refused = (refused % REFUSALS_PER_STEP) as u8;
    }

    /// Keys that are written and soon read back never return, so they cannot move the split by steps.
    pub(super) fn note_late_reader(&mut self) {
        self.wide_for = self.capacity.saturating_mul(WIDE_FOR);
    }

    #[inline]
    pub(super) fn note_insert(&mut self, weight: u64) {
        self.wide_for = self.wide_for.saturating_sub(weight);
    }
}
