//! Follows files, and debounces their changes: one is offered to the pipeline once it has settled, whether a thread or
//! `reload` finds it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::activity::{Activity, Watched};
use super::notifier::Notifier;
use super::pipeline::{LayerRead, Pipeline};
use crate::background::{Ending, Signal, Stopped, Workers};
use crate::config::Error;
use crate::config::layers::Timing;
use crate::sync::Mutex;

/// Files are also polled this often, since events miss a few changes, such as a mount or the rename of a distant parent.
const FALLBACK_POLL: Duration = Duration::from_secs(30);

/// This is time enough for a write's event to come, and for a quick save to end.
const EVENT_DELAY: Duration = Duration::from_millis(25);

/// How long files that do not settle may hold back the others: this, or ten times the quiet time.
const LONGEST_DEBOUNCE: Duration = Duration::from_secs(3);

/// How long a file must stay away before its settings go, since some ways of saving remove it first.
const REMOVAL_DELAY: Duration = Duration::from_secs(4);

pub(super) struct Files<T> {
    pipeline: Arc<Pipeline<T>>,
    timing: Timing,
    /// It stays empty in polling mode.
    activity: Arc<Mutex<Activity>>,
    signal: Signal,
}

/// The changes that have been read and not yet offered.
#[derive(Default)]
struct Pending {
    reads: BTreeMap<usize, LayerRead>,
    /// The time at which the oldest change was first seen.
    since: Option<Instant>,
}

impl<T: Send + Sync + 'static> Files<T> {
    /// Starts the thread, if there are files.
    pub(super) fn follow(self: &Arc<Self>, workers: &mut Workers) -> Result<(), Error> {
        let all_digests = self.pipeline.all_digests();
        if all_digests.iter().all(|(_, digests)| digests.paths().next().is_none()) {
            return Ok(());
        }
        let start = || Notifier::start(Arc::clone(&self.activity), self.signal.clone());
        let mut notifier = self.timing.poll.is_none().then(start).transpose()?;
        if let Some(notifier) = &mut notifier {
            notifier.arm(&Vec::from_iter(all_digests.iter().map(|(_, digests)| &**digests)))?;
        }
        let files = Arc::clone(self);
        workers.spawn("frostmap-reload", &self.signal, Duration::MAX, move |_| files.run(notifier))
    }
}

impl<T> Files<T> {
    pub(super) fn new(pipeline: &Arc<Pipeline<T>>, timing: Timing) -> Arc<Self> {
        Arc::new(Self {
            pipeline: Arc::clone(pipeline),
            timing: Timing { poll: timing.poll.or_else(Notifier::needed_polling), ..timing },
            activity: Arc::default(),
            signal: Signal::new(),
        })
    }

    /// The first round covers a save between the first load and the start of the watching.
    fn run(&self, mut notifier: Option<Notifier>) -> Ending {
        let mut pending = Pending::default();
        loop {
            let unsettled = self.look(&mut pending, notifier.as_mut());
            let since = *pending.since.get_or_insert_with(Instant::now);
            let is_overdue =
                since.elapsed() >= LONGEST_DEBOUNCE.max(self.timing.settle.saturating_mul(10));
            if unsettled.is_empty() || is_overdue {
                let settled = Vec::from_iter(
                    pending.reads.extract_if(.., |layer, _| !unsettled.contains(layer)),
                );
                // A change that has only just been seen is not unstable, however long another has been.
                let unstable = Vec::from_iter(
                    unsettled.iter().copied().filter(|layer| pending.reads[layer].is_unstable),
                );
                self.pipeline.set_unstable(&unstable, since);
                self.pipeline.offer(settled.into_iter().map(|(_, read)| read).collect());
            }
            self.wait(unsettled.is_empty(), &mut pending)?;
        }
    }

    fn wait(&self, is_idle: bool, pending: &mut Pending) -> Result<(), Stopped> {
        if !is_idle {
            return self.signal.pause(self.timing.settle.max(Duration::from_millis(1)));
        }
        pending.since = None;
        if self.signal.sleep(self.timing.poll.unwrap_or(FALLBACK_POLL))? {
            self.signal.pause(EVENT_DELAY.min(self.timing.settle))?;
        }
        Ok(())
    }

    /// Reads each layer that has changed, and gives those that may be changing still.
    fn look(&self, pending: &mut Pending, notifier: Option<&mut Notifier>) -> Vec<usize> {
        let (accepted, options) = (self.pipeline.all_digests(), &self.pipeline.options);
        // Links may have moved, so this watches anew first: any later change then sends an event.
        if let Some(notifier) = notifier {
            let all_digests = accepted
                .iter()
                .map(|(_, digests)| digests)
                .chain(pending.reads.values().map(|read| &read.digests));
            // A directory that cannot be watched just now is left to the fallback poll.
            _ = notifier.arm(&Vec::from_iter(all_digests.map(|digests| &**digests)));
        }
        let mut unsettled = Vec::new();
        for (layer, digests) in accepted {
            match pending.reads.remove(&layer) {
                Some(mut read) if read.digests.is_current(options) => {
                    read.is_unstable = self.is_being_written(&read);
                    let may_return =
                        read.time.elapsed() < REMOVAL_DELAY && self.pipeline.is_removal(&read);
                    unsettled.extend((read.is_unstable || may_return).then_some(layer));
                    pending.reads.insert(layer, read);
                }
                _ if digests.is_current(options) => {}
                earlier => {
                    let mut read = self.pipeline.read(layer);
                    read.is_unstable = earlier.is_some();
                    pending.reads.insert(layer, read);
                    unsettled.push(layer);
                }
            }
        }
        unsettled
    }

    fn is_being_written(&self, read: &LayerRead) -> bool {
        let watched = Watched::of([&*read.digests]);
        self.activity.lock().is_writing(&watched)
    }

    /// Reads every layer now. It skips the quiet time, but waits for a writer that has a file open.
    pub(super) fn reload(&self) -> Result<Option<u64>, Error> {
        let (start, accepted) = (Instant::now(), self.pipeline.all_digests());
        let (mut reads, mut changed): (Vec<_>, Vec<_>) = (Vec::new(), Vec::new());
        for (layer, digests) in &accepted {
            let read = self.pipeline.read(*layer);
            if read.digests.is_same_as(digests) || self.timing.poll.is_some() {
                &mut reads
            } else {
                &mut changed
            }
            .push(read);
        }
        while !changed.is_empty() && start.elapsed() < LONGEST_DEBOUNCE {
            std::thread::sleep(EVENT_DELAY);
            // A writer that has just closed its file may have added to it since the read.
            let is_whole = |read: &mut LayerRead| {
                !self.is_being_written(read) && read.digests.is_current(&self.pipeline.options)
            };
            reads.extend(changed.extract_if(.., is_whole));
            changed.iter_mut().for_each(|read| *read = self.pipeline.read(read.layer));
        }
        if !changed.is_empty() {
            self.pipeline
                .set_unstable(&Vec::from_iter(changed.iter().map(|read| read.layer)), start);
        }
        let outcome = self.pipeline.reload(reads);
        // The thread compares the files with what was just read, and watches any new ones.
        self.signal.nudge();
        outcome
    }
}
