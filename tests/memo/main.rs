//! `Memo` and `memoize!`.

#[path = "../support/heap.rs"]
mod heap;
#[path = "../support/loads.rs"]
mod loads;
#[path = "../support/mod.rs"]
mod support;

mod budget;
mod clock;
mod entry;
mod expiry;
mod hit_ratio;
mod loading;
mod loading_async;
mod memoize;
mod memory;
mod refresh;
mod stress;
mod users_code;
mod verbs;
