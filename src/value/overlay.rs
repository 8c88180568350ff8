//! `DeepOverlay`: the deep merge of two dicts, read without being built.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};

use super::merged::{Merged, Tables};
use super::{Dict, Text, Value, path};
use crate::dict::{Lent, Overlay, Pair, Stack, View, twin_of_view};

impl Dict {
    /// A view that reads, compares and hashes as [`merge_deep`](Self::merge_deep) would, and borrows
    /// both dicts. O(1). See [`DeepOverlay`] for an example.
    #[inline]
    pub fn overlay_deep<'a>(&'a self, top: &'a Self) -> DeepOverlay<'a> {
        DeepOverlay(Lent::new(self, top))
    }
}

impl Overlay<'_, Text, Value> {
    /// The value at a path, as [`Dict::get_path`] would find it in the merge. O(1) per step.
    #[inline]
    pub fn get_path(&self, path: &str) -> Option<&Value> {
        let Stack { base, top } = self.stack();
        path::follow(
            path,
            |first| first.in_dict(top).or_else(|| first.in_dict(base)),
            |value, step| step.in_value(value),
        )
    }
}

/// The merge as JSON text, as for a [`Dict`].
impl fmt::Display for Overlay<'_, Text, Value> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.freeze(), f)
    }
}

/// A request's options laid over nested defaults: tables merge at every level, and any other value
/// replaces.
///
/// It costs what an [`Overlay`] does, and is a key in the same way; a cache stores a
/// [`DeepOverlayKey`]. Values come as a [`Cow`], since a table that both layers have is built when
/// that table itself is asked for. All others are borrowed. Bind the `Cow` before you borrow text from it.
///
/// ```
/// use frostmap::{Value, dict};
///
/// let defaults = dict! { "pool" => dict! { "size" => 8, "lazy" => true, "name" => "main" } };
/// let request = dict! { "pool" => dict! { "size" => 2 } };
/// let options = defaults.overlay_deep(&request);
/// assert_eq!(options.get_path("pool.size").unwrap().as_u64(), Some(2));
/// assert_eq!(options.get_path("pool.lazy").unwrap().as_bool(), Some(true));
///
/// let name = options.get_path("pool.name");
/// assert_eq!(name.as_deref().and_then(Value::as_str), Some("main"));
/// ```
#[repr(transparent)]
#[must_use = "an overlay changes neither dict"]
pub struct DeepOverlay<'a>(Lent<'a, Text, Value>);

// SAFETY: `DeepOverlay` is a transparent wrapper of a `Lent`. It is not `Clone`, and every reference that its methods
// return is tied to `&self`, so nothing outlives the borrow through which a key lends it.
#[allow(unsafe_code)]
unsafe impl View<Text, Value> for DeepOverlay<'_> {}

impl DeepOverlay<'_> {
    #[inline]
    pub(crate) fn tables(&self) -> Tables<'_> {
        self.0.stack()
    }

    /// The merged value of `key`. O(1), or the cost of merging it if both layers have a table there.
    #[inline]
    pub fn get(&self, key: &str) -> Option<Cow<'_, Value>> {
        Merged::Tables(self.tables()).step(path::Step::Key(key)).map(Merged::build)
    }

    /// The merged value at a path, written as for [`Dict::get_path`]. O(1) per step, and the cost of
    /// merging it if both layers have a table there.
    #[inline]
    pub fn get_path(&self, path: &str) -> Option<Cow<'_, Value>> {
        let root = Merged::Tables(self.tables());
        path::follow(
            path,
            #[inline(always)]
            |first| root.step(first),
            Merged::step,
        )
        .map(Merged::build)
    }

    /// Whether either dict has `key`. O(1).
    pub fn contains_key(&self, key: &str) -> bool {
        self.tables().find(key).is_some()
    }

    /// The number of keys in either dict. O(the request).
    pub fn len(&self) -> usize {
        self.tables().len()
    }

    /// Whether both dicts are empty. O(1).
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The entries in the order of the defaults, and then the request's new ones.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Text, Cow<'_, Value>)> + Clone {
        Merged::entries(self.tables()).map(|(key, value)| (key, value.build()))
    }

    /// The merge as a dict of its own, at the cost of [`Dict::merge_deep`].
    #[must_use]
    pub fn freeze(&self) -> Dict {
        self.tables().base.merge_deep(self.tables().top)
    }
}

impl PartialEq for DeepOverlay<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.tables()
            .is_equal(other.tables(), |ours, theirs| Merged::Tables(ours) == Merged::Tables(theirs))
    }
}

impl Eq for DeepOverlay<'_> {}

/// The same as the hash of the merge.
impl Hash for DeepOverlay<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(Merged::sum(self.tables()));
    }
}

impl fmt::Debug for DeepOverlay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&Merged::Tables(self.tables()), f)
    }
}

/// The merge as JSON text, as for a [`Dict`].
impl fmt::Display for DeepOverlay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.freeze(), f)
    }
}

impl ToOwned for DeepOverlay<'_> {
    type Owned = DeepOverlayKey;

    /// O(the request), but for the first key to reach into a table of the defaults. That leaves the
    /// table 8 bytes for each entry, so that later overlays need not hash the values that they hide.
    fn to_owned(&self) -> DeepOverlayKey {
        Merged::keep_terms(self.tables());
        DeepOverlayKey(self.0.to_pair())
    }
}

/// A [`DeepOverlay`] that shares the ownership of both its dicts: what a cache keyed by them stores.
/// It dereferences to the view, so one function can serve a load and a [`Refresh`](crate::memo::Refresh).
///
/// ```
/// struct App {
///     plans: frostmap::Memo<frostmap::DeepOverlayKey, String>,
/// }
/// ```
pub struct DeepOverlayKey(Pair<Text, Value>);

twin_of_view!(DeepOverlayKey, DeepOverlay);
