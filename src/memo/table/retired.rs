//! What a write has taken out of the cache, and has yet to report and free.

use super::buckets::Table;
use super::node::{Node, NodeRef, Owned};
use crate::memo::reclaim::{Aliased, Batch, Reclaimable};
use crate::memo::report::RemovalCause;

pub(in crate::memo) type OwnTable<K, V> = Aliased<Table<Node<K, V>>>;

pub(in crate::memo) enum Retired<K, V> {
    /// An entry, with the cause to tell the listener. An entry from a shard's garbage has none.
    Entry(Owned<K, V>, Option<RemovalCause>),
    Table(OwnTable<K, V>),
}

pub(in crate::memo) type RetiredBatch<K, V> = Batch<Retired<K, V>>;

impl<K, V> Retired<K, V> {
    #[inline]
    pub(in crate::memo) fn node(&self) -> Option<NodeRef<'_, K, V>> {
        match self {
            Self::Entry(node, _) => Some(node.node()),
            Self::Table(_) => None,
        }
    }

    #[inline]
    pub(in crate::memo) fn cause(&self) -> Option<RemovalCause> {
        match self {
            Self::Entry(_, cause) => *cause,
            Self::Table(_) => None,
        }
    }
}

/// Whether an entry that left so may wait in its shard's garbage. All others are dropped at once, since a user may be
/// waiting for what they hold, such as a connection.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(in crate::memo) fn may_linger(cause: RemovalCause) -> bool {
    matches!(cause, RemovalCause::Evicted | RemovalCause::Replaced)
}

impl<K, V> Reclaimable for Retired<K, V> {
    fn address(&self) -> usize {
        match self {
            Self::Entry(node, _) => node.address(),
            Self::Table(table) => table.as_ptr().addr(),
        }
    }

    fn is_awaited(&self) -> bool {
        self.cause().is_some_and(|cause| !may_linger(cause))
    }
}
