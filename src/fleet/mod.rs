//! Caches that stay right across instances. Start at [`Link`]; `docs/fleet.md` has the guarantees.

mod follower;
mod link;
mod outbox;
mod stream;
mod watchdog;

pub use link::Link;
