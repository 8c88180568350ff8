//! The `tracing` events. Without that feature they do nothing.
//!
//! No event holds a cache's key, a value or an error's text, since any of those may be a secret. A subscriber is the user's
//! code, so no lock may be held.
#![cfg_attr(not(feature = "tracing"), allow(unused_variables))]

#[cfg(feature = "redis")]
use std::fmt::Debug;

pub(crate) fn refresh_failed(cache: Option<&str>) {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "frostmap::memo", cache, "a refresh failed, and the old value stays");
}

pub(crate) fn tag_without_tags(cache: Option<&str>) {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "frostmap::memo", cache, "`invalidate_tag` does nothing, since the cache was built without `tags`");
}

pub(crate) fn load_abandoned(cache: Option<&str>, is_refresh: bool) {
    let what = if is_refresh { "refresh" } else { "load" };
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "frostmap::memo", cache, "a {what} was abandoned for another");
}

#[cfg(feature = "reload")]
pub(crate) fn reload_published(version: u64) {
    #[cfg(feature = "tracing")]
    tracing::info!(target: "frostmap::config", version, "a reload was published");
}

/// It names the layer and the setting, as the error's own message does.
#[cfg(feature = "reload")]
pub(crate) fn reload_rejected(error: &crate::error::Error) {
    #[cfg(feature = "tracing")]
    tracing::warn!(
        target: "frostmap::config",
        kind = ?error.kind(),
        origin = error.origin().map(tracing::field::display),
        line = error.line(),
        key = error.path(),
        "a reload was rejected, and the last good version stays"
    );
}

/// `user` is what needs Redis, and `kind` is the error's.
#[cfg(feature = "redis")]
pub(crate) fn redis_outage(user: &'static str, kind: impl Debug) {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "frostmap::redis", user, ?kind, "a Redis outage began");
}

#[cfg(feature = "redis")]
pub(crate) fn redis_recovered(user: &'static str) {
    #[cfg(feature = "tracing")]
    tracing::info!(target: "frostmap::redis", user, "Redis recovered from an outage");
}

#[cfg(feature = "redis")]
pub(crate) fn forced_clear(cause: &'static str) {
    #[cfg(feature = "tracing")]
    tracing::warn!(target: "frostmap::fleet", cause, "caches were cleared, since invalidations may have been missed");
}
