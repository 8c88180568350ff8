//! `Live`: settings that follow their sources.

mod activity;
mod files;
mod notifier;
mod pipeline;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use files::Files;
use pipeline::{Build, Built, Pipeline};
use serde::de::DeserializeOwned;

use super::layers::Merge;
use super::source::SourceOptions;
use super::{Error, ErrorKind, Layers, Origin, Status, Unused};
use crate::background::{Signal, Workers};
use crate::publish::{Published, ReadOnly};
use crate::value::{Dict, Value};

/// Why a validator refuses settings: any error, or text with `.into()`.
///
/// Its message goes into the [`Error`] as it is, so leave values out of it. See
/// [`Layers::live_validated`] for an example.
pub type Rejection = Box<dyn std::error::Error + Send + Sync>;

impl Layers {
    /// Reads the files every `interval`, for file systems that send no events, such as NFS.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().poll_every(std::time::Duration::from_secs(2));
    /// ```
    pub fn poll_every(mut self, interval: Duration) -> Self {
        self.timing.poll = Some(interval.max(Duration::from_millis(1)));
        self
    }

    /// How long a changed file must stay the same before it is loaded. The default is 100 ms.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().settle_for(std::time::Duration::from_secs(1));
    /// ```
    pub fn settle_for(mut self, quiet: Duration) -> Self {
        self.timing.settle = quiet;
        self
    }

    /// Loads the layers, and publishes them again whenever they change. See [`Live`] for an example.
    ///
    /// # Errors
    /// If the first load fails, or the files cannot be watched.
    pub fn live(&self) -> Result<Live<Dict>, Error> {
        self.live_validated(|_| Ok(()))
    }

    /// Like [`live`](Self::live), publishing only what `validate` accepts.
    ///
    /// # Errors
    /// Also if `validate` rejects the first load.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new();
    /// let live = layers.live_validated(|settings| match settings.get("port") {
    ///     Some(_) => Ok(()),
    ///     None => Err("`port` is required".into()),
    /// });
    /// assert!(live.is_err());
    /// ```
    pub fn live_validated(
        &self,
        validate: impl Fn(&Dict) -> Result<(), Rejection> + Send + Sync + 'static,
    ) -> Result<Live<Dict>, Error> {
        Live::start(self, untyped, Merge::skipped, validate)
    }

    /// Like [`live`](Self::live), publishing a type as [`load_as`](Self::load_as) gives it.
    ///
    /// # Errors
    /// Also if the first load does not fit the type.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Settings { port: u16 }
    ///
    /// let layers = frostmap::config::Layers::new().defaults(frostmap::dict! { "port" => 80 });
    /// assert_eq!(layers.live_as::<Settings>()?.published().load().port, 80);
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn live_as<T: DeserializeOwned + Send + Sync + 'static>(&self) -> Result<Live<T>, Error> {
        self.live_as_validated(|_| Ok(()))
    }

    /// Like [`live_as`](Self::live_as), publishing only what `validate` accepts.
    ///
    /// # Errors
    /// Also if `validate` rejects the first load.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Settings { port: u16 }
    ///
    /// let layers = frostmap::config::Layers::new().defaults(frostmap::dict! { "port" => 80 });
    /// let live = layers.live_as_validated(|settings: &Settings| {
    ///     if settings.port == 0 { Err("`port` must not be 0".into()) } else { Ok(()) }
    /// });
    /// assert!(live.is_ok());
    /// ```
    pub fn live_as_validated<T: DeserializeOwned + Send + Sync + 'static>(
        &self,
        validate: impl Fn(&T) -> Result<(), Rejection> + Send + Sync + 'static,
    ) -> Result<Live<T>, Error> {
        Live::start(self, typed, Merge::unused_by::<T>, validate)
    }
}

fn untyped(merge: &mut Merge, present: &Value) -> Result<Built<Dict>, Error> {
    let merged = merge.load()?;
    let value = present.as_dict().map(|present| merged.reusing(present)).unwrap_or(merged);
    Ok(Built { fingerprint: (&value).into(), value })
}

fn typed<T: DeserializeOwned>(merge: &mut Merge, _: &Value) -> Result<Built<T>, Error> {
    let (value, variants) = merge.load_as()?;
    Ok(Built { fingerprint: merge.fingerprint(variants), value })
}

/// Settings that follow their sources, and are always the last good version of them.
///
/// The reloading goes on while this or any handle on the published value lives, such as a clone, a `Reader`, a `Part`
/// or a `Watch`. Its threads end with the last.
///
/// ```
/// use frostmap::{config::Layers, dict};
///
/// let live = Layers::new().defaults(dict! { "port" => 80 }).optional_file("app.toml").live()?;
/// let mut settings = live.published().reader();
/// assert!(settings.get().contains_key("port"));
/// assert!(live.last_error().is_none());
/// assert_eq!(live.origin("port").unwrap().to_string(), "the defaults");
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[must_use = "the reloading stops with the last handle"]
pub struct Live<T> {
    published: Published<T>,
    pipeline: Arc<Pipeline<T>>,
    files: Arc<Files<T>>,
    find_unused: fn(&Merge) -> Vec<Unused>,
    #[cfg(feature = "metrics")]
    reported_staleness: crate::sync::Mutex<Option<crate::telemetry::meters::GaugePart>>,
}

impl<T: Send + Sync + 'static> Live<T> {
    fn start(
        layers: &Layers,
        build: Build<T>,
        find_unused: fn(&Merge) -> Vec<Unused>,
        validate: impl Fn(&T) -> Result<(), Rejection> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let validate = Box::new(move |value: &T| {
            validate(value).map_err(|reason| {
                Error::new(ErrorKind::Invalid, format_args!("the settings were rejected: {reason}"))
                    .caused_by(reason)
            })
        });
        let options = SourceOptions {
            base: Some(std::env::current_dir().unwrap_or_default()),
            ..layers.options.clone()
        };
        let (pipeline, published) =
            Pipeline::start(layers.sources.clone(), options, build, validate)?;
        let pipeline = Arc::new(pipeline);
        let files = Files::new(&pipeline, layers.timing);
        let mut workers = Workers::default();
        files.follow(&mut workers)?;
        for (layer, source) in pipeline.sources.iter().enumerate() {
            let Some(stop_timeout) = source.remote().map(|remote| remote.stop_timeout()) else {
                continue;
            };
            let pipeline = Arc::clone(&pipeline);
            workers.spawn("frostmap-redis", &Signal::new(), stop_timeout, move |signal| {
                let remote = pipeline.sources[layer].remote().expect("it was just so");
                remote.follow(signal, &|read| {
                    let read = pipeline.read_with(layer, |_| read());
                    // The handle may have been dropped during a slow read.
                    if signal.sleep(Duration::ZERO).is_ok() {
                        pipeline.offer(vec![read]);
                    }
                })
            })?;
        }
        published.keep_feeders(workers);
        Ok(Self {
            published,
            pipeline,
            files,
            find_unused,
            #[cfg(feature = "metrics")]
            reported_staleness: Default::default(),
        })
    }
}

impl<T> Live<T> {
    /// The slot that each good version is published to. See [`Live`] for an example.
    ///
    /// A value that the program publishes there stays until the next good [`reload`](Self::reload) or change.
    pub fn published(&self) -> &Published<T> {
        &self.published
    }

    /// Reads every layer now, on this thread. Returns the new version, or `None` if nothing changed.
    ///
    /// When it returns, what it read, or something newer, has been published or reported. It skips the quiet
    /// time, but waits up to 3 s for a writer that has a changed file open.
    ///
    /// # Errors
    /// If a layer cannot be read or the result is invalid. The last good version stays.
    ///
    /// ```
    /// assert_eq!(frostmap::config::Layers::new().live()?.reload()?, None);
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn reload(&self) -> Result<Option<u64>, Error> {
        self.files.reload()
    }

    /// What keeps the settings from being up to date, if anything. See [`Live`] for an example.
    pub fn last_error(&self) -> Option<Error> {
        self.pipeline.status.load().error().cloned()
    }

    /// The health of the sources, to read, watch or wait on like any published value.
    ///
    /// ```
    /// let live = frostmap::config::Layers::new().live()?;
    /// let _watch = live.status().watch(|_, status| match status.error() {
    ///     Some(error) => eprintln!("settings are {:?} stale: {error}", status.stale_for()),
    ///     None => eprintln!("settings are current again"),
    /// });
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn status(&self) -> ReadOnly<Status> {
        self.pipeline.status.read_only()
    }

    /// Reports the reloads, and how long the settings have been stale, to the `metrics` crate. Call it before each
    /// scrape, or on a timer. [The manual](crate::docs::config#metrics-and-events) lists the names.
    ///
    /// ```
    /// let live = frostmap::config::Layers::new().live()?;
    /// live.record_metrics(); // The exporter now has `frostmap_config_stale_seconds 0`.
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    #[cfg(feature = "metrics")]
    pub fn record_metrics(&self) {
        let Pipeline { published_reloads, rejected_reloads, status, .. } = &*self.pipeline;
        published_reloads.report(
            ("frostmap_config_reloads_published_total", "The reloads that changed the settings."),
            &[],
        );
        rejected_reloads.report(
            (
                "frostmap_config_reloads_rejected_total",
                "The reloads that left the last good version in place.",
            ),
            &[],
        );
        let stale =
            ("frostmap_config_stale_seconds", "How long the settings may have been out of date.");
        let part = crate::telemetry::meters::GaugePart::add(
            stale,
            &[],
            status.load().stale_for().as_secs_f64(),
        );
        let _earlier = self.reported_staleness.lock().replace(part);
    }

    /// The layer that set `path` in the last good version. See [`Live`] for an example.
    pub fn origin(&self, path: &str) -> Option<Origin> {
        self.pipeline.accepted().origin(path).cloned()
    }

    /// What the type did not read of the last good version. For a [`Dict`] that is only what the layers
    /// skipped. It deserialises the type again to find out.
    pub fn unused(&self) -> Vec<Unused> {
        (self.find_unused)(&self.pipeline.accepted().merge)
    }
}

/// Shows no values, which may be secrets.
impl<T> fmt::Debug for Live<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live")
            .field("version", &self.published().version())
            .field("last_error", &self.last_error())
            .finish_non_exhaustive()
    }
}
