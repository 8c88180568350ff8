//! The one path from what the layers hold to a published version: merge, validate, keep the last good.
//!
//! Any thread may feed it. Validators and watchers run under no lock, so a result is published only
//! if no newer input came while it was being made.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use super::{Status, Trouble};
use crate::config::file::Content;
use crate::config::layers::{Layer, merge};
use crate::config::{Error, ErrorKind, Traced};
use crate::publish::Published;
use crate::sync::Mutex;
use crate::value::Dict;

pub(super) type Convert<T> = Box<dyn Fn(&Traced) -> Result<T, Error> + Send + Sync>;

pub(crate) struct Pipeline<T> {
    pub(crate) layers: Vec<Layer>,
    pub(super) published: Published<T>,
    pub(super) status: Published<Status>,
    convert: Convert<T>,
    /// For each layer, the number of reads so far. It is locked during a read, to put them in order.
    reads: Vec<Mutex<u64>>,
    state: Mutex<State>,
}

/// The outcome of one read of one layer.
pub(crate) struct Sample<R = Result<Content, Error>> {
    layer: usize,
    number: u64,
    pub(super) outcome: R,
}

impl<R> Sample<R> {
    pub(super) fn map<S>(&self, change: impl FnOnce(&R) -> S) -> Sample<S> {
        Sample { layer: self.layer, number: self.number, outcome: change(&self.outcome) }
    }
}

struct State {
    parts: Vec<Part>,
    /// Rises with each attempt to publish.
    attempt: u64,
    /// What the published value was made from.
    accepted: Traced,
    /// Why the merge of `parts` was not published.
    rejection: Option<Trouble>,
}

/// The last good content of one layer.
struct Part {
    dict: Dict,
    sample_number: u64,
    last_good_read: Instant,
    trouble: Option<Trouble>,
}

impl<T> Pipeline<T> {
    pub(super) fn start(layers: Vec<Layer>, convert: Convert<T>) -> Result<Self, Error> {
        let mut parts = Vec::new();
        for layer in &layers {
            let mut part = Part {
                dict: Dict::EMPTY,
                sample_number: 0,
                last_good_read: Instant::now(),
                trouble: None,
            };
            match layer.read() {
                Err(error) if !layer.may_start_despite(&error) => return Err(error),
                outcome => _ = part.take(layer, outcome),
            }
            parts.push(part);
        }
        let accepted = merge(&layers, dicts(&parts))?;
        let published = Published::new(convert(&accepted)?);
        let state = State { parts, attempt: 0, accepted, rejection: None };
        Ok(Self {
            reads: layers.iter().map(|_| Mutex::new(0)).collect(),
            status: Published::new(state.status()),
            state: Mutex::new(state),
            layers,
            published,
            convert,
        })
    }

    pub(super) fn accepted(&self) -> Traced {
        self.state.lock().accepted.clone()
    }

    pub(crate) fn sample<R>(&self, layer: usize, read: impl FnOnce() -> R) -> Sample<R> {
        let mut reads = self.reads[layer].lock();
        *reads += 1;
        Sample { layer, number: *reads, outcome: read() }
    }

    pub(super) fn reload(&self) -> Result<Option<u64>, Error> {
        let layers = self.layers.iter().enumerate();
        self.absorb(layers.map(|(at, layer)| self.sample(at, || layer.read())).collect());
        let version = self.attempt();
        self.report();
        match self.state.lock().status().0 {
            Some(trouble) => Err(trouble.error),
            None => Ok(version),
        }
    }

    /// Takes in new reads, and publishes if they make a good version that differs.
    pub(crate) fn offer(&self, samples: Vec<Sample>) {
        if self.absorb(samples) {
            self.attempt();
        }
        self.report();
    }

    /// Whether there is anything new to merge.
    fn absorb(&self, samples: Vec<Sample>) -> bool {
        let mut state = self.state.lock();
        let mut changed = false;
        for Sample { layer, number, outcome } in samples {
            let part = &mut state.parts[layer];
            if number > part.sample_number {
                part.sample_number = number;
                changed |= part.take(&self.layers[layer], outcome);
            }
        }
        changed
    }

    fn attempt(&self) -> Option<u64> {
        let (attempt, dicts, present) = {
            let mut state = self.state.lock();
            // Files are often saved together, so one that is broken holds back the others.
            let mut parts = self.layers.iter().zip(&state.parts);
            if parts.any(|(layer, part)| matches!(layer, Layer::File(_)) && part.trouble.is_some())
            {
                return None;
            }
            state.attempt += 1;
            (state.attempt, dicts(&state.parts), state.accepted.dict().clone())
        };
        let mut value = None;
        let outcome = merge(&self.layers, dicts).and_then(|settings| {
            if *settings.dict() != present {
                value = Some(self.convert_contained(&settings)?);
            }
            Ok(settings)
        });
        // The slot's turn spans the check and the swap, so an older attempt cannot land on a newer.
        let commit = |_: &T| {
            let state = &mut *self.state.lock();
            match outcome {
                _ if state.attempt != attempt => return Err(()),
                Ok(settings) => (state.accepted, state.rejection) = (settings, None),
                Err(error) => note(&mut state.rejection, error, Instant::now()),
            }
            value.take().ok_or(())
        };
        self.published.try_update(commit).ok()
    }

    fn convert_contained(&self, settings: &Traced) -> Result<T, Error> {
        catch_unwind(AssertUnwindSafe(|| (self.convert)(settings))).unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::Invalid, "validating the settings panicked"))
        })
    }

    fn report(&self) {
        let summary = |status: &Status| {
            status.0.as_ref().map(|trouble| (trouble.error.to_string(), trouble.since))
        };
        _ = self.status.try_update(|old| {
            let new = self.state.lock().status();
            if summary(&new) == summary(old) { Err(()) } else { Ok(new) }
        });
    }
}

impl State {
    fn status(&self) -> Status {
        let of_layers = self.parts.iter().filter_map(|part| part.trouble.as_ref());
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
    fn take(&mut self, layer: &Layer, outcome: Result<Content, Error>) -> bool {
        let is_file = matches!(layer, Layer::File(_));
        let lost = |kind, message| Err(Error::new(kind, message).in_layer(layer.origin()));
        let outcome = match outcome {
            Ok(Content::Blank) if !self.dict.is_empty() => lost(
                ErrorKind::Emptied,
                "the file is suddenly empty; to mean that, leave a comment in it",
            ),
            Ok(Content::Absent) if !is_file && !self.dict.is_empty() => {
                lost(ErrorKind::Missing, "the settings are no longer there")
            }
            other => other.map(Content::into_dict),
        };
        match outcome {
            Ok(dict) => {
                self.last_good_read = Instant::now();
                let changed = self.trouble.take().is_some() || dict != self.dict;
                self.dict = dict;
                changed
            }
            Err(error) => {
                // A file's change is seen at once. A server may have changed at any time since it answered.
                note(
                    &mut self.trouble,
                    error,
                    if is_file { Instant::now() } else { self.last_good_read },
                );
                false
            }
        }
    }
}

/// Records an error. Trouble that goes on keeps its first time.
fn note(trouble: &mut Option<Trouble>, error: Error, since: Instant) {
    let since = trouble.as_ref().map_or(since, |earlier| earlier.since);
    *trouble = Some(Trouble { error, since });
}

fn dicts(parts: &[Part]) -> Vec<Dict> {
    parts.iter().map(|part| part.dict.clone()).collect()
}
