//! `Unused`: a key or a variable that the type never read.

use std::fmt;

use super::misfit::Turn;
use super::piece::Piece;
use crate::config::Origin;

/// A key or a variable that the settings' type never read, which is often a typing mistake.
///
/// Under `#[serde(flatten)]`, or in an untagged or internally tagged enum, serde reads every key, so none is
/// listed there.
///
/// ```
/// #[derive(serde::Deserialize)]
/// struct Settings { port: Option<u16> }
///
/// let layers = frostmap::config::Layers::new().env_from("APP", [("APP_PROT", "80")]);
/// let (_settings, unused) = layers.load_with_unused::<Settings>()?;
/// assert_eq!(unused[0].to_string(), "environment variable APP_PROT: `prot` is not used");
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Unused {
    path: String,
    origin: Origin,
}

impl Unused {
    /// One for a table, and one for each variable.
    pub(super) fn all_of(piece: &Piece<'_>, path: &[Turn]) -> Vec<Self> {
        let unused = |below: &[String], origin: &Origin| {
            let turns = path.iter().cloned().chain(below.iter().map(|part| Turn::Key(part.into())));
            Self { path: Turn::path(&Vec::from_iter(turns)), origin: origin.clone() }
        };
        match piece {
            Piece::Below(variables, depth) => variables
                .iter()
                .map(|variable| unused(&variable.parts[*depth..], &variable.origin))
                .collect(),
            whole => vec![unused(&[], whole.origin())],
        }
    }

    /// Where it is, in the syntax of [`get_path`](crate::FrozenDict::get_path).
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The layer that set it.
    pub fn origin(&self) -> &Origin {
        &self.origin
    }
}

impl fmt::Display for Unused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: `{}` is not used", self.origin, self.path)
    }
}
