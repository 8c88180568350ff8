//! Where settings come from. A source reads itself, and knows nothing of the others.

mod content;
pub(super) mod directory;
pub(super) mod dotenv;
pub(super) mod env;
pub(super) mod file;
pub(super) mod fixed;
mod reading;
#[cfg(feature = "redis")]
pub(super) mod redis;
pub(super) mod secrets;

pub(super) use content::{Content, Data, Sheet, Variable};
#[cfg(feature = "reload")]
pub(super) use reading::Snapshot;
pub(super) use reading::{Options, Reading};

use super::{Error, Origin};

pub(super) trait Source: Send + Sync + std::panic::RefUnwindSafe {
    fn origin(&self) -> Origin;

    /// What it holds now. Live settings follow every file and folder that this asks `reading` for.
    fn read(&self, reading: &mut Reading<'_>) -> Result<Content, Error>;

    /// Whether a program may start without it, despite `error`.
    fn may_start_despite(&self, _error: &Error) -> bool {
        false
    }

    /// For a source that is not in files, and changes.
    #[cfg(feature = "reload")]
    fn remote(&self) -> Option<&dyn Remote> {
        None
    }
}

/// Runs a read, and passes its outcome on.
#[cfg(feature = "reload")]
pub(super) type Offer<'a> = &'a dyn Fn(&mut dyn FnMut() -> Result<Content, Error>);

#[cfg(feature = "reload")]
pub(super) trait Remote {
    /// Offers a read whenever there may be news, on a thread of its own.
    fn follow(&self, signal: &super::worker::Signal, offer: Offer<'_>) -> super::worker::Ending;

    /// The longest that stopping may wait for that thread.
    fn patience(&self) -> std::time::Duration;
}
