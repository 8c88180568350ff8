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
//! | one dict read over another | [`dict::Overlay`] and [`value::DeepOverlay`] |
//! | sharing a value that is replaced now and then | [`Published`] |
//! | computing each result once | [`Memo`] and [`memoize!`] |
//! | rows whose fields are known at run time | [`record::Schema`] and [`record::Record`] |
//! | settings from files, the environment and Redis | `config::Layers`, with the feature `config` |
//! | invalidations that reach every instance, and shared values | `fleet::Backplane`, with the feature `redis` |
//!
//! The other features are `axum`, `yaml`, `reload`, `redis-tls`, `metrics` and `tracing`.
//!
//! [The guide](docs::guide) builds a small server in five steps. [The manual](docs) has a page on each of these, and one on [migrating](docs::migrating) from other libraries.
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(not(target_has_atomic = "64"))]
compile_error!("frostmap needs 64-bit atomics (`AtomicU64`), which this target does not have");

#[cfg(feature = "reload")]
mod background;
#[cfg(feature = "config")]
pub mod config;
pub mod dict;
pub mod docs;
#[cfg(feature = "serde")]
mod error;
#[cfg(feature = "redis")]
#[clippy::msrv = "1.91"]
pub mod fleet;
#[cfg(feature = "serde")]
mod json;
pub mod memo;
#[cfg(feature = "serde")]
pub mod options;
pub mod publish;
pub mod record;
#[cfg(feature = "redis")]
#[clippy::msrv = "1.91"]
mod redis;
mod strings;
mod sync;
mod table;
mod telemetry;
#[cfg(feature = "serde")]
mod typed;
pub mod value;

#[doc(inline)]
pub use dict::FrozenDict;
#[doc(hidden)]
pub use memo::macros as __memoize_support;
#[doc(inline)]
pub use memo::{Memo, Outcome};
#[cfg(feature = "serde")]
#[doc(inline)]
pub use options::{Fields, Options, OptionsError, OptionsErrorKind, RequestRules};
#[doc(inline)]
pub use publish::{Part, Published};
#[doc(inline)]
pub use record::Schema;
#[doc(inline)]
pub use value::{DeepOverlayKey, Dict, Text, Value};

// The loom models check these alone.
#[cfg(frostmap_loom)]
pub use memo::{Epochs, Hazard, PinKind};

#[cfg(frostmap_loom)]
std::thread_local!(pub static LACKS_HEAVY_FENCE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
