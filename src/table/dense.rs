//! The index of keys that hash as one integer from a narrow range.

use std::hash::Hash;
use std::ops::Range;

use super::number::number_of;

/// Fewer consecutive keys than this still get a table, which is quicker for as long as it stays in the processor's cache.
const SHORTEST_RUN: usize = 1 << 14;

pub(crate) struct Dense {
    lowest: u64,
    /// The position of each number from `lowest` up, or `u32::MAX`. Past its end, a number's
    /// distance from `lowest` stands for its position.
    positions: Box<[u32]>,
}

impl Dense {
    /// Fails unless the keys are many consecutive numbers in rising order, which need no table.
    pub(super) fn build_run<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        if entries.len() < SHORTEST_RUN {
            return None;
        }
        let run = Self { lowest: number_of(&entries.first()?.0)?, positions: Box::default() };
        let mut keys = entries.iter().map(|(key, _)| key).enumerate();
        keys.all(|(position, key)| run.candidate(key) == Some(position)).then_some(run)
    }

    /// Fails unless the keys are distinct numbers that fill at least half their range.
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        // Distances from one key, since signed keys on both sides of zero lie far apart as numbers.
        let first = number_of(&entries.first()?.0)?;
        let (mut least, mut most) = (0, 0);
        for (key, _) in entries {
            let distance = number_of(key)?.wrapping_sub(first) as i64;
            (least, most) = (distance.min(least), distance.max(most));
            if most.abs_diff(least) >= 2 * entries.len() as u64 {
                return None;
            }
        }
        let (lowest, range) = (first.wrapping_add_signed(least), most.abs_diff(least) as usize + 1);
        let mut positions = vec![u32::MAX; range].into_boxed_slice();
        for ((key, _), position) in entries.iter().zip(0..) {
            let slot = positions.get_mut(offset_of(key, lowest)?)?;
            if std::mem::replace(slot, position) != u32::MAX {
                return None;
            }
        }
        Some(Self { lowest, positions })
    }

    /// A copy that has the keys at the `added` positions too, if none is below the lowest or far above the highest.
    pub(super) fn with<'k, K: Hash + 'k>(
        &self,
        added: Range<usize>,
        key_at: impl Fn(usize) -> &'k K,
    ) -> Option<Self> {
        let offsets =
            added.clone().map(|position| (offset_of(key_at(position), self.lowest), position));
        let mut positions = Vec::new();
        if !self.positions.is_empty()
            || offsets.clone().any(|(offset, position)| offset != Some(position))
        {
            let range = offsets.clone().try_fold(0, |most, (offset, _)| Some(offset?.max(most)))?;
            let range = (range < 2 * added.end)
                .then(|| self.positions.len().max(range + 1).max(added.start))?;
            positions.reserve_exact(range);
            positions.extend_from_slice(&self.positions);
            positions.extend(positions.len() as u32..added.start as u32);
            positions.resize(range, u32::MAX);
            for (offset, position) in offsets {
                *positions.get_mut(offset?).filter(|slot| **slot == u32::MAX)? = position as u32;
            }
        }
        Some(Self { lowest: self.lowest, positions: positions.into() })
    }

    /// A copy without the key at `position`, unless the `len` keys that are left would be sparse.
    pub(super) fn without(&self, position: usize, len: usize) -> Option<Self> {
        let removed = position as i32;
        let lowered = |position: u32| match position as i32 == removed {
            true => u32::MAX,
            false => position - u32::from(position as i32 > removed),
        };
        let positions = match self.positions.len() {
            0 => (0..len as u32 + 1).map(lowered).collect(),
            range if range <= 4 * len => self.positions.iter().copied().map(lowered).collect(),
            _ => return None,
        };
        Some(Self { lowest: self.lowest, positions })
    }

    /// The only position `key` can have. It may be past the end.
    #[inline(always)]
    pub(super) fn candidate<Q: Hash + ?Sized>(&self, key: &Q) -> Option<usize> {
        let offset = offset_of(key, self.lowest)?;
        Some(self.positions.get(offset).map_or(offset, |&position| position as usize))
    }
}

#[inline(always)]
fn offset_of<Q: Hash + ?Sized>(key: &Q, lowest: u64) -> Option<usize> {
    number_of(key)?.wrapping_sub(lowest).try_into().ok()
}
