#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "config")]
pub mod config;
mod dict;
mod memo;
#[cfg(feature = "serde")]
mod nesting;
mod prefetch;
mod publish;
mod record;
mod sync;
mod table;
mod value;

pub use dict::{Builder, Change, FrozenDict, IntoIter, ItemSet, Iter, KeySet, Keys, Values};
pub use memo::{Memo, MemoBuilder, Pinned, RemovalCause, Stats};
pub use publish::{Conflict, DictEvent, Published, ReadOnly, Reader, Snapshot, WaitError, Watch};
pub use record::{IndexKeyBuilder, Record, RecordError, Schema, SchemaBuilder, SchemaError};
#[cfg(feature = "serde")]
pub use value::ValueError;
pub use value::{Dict, Integer, Text, Value};
