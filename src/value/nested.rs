//! Operations that reach into nested dicts.

use super::encoding::{self, Encoding};
use super::{Dict, Value, path};

impl Dict {
    /// The value at a path of keys and list positions, or `None` if it is absent or the path is
    /// malformed. O(1) per step.
    ///
    /// Dots part the steps. A position is written `[0]` or `.0`. A key with a dot or a bracket in it
    /// goes in quotes, inside which a backslash makes the next character literal.
    ///
    /// ```
    /// use frostmap::dict;
    ///
    /// let settings = dict! { "hosts" => [dict! { "db.example" => 5432 }] };
    /// assert_eq!(settings.get_path(r#"hosts[0]."db.example""#), Some(&5432.into()));
    /// ```
    pub fn get_path(&self, path: &str) -> Option<&Value> {
        path::follow(path, |first| first.in_dict(self), |value, step| step.in_value(value))
    }

    /// This dict with `other` over it: dicts merge at every level, and any other value replaces.
    ///
    /// Untouched subtrees are shared. If nothing changes, this very dict is returned and nothing is
    /// allocated. The cost is the size of `other` plus that of each dict that changes.
    ///
    /// ```
    /// use frostmap::dict;
    ///
    /// let base = dict! { "pool" => dict! { "size" => 8, "lazy" => true } };
    /// let merged = base.merge_deep(&dict! { "pool" => dict! { "size" => 2 } });
    /// assert_eq!(merged, dict! { "pool" => dict! { "size" => 2, "lazy" => true } });
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn merge_deep(&self, other: &Self) -> Self {
        if self.ptr_eq(other) {
            return self.clone();
        }
        self.merge_where(other, |_, old, new| match (old, new) {
            (Value::Dict(old), Value::Dict(new)) => {
                let merged = old.merge_deep(new);
                (!merged.ptr_eq(old)).then_some(Value::Dict(merged))
            }
            _ => (!crate::dict::is_identical(old, new)).then(|| new.clone()),
        })
    }

    /// This dict without its nulls, nor those of the dicts in it. Lists are left alone. O(n).
    ///
    /// A null overrides in a merge. This turns the unset options of a struct into absent ones.
    ///
    /// ```
    /// use frostmap::dict;
    ///
    /// let flags = dict! { "port" => None::<u16>, "debug" => true };
    /// assert_eq!(flags.without_nulls(), dict! { "debug" => true });
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn without_nulls(&self) -> Self {
        let kept = self.iter().filter_map(|(key, value)| match value {
            Value::Null => None,
            Value::Dict(dict) => Some((key.clone(), dict.without_nulls().into())),
            other => Some((key.clone(), other.clone())),
        });
        kept.collect()
    }

    /// A hash of the contents that is the same in every process, on every platform and in every
    /// release, whatever the order of keys. O(n log n).
    ///
    /// It is SeaHash over a [specified encoding](crate::docs::formats). It detects change; it does not resist
    /// someone who wants a collision.
    ///
    /// ```
    /// use frostmap::dict;
    ///
    /// assert_eq!(dict! { "a" => 1, "b" => 2 }.fingerprint(), dict! { "b" => 2, "a" => 1 }.fingerprint());
    /// ```
    pub fn fingerprint(&self) -> u64 {
        let mut bytes = Vec::new();
        encoding::write_dict(&mut bytes, self, Encoding::Canonical);
        seahash::hash(&bytes)
    }
}
