//! What a write has taken out of the cache, and has yet to report and free.

use super::node::{Node, NodeRef, Owned};
use super::table::Table;
use crate::memo::aliased::Aliased;
use crate::memo::reclaim::Batch;
use crate::memo::report::RemovalCause;

pub(super) type OwnTable<K, V> = Aliased<Table<Node<K, V>>>;

pub(super) enum Retired<K, V> {
    /// An entry, with the cause to tell the listener. An entry from a shard's garbage has none.
    Entry(Owned<K, V>, Option<RemovalCause>),
    Table(#[allow(dead_code, reason = "it is here to be dropped")] OwnTable<K, V>),
}

pub(super) type RetiredBatch<K, V> = Batch<Retired<K, V>>;

impl<K, V> Retired<K, V> {
    #[inline]
    pub(super) fn node(&self) -> Option<NodeRef<'_, K, V>> {
        match self {
            Self::Entry(node, _) => Some(node.node()),
            Self::Table(_) => None,
        }
    }

    #[inline]
    pub(super) fn cause(&self) -> Option<RemovalCause> {
        match self {
            Self::Entry(_, cause) => *cause,
            Self::Table(_) => None,
        }
    }
}

/// Whether an entry that left so may wait in its shard's garbage. All others are dropped at once, since a user may be
/// waiting for what they hold, such as a connection.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn may_linger(cause: RemovalCause) -> bool {
    matches!(cause, RemovalCause::Evicted | RemovalCause::Replaced)
}
