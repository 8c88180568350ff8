//! `Memo` and `memoize!`.

#[path = "../support/heap.rs"]
mod heap;
#[path = "../support/loads.rs"]
mod loads;
#[path = "../support/sized_loads.rs"]
mod sized_loads;
#[path = "../support/mod.rs"]
mod support;

mod abandoned;
mod budget;
mod bulk;
mod calls;
mod clock;
mod crowds;
mod deadlock;
mod entry;
mod expiry;
mod flat_memory;
mod hit_ratio;
mod linearizable;
mod loading;
mod loading_async;
mod many;
mod memoize;
mod memory;
mod misbehaving_types;
mod outage;
mod refresh;
mod remembered_errors;
mod served;
mod shards;
mod sizes;
mod spawned;
mod stalled_readers;
mod stress;
mod tags;
mod tuning;
mod update;
mod users_code;
mod verbs;
