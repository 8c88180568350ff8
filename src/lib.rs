//! Freeze a dict once, publish it with one pointer swap, and let any number of threads read it, lay
//! options over it and memoise by it, without a lock.
//!
//! ```
//! use frostmap::{Published, frozendict};
//!
//! let settings = Published::new(frozendict! { "retries" => 3, "timeout" => 30 });
//! let mut reader = settings.reader();
//! settings.update(|old| old.with("retries", 5));
//! assert_eq!(reader.get()["retries"], 5);
//! ```
//!
//! | For | Start at |
//! |---|---|
//! | a map that never changes | [`FrozenDict`] |
//! | nested data of mixed types | [`Dict`] and [`Value`] |
//! | a request's query over typed defaults, as a cache key | `Options`, with the feature `serde` |
//! | one dict read over another | [`Overlay`] and [`DeepOverlay`] |
//! | sharing a value that is replaced now and then | [`Published`] |
//! | computing each result once | [`Memo`] and [`memoize!`] |
//! | rows whose fields are known at run time | [`Schema`] and [`Record`] |
//! | settings from files, the environment and Redis | `config::Layers`, with the feature `config` |
//! | invalidations that reach every instance | `fleet::Backplane`, with the feature `redis` |
//!
//! The other features are `yaml`, `reload`, `redis-tls`, `metrics` and `tracing`.
//!
//! [The manual](docs) has a page on each of these, and one on [migrating](docs::migrating) from other libraries.
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(not(target_has_atomic = "64"))]
compile_error!("frostmap needs 64-bit atomics (`AtomicU64`), which this target does not have");

#[cfg(feature = "config")]
pub mod config;
mod dict;
pub mod docs;
mod equivalence;
mod events;
#[cfg(feature = "redis")]
#[clippy::msrv = "1.91"]
pub mod fleet;
mod memo;
mod nesting;
#[cfg(feature = "serde")]
mod options;
mod prefetch;
mod publish;
mod record;
#[cfg(feature = "redis")]
#[clippy::msrv = "1.91"]
mod redis;
#[cfg(feature = "reload")]
mod status;
mod strings;
mod sync;
mod table;
#[cfg(feature = "serde")]
mod typed;
mod value;
#[cfg(feature = "reload")]
mod worker;

pub use dict::{
    Builder, Change, FrozenDict, IntoIter, ItemSet, Iter, KeySet, Keys, Overlay, OverlayKey, Values,
};
#[doc(hidden)]
pub use memo::macros as __memoize_support;
pub use memo::{
    BorrowedKey, Entry, Memo, MemoBuilder, Pinned, Refresh, RemovalCause, Stats, Update,
};
#[cfg(frostmap_loom)]
pub use memo::{Epochs, Hold};
#[cfg(feature = "serde")]
pub use options::{Options, OptionsError};
pub use publish::{
    Conflict, DictEvent, Guard, Part, PartReader, PartSnapshot, Published, ReadOnly, Reader,
    Snapshot, WaitError, Watch,
};
pub use record::{IndexKeyBuilder, Record, RecordError, Schema, SchemaBuilder, SchemaError};
#[cfg(frostmap_loom)]
pub use sync::{padded_arc::BiasedArc, spin::SpinLock};
#[cfg(feature = "serde")]
pub use value::ValueError;
pub use value::{DeepOverlay, DeepOverlayKey, Dict, Integer, PathError, Text, Value};
