//! What the compiler lets users do with the public types, which later releases must still allow.

use std::cell::Cell;
use std::fmt::Debug;
use std::hash::Hash;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::MutexGuard;

use frostmap::{dict::*, memo::*, publish::*, record::*, value::*, *};

/// Asserts whether each type has the bounds. An inherent constant hides a trait's, where it applies.
macro_rules! assert_bounds {
    ($expected:literal, $bounds:tt, $($type:ty),+ $(,)?) => {{
        struct Probe<T>(PhantomData<T>);
        #[allow(dead_code)]
        trait Lacks {
            const HAS: bool = false;
        }
        impl<T> Lacks for Probe<T> {}
        assert_bounds!(@has $bounds);
        let found = [$((Probe::<$type>::HAS, stringify!($type))),+];
        assert_eq!(found.iter().find(|(has, _)| *has != $expected), None, stringify!($bounds));
    }};
    (@has [$($bound:tt)+]) => {
        #[allow(dead_code)]
        impl<T: $($bound)+> Probe<T> {
            const HAS: bool = true;
        }
    };
}

#[test]
fn contents_decide_what_crosses_threads() {
    macro_rules! neither_with {
        ($($content:ty),*) => {$(
            neither_with!(@ FrozenDict<$content, u8>, FrozenDict<u8, $content>, Memo<$content, u8>,
                Memo<u8, $content>, Overlay<'static, u8, $content>, OverlayKey<$content, u8>,
                Published<$content>, Reader<$content>, Snapshot<$content>);
        )*};
        (@ $($type:ty),*) => {
            assert_bounds!(false, [Send], $($type),*);
            assert_bounds!(false, [Sync], $($type),*);
        };
    }
    // One is only `Send`, and the other only `Sync`.
    neither_with!(Cell<u8>, MutexGuard<'static, u8>);
    neither_with!(@ Pinned<'static, u8, u8>, PartSnapshot<Cell<u8>>, PartReader<Cell<u8>>, Refresh<u8, Cell<u8>>);
}

#[cfg(feature = "serde")]
#[test]
fn options_cross_threads_if_their_value_does() {
    assert_bounds!(true, [Send + Sync + Unpin + Clone + Debug], Options<Dict>, OptionsError);
    assert_bounds!(false, [Send], Options<Cell<u8>>, Options<MutexGuard<'static, u8>>);
}

#[test]
fn handles_are_shareable_and_need_nothing_of_their_contents() {
    struct Opaque;
    assert_bounds!(
        true,
        [Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug],
        Dict, Value, Builder<u8, u8>, Record, Schema, Memo<Dict, Value>, Published<Dict>,
        ReadOnly<Dict>, Reader<Dict>, Snapshot<Dict>, Watch, Part<str>, PartReader<str>, PartSnapshot<str>,
        Refresh<u8, u8>,
    );
    assert_bounds!(
        true,
        [Clone],
        FrozenDict<Opaque, Opaque>, Published<Opaque>, ReadOnly<Opaque>, Reader<Opaque>,
        Snapshot<Opaque>, Iter<'static, Opaque, Opaque>,
    );
}

#[test]
fn a_loaded_value_may_be_dropped_on_another_thread() {
    fn shareable<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(value: T) -> T {
        value
    }
    let published = Published::new(1);
    let loaded = shareable(published.load());
    published.publish(2);
    assert_eq!(std::thread::scope(|scope| scope.spawn(move || *loaded).join().unwrap()), 1);
    assert_eq!(*published.load(), 2);
}

#[test]
fn data_and_errors_have_the_usual_traits() {
    assert_bounds!(true, [Clone + Eq + Hash + Default], Dict, Value, Text, Integer, Stats);
    assert_bounds!(true, [Clone + Eq + Hash], Record, RemovalCause);
    assert_bounds!(
        true,
        [std::error::Error + Clone + Send + Sync + 'static],
        RecordError,
        SchemaError,
        PathError,
        WaitError,
        Conflict<Dict>,
    );
}

#[cfg(feature = "redis")]
#[test]
fn configuration_crosses_threads() {
    use frostmap::config::*;
    assert_bounds!(
        true,
        [Send + Sync + Debug],
        Layers,
        Live<Dict>,
        Status,
        Traced,
        Redis,
        RedisWriter
    );
    assert_bounds!(true, [std::error::Error + Clone + Send + Sync + 'static], Error, ValueError);
}

#[test]
fn views_cannot_be_copied_out_of_a_key() {
    assert_bounds!(false, [Clone], Overlay<'static, u8, u8>, DeepOverlay<'static>);
    assert_bounds!(true, [Clone + Eq + Hash + Debug + Send + Sync], OverlayKey<u8, u8>, DeepOverlayKey);
}

#[test]
fn a_dict_of_literals_merges_with_one_of_borrowed_text() {
    let defaults: FrozenDict<&'static str, &'static str> = frozendict! { "a" => "default" };
    let text = String::from("a");
    assert_eq!((&defaults | &frozendict! { &*text => &*text })["a"], "a");
}
