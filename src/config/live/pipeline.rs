//! The one path from what the layers hold to a published version: merge, validate, keep the last good.
//!
//! Any thread may feed it. Validators and watchers run under no lock, so attempts are numbered, and one
//! counts only if no later one has been published or reported before it.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use crate::background::{Fault, Status};
use crate::config::layers::Merge;
use crate::config::source::{Content, FileDigests, Source, SourceOptions, SourceReader};
use crate::config::{Error, ErrorKind, Origin};
use crate::dict::is_identical;
use crate::publish::{Feed, Published};
use crate::sync::Mutex;
use crate::telemetry::events;
use crate::telemetry::meters::Tally;
use crate::value::Value;

/// The value that a merge gives.
pub(super) struct Built<T> {
    pub(super) value: T,
    /// It is identical for two merges only if their values are.
    pub(super) fingerprint: Value,
}

/// The second argument is the fingerprint of the published version, or null before the first.
pub(super) type Build<T> = fn(&mut Merge, &Value) -> Result<Built<T>, Error>;
pub(super) type Validate<T> = Box<dyn Fn(&T) -> Result<(), Error> + Send + Sync>;

pub(super) struct Pipeline<T> {
    pub(super) sources: Vec<Arc<dyn Source>>,
    pub(super) options: SourceOptions,
    feed: Feed<T>,
    pub(super) status: Published<Status>,
    pub(super) published_reloads: Tally,
    pub(super) rejected_reloads: Tally,
    build: Build<T>,
    validate: Validate<T>,
    /// For each layer, the number of reads so far. It is locked during a read, to put them in order.
    read_counts: Vec<Mutex<u64>>,
    state: Mutex<State>,
}

/// The outcome of one read of one layer.
pub(super) struct LayerRead {
    pub(super) layer: usize,
    number: u64,
    pub(super) digests: Arc<FileDigests>,
    outcome: Result<Content, Error>,
    /// Whether its files changed, or were open, at the last look too. Only the debouncing in `files.rs` uses it.
    pub(super) is_unstable: bool,
    pub(super) time: Instant,
}

struct State {
    layers: Vec<LayerState>,
    attempts_begun: u64,
    last_counted: u64,
    accepted: Accepted,
    /// The version that it was published as. The slot has another if the program has published over it.
    version: u64,
    /// Why the merge of `layers` was not published.
    rejection: Option<Fault>,
    /// The rejection that tracing was last told of.
    traced: Status,
}

/// What the published value was made from.
#[derive(Clone)]
pub(super) struct Accepted {
    pub(super) merge: Merge,
    fingerprint: Value,
}

impl Accepted {
    /// The layer that set a path. If the settings are a `Dict`, the fingerprint is that dict, and a path that it lacks
    /// has no origin. A typed value may have paths that cannot be seen here.
    pub(super) fn origin(&self, path: &str) -> Option<&Origin> {
        self.merge
            .origin(path)
            .filter(|_| self.fingerprint.as_dict().is_none_or(|dict| dict.get_path(path).is_some()))
    }
}

/// The last good content of one layer.
struct LayerState {
    content: Arc<Content>,
    is_remote: bool,
    /// The number of the last read, good or not.
    read_number: u64,
    digests: Arc<FileDigests>,
    last_good_read: Instant,
    fault: Option<Fault>,
    /// It is set while the layer's files do not stay the same for long enough to be read.
    instability: Option<Fault>,
}

impl<T> Pipeline<T> {
    pub(super) fn start(
        sources: Vec<Arc<dyn Source>>,
        options: SourceOptions,
        build: Build<T>,
        validate: Validate<T>,
    ) -> Result<(Self, Published<T>), Error> {
        let mut layers = Vec::new();
        for source in &sources {
            let mut reader = SourceReader::new(&options, true);
            let outcome = match source.read(&mut reader) {
                Err(error) if !source.may_start_despite(&error) => return Err(error),
                outcome => outcome,
            };
            let mut held = LayerState {
                content: Arc::default(),
                is_remote: source.remote().is_some(),
                read_number: 0,
                digests: Arc::new(reader.digests),
                last_good_read: Instant::now(),
                fault: None,
                instability: None,
            };
            held.take(outcome);
            layers.push(held);
        }
        let mut merge = Merge::new(contents(&layers), &options)?;
        let Built { value, fingerprint } = build(&mut merge, &Value::Null)?;
        validate(&value)?;
        let accepted = Accepted { merge, fingerprint };
        let state = State {
            layers,
            attempts_begun: 0,
            last_counted: 0,
            accepted,
            version: 0,
            rejection: None,
            traced: Status::default(),
        };
        let published = Published::new(value);
        let pipeline = Self {
            read_counts: sources.iter().map(|_| Mutex::new(0)).collect(),
            status: Published::new(state.status()),
            published_reloads: Tally::default(),
            rejected_reloads: Tally::default(),
            state: Mutex::new(state),
            feed: Feed::of(&published),
            sources,
            options,
            build,
            validate,
        };
        Ok((pipeline, published))
    }

    pub(super) fn accepted(&self) -> Accepted {
        self.state.lock().accepted.clone()
    }

    /// For each layer that can be read again, what its last read saw.
    pub(super) fn all_digests(&self) -> Vec<(usize, Arc<FileDigests>)> {
        let all_digests =
            Vec::from_iter(self.state.lock().layers.iter().map(|held| Arc::clone(&held.digests)));
        all_digests.into_iter().enumerate().filter(|(_, digests)| !digests.has_stream).collect()
    }

    pub(super) fn read(&self, layer: usize) -> LayerRead {
        self.read_with(layer, |reader| self.sources[layer].read(reader))
    }

    pub(super) fn read_with(
        &self,
        layer: usize,
        read: impl FnOnce(&mut SourceReader<'_>) -> Result<Content, Error>,
    ) -> LayerRead {
        let (mut reads, mut reader) =
            (self.read_counts[layer].lock(), SourceReader::new(&self.options, false));
        *reads += 1;
        let outcome = read(&mut reader);
        LayerRead {
            layer,
            number: *reads,
            digests: Arc::new(reader.digests),
            outcome,
            is_unstable: false,
            time: Instant::now(),
        }
    }

    /// Whether a read lacks a file that has settings in the layer's last good content.
    pub(super) fn is_removal(&self, read: &LayerRead) -> bool {
        let before = Arc::clone(&self.state.lock().layers[read.layer].content);
        let Ok(now) = &read.outcome else { return false };
        let filled = HashSet::<&Origin>::from_iter(&now.filled);
        let mut lost = before.filled.iter().filter(|origin| !filled.contains(origin));
        lost.any(|origin| matches!(origin, Origin::File(path) if !path.exists()))
    }

    /// Like `offer`, but it validates even what has not changed, and says what came of it.
    pub(super) fn reload(&self, reads: Vec<LayerRead>) -> Result<Option<u64>, Error> {
        self.absorb(reads);
        let version = self.attempt();
        self.report();
        self.state.lock().status().0.map_or(Ok(version), |fault| Err(fault.error))
    }

    /// Takes in new reads, and publishes if they make a good version that differs.
    pub(super) fn offer(&self, reads: Vec<LayerRead>) {
        if self.absorb(reads) {
            self.attempt();
        }
        self.report();
    }

    /// Notes just these layers as unstable since then. They keep their last good content.
    pub(super) fn set_unstable(&self, layers: &[usize], since: Instant) {
        for (layer, held) in self.state.lock().layers.iter_mut().enumerate() {
            if !layers.contains(&layer) {
                held.instability = None;
                continue;
            }
            let message = "it keeps changing, or its writer keeps it open; the last good version of it is in use";
            let error = Error::new(ErrorKind::Io, message).in_layer(self.sources[layer].origin());
            Fault::note(&mut held.instability, error, since);
        }
    }

    /// Stores the reads that are the latest of their layers, and says whether there is anything new to merge.
    fn absorb(&self, reads: Vec<LayerRead>) -> bool {
        let mut state = self.state.lock();
        let mut changed = false;
        for LayerRead { layer, number, digests, outcome, .. } in reads {
            let held = &mut state.layers[layer];
            if number > held.read_number {
                (held.read_number, held.digests, held.instability) = (number, digests, None);
                changed |= held.take(outcome);
            }
        }
        changed
    }

    fn attempt(&self) -> Option<u64> {
        let published = self.feed.upgrade()?;
        loop {
            let (number, contents, present) = {
                let mut state = self.state.lock();
                // Files are often saved together, so one that is broken holds back the others.
                if state.layers.iter().any(|held| !held.is_remote && held.fault.is_some()) {
                    return None;
                }
                state.attempts_begun += 1;
                (
                    state.attempts_begun,
                    contents(&state.layers),
                    state.published_fingerprint(published.version()),
                )
            };
            let (mut value, mut is_validated) = (None, true);
            let outcome = contained(|| {
                let mut merge = Merge::new(contents, &self.options)?;
                let built = (self.build)(&mut merge, &present)?;
                is_validated = !is_identical(&built.fingerprint, &present);
                let built_value = value.insert(built.value);
                if is_validated {
                    (self.validate)(built_value)?;
                }
                Ok(Accepted { merge, fingerprint: built.fingerprint })
            });
            // The slot's write lock spans the check and the swap, so an older attempt cannot replace a newer one.
            let commit = |_: &T| {
                let state = &mut *self.state.lock();
                let version = published.version();
                let is_news = outcome.as_ref().is_ok_and(|accepted| {
                    !is_identical(&accepted.fingerprint, &state.published_fingerprint(version))
                });
                if number < state.last_counted || (is_news && !is_validated) {
                    return Err(number > state.last_counted);
                }
                state.last_counted = number;
                match outcome {
                    Ok(accepted) => (state.accepted, state.rejection) = (accepted, None),
                    Err(error) => Fault::note(&mut state.rejection, error, Instant::now()),
                }
                if is_news {
                    state.version = version + 1;
                }
                value.take_if(|_| is_news).ok_or(false)
            };
            match published.try_update(commit) {
                // This value was not validated, since it equalled the published one. An older attempt has replaced
                // that, so try again.
                Err(true) => {}
                Err(false) => return None,
                Ok(version) => {
                    self.published_reloads.add(1);
                    events::reload_published(version);
                    return Some(version);
                }
            }
        }
    }

    fn report(&self) {
        _ = self.status.try_update(|old| {
            Some(self.state.lock().status()).filter(|new| !new.repeats(old)).ok_or(())
        });
        let rejection = self.state.lock().new_rejection();
        if let Some(error) = rejection {
            self.rejected_reloads.add(1);
            events::reload_rejected(&error);
        }
    }
}

fn contained<R>(work: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
    crate::sync::catch_panic(work)
        .unwrap_or_else(|| Err(Error::new(ErrorKind::Invalid, "validating the settings panicked")))
}

impl State {
    /// It is null if the program has published `version` itself.
    fn published_fingerprint(&self, version: u64) -> Value {
        if version == self.version { self.accepted.fingerprint.clone() } else { Value::Null }
    }

    /// The error that holds back a reload, unless tracing has been told of it. An outage has its own event.
    fn new_rejection(&mut self) -> Option<Error> {
        let is_outage = |held: &&LayerState| {
            held.is_remote
                && held.fault.as_ref().is_some_and(|fault| fault.error.kind() == ErrorKind::Io)
        };
        let of_layer =
            self.layers.iter().filter(|held| !is_outage(held)).find_map(|held| held.fault.as_ref());
        let status = Status(of_layer.or(self.rejection.as_ref()).cloned());
        let is_new = !status.repeats(&self.traced);
        self.traced = status;
        self.traced.error().filter(|_| is_new).cloned()
    }

    fn status(&self) -> Status {
        let of_layers =
            self.layers.iter().flat_map(|held| held.fault.iter().chain(&held.instability));
        let since = of_layers.clone().chain(&self.rejection).map(|fault| fault.since).min();
        let first = of_layers.min_by_key(|fault| fault.since).or(self.rejection.as_ref());
        Status(first.zip(since).map(|(fault, since)| Fault { error: fault.error.clone(), since }))
    }
}

impl LayerState {
    /// Stores a read's outcome, and says whether the content changed or became readable again.
    fn take(&mut self, outcome: Result<Content, Error>) -> bool {
        match outcome.and_then(|content| content.following(&self.content)) {
            Ok(mut content) => {
                let mut changed = content != *self.content;
                match content.staleness.take() {
                    Some(error) => Fault::note(&mut self.fault, error, self.last_good_read),
                    None => {
                        self.last_good_read = Instant::now();
                        changed |= self.fault.take().is_some();
                    }
                }
                self.content = Arc::new(content);
                changed
            }
            Err(error) => {
                // A file's change is seen at once. A server may have changed at any time since it answered.
                let since = if self.is_remote { self.last_good_read } else { Instant::now() };
                Fault::note(&mut self.fault, error, since);
                false
            }
        }
    }
}

fn contents(layers: &[LayerState]) -> Vec<Arc<Content>> {
    layers.iter().map(|held| Arc::clone(&held.content)).collect()
}
