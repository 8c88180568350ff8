//! A new version of a dict that shares every unchanged table with the old one.

use super::{Dict, Value};
use crate::dict::is_identical;

impl Dict {
    /// This dict, with `old`'s own table wherever that has the same entries in the same order. O(n).
    ///
    /// A shared table keeps the hash that it has, and is equal to itself without being read.
    pub(crate) fn reusing(&self, old: &Self) -> Self {
        if self.ptr_eq(old) {
            return old.clone();
        }
        let mut is_same = self.keys().eq(old.keys());
        let value =
            |(position, (key, new)): (usize, (_, &Value))| match (new, old.get_near(position, key))
            {
                (Value::Dict(new), Some(Value::Dict(old))) => {
                    let table = new.reusing(old);
                    is_same &= table.ptr_eq(old);
                    table.into()
                }
                (_, Some(old)) if is_identical(new, old) => old.clone(),
                _ => {
                    is_same = false;
                    new.clone()
                }
            };
        let values = Vec::from_iter(self.iter().enumerate().map(value));
        match (is_same, self.is_empty()) {
            (true, _) => old.clone(),
            (false, true) => self.clone(),
            (false, false) => self.with_values(values.into_iter()),
        }
    }
}
