//! The one path from what the layers hold to a published version: merge, validate, keep the last good.
//!
//! Any thread may feed it. Validators and watchers run under no lock, so attempts are numbered, and one
//! counts only if no later one has been published or reported before it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use crate::config::layers::{Merge, Unused};
use crate::config::source::{Content, Options, Reading, Snapshot, Source};
use crate::config::status::{Status, Trouble};
use crate::config::{Error, ErrorKind, Origin};
use crate::publish::Published;
use crate::sync::Mutex;
use crate::value::Value;

/// What a merge comes to.
pub(super) struct Made<T> {
    pub(super) value: T,
    /// Equal for two merges only if their values are.
    pub(super) gist: Value,
    pub(super) unused: Vec<Unused>,
}

pub(super) type Make<T> = fn(&Merge) -> Result<Made<T>, Error>;
pub(super) type Validate<T> = Box<dyn Fn(&T) -> Result<(), Error> + Send + Sync>;

pub(super) struct Pipeline<T> {
    pub(super) sources: Vec<Arc<dyn Source>>,
    pub(super) options: Options,
    pub(super) published: Published<T>,
    pub(super) status: Published<Status>,
    make: Make<T>,
    validate: Validate<T>,
    /// For each layer, the number of reads so far. It is locked during a read, to put them in order.
    reads: Vec<Mutex<u64>>,
    state: Mutex<State>,
}

/// The outcome of one read of one layer.
pub(super) struct Sample {
    pub(super) layer: usize,
    number: u64,
    pub(super) snapshot: Arc<Snapshot>,
    outcome: Result<Content, Error>,
    /// For the one who holds it back: its files changed, or were open, at the last look too.
    pub(super) is_unsteady: bool,
}

struct State {
    parts: Vec<Part>,
    attempts_begun: u64,
    last_counted: u64,
    accepted: Accepted,
    /// Why the merge of `parts` was not published.
    rejection: Option<Trouble>,
}

/// What the published value was made from.
#[derive(Clone)]
pub(super) struct Accepted {
    merge: Merge,
    pub(super) unused: Arc<[Unused]>,
    gist: Value,
}

impl Accepted {
    /// A dict is its own gist, and has only the paths that it shows. A type may know others.
    pub(super) fn origin(&self, path: &str) -> Option<&Origin> {
        self.merge
            .origin(path)
            .filter(|_| self.gist.as_dict().is_none_or(|dict| dict.get_path(path).is_some()))
    }
}

/// The last good content of one layer.
struct Part {
    content: Arc<Content>,
    is_remote: bool,
    /// Of the last read, good or not.
    sample_number: u64,
    snapshot: Arc<Snapshot>,
    last_good_read: Instant,
    trouble: Option<Trouble>,
    /// Its files do not stay the same for long enough to be read.
    unrest: Option<Trouble>,
}

impl<T> Pipeline<T> {
    pub(super) fn start(
        sources: Vec<Arc<dyn Source>>,
        options: Options,
        expands: bool,
        make: Make<T>,
        validate: Validate<T>,
    ) -> Result<Self, Error> {
        let mut parts = Vec::new();
        for source in &sources {
            let mut reading = Reading::new(&options, true);
            let outcome = match source.read(&mut reading) {
                Err(error) if !source.may_start_despite(&error) => return Err(error),
                outcome => outcome,
            };
            let mut part = Part {
                content: Arc::default(),
                is_remote: source.remote().is_some(),
                sample_number: 0,
                snapshot: Arc::new(reading.snapshot),
                last_good_read: Instant::now(),
                trouble: None,
                unrest: None,
            };
            part.take(outcome);
            parts.push(part);
        }
        let merge = Merge { contents: contents(&parts), expands };
        let Made { value, gist, unused } = make(&merge)?;
        validate(&value)?;
        let accepted = Accepted { merge, unused: unused.into(), gist };
        let state = State { parts, attempts_begun: 0, last_counted: 0, accepted, rejection: None };
        Ok(Self {
            reads: sources.iter().map(|_| Mutex::new(0)).collect(),
            status: Published::new(state.status()),
            state: Mutex::new(state),
            published: Published::new(value),
            sources,
            options,
            make,
            validate,
        })
    }

    pub(super) fn accepted(&self) -> Accepted {
        self.state.lock().accepted.clone()
    }

    /// For each layer that can be read again, what its last read saw.
    pub(super) fn snapshots(&self) -> Vec<(usize, Arc<Snapshot>)> {
        let snapshots =
            Vec::from_iter(self.state.lock().parts.iter().map(|part| Arc::clone(&part.snapshot)));
        snapshots.into_iter().enumerate().filter(|(_, snapshot)| !snapshot.has_stream).collect()
    }

    pub(super) fn read(&self, layer: usize) -> Sample {
        self.sample(layer, |reading| self.sources[layer].read(reading))
    }

    pub(super) fn sample(
        &self,
        layer: usize,
        read: impl FnOnce(&mut Reading<'_>) -> Result<Content, Error>,
    ) -> Sample {
        let (mut reads, mut reading) =
            (self.reads[layer].lock(), Reading::new(&self.options, false));
        *reads += 1;
        let outcome = read(&mut reading);
        Sample {
            layer,
            number: *reads,
            snapshot: Arc::new(reading.snapshot),
            outcome,
            is_unsteady: false,
        }
    }

    /// Like `offer`, but it validates even what has not changed, and says what came of it.
    pub(super) fn reload(&self, samples: Vec<Sample>) -> Result<Option<u64>, Error> {
        self.absorb(samples);
        let version = self.attempt();
        self.report();
        self.state.lock().status().0.map_or(Ok(version), |trouble| Err(trouble.error))
    }

    /// Takes in new reads, and publishes if they make a good version that differs.
    pub(super) fn offer(&self, samples: Vec<Sample>) {
        if self.absorb(samples) {
            self.attempt();
        }
        self.report();
    }

    /// Notes just these layers as restless since then. They keep their last good content.
    pub(super) fn set_restless(&self, layers: &[usize], since: Instant) {
        for (layer, part) in self.state.lock().parts.iter_mut().enumerate() {
            if !layers.contains(&layer) {
                part.unrest = None;
                continue;
            }
            let message = "it keeps changing, or its writer keeps it open; the last good version of it is in use";
            let error = Error::new(ErrorKind::Io, message).in_layer(self.sources[layer].origin());
            Trouble::note(&mut part.unrest, error, since);
        }
    }

    /// Whether there is anything new to merge.
    fn absorb(&self, samples: Vec<Sample>) -> bool {
        let mut state = self.state.lock();
        let mut changed = false;
        for Sample { layer, number, snapshot, outcome, .. } in samples {
            let part = &mut state.parts[layer];
            if number > part.sample_number {
                (part.sample_number, part.snapshot, part.unrest) = (number, snapshot, None);
                changed |= part.take(outcome);
            }
        }
        changed
    }

    fn attempt(&self) -> Option<u64> {
        loop {
            let (number, merge, present) = {
                let mut state = self.state.lock();
                // Files are often saved together, so one that is broken holds back the others.
                if state.parts.iter().any(|part| !part.is_remote && part.trouble.is_some()) {
                    return None;
                }
                state.attempts_begun += 1;
                let merge = Merge {
                    contents: contents(&state.parts),
                    expands: state.accepted.merge.expands,
                };
                (state.attempts_begun, merge, state.accepted.gist.clone())
            };
            let (mut value, mut is_validated) = (None, true);
            let outcome = contained(|| {
                let made = (self.make)(&merge)?;
                is_validated = made.gist != present;
                let made_value = value.insert(made.value);
                if is_validated {
                    (self.validate)(made_value)?;
                }
                Ok(Accepted { merge, unused: made.unused.into(), gist: made.gist })
            });
            // The slot's turn spans the check and the swap, so an older attempt cannot land on a newer.
            let commit = |_: &T| {
                let state = &mut *self.state.lock();
                let is_news =
                    outcome.as_ref().is_ok_and(|accepted| accepted.gist != state.accepted.gist);
                if number < state.last_counted || (is_news && !is_validated) {
                    return Err(number > state.last_counted);
                }
                state.last_counted = number;
                match outcome {
                    Ok(accepted) => (state.accepted, state.rejection) = (accepted, None),
                    Err(error) => Trouble::note(&mut state.rejection, error, Instant::now()),
                }
                value.take_if(|_| is_news).ok_or(false)
            };
            match self.published.try_update(commit) {
                // It was the published value until an older attempt landed meanwhile.
                Err(true) => {}
                settled => return settled.ok(),
            }
        }
    }

    fn report(&self) {
        _ = self.status.try_update(|old| {
            Some(self.state.lock().status()).filter(|new| !new.repeats(old)).ok_or(())
        });
    }
}

fn contained<R>(work: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::new(ErrorKind::Invalid, "validating the settings panicked")))
}

impl State {
    fn status(&self) -> Status {
        let of_layers = self.parts.iter().flat_map(|part| part.trouble.iter().chain(&part.unrest));
        let since = of_layers.clone().chain(&self.rejection).map(|trouble| trouble.since).min();
        let first = of_layers.min_by_key(|trouble| trouble.since).or(self.rejection.as_ref());
        Status(
            first
                .zip(since)
                .map(|(trouble, since)| Trouble { error: trouble.error.clone(), since }),
        )
    }
}

impl Part {
    /// Whether the content changed or came back.
    fn take(&mut self, outcome: Result<Content, Error>) -> bool {
        match outcome.and_then(|content| content.following(&self.content)) {
            Ok(mut content) => {
                let mut changed = content != *self.content;
                match content.doubt.take() {
                    Some(error) => Trouble::note(&mut self.trouble, error, self.last_good_read),
                    None => {
                        self.last_good_read = Instant::now();
                        changed |= self.trouble.take().is_some();
                    }
                }
                self.content = Arc::new(content);
                changed
            }
            Err(error) => {
                // A file's change is seen at once. A server may have changed at any time since it answered.
                let since = if self.is_remote { self.last_good_read } else { Instant::now() };
                Trouble::note(&mut self.trouble, error, since);
                false
            }
        }
    }
}

fn contents(parts: &[Part]) -> Vec<Arc<Content>> {
    parts.iter().map(|part| Arc::clone(&part.content)).collect()
}
