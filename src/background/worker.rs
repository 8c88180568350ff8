//! A background thread that ends with its handle.

use std::convert::Infallible;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded, select_biased};

use crate::error::{Error, ErrorKind};
use crate::sync::Mutex;

/// How a worker is woken or told to stop.
#[derive(Clone)]
pub(crate) struct Signal {
    nudges: (Sender<()>, Receiver<()>),
    /// Nothing is ever sent through it. Dropping it disconnects `stopped`.
    stopper: Arc<Mutex<Option<Sender<Infallible>>>>,
    stopped: Receiver<Infallible>,
}

pub(crate) struct Stopped;

/// A worker goes on until it is stopped.
pub(crate) type Ending = Result<Infallible, Stopped>;

impl Signal {
    pub(crate) fn new() -> Self {
        let (stopper, stopped) = bounded(0);
        Self { nudges: bounded(1), stopper: Arc::new(Mutex::new(Some(stopper))), stopped }
    }

    pub(crate) fn nudge(&self) {
        _ = self.nudges.0.try_send(());
    }

    pub(crate) fn stop(&self) {
        self.stopper.lock().take();
    }

    /// Sleeps for all of `time`, and forgets the nudges that came meanwhile.
    pub(crate) fn pause(&self, time: Duration) -> Result<(), Stopped> {
        _ = self.stopped.recv_timeout(time);
        self.sleep(Duration::ZERO).map(drop)
    }

    /// Sleeps for up to `time`, and says whether a nudge cut it short.
    pub(crate) fn sleep(&self, time: Duration) -> Result<bool, Stopped> {
        select_biased! {
            recv(self.stopped) -> _ => Err(Stopped),
            recv(self.nudges.1) -> _ => Ok(true),
            default(time) => Ok(false),
        }
    }
}

struct Worker {
    signal: Signal,
    thread: JoinHandle<()>,
    /// It is disconnected when the thread's work has ended.
    working: Receiver<Infallible>,
    patience: Duration,
}

/// Threads that are stopped and joined when this is dropped.
#[derive(Default)]
pub(crate) struct Workers(Vec<Worker>);

impl Workers {
    /// A thread that takes longer than `patience` to stop is left to end by itself.
    pub(crate) fn spawn(
        &mut self,
        name: &str,
        signal: &Signal,
        patience: Duration,
        work: impl FnOnce(&Signal) -> Ending + Send + 'static,
    ) -> Result<(), Error> {
        let (own, (sender, working)) = (signal.clone(), bounded(0));
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let Err(Stopped) = work(&own);
            drop(sender);
        });
        let thread = thread
            .map_err(|error| Error::new(ErrorKind::Io, "cannot start a thread").caused_by(error))?;
        self.0.retain(|worker| !worker.thread.is_finished());
        self.0.push(Worker { signal: signal.clone(), thread, working, patience });
        Ok(())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // All are told before any is waited for, so that their time-outs overlap.
        self.0.iter().for_each(|worker| worker.signal.stop());
        let start = Instant::now();
        for Worker { thread, working, patience, .. } in self.0.drain(..) {
            let left = patience.saturating_sub(start.elapsed());
            // A watcher's callback may drop the handle on the worker's own thread.
            if thread.thread().id() != thread::current().id()
                && working.recv_timeout(left).is_err_and(|error| error.is_disconnected())
            {
                _ = thread.join();
            }
        }
    }
}
