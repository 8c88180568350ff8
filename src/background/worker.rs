//! A background thread that ends with its handle.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind};
use crate::sync::Monitor;

#[derive(Default)]
struct Flags {
    stopped_at: Option<Instant>,
    nudged: bool,
    has_ended: bool,
}

/// How a worker is woken or told to stop.
#[derive(Clone)]
pub(crate) struct Signal(Arc<Monitor<Flags>>);

pub(crate) struct Stopped;

/// A worker goes on until it is stopped.
pub(crate) type Ending = Result<std::convert::Infallible, Stopped>;

impl Signal {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Monitor::new(Flags::default())))
    }

    pub(crate) fn nudge(&self) {
        self.0.update(|flags| flags.nudged = true);
    }

    pub(crate) fn stop(&self) {
        self.0.update(|flags| _ = flags.stopped_at.get_or_insert_with(Instant::now));
    }

    /// Sleeps for all of `time`, and forgets the nudges that came meanwhile.
    pub(crate) fn pause(&self, time: Duration) -> Result<(), Stopped> {
        self.0.wait(Instant::now().checked_add(time), |flags| flags.stopped_at);
        self.sleep(Duration::ZERO).map(drop)
    }

    /// Sleeps for up to `time`, and says whether a nudge cut it short.
    pub(crate) fn sleep(&self, time: Duration) -> Result<bool, Stopped> {
        let woken = self.0.wait(Instant::now().checked_add(time), |flags| {
            match flags.stopped_at.is_some() {
                true => Some(Err(Stopped)),
                false => std::mem::take(&mut flags.nudged).then_some(Ok(true)),
            }
        });
        woken.unwrap_or(Ok(false))
    }
}

pub(crate) struct Worker {
    signal: Signal,
    thread: Option<JoinHandle<Stopped>>,
    patience: Duration,
}

impl Worker {
    pub(crate) fn spawn(
        name: &str,
        signal: Signal,
        work: impl FnOnce(&Signal) -> Ending + Send + 'static,
    ) -> Result<Self, Error> {
        let own = signal.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let Err(stopped) = work(&own);
            own.0.update(|flags| flags.has_ended = true);
            stopped
        });
        let thread = thread
            .map_err(|error| Error::new(ErrorKind::Io, "cannot start a thread").caused_by(error))?;
        Ok(Self { signal, thread: Some(thread), patience: Duration::MAX })
    }

    /// A thread that takes longer than this to stop is left to end by itself.
    pub(crate) fn awaited_for(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }
}

/// Workers that end together.
#[derive(Default)]
pub(crate) struct Workers(Vec<Worker>);

impl Workers {
    pub(crate) fn push(&mut self, worker: Worker) {
        self.0.retain(|worker| !worker.thread.as_ref().is_some_and(JoinHandle::is_finished));
        self.0.push(worker);
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // All are told before any is waited for, so that their time-outs overlap.
        self.0.iter().for_each(|worker| worker.signal.stop());
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.signal.stop();
        // A watcher's callback may drop the handle on the worker's own thread.
        if let Some(thread) =
            self.thread.take_if(|thread| thread.thread().id() != thread::current().id())
        {
            let flags = &self.signal.0;
            let stopped_at = flags.wait(None, |flags| flags.stopped_at);
            let deadline = stopped_at.and_then(|at| at.checked_add(self.patience));
            if deadline.is_none()
                || flags.wait(deadline, |flags| flags.has_ended.then_some(())).is_some()
            {
                _ = thread.join();
            }
        }
    }
}
