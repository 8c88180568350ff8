//! How the capacity is shared between probation and the main queue.
//!
//! The fractions here and in the policy were chosen on generated loads and recorded traces together.
//! `benches/hit_ratio.rs` replays both.

/// So many refused returns give the main queue one entry's weight.
const REFUSALS_PER_STEP: u64 = 11;

/// For how many capacities' worth of inserts probation stays wide after a reader came too late.
const WIDE_FOR: u64 = 32;

#[derive(Clone, Copy)]
pub(super) struct Border {
    capacity: u64,
    learnt_share: u64,
    /// Refused weight that has not yet moved the border.
    refused: u64,
    /// The weight still to be inserted while probation has a quarter of the cache at least.
    wide_for: u64,
}

impl Border {
    pub(super) fn new(capacity: u64) -> Self {
        Self { capacity, learnt_share: (capacity / 13).max(1), refused: 0, wide_for: 0 }
    }

    #[inline]
    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The weight that probation should have.
    #[inline]
    pub(super) fn probation_share(&self) -> u64 {
        self.learnt_share.max(if self.wide_for > 0 { self.capacity / 4 + 1 } else { 0 })
    }

    /// The part of that in which hits are forgotten.
    #[inline]
    pub(super) fn fresh_share(&self) -> u64 {
        self.learnt_share / 7 * 2 + self.capacity / 80
    }

    pub(super) fn has_room_in_main(&self, main_weight: u64) -> bool {
        main_weight < self.capacity.saturating_sub(self.probation_share())
    }

    pub(super) fn favour_probation(&mut self, weight: u64) {
        let most = self.capacity - self.capacity / 14;
        self.learnt_share = self.learnt_share.saturating_add(weight).min(most);
    }

    pub(super) fn favour_main(&mut self, weight: u64) {
        let least = (self.capacity / 52).max(1);
        self.learnt_share = self.learnt_share.saturating_sub(weight).max(least);
    }

    /// Keys that keep returning too late for probation are a loop, which only the main queue can hold.
    pub(super) fn note_refusal(&mut self, weight: u64) {
        self.refused = self.refused.saturating_add(weight);
        self.favour_main(self.refused / REFUSALS_PER_STEP);
        self.refused %= REFUSALS_PER_STEP;
    }

    /// Keys that are written and soon read back never return, so they cannot move the border by steps.
    pub(super) fn note_late_reader(&mut self) {
        self.wide_for = self.capacity.saturating_mul(WIDE_FOR);
    }

    #[inline]
    pub(super) fn note_insert(&mut self, weight: u64) {
        self.wide_for = self.wide_for.saturating_sub(weight);
    }

    /// Adds what one writer has learnt.
    pub(super) fn add_change(&mut self, from: &Self, to: &Self) {
        self.favour_probation(to.learnt_share.saturating_sub(from.learnt_share));
        self.favour_main(from.learnt_share.saturating_sub(to.learnt_share));
        self.refused = to.refused;
        match from.wide_for.checked_sub(to.wide_for) {
            Some(inserted) => self.note_insert(inserted),
            None => self.note_late_reader(),
        }
    }
}
