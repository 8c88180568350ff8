//! Caches that stay right across instances. Start at [`Backplane`]; [the manual](crate::docs::fleet) has the guarantees.

mod alarms;
mod backplane;
mod caches;
mod commands;
mod context;
mod counts;
mod follower;
mod health;
mod history;
mod invalidation;
mod ledger;
mod link;
#[cfg(test)]
mod model_test;
mod outbox;
mod pipeline;
mod sender;
mod server_time;
mod shared_cache;
mod shared_entry;
mod stamps;
mod stream;

pub use backplane::Backplane;
pub use link::Link;
pub use shared_cache::SharedCache;
