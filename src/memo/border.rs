//! How the capacity is shared between probation and the main queue.
//!
//! The fractions here and in `policy.rs` were chosen on generated loads and recorded traces together.
//! `benches/hit_ratio.rs` replays both.

/// So many refused returns give the main queue one entry's weight.
const REFUSALS_PER_STEP: usize = 11;

pub(super) struct Border {
    capacity: usize,
    probation_share: usize,
    /// Refused weight that has not yet moved the border.
    refused: usize,
}

impl Border {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, probation_share: (capacity / 13).max(1), refused: 0 }
    }

    /// The weight that probation should have.
    #[inline]
    pub(super) fn probation_share(&self) -> usize {
        self.probation_share
    }

    /// The part of that in which hits are forgotten.
    #[inline]
    pub(super) fn fresh_share(&self) -> usize {
        self.probation_share / 7 * 2 + self.capacity / 80
    }

    pub(super) fn has_room_in_main(&self, main_weight: usize) -> bool {
        main_weight < self.capacity - self.probation_share
    }

    pub(super) fn favour_probation(&mut self, weight: usize) {
        let most = self.capacity - self.capacity / 14;
        self.probation_share = self.probation_share.saturating_add(weight).min(most);
    }

    pub(super) fn favour_main(&mut self, weight: usize) {
        let least = (self.capacity / 52).max(1);
        self.probation_share = self.probation_share.saturating_sub(weight).max(least);
    }

    /// Keys that keep returning too late for probation are a loop, which only the main queue can hold.
    pub(super) fn note_refusal(&mut self, weight: usize) {
        self.refused = self.refused.saturating_add(weight);
        self.favour_main(self.refused / REFUSALS_PER_STEP);
        self.refused %= REFUSALS_PER_STEP;
    }
}
