//! `Owners`: the count of those who may add to a table whose entries refer back to it.
//!
//! Such a table would keep itself alive. So it has entries only while it has an owner that is not one of them, and
//! the last owner to leave empties it. Nobody can become an owner meanwhile, so nothing is added after the emptying.

use super::primitives::Mutex;

/// The count is `None` while the last owner is emptying the table.
pub struct Owners(Mutex<Option<usize>>);

impl Default for Owners {
    fn default() -> Self {
        Self(Mutex::new(Some(0)))
    }
}

impl Owners {
    /// Adds an owner, and says whether it is the only one. It gives `None` while the table is being emptied.
    pub fn join(&self) -> Option<bool> {
        let mut count = self.0.lock();
        let others = (*count)?;
        *count = Some(others + 1);
        Some(others == 0)
    }

    /// Removes an owner. The last one calls `empty`, under no lock.
    pub fn leave(&self, empty: impl FnOnce()) {
        struct Reopen<'a>(&'a Owners);
        impl Drop for Reopen<'_> {
            fn drop(&mut self) {
                *self.0.0.lock() = Some(0);
            }
        }
        let mut count = self.0.lock();
        *count = count.and_then(|count| count.checked_sub(1)).filter(|&left| left > 0);
        if count.is_none() {
            drop(count);
            let _reopen = Reopen(self);
            empty();
        }
    }
}
