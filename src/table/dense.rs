//! The index of keys that hash as one integer from a narrow range, such as ids and enum variants.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Dense {
    lowest: u64,
    /// The position of each number from `lowest` up, or `u32::MAX`.
    positions: Arc<[u32]>,
}

impl Dense {
    /// Fails unless the keys are distinct numbers that fill at least half their range.
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        let (mut lowest, mut highest) = (u64::MAX, 0);
        for (key, _) in entries {
            let number = number_of(key)?;
            (lowest, highest) = (lowest.min(number), highest.max(number));
            if highest - lowest >= 2 * entries.len() as u64 {
                return None;
            }
        }
        let range = highest.checked_sub(lowest)? as usize + 1;
        let mut positions: Arc<[u32]> = std::iter::repeat_n(u32::MAX, range).collect();
        let slots = Arc::make_mut(&mut positions);
        for ((key, _), position) in entries.iter().zip(0..) {
            let slot = slots.get_mut(offset_of(key, lowest)?)?;
            if std::mem::replace(slot, position) != u32::MAX {
                return None;
            }
        }
        Some(Self { lowest, positions })
    }

    /// The only position `key` can have. It may be past the end.
    #[inline(always)]
    pub(super) fn candidate<Q: Hash + ?Sized>(&self, key: &Q) -> Option<usize> {
        Some(*self.positions.get(offset_of(key, self.lowest)?)? as usize)
    }
}

#[inline(always)]
fn offset_of<Q: Hash + ?Sized>(key: &Q, lowest: u64) -> Option<usize> {
    number_of(key)?.wrapping_sub(lowest).try_into().ok()
}

/// The integer that `key` hashes, if that is all it hashes. For a string this compiles to `None`.
#[inline(always)]
fn number_of<Q: Hash + ?Sized>(key: &Q) -> Option<u64> {
    let mut seen = Seen::Nothing;
    key.hash(&mut seen);
    match seen {
        Seen::Number(number) => Some(number),
        Seen::Nothing | Seen::More => None,
    }
}

enum Seen {
    Nothing,
    Number(u64),
    More,
}

macro_rules! widen_integers {
    ($($method:ident: $int:ty),*) => {$(
        #[inline(always)]
        fn $method(&mut self, n: $int) {
            self.write_u64(n as u64);
        }
    )*};
}

impl Hasher for Seen {
    #[inline(always)]
    fn write(&mut self, _: &[u8]) {
        *self = Self::More;
    }

    #[inline(always)]
    fn write_u64(&mut self, n: u64) {
        *self = match self {
            Self::Nothing => Self::Number(n),
            Self::Number(_) | Self::More => Self::More,
        };
    }

    widen_integers!(write_u8: u8, write_u16: u16, write_u32: u32, write_usize: usize);

    fn finish(&self) -> u64 {
        match self {
            Self::Number(number) => *number,
            Self::Nothing | Self::More => 0,
        }
    }
}
