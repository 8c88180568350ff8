//! What the benchmarks share.

pub mod caches;
pub mod documents;
pub mod files;
pub mod keys;
pub mod requests;
mod results;
pub mod rows;
pub mod search;
pub mod shop;
mod timing;
pub mod traces;
mod turns;

pub use results::{is_figure_wanted, is_wanted, record};
pub use timing::{Row, threads, together};
pub use turns::median;
