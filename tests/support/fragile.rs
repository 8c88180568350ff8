//! A type that counts its instances, and panics at a chosen call of its `Hash`, `Eq` or `Clone`.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use super::fail;

thread_local! {
    pub static ALIVE: Cell<i64> = const { Cell::new(0) };
    /// The calls of a user's code that are left before one panics.
    pub static FUSE: Cell<i64> = const { Cell::new(-1) };
}

pub fn burn() {
    if FUSE.replace(FUSE.get() - 1) == 0 && !std::thread::panicking() {
        fail();
    }
}

/// Boxed, so that AddressSanitizer sees any misuse.
pub struct Fragile(pub Box<u32>);

pub fn fragile(number: u32) -> Fragile {
    ALIVE.set(ALIVE.get() + 1);
    Fragile(Box::new(number))
}

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        burn();
        self.0.hash(state);
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        burn();
        self.0 == other.0
    }
}

impl Eq for Fragile {}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        burn();
        fragile(*self.0)
    }
}

impl Drop for Fragile {
    fn drop(&mut self) {
        ALIVE.set(ALIVE.get() - 1);
    }
}
