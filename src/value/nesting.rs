//! The limit on nested input, which keeps recursion from overflowing the stack.

#[cfg(feature = "serde")]
use std::cell::Cell;
use std::fmt;

/// Lists and dicts may nest this deep, the outermost included.
pub(crate) const MAX_DEPTH: usize = 128;

#[derive(Debug)]
pub(crate) struct TooDeep;

impl fmt::Display for TooDeep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "nested more than {MAX_DEPTH} levels deep")
    }
}

#[cfg(feature = "serde")]
thread_local! {
    /// `Deserialize` has no argument to carry a depth through types that are not ours.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// One level of nesting, entered for as long as this lives.
#[cfg(feature = "serde")]
pub(crate) struct Level(());

#[cfg(feature = "serde")]
impl Level {
    pub(crate) fn enter() -> Result<Self, TooDeep> {
        if DEPTH.get() == MAX_DEPTH {
            return Err(TooDeep);
        }
        DEPTH.set(DEPTH.get() + 1);
        Ok(Self(()))
    }
}

#[cfg(feature = "serde")]
impl Drop for Level {
    fn drop(&mut self) {
        DEPTH.set(DEPTH.get() - 1);
    }
}
