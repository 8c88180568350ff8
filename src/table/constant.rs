//! The index of a static dict, which the compiler builds.

use super::cuckoo::{Cuckoo, MOST_MOVES, SEEDS_TO_TRY, candidates, place, vacant};
use super::index::Index;
use super::mixer::{Coverage, Mixer};

/// The parts of an index of `CELLS` cells.
#[derive(Clone, Copy)]
pub struct StaticIndex<const CELLS: usize> {
    seed: Mixer,
    coverage: Coverage,
    cells: [u32; CELLS],
}

impl<const CELLS: usize> StaticIndex<CELLS> {
    pub(super) const fn index(&'static self) -> Index {
        Index::Cuckoo(self.coverage, Cuckoo::of_static(self.seed, &self.cells))
    }
}

impl<const CELLS: usize> std::fmt::Debug for StaticIndex<CELLS> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StaticIndex").finish_non_exhaustive()
    }
}

/// The keys of a static dict. A trait's methods cannot be `const`, so each type of key has an inherent `index`.
#[derive(Debug)]
pub struct StaticKeys<K, const N: usize>(pub [K; N]);

/// A key as its `Hash` writes it.
#[derive(Clone, Copy)]
enum Written {
    Bytes(&'static [u8]),
    Word(u64),
    Wide(u128),
}

macro_rules! key_types {
    ($($($key:ty),* => |$name:ident| $written:expr;)*) => {$($(
        impl<const N: usize> StaticKeys<$key, N> {
            /// # Panics
            /// If a key is repeated.
            #[allow(clippy::unnecessary_cast)]
            pub const fn index<const CELLS: usize>(&self) -> StaticIndex<CELLS> {
                let (mut keys, mut at) = ([Written::Word(0); N], 0);
                while at < N {
                    let $name = self.0[at];
                    keys[at] = $written;
                    at += 1;
                }
                build(&keys)
            }
        }
    )*)*};
}

key_types! {
    &'static str => |key| Written::Bytes(key.as_bytes());
    u8, i8 => |key| Written::Word(key as u8 as u64);
    u16, i16 => |key| Written::Word(key as u16 as u64);
    u32, i32 => |key| Written::Word(key as u32 as u64);
    u64, i64 => |key| Written::Word(key as u64);
    usize, isize => |key| Written::Word(key as usize as u64);
    u128, i128 => |key| Written::Wide(key as u128);
}

impl Written {
    const fn hash(self, seed: Mixer, coverage: Coverage) -> u64 {
        match self {
            Self::Bytes(bytes) => seed.bytes(bytes, coverage).hash,
            Self::Word(word) => seed.word(word).hash,
            Self::Wide(number) => seed.wide(number).hash,
        }
    }

    const fn equals(self, other: Self) -> bool {
        match (self, other) {
            (Self::Word(a), Self::Word(b)) => a == b,
            (Self::Wide(a), Self::Wide(b)) => a == b,
            (Self::Bytes(a), Self::Bytes(b)) if a.len() == b.len() => {
                let mut at = 0;
                while at < a.len() && a[at] == b[at] {
                    at += 1;
                }
                at == a.len()
            }
            _ => false,
        }
    }
}

const fn build<const N: usize, const CELLS: usize>(keys: &[Written; N]) -> StaticIndex<CELLS> {
    let (mut coverage, mut trial) = (Coverage::ENDS, 0);
    let (mut cells, mut hashes) = ([0; CELLS], [0; N]);
    'seeds: while trial < SEEDS_TO_TRY {
        let (seed, mut at) = (Mixer::numbered(trial), 0);
        trial += 1;
        while at < CELLS {
            cells[at] = vacant(at);
            at += 1;
        }
        at = 0;
        while at < N {
            hashes[at] = keys[at].hash(seed, coverage);
            let ([first, second], mut moves) = (candidates(&cells, hashes[at]), 0);
            let is_first = (first as usize) < at && hashes[first as usize] == hashes[at];
            let other = if is_first { first } else { second } as usize;
            if other < at && hashes[other] == hashes[at] {
                assert!(!keys[other].equals(keys[at]), "a key of this `static_dict!` is repeated");
                coverage = Coverage::WHOLE;
                continue 'seeds;
            }
            let mut displaced = place(&mut cells, hashes[at], at, usize::MAX);
            while let Some((position, cell)) = displaced {
                if moves == MOST_MOVES {
                    continue 'seeds;
                }
                (displaced, moves) =
                    (place(&mut cells, hashes[position], position, cell), moves + 1);
            }
            at += 1;
        }
        return StaticIndex { seed, coverage, cells };
    }
    panic!("no seed tells the keys of this `static_dict!` apart")
}
