//! Turns away a heavy entry until its key has missed often enough, since it would push out many light ones.
//!
//! An entry needs about the square root of its weight in misses, counted in units of a reference weight. That is the
//! mean weight of the entries at most, and falls while heavy entries turn the cache over too quickly. Misses are
//! counted in a count-min sketch that decays, as in TinyLFU. Hits are not counted, so they cost nothing more.
//!
//! `benches/hit_ratio.rs` has the loads on which the constants were chosen.

use crate::sync::Mutex;

/// With 0 the rule would favour the bytes that hit, and with 1 the objects.
const EXPONENT: f64 = 0.6;

/// A key with so many recent misses gets in, whatever it weighs. A higher limit favours objects over bytes.
const MOST_MISSES_NEEDED: f64 = 200.0;

/// Strictness is level when heavy entries replace the whole capacity once in so many misses for each entry.
const MISSES_PER_TURNOVER: f64 = 60.0;
const FEWEST_ENTRIES_ASSUMED: f64 = 1_000.0;

/// What one such turnover adds to the strictness.
const GAIN: f64 = 3.0;
const MOST_STRICTNESS: f64 = 12.0;

/// Up to twice the weight at this quantile of the misses is always let in. So equal weights are never turned away.
const LIGHT_QUANTILE: f64 = 0.1;
const QUANTILE_STEP: f64 = 1.0 / 32.0;

const COUNTERS_PER_ENTRY: usize = 8;
const FEWEST_COUNTERS: usize = 1 << 12;
const MOST_COUNTERS: usize = 1 << 20;

/// How full a cache is.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Fill {
    pub(in crate::memo) len: usize,
    pub(in crate::memo) weight: usize,
    pub(in crate::memo) capacity: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) enum Verdict {
    /// It gets in as any entry would.
    Usual,
    /// It has needed several misses to get in, and so skips probation.
    Proven,
    Refused,
}

/// Its lock comes after a shard's.
pub(in crate::memo) struct SizeFilter(Mutex<State>);

#[derive(Default)]
struct State {
    sketch: Sketch,
    /// The logarithm of the mean weight over the reference weight.
    strictness: f64,
    /// A running estimate of the logarithm of the weight at `LIGHT_QUANTILE`.
    light: Option<f64>,
}

impl SizeFilter {
    pub(in crate::memo) fn new() -> Self {
        Self(Mutex::new(State::default()))
    }

    /// Counts a miss of a key that has no entry, and says whether it may have one.
    #[inline(never)]
    pub(in crate::memo) fn judge(&self, hash: u32, weight: usize, fill: Fill) -> Verdict {
        let (log_weight, len) = ((weight as f64).ln(), fill.len.max(1) as f64);
        let log_mean = (fill.weight.max(1) as f64 / len).ln();
        let State { sketch, strictness, light } = &mut *self.0.lock();
        let misses = f64::from(sketch.count(hash, fill.len));
        let light = light.get_or_insert(log_weight);
        *light += QUANTILE_STEP * (LIGHT_QUANTILE - f64::from(log_weight < *light));

        // Under pressure, the room that a heavy victim has left must not go to the next heavy entry that comes.
        let kept_free = if *strictness > 0.0 { fill.capacity / 8 } else { 0 };
        if weight <= (fill.capacity - kept_free).saturating_sub(fill.weight) {
            return Verdict::Usual;
        }
        let relief = GAIN / (MISSES_PER_TURNOVER * len.max(FEWEST_ENTRIES_ASSUMED));
        *strictness = (*strictness - relief).max(0.0);
        if log_weight <= *light + std::f64::consts::LN_2 {
            return Verdict::Usual;
        }
        let needed = ((log_weight - log_mean + *strictness) * EXPONENT).exp();
        if misses < needed.min(MOST_MISSES_NEEDED) {
            return Verdict::Refused;
        }
        *strictness =
            (*strictness + GAIN * weight as f64 / fill.capacity as f64).min(MOST_STRICTNESS);
        if needed >= 2.0 { Verdict::Proven } else { Verdict::Usual }
    }
}

#[derive(Default)]
struct Sketch {
    /// Their number is 0 or a power of two.
    counters: Vec<u16>,
    /// Each miss halves the next counter, so there is no pause to halve them all.
    cursor: usize,
}

impl Sketch {
    /// Adds a miss in a cache of `len` entries, and gives about how many the key has had lately.
    fn count(&mut self, hash: u32, len: usize) -> u16 {
        self.counters.resize(self.counters.len().max(FEWEST_COUNTERS), 0);
        if self.counters.len() < len.saturating_mul(COUNTERS_PER_ENTRY).min(MOST_COUNTERS) {
            // A key's counters are then either where they were or in the copy.
            self.counters.extend_from_within(..);
        }
        let mask = self.counters.len() - 1;
        self.cursor = (self.cursor + 1) & mask;
        self.counters[self.cursor] /= 2;

        let mixed = u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let cells = [u64::from(hash), mixed >> 44, mixed >> 24].map(|cell| cell as usize & mask);
        let count = cells
            .map(|cell| self.counters[cell])
            .into_iter()
            .fold(u16::MAX, u16::min)
            .saturating_add(1);
        cells.into_iter().for_each(|cell| self.counters[cell] = self.counters[cell].max(count));
        count
    }
}
