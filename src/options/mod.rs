//! Typed defaults, a request's overrides of them, and the cache key that the two make. Start at [`Options`], or at
//! [the manual](crate::docs::options).

mod doorkeeper;
mod error;
mod frozen;
mod handle;
mod ignored;
mod link;
mod order;
mod permissions;
mod place;
mod reader;
mod request;
mod rules;
mod size;
mod source;
mod summary;
mod typed_options;

pub use error::{OptionsError, OptionsErrorKind};
pub use rules::RequestRules;
pub use typed_options::Options;
