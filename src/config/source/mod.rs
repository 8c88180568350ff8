//! Where settings come from. A source reads itself, and knows nothing of the others.

mod content;
pub(super) mod directory;
pub(super) mod dotenv;
pub(super) mod env;
pub(super) mod file;
pub(super) mod fixed;
mod kubernetes;
mod reader;
#[cfg(feature = "redis")]
pub(super) mod redis;
pub(super) mod secrets;

pub(super) use content::{Content, Sublayer};
#[cfg(feature = "reload")]
pub(super) use reader::FileDigests;
pub(super) use reader::{SourceOptions, SourceReader};

use super::{Error, Origin};

pub(super) trait Source: Send + Sync + std::panic::RefUnwindSafe {
    fn origin(&self) -> Origin;

    /// What it holds now. Live settings follow every file and folder that this asks `reader` for.
    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error>;

    /// Whether a program may start without it, despite `error`.
    fn may_start_despite(&self, _error: &Error) -> bool {
        false
    }

    /// A source that changes, and is not in files, says here how to follow it.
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
    fn follow(
        &self,
        signal: &crate::background::Signal,
        offer: Offer<'_>,
    ) -> crate::background::Ending;

    /// The longest that stopping may wait for that thread.
    fn stop_timeout(&self) -> std::time::Duration;
}
