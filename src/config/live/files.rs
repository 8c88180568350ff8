//! Following files: a change is offered once it has settled, whether a thread or `reload` finds it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::activity::{Activity, Watched};
use super::notifier::Notifier;
use super::pipeline::{Pipeline, Sample};
use crate::config::Error;
use crate::config::layers::Timing;
use crate::config::worker::{Ending, Signal, Stopped, Worker};
use crate::sync::Mutex;

/// Events miss a few changes, such as a mount or the rename of a distant parent.
const BACKSTOP: Duration = Duration::from_secs(30);

/// Time enough for a write's event to come, and for a quick save to end.
const MOMENT: Duration = Duration::from_millis(25);

/// How long files that do not settle may hold back the others: this, or ten times the quiet time.
const PATIENCE: Duration = Duration::from_secs(3);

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
    samples: BTreeMap<usize, Sample>,
    /// When the oldest was first seen.
    since: Option<Instant>,
}

impl<T: Send + Sync + 'static> Files<T> {
    /// Starts the thread, if there are files.
    pub(super) fn follow(self: &Arc<Self>) -> Result<Option<Worker>, Error> {
        let snapshots = self.pipeline.snapshots();
        if snapshots.iter().all(|(_, snapshot)| snapshot.paths().next().is_none()) {
            return Ok(None);
        }
        let start = || Notifier::start(Arc::clone(&self.activity), self.signal.clone());
        let mut notifier = self.timing.poll.is_none().then(start).transpose()?;
        if let Some(notifier) = &mut notifier {
            notifier.arm(&Vec::from_iter(snapshots.iter().map(|(_, snapshot)| &**snapshot)))?;
        }
        let files = Arc::clone(self);
        Worker::spawn("frostmap-reload", self.signal.clone(), move |_| files.run(notifier))
            .map(Some)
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
            let is_overdue = since.elapsed() >= PATIENCE.max(self.timing.settle.saturating_mul(10));
            if unsettled.is_empty() || is_overdue {
                let settled = Vec::from_iter(
                    pending.samples.extract_if(.., |layer, _| !unsettled.contains(layer)),
                );
                // A change that has only just been seen is not restless, however long another has been.
                let restless = Vec::from_iter(
                    unsettled.iter().copied().filter(|layer| pending.samples[layer].is_unsteady),
                );
                self.pipeline.set_restless(&restless, since);
                self.pipeline.offer(settled.into_iter().map(|(_, sample)| sample).collect());
            }
            self.wait(unsettled.is_empty(), &mut pending)?;
        }
    }

    fn wait(&self, is_idle: bool, pending: &mut Pending) -> Result<(), Stopped> {
        if !is_idle {
            return self.signal.pause(self.timing.settle.max(Duration::from_millis(1)));
        }
        pending.since = None;
        if self.signal.sleep(self.timing.poll.unwrap_or(BACKSTOP))? {
            self.signal.pause(MOMENT.min(self.timing.settle))?;
        }
        Ok(())
    }

    /// Reads each layer that has changed, and gives those that may be changing still.
    fn look(&self, pending: &mut Pending, notifier: Option<&mut Notifier>) -> Vec<usize> {
        let (accepted, options) = (self.pipeline.snapshots(), &self.pipeline.options);
        // Links may have moved, so this watches anew first: any later change then sends an event.
        if let Some(notifier) = notifier {
            let snapshots = accepted
                .iter()
                .map(|(_, snapshot)| snapshot)
                .chain(pending.samples.values().map(|sample| &sample.snapshot));
            // A directory that cannot be watched just now is left to the backstop.
            _ = notifier.arm(&Vec::from_iter(snapshots.map(|snapshot| &**snapshot)));
        }
        let mut unsettled = Vec::new();
        for (layer, snapshot) in accepted {
            match pending.samples.remove(&layer) {
                Some(mut sample) if sample.snapshot.is_current(options) => {
                    sample.is_unsteady = self.is_being_written(&sample);
                    unsettled.extend(sample.is_unsteady.then_some(layer));
                    pending.samples.insert(layer, sample);
                }
                _ if snapshot.is_current(options) => {}
                earlier => {
                    let mut sample = self.pipeline.read(layer);
                    sample.is_unsteady = earlier.is_some();
                    pending.samples.insert(layer, sample);
                    unsettled.push(layer);
                }
            }
        }
        unsettled
    }

    fn is_being_written(&self, sample: &Sample) -> bool {
        let watched = Watched::of([&*sample.snapshot]);
        self.activity.lock().is_writing(&watched)
    }

    /// Reads every layer now. It skips the quiet time, but waits for a writer that has a file open.
    pub(super) fn reload(&self) -> Result<Option<u64>, Error> {
        let (start, accepted) = (Instant::now(), self.pipeline.snapshots());
        let (mut samples, mut changed): (Vec<_>, Vec<_>) = (Vec::new(), Vec::new());
        for (layer, snapshot) in &accepted {
            let sample = self.pipeline.read(*layer);
            if sample.snapshot.is_like(snapshot) || self.timing.poll.is_some() {
                &mut samples
            } else {
                &mut changed
            }
            .push(sample);
        }
        while !changed.is_empty() && start.elapsed() < PATIENCE {
            std::thread::sleep(MOMENT);
            // A writer that has just closed its file may have added to it since the read.
            let is_whole = |sample: &mut Sample| {
                !self.is_being_written(sample) && sample.snapshot.is_current(&self.pipeline.options)
            };
            samples.extend(changed.extract_if(.., is_whole));
            changed.iter_mut().for_each(|sample| *sample = self.pipeline.read(sample.layer));
        }
        if !changed.is_empty() {
            self.pipeline
                .set_restless(&Vec::from_iter(changed.iter().map(|sample| sample.layer)), start);
        }
        let outcome = self.pipeline.reload(samples);
        // The thread compares the files with what was just read, and watches any new ones.
        self.signal.nudge();
        outcome
    }
}
