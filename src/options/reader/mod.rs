//! The reader of requests. It lays a query or a dict over the defaults, and reads the result as a type asks for it.
//!
//! `fast` reads the usual query, and `general.rs` every other request.

mod build;
mod de;
mod endpoint;
mod enforce;
mod fast;
mod form;
mod general;
mod inquiry;
mod key;
mod likeness;
mod merge;
pub(super) mod names;
mod objection;
pub(super) mod query;
mod read;
mod readings;
mod round_trip;
mod suggest;
mod tree;
mod untyped;

pub(super) use self::endpoint::{Endpoint, Outcome};
pub(super) use self::fast::LazyScalars;
pub(super) use self::read::read;
pub(super) use self::round_trip::{Unreadable, read_defaults};
pub(super) use self::tree::{Defaults, Dialect, below};
