//! Recognises keys that hash as one integer, such as ids and enum variants.

use std::hash::{Hash, Hasher};

/// The integer that `key` hashes, if that is all it hashes. For a string this compiles to `None`.
#[inline(always)]
pub(super) fn number_of<Q: Hash + ?Sized>(key: &Q) -> Option<u64> {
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
