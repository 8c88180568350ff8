//! The manual. Its pages are the Markdown files in the package's `docs`, and their examples are tested.
//!
//! Start with the [guide], which builds a small server. It leads on to [options], [memo], [config] and [fleet].

/// Makes a module of each page.
///
/// A page links to another by a label, which it defines at its end as a file's name. Markdown takes a label's first
/// definition, so the ones here lead to modules instead. The examples need most features, and are tested only with them.
macro_rules! pages {
    ($($(#[$introduction:meta])* $name:ident,)*) => {$(
        $(#[$introduction])*
        ///
        /// [config.md]: crate::docs::config
        /// [config.md#files]: crate::docs::config#files
        /// [config.md#reloading]: crate::docs::config#reloading
        /// [config.md#variables]: crate::docs::config#variables
        /// [dicts.md]: crate::docs::dicts
        /// [dicts.md#options-over-defaults]: crate::docs::dicts#options-over-defaults
        /// [fleet.md]: crate::docs::fleet
        /// [formats.md]: crate::docs::formats
        /// [formats.md#index-keys]: crate::docs::formats#index-keys
        /// [formats.md#redis-entries]: crate::docs::formats#redis-entries
        /// [memo.md]: crate::docs::memo
        /// [options.md]: crate::docs::options
        /// [performance.md]: crate::docs::performance
        /// [performance.md#hit-ratios]: crate::docs::performance#hit-ratios
        /// [performance.md#options]: crate::docs::performance#options
        /// [performance.md#reads]: crate::docs::performance#reads
        /// [soundness.md]: crate::docs::soundness
        /// [soundness.md#the-loom-models]: crate::docs::soundness#the-loom-models
        ///
        #[cfg_attr(
            any(not(doctest), feature = "redis"),
            doc = include_str!(concat!("../docs/", stringify!($name), ".md"))
        )]
        pub mod $name {}
    )*};
}

pages! {
    /// A small server, built in five steps.
    guide,
    /// Typed defaults, a request's overrides, and their errors.
    ///
    #[cfg_attr(feature = "serde", doc = "In the reference: [`Options`](crate::Options), [`OptionsError`](crate::OptionsError).")]
    options,
    /// Freezing, overlays, merging and nested values.
    ///
    /// In the reference: [`FrozenDict`](crate::FrozenDict), [`Value`](crate::Value), [`Overlay`](crate::dict::Overlay).
    dicts,
    /// Readers, writers and watchers.
    ///
    /// In the reference: [`Published`](crate::Published), [`Reader`](crate::publish::Reader), [`Part`](crate::Part).
    publishing,
    /// The cache, and memoised functions.
    ///
    /// In the reference: [`Memo`](crate::Memo), [`MemoBuilder`](crate::memo::MemoBuilder), [`Entry`](crate::memo::Entry),
    /// [`memoize`](crate::memoize!).
    memo,
    /// Files, the environment and reloading.
    ///
    #[cfg_attr(feature = "config", doc = "In the reference: [`Layers`](crate::config::Layers).")]
    config,
    /// Settings, invalidations and shared values through Redis.
    ///
    #[cfg_attr(feature = "redis", doc = "In the reference: [`Backplane`](crate::fleet::Backplane), [`Link`](crate::fleet::Link), [`SharedCache`](crate::fleet::SharedCache).")]
    fleet,
    /// Schemas, metadata and index keys.
    ///
    /// In the reference: [`Schema`](crate::Schema), [`Record`](crate::record::Record).
    records,
    /// Our calls for those of moka, quick_cache, arc-swap, config-rs and others.
    migrating,
    /// Versions of Rust and of dependencies, and what is tested where.
    platforms,
    /// The figures that decide a choice, and how to measure them again.
    performance,
    /// What stays the same between releases.
    formats,
    /// Modules and concurrency protocols.
    architecture,
    /// Each invariant of the `unsafe` code, and the test that guards it.
    soundness,
}

#[cfg(all(doctest, feature = "redis"))]
#[doc = include_str!("../README.md")]
mod readme {}
