//! `Permissions`: the options that an endpoint allows, denies and requires, each by the keys that lead to it.

use crate::value::Text;

pub(super) type Path = Vec<Text>;

#[derive(Default)]
pub(super) struct Permissions {
    /// It is `None` if all are allowed.
    pub(super) allowed: Option<Vec<Path>>,
    pub(super) denied: Vec<Path>,
    pub(super) required: Vec<Path>,
}

impl Permissions {
    pub(super) const NONE: &Self =
        &Self { allowed: None, denied: Vec::new(), required: Vec::new() };

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.allowed.is_none() && self.denied.is_empty() && self.required.is_empty()
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.allowed.iter().flatten().chain(&self.denied).chain(&self.required)
    }

    /// Whether a client may set the option at `path`, or some option below it.
    pub(super) fn permits(&self, path: &[Text]) -> bool {
        let overlaps = |allowed: &Path| path.starts_with(allowed) || allowed.starts_with(path);
        !self.denied.iter().any(|denied| path.starts_with(denied))
            && self.allowed.as_ref().is_none_or(|allowed| allowed.iter().any(overlaps))
    }
}
