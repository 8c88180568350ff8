//! Options whose `PartialEq`, `Serialize`, `Deserialize` or `Drop` panics or is inconsistent.

use std::cell::Cell;

use frostmap::{Fields, Memo, Options, dict};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::support::fragile::{ALIVE, FUSE, Fragile, burn, fragile};
use crate::support::panics;

thread_local!(static IS_RANDOM: Cell<bool> = const { Cell::new(false) });

fn lies() -> bool {
    IS_RANDOM.get() && fastrand::u8(..8) == 0
}

struct Brittle(Fragile);

impl PartialEq for Brittle {
    fn eq(&self, other: &Self) -> bool {
        (self.0 == other.0) != lies()
    }
}

impl Serialize for Brittle {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        burn();
        if lies() { [1, 2].serialize(serializer) } else { self.0.0.serialize(serializer) }
    }
}

impl<'de> Deserialize<'de> for Brittle {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        burn();
        Ok(Self(fragile(u32::deserialize(deserializer)? + u32::from(lies()))))
    }
}

impl Clone for Brittle {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Drop for Brittle {
    fn drop(&mut self) {
        burn();
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
struct Holder {
    n: Brittle,
}

fn serve() {
    let Ok(defaults) = Options::new(Holder { n: Brittle(fragile(0)) }) else { return };
    let pages = Memo::<Options<Holder>, ()>::new(2);
    for query in ["n=1", "n=01", "n=0", "n=1", "n=2"] {
        let Ok(tenant) = defaults.with(&dict! { "n" => 5 }) else { continue };
        let options = tenant.with_query(query);
        options.iter().for_each(|options| pages.entry(options).or_insert_with(|| ()));
    }
}

#[test]
fn a_panic_in_any_of_a_types_methods_leaks_nothing() {
    for calls in 0.. {
        FUSE.set(calls);
        let panicked = panics(serve);
        FUSE.set(-1);
        assert_eq!(ALIVE.get(), 0, "a panic at call {calls}");
        if !panicked {
            return assert!(calls > 20);
        }
    }
}

#[test]
fn a_type_that_answers_at_random_gives_wrong_answers_at_worst() {
    fastrand::seed(1);
    IS_RANDOM.set(true);
    (0..300).for_each(|_| serve());
    assert_eq!(ALIVE.get(), 0);
}
