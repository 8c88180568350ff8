//! The index of a larger dict: cuckoo hashing, so a look-up reads two cells and never probes.
//!
//! Each half of a key's hash picks a cell by its low bits, and one of the two holds the key's position xor that half. Xored
//! with its half, the right cell so gives the position, and any other nearly always gives a number past the end. A look-up
//! takes the lesser of the two. A cell's own number undoes the low bits, so its position can be read without its key.

use std::borrow::Cow;
use std::hash::Hash;
use std::ops::Range;

use super::hasher::{hash_of, widened};
use super::mixer::{Coverage, Mixer};

/// Seeds fail independently, so running out of them means a poor `Hash`.
pub(super) const SEEDS_TO_TRY: u64 = 100;

/// A key that has found no cell after displacing so many others is taken to be in a cycle.
pub(super) const MOST_MOVES: usize = 500;

pub(crate) struct Cuckoo {
    seed: Mixer,
    /// Its length is a power of two. It is borrowed only in a static dict.
    cells: Cow<'static, [u32]>,
}

/// The number of cells for so many keys. Two choices work only while less than half of the cells are taken.
pub const fn cells_for(keys: usize) -> usize {
    (keys * 2 + keys / 11 + 2).next_power_of_two()
}

/// A vacant cell has the highest position, which no key has.
pub(super) const fn vacant(cell: usize) -> u32 {
    !(cell as u32)
}

#[inline(always)]
const fn halves(hash: u64) -> [u32; 2] {
    [hash as u32, (hash >> 32) as u32]
}

/// What the two cells of a hash hold, each xored with its half.
#[inline(always)]
pub(super) const fn candidates(cells: &[u32], hash: u64) -> [u32; 2] {
    let ([low, high], mask) = (halves(hash), cells.len() - 1);
    [cells[low as usize & mask] ^ low, cells[high as usize & mask] ^ high]
}

/// Puts a position in a cell of its hash: a vacant one, or else one that is not `avoided`. If that cell was taken, it gives
/// the position that it held, and the cell.
#[inline(always)]
pub(super) const fn place(
    cells: &mut [u32],
    hash: u64,
    position: usize,
    avoided: usize,
) -> Option<(usize, usize)> {
    let ([low, high], mask) = (halves(hash), cells.len() - 1);
    let [first, second] = candidates(cells, hash);
    let is_first = (first as usize & mask == mask)
        | (second as usize & mask != mask) & (low as usize & mask != avoided);
    let (half, held) = if is_first { (low, first) } else { (high, second) };
    cells[half as usize & mask] = half ^ position as u32;
    if held as usize & mask == mask {
        None
    } else {
        Some((held as usize & mask, half as usize & mask))
    }
}

/// Why a key could not be added.
enum Obstacle {
    /// The key at this position is equal to it.
    Repeat(usize),
    /// The key at this position has its hash, which another seed will not mend.
    SameHash(usize),
    UnluckySeed,
}

impl Cuckoo {
    /// With more keys, the number of cells would not fit 32 bits.
    pub(super) const CAPACITY: usize = 1 << 30;

    /// `cells` must have a length that is a power of two.
    #[cfg(not(frostmap_loom))]
    pub(super) const fn of_static(seed: Mixer, cells: &'static [u32]) -> Self {
        assert!(cells.len().is_power_of_two());
        Self { seed, cells: Cow::Borrowed(cells) }
    }

    /// Indexes the distinct keys, which it moves to the front and counts. A repeat gives its value to the first of its key,
    /// if it `merges_repeats`.
    ///
    /// It fails at any other repeat, or if the keys cannot be told apart, with the range of the repeats that it has merged.
    pub(super) fn build<K: Hash + Eq, V>(
        entries: &mut [(K, V)],
        merges_repeats: bool,
    ) -> Result<(Coverage, Self, usize), Range<usize>> {
        // The entries before `spent` are distinct, and those in it have been merged.
        let (mut coverage, mut spent) = (Coverage::ENDS, 0..0);
        'seeds: for _ in 0..SEEDS_TO_TRY {
            let (seed, mut cells) =
                (Mixer::random(), Vec::from_iter((0..cells_for(entries.len())).map(vacant)));
            let mut position = 0;
            loop {
                // The keys up to the first repeat, and those of earlier seeds, are in their places already.
                let in_place = if spent.is_empty() { entries.len() } else { spent.start };
                let mut outcome = Ok(());
                while position < in_place && outcome.is_ok() {
                    let key = &entries[position].0;
                    outcome =
                        insert(&mut cells, (seed, coverage), key, position, |at| &entries[at].0);
                    position += usize::from(outcome.is_ok());
                }
                if spent.is_empty() {
                    spent = position..position;
                }
                match outcome {
                    Ok(()) if spent.end == entries.len() => {
                        return Ok((coverage, Self { seed, cells: cells.into() }, position));
                    }
                    Ok(()) => {
                        entries.swap(spent.start, spent.end);
                        spent = spent.start + 1..spent.end + 1;
                    }
                    Err(Obstacle::Repeat(first))
                        if merges_repeats && position + 1 >= spent.start =>
                    {
                        let (earlier, from) = entries.split_at_mut(position);
                        std::mem::swap(&mut earlier[first].1, &mut from[0].1);
                        spent = position..spent.end.max(position + 1);
                    }
                    Err(Obstacle::Repeat(_)) => return Err(spent),
                    Err(Obstacle::SameHash(other)) => {
                        let keys = [other, position, entries.len() - 1].map(|at| &entries[at].0);
                        coverage = widened(coverage, keys).ok_or(spent.clone())?;
                        continue 'seeds;
                    }
                    Err(Obstacle::UnluckySeed) => continue 'seeds,
                }
            }
        }
        Err(spent)
    }

    /// Whether it is the size that `build` would give so many keys.
    pub(super) fn is_sized_for(&self, keys: usize) -> bool {
        self.cells.len() == cells_for(keys)
    }

    /// A copy that has the keys at the `added` positions too, if they fit. The seed of a static dict is no secret, so that
    /// takes none.
    #[inline]
    pub(super) fn with<'k, K: Hash + Eq + 'k>(
        &self,
        coverage: Coverage,
        added: Range<usize>,
        key_at: impl Fn(usize) -> &'k K + Copy,
    ) -> Option<Self> {
        let Cow::Owned(cells) = &self.cells else { return None };
        let mut cells = (cells_for(added.end) <= cells.len()).then(|| cells.clone())?;
        for position in added {
            insert(&mut cells, (self.seed, coverage), key_at(position), position, key_at).ok()?;
        }
        Some(Self { seed: self.seed, cells: cells.into() })
    }

    /// A copy without the key at `position`, unless that would be far too large for the `len` keys that are left.
    pub(super) fn without<K: Hash>(
        &self,
        coverage: Coverage,
        key: &K,
        position: usize,
        len: usize,
    ) -> Option<Self> {
        let Cow::Owned(cells) = &self.cells else { return None };
        if cells.len() > 2 * cells_for(len) {
            return None;
        }
        let (mask, removed) = (cells.len() as u32 - 1, position as u32);
        let [low, high] = halves(hash_of(self.seed, coverage, key));
        let own =
            [low, high].into_iter().find(|half| cells[(half & mask) as usize] ^ half == removed)?
                & mask;
        // Each later position goes down by one. Adding one first wraps that of a vacant cell round to 0.
        let lowered = |(number, &cell): (usize, &u32)| {
            let position = cell ^ number as u32;
            let is_later = (position.wrapping_add(1) & mask) as i32 > removed as i32 + 1;
            position.wrapping_sub(u32::from(is_later)) ^ number as u32
        };
        let mut cells = Vec::from_iter(cells.iter().enumerate().map(lowered));
        cells[own as usize] = vacant(own as usize);
        Some(Self { seed: self.seed, cells: cells.into() })
    }

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, coverage: Coverage, key: &Q) -> u64 {
        hash_of(self.seed, coverage, key)
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn cells(&self, hash: u64) -> [&u32; 2] {
        let mask = self.cells.len() - 1;
        // SAFETY: the number of cells is a power of two, so the mask leaves an index below it.
        halves(hash).map(|half| unsafe { self.cells.get_unchecked(half as usize & mask) })
    }

    /// The two positions that a key of this hash can have. Nearly always, it is the lesser or neither.
    #[inline(always)]
    pub(super) fn positions(&self, hash: u64) -> [usize; 2] {
        let ([first, second], [low, high]) = (self.cells(hash), halves(hash));
        [first ^ low, second ^ high].map(|position| position as usize)
    }

    #[inline(always)]
    pub(super) fn likely_position(&self, hash: u64) -> usize {
        let [first, second] = self.positions(hash);
        first.min(second)
    }
}

/// Adds a key to the cells of those before it. After an unlucky seed they are of no use.
#[inline(always)]
fn insert<'k, K: Hash + Eq + 'k>(
    cells: &mut [u32],
    (seed, coverage): (Mixer, Coverage),
    key: &K,
    position: usize,
    key_at: impl Fn(usize) -> &'k K,
) -> Result<(), Obstacle> {
    let hash = hash_of(seed, coverage, key);
    for other in candidates(cells, hash).map(|other| other as usize) {
        if other < position {
            if key_at(other) == key {
                return Err(Obstacle::Repeat(other));
            } else if hash_of(seed, coverage, key_at(other)) == hash {
                return Err(Obstacle::SameHash(other));
            }
        }
    }
    let mut displaced = place(cells, hash, position, usize::MAX);
    for _ in 0..MOST_MOVES {
        let Some((position, cell)) = displaced else { return Ok(()) };
        displaced = place(cells, hash_of(seed, coverage, key_at(position)), position, cell);
    }
    Err(Obstacle::UnluckySeed)
}
