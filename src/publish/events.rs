//! What can be watched: a whole value, the keys of a dict, or one path.

use std::hash::Hash;

use super::watch::OldAndNew;
use super::{Published, ReadOnly, Watch};
use crate::dict::{Change, FrozenDict, is_identical};
use crate::value::{Dict, Value, path};

/// What happened to a published dict. See [`Published::watch_keys`] for an example.
#[derive(Debug)]
#[non_exhaustive]
pub enum DictEvent<'a, K, V> {
    /// One key was added, modified or deleted.
    Changed(Change<'a, K, V>),
    /// The keys that stayed have a new order, which this dict shows. It comes after the changes of single keys.
    Reordered(&'a FrozenDict<K, V>),
    /// The dict was empty, and is now this one. Its keys are not reported one by one.
    Filled(&'a FrozenDict<K, V>),
    /// The dict was this one, and is now empty. Its keys are not reported one by one.
    Cleared(&'a FrozenDict<K, V>),
    /// The last handle that could publish is gone. No event follows.
    Closed,
}

fn report<K: Hash + Eq, V: PartialEq>(
    change: OldAndNew<'_, FrozenDict<K, V>>,
    callback: &mut impl FnMut(DictEvent<'_, K, V>),
) {
    let Some((old, new)) = change else {
        return callback(DictEvent::Closed);
    };
    match (old.is_empty(), new.is_empty()) {
        (true, false) => callback(DictEvent::Filled(new)),
        (false, true) => callback(DictEvent::Cleared(old)),
        _ if old.ptr_eq(new) => {}
        _ => {
            for change in old.changes(new, is_identical) {
                callback(DictEvent::Changed(change));
            }
            let positions = old.keys().filter_map(|key| new.get_index_of(key));
            if !old.shares_keys(new) && !positions.is_sorted() {
                callback(DictEvent::Reordered(new));
            }
        }
    }
}

macro_rules! watching_methods {
    ($($handle:ident),*) => {$(
        impl<T: Send + Sync + 'static> $handle<T> {
            /// Calls `callback` with the old and the new value, once for each later version, in order.
            ///
            /// It runs on a publishing thread, under no lock, and may read, publish, watch and
            /// unwatch. If it panics, it stays registered and nothing else is affected. Writers wait
            /// for callbacks that have fallen far behind; so for slow work, prefer
            /// [`Reader::wait`](crate::publish::Reader::wait). For a version that is published inside another slot's
            /// [`update`](Published::update), it runs when that has ended.
            ///
            /// ```
            /// let (sender, changes) = std::sync::mpsc::channel();
            /// let slot = frostmap::Published::new(1);
            /// let _watch = slot.watch(move |old, new| sender.send((*old, *new)).unwrap());
            /// slot.publish(2);
            /// assert_eq!(changes.try_recv(), Ok((1, 2)));
            /// ```
            pub fn watch(&self, mut callback: impl FnMut(&T, &T) + Send + 'static) -> Watch {
                self.slot.watch(Box::new(move |change| {
                    if let Some((old, new)) = change {
                        callback(old, new);
                    }
                }))
            }
        }

        impl<K, V> $handle<FrozenDict<K, V>>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: PartialEq + Send + Sync + 'static,
        {
            /// Like [`watch`](Self::watch), with one call for each [`DictEvent`].
            ///
            /// ```
            /// use frostmap::publish::DictEvent;
            /// use frostmap::{Published, frozendict};
            ///
            /// let (sender, keys) = std::sync::mpsc::channel();
            /// let slot = Published::new(frozendict! { "a" => 1, "b" => 2 });
            /// let _watch = slot.watch_keys(move |event| {
            ///     if let DictEvent::Changed(change) = event {
            ///         sender.send(*change.key()).unwrap();
            ///     }
            /// });
            /// slot.update(|old| old.with("b", 3));
            /// assert!(keys.try_iter().eq(["b"]));
            /// ```
            pub fn watch_keys(&self, mut callback: impl FnMut(DictEvent<'_, K, V>) + Send + 'static) -> Watch {
                self.slot.watch(Box::new(move |change| report(change, &mut callback)))
            }
        }

        impl $handle<Dict> {
            /// Like [`watch`](Self::watch), but only when the value at `path` changes, appears,
            /// goes or is reordered. The path is written as for [`get_path`](FrozenDict::get_path).
            ///
            /// # Panics
            /// If the path is malformed, since the watch could never fire.
            ///
            /// ```
            /// use frostmap::{Published, dict};
            ///
            /// let slot = Published::new(dict! { "pool" => dict! { "size" => 8 } });
            /// let _watch = slot.watch_path("pool.size", |old, new| println!("{old:?} became {new:?}"));
            /// ```
            #[track_caller]
            pub fn watch_path(
                &self,
                path: impl Into<String>,
                mut callback: impl FnMut(Option<&Value>, Option<&Value>) + Send + 'static,
            ) -> Watch {
                let path = path.into();
                if let Some(at) = path::steps(&path).position(|step| step.is_none()) {
                    panic!("step {} of the key path `{path}` is malformed", at + 1);
                }
                self.watch(move |old, new| {
                    let (old, new) = (old.get_path(&path), new.get_path(&path));
                    if !is_identical(&old, &new) {
                        callback(old, new);
                    }
                })
            }
        }
    )*};
}

watching_methods!(Published, ReadOnly);
