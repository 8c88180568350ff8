//! What the benchmarks share.

pub mod caches;
pub mod documents;
pub mod files;
pub mod keys;
mod results;
pub mod rows;
mod timing;
pub mod traces;

pub use results::{is_wanted, record};
pub use timing::{Row, median, threads, together};
