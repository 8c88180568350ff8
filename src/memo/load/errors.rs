//! What a loader's error means to the other callers of its key.

use std::any::TypeId;
use std::sync::Arc;

use crate::memo::inflight::Failure;

pub trait Errors<E> {
    /// Whether the error says that the key has no value, so that a refresh removes the old one.
    const MEANS_ABSENT: bool = false;

    /// The type of the errors that a waiter takes from another caller's load.
    fn shared_type() -> Option<TypeId> {
        None
    }

    fn share(_: &E) -> Option<Failure> {
        None
    }

    fn receive(_: Failure) -> Option<E> {
        None
    }
}

/// Each error goes to its own caller.
#[derive(Debug)]
pub enum Private {}

/// The loader found nothing, and so do its waiters.
#[derive(Debug)]
pub enum Absent {}

/// Waiters get the same `Arc`.
#[derive(Debug)]
pub enum Shared {}

/// Waiters get a clone.
#[derive(Debug)]
pub enum Cloned {}

impl<E> Errors<E> for Private {}

impl Errors<()> for Absent {
    const MEANS_ABSENT: bool = true;

    fn shared_type() -> Option<TypeId> {
        Some(TypeId::of::<NoValue>())
    }

    fn share((): &()) -> Option<Failure> {
        Some(Arc::new(NoValue))
    }

    fn receive(failure: Failure) -> Option<()> {
        failure.is::<NoValue>().then_some(())
    }
}

/// The failure of a loader that found nothing. It is no error of a backend's, and so is not remembered.
pub(super) struct NoValue;

impl<E: Send + Sync + 'static> Errors<Arc<E>> for Shared {
    fn shared_type() -> Option<TypeId> {
        Some(TypeId::of::<E>())
    }

    fn share(error: &Arc<E>) -> Option<Failure> {
        Some(Arc::<E>::clone(error))
    }

    fn receive(failure: Failure) -> Option<Arc<E>> {
        failure.downcast().ok()
    }
}

impl<E: Clone + Send + Sync + 'static> Errors<E> for Cloned {
    fn shared_type() -> Option<TypeId> {
        Some(TypeId::of::<E>())
    }

    fn share(error: &E) -> Option<Failure> {
        Some(Arc::new(error.clone()))
    }

    fn receive(failure: Failure) -> Option<E> {
        failure.downcast_ref().cloned()
    }
}
