//! A new version of a dict that shares every unchanged table with the old one.

#[cfg(feature = "reload")]
use super::Dict;
use super::Value;

#[cfg(feature = "reload")]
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
                (_, Some(old)) if new.is_identical(old) => old.clone(),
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

impl Value {
    /// Whether both are equal, with the keys of each table in the same order.
    pub(crate) fn is_identical(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::List(a), Self::List(b)) => {
                a.len() == b.len() && a.iter().zip(&**b).all(|(a, b)| a.is_identical(b))
            }
            (Self::Dict(a), Self::Dict(b)) => {
                a.ptr_eq(b)
                    || a.keys().eq(b.keys())
                        && a.values().zip(b.values()).all(|(a, b)| a.is_identical(b))
            }
            _ => self == other,
        }
    }
}
