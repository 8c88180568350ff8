//! `Observers`: tells a shared cache of the program's own writes, so that it does not fetch what they have replaced.

#[cfg(feature = "redis")]
use std::sync::{Arc, OnceLock, Weak};

/// What a write is for.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "redis"), allow(dead_code))]
pub(crate) enum Written<'a> {
    /// It holds the key's hash.
    Key(u32),
    Tag(&'a str),
    All,
}

#[cfg(feature = "redis")]
pub(crate) trait Observer: Send + Sync {
    fn note(&self, written: Written<'_>);
}

#[derive(Default)]
pub(in crate::memo) struct Observers(#[cfg(feature = "redis")] OnceLock<Box<Subscription>>);

#[cfg(feature = "redis")]
struct Subscription {
    observer: crate::sync::Mutex<Weak<dyn Observer>>,
    next: Observers,
}

#[cfg(feature = "redis")]
impl Observers {
    /// It takes the place of the first observer that has gone.
    pub(in crate::memo) fn add(&self, observer: &Arc<dyn Observer>) {
        let new = || Arc::downgrade(observer);
        let link = self.0.get_or_init(|| {
            Box::new(Subscription {
                observer: crate::sync::Mutex::new(new()),
                next: Self::default(),
            })
        });
        let mut known = link.observer.lock();
        if known.strong_count() == 0 || known.ptr_eq(&new()) {
            *known = new();
        } else {
            link.next.add(observer);
        }
    }

    #[inline]
    pub(in crate::memo) fn tell(&self, written: Written<'_>) {
        if let Some(link) = self.0.get() {
            link.tell(written);
        }
    }
}

#[cfg(feature = "redis")]
impl Subscription {
    #[inline(never)]
    fn tell(&self, written: Written<'_>) {
        let observer = self.observer.lock().upgrade();
        observer.inspect(|observer| observer.note(written));
        self.next.tell(written);
    }
}

#[cfg(not(feature = "redis"))]
impl Observers {
    #[inline]
    pub(in crate::memo) fn tell(&self, _: Written<'_>) {}
}

impl Observers {
    /// Tells of a removal both before and after, since a load may begin in the middle and read what is about to go.
    pub(in crate::memo) fn around(&self, written: Written<'_>, remove: impl FnOnce()) {
        self.tell(written);
        remove();
        self.tell(written);
    }
}
