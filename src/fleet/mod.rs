//! Caches that stay right across instances. Start at [`Backplane`]; [the manual](crate::docs::fleet) has the guarantees.

mod backplane;
mod caches;
mod follower;
mod health;
mod invalidation;
mod link;
mod outbox;
mod sender;
mod shared;
mod stream;

pub use backplane::Backplane;
pub use link::Link;
