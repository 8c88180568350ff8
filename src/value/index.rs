//! Reaching into a value: `value["key"]`, `value[0]` and paths.

use std::ops::Index;

use super::{Value, path};

impl Value {
    /// The value at a path below this one, as for [`Dict::get_path`](crate::FrozenDict::get_path).
    /// Unlike indexing, it never panics. O(1) per step.
    ///
    /// ```
    /// assert_eq!(frostmap::Value::from([[1, 2]]).get_path("[0][1]"), Some(&2.into()));
    /// ```
    pub fn get_path(&self, path: &str) -> Option<&Value> {
        path::follow(path, |first| first.in_value(self), |value, step| step.in_value(value))
    }
}

/// ```
/// let options = frostmap::dict! { "size" => frostmap::dict! { "h" => 20 } };
/// assert_eq!(options["size"]["h"], 20.into());
/// ```
impl<Q: AsRef<str> + ?Sized> Index<&Q> for Value {
    type Output = Value;

    /// # Panics
    /// Unless this is a dict that has `key`, just as a [`Dict`](crate::Dict) does.
    #[inline]
    #[track_caller]
    fn index(&self, key: &Q) -> &Value {
        let key = key.as_ref();
        match self.as_dict().map(|dict| dict.get(key)) {
            Some(Some(value)) => value,
            Some(None) => panic!("the key {key:?} is not in this map"),
            None => panic!("cannot look up the key {key:?} in {}", self.kind()),
        }
    }
}

/// ```
/// assert_eq!(frostmap::Value::from(["a", "b"])[1], "b".into());
/// ```
impl Index<usize> for Value {
    type Output = Value;

    /// # Panics
    /// Unless this is a list that is long enough.
    #[inline]
    #[track_caller]
    fn index(&self, position: usize) -> &Value {
        match self.as_list() {
            Some(items) => &items[position],
            None => panic!("cannot look up position {position} in {}", self.kind()),
        }
    }
}
