//! Setting and removing the value at one path.

use std::fmt;

use super::nesting::{MAX_DEPTH, TooDeep};
use super::path::{self, Step};
use super::{Dict, Value};

impl Dict {
    /// This dict with the value at `path` set, converted with `Into`. The cost is the size of each
    /// table and list on the path; the rest is shared.
    ///
    /// The path is written as for [`get_path`](Self::get_path). Missing tables are made. The position
    /// just past a list's end adds to it, and `[0]` makes a missing list.
    ///
    /// # Errors
    /// If the path is malformed, leads through a scalar or null, would leave a gap in a list, or has
    /// more than 128 steps. The error names the step.
    ///
    /// ```
    /// use frostmap::{Dict, dict};
    ///
    /// let options = Dict::EMPTY.with_path("pool.size", 8)?;
    /// assert_eq!(options, dict! { "pool" => dict! { "size" => 8 } });
    /// assert_eq!(
    ///     options.with_path("pool.size.max", 9).unwrap_err().to_string(),
    ///     "step 3 of the path `pool.size.max`: expected a map to hold `max`, found an integer",
    /// );
    /// # Ok::<(), frostmap::value::PathError>(())
    /// ```
    pub fn with_path(&self, path: &str, value: impl Into<Value>) -> Result<Self, PathError> {
        let fail = |at: usize, cause: String| PathError { path: path.into(), step: at + 1, cause };
        let mut steps = Vec::new();
        for (at, step) in path::steps(path).enumerate() {
            if at == MAX_DEPTH {
                return Err(fail(at, TooDeep.to_string()));
            }
            steps.push(step.ok_or_else(|| fail(at, MALFORMED.into()))?);
        }

        // Each step's container as it is now, if it exists.
        let root = Value::from(self);
        let containers = steps.iter().scan(Some(&root), |next, step| {
            Some(std::mem::replace(next, next.and_then(|container| step.in_value(container))))
        });
        let mut places = Vec::with_capacity(steps.len());
        for (at, (container, &step)) in containers.zip(&steps).enumerate() {
            places.push(Target::of(container, step).map_err(|cause| fail(at, cause))?);
        }
        match places.into_iter().rfold(value.into(), |value, place| place.filled_with(value)) {
            Value::Dict(dict) => Ok(dict),
            _ => unreachable!("the first place is in this dict"),
        }
    }

    /// This dict without the value at `path`, or this very dict if there is none or the path is
    /// malformed. Later items of a list move up, and a table that is left empty stays. The cost is as
    /// for [`with_path`](Self::with_path).
    ///
    /// ```
    /// use frostmap::dict;
    ///
    /// let options = dict! { "pool" => dict! { "size" => 8 } };
    /// assert_eq!(options.without_path("pool.size"), dict! { "pool" => dict! {} });
    /// assert!(options.without_path("pool.lazy").ptr_eq(&options));
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn without_path(&self, path: &str) -> Self {
        self.get_path(path).and_then(|_| self.remove_present(path)).unwrap_or_else(|| self.clone())
    }

    fn remove_present(&self, path: &str) -> Option<Self> {
        let root = Value::from(self);
        let (mut container, mut places) = (&root, Vec::new());
        for step in path::steps(path).flatten() {
            places.push(Target::of(Some(container), step).ok()?);
            container = step.in_value(container)?;
        }
        let innermost = places.pop()?.emptied();
        places
            .into_iter()
            .rfold(innermost, |value, place| place.filled_with(value))
            .as_dict()
            .cloned()
    }
}

const MALFORMED: &str = "expected a key, a quoted key or a position such as `[0]`";

/// Where one step of a path leads.
enum Target<'a> {
    Key(Dict, super::Text),
    Position(&'a [Value], usize),
}

impl<'a> Target<'a> {
    fn of(container: Option<&'a Value>, step: Step<'_>) -> Result<Self, String> {
        let (items, position) = match (container, step.key(), step.position()) {
            (None, Some(key), _) => return Ok(Self::Key(Dict::EMPTY, key)),
            (Some(Value::Dict(dict)), Some(key), _) => return Ok(Self::Key(dict.clone(), key)),
            (None, None, Some(position)) => (&[][..], position),
            (Some(Value::List(items)), _, Some(position)) => (&**items, position),
            (other, key, _) => {
                let wanted = key.map_or("a list".into(), |key| format!("a map to hold `{key}`"));
                return Err(format!(
                    "expected {wanted}, found {}",
                    other.map_or("nothing", Value::kind)
                ));
            }
        };
        match items.len() {
            len if position <= len => Ok(Self::Position(items, position)),
            len => Err(format!("position {position} would leave a gap in a list of {len}")),
        }
    }

    fn filled_with(self, value: Value) -> Value {
        match self {
            Self::Key(dict, key) => dict.with(key, value).into(),
            Self::Position(items, position) => spliced(items, position, Some(value)),
        }
    }

    fn emptied(self) -> Value {
        match self {
            Self::Key(dict, key) => dict.without(&key).into(),
            Self::Position(items, position) => spliced(items, position, None),
        }
    }
}

fn spliced(items: &[Value], position: usize, item: Option<Value>) -> Value {
    let (before, after) = (items.iter().take(position), items.iter().skip(position + 1));
    before.cloned().chain(item).chain(after.cloned()).collect()
}

/// Why [`Dict::with_path`](crate::FrozenDict::with_path) could not follow a path. It shows the path,
/// and no value.
///
/// ```
/// let error = frostmap::Dict::EMPTY.with_path("pool..size", 8).unwrap_err();
/// assert_eq!(error.step(), 2);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathError {
    path: String,
    step: usize,
    cause: String,
}

impl PathError {
    /// Which step failed, counted from 1. See [`PathError`] for an example.
    pub fn step(&self) -> usize {
        self.step
    }
}

impl fmt::Display for PathError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "step {} of the path `{}`: {}", self.step, self.path, self.cause)
    }
}

impl std::error::Error for PathError {}
