//! What a write leaves to be done once it holds no lock.

use super::node::Owned;
use super::stripe::{Detached, Unlinked};
use crate::memo::report::RemovalCause;

pub(super) struct Chores<K, V> {
    /// Not garbage yet, so nobody else can free them while the listener looks.
    pub(super) removed: Vec<(Detached<Owned<K, V>>, RemovalCause)>,
    /// A caller asked for the removals, and expects the values to be gone when it returns.
    pub(super) is_explicit: bool,
    /// No reader can see these.
    pub(super) freed: Vec<Unlinked<K, V>>,
    /// Nor this, which needs no vector.
    pub(super) paced: Option<Unlinked<K, V>>,
}

impl<K, V> Default for Chores<K, V> {
    #[inline(always)]
    fn default() -> Self {
        Self { removed: Vec::new(), is_explicit: false, freed: Vec::new(), paced: None }
    }
}
