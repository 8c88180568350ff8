//! Settings and links in real servers. `cargo test --all-features --test fleet -- --include-ignored` runs all.

#[path = "../support/heap.rs"]
mod heap;
#[path = "../support/redis_server.rs"]
mod redis_server;
#[path = "../support/mod.rs"]
mod support;

mod backplane;
mod endpoint;
mod faults;
mod healthy;
mod invariant;
mod links;
mod recovery;
mod settings;
mod sharing;
mod silent_faults;
#[cfg(feature = "redis-tls")]
mod tls;
mod topologies;
