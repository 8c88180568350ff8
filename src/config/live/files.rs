//! The thread that follows files: it waits for a change, lets it settle, and offers it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use super::Timing;
use super::notifier::Notifier;
use super::pipeline::{Pipeline, Sample};
use super::worker::{Signal, Stopped, Worker};
use crate::config::Error;
use crate::config::file::File;
use crate::config::layers::Layer;

/// Events miss a few changes, such as a mount or the rename of a distant parent.
const BACKSTOP: Duration = Duration::from_secs(30);

/// How long a writer that still has the file open may pause before it counts as done.
const OPEN_WRITER_PAUSE: Duration = Duration::from_secs(2);

type Bytes = Sample<Result<Option<Vec<u8>>, Error>>;

/// Starts the thread, if there are files.
pub(super) fn follow<T>(
    pipeline: &Arc<Pipeline<T>>,
    timing: Timing,
) -> Result<Option<Worker>, Error>
where
    T: Send + Sync + 'static,
{
    let files = pipeline.layers.iter().enumerate().filter_map(|(at, layer)| match layer {
        Layer::File(file) => Some((at, file.clone())),
        _ => None,
    });
    let files: Vec<_> = files.collect();
    if files.is_empty() {
        return Ok(None);
    }
    let signal = Signal::new();
    let paths = files.iter().map(|(_, file)| file.path.clone()).collect();
    let notifier =
        timing.poll.is_none().then(|| Notifier::start(paths, signal.clone())).transpose()?;
    let follower = Follower { pipeline: Arc::clone(pipeline), files, notifier, timing };
    Worker::spawn("frostmap-reload", signal, move |signal| follower.run(signal)).map(Some)
}

struct Follower<T> {
    pipeline: Arc<Pipeline<T>>,
    /// Each with its place among the layers.
    files: Vec<(usize, File)>,
    notifier: Option<Notifier>,
    timing: Timing,
}

impl<T> Follower<T> {
    fn run(mut self, signal: &Signal) -> Result<Infallible, Stopped> {
        // The first round covers a save between the first load and the start of the watching.
        let mut offered = Vec::new();
        let mut nudged = false;
        loop {
            let seen = self.read();
            if nudged || !same(&seen, &offered) {
                offered = self.settle(signal, seen)?;
                let parsed = self.files.iter().zip(&offered).map(|((_, file), bytes)| {
                    bytes.map(|bytes| file.parse(bytes.as_ref().map_err(Error::clone)?.as_deref()))
                });
                self.pipeline.offer(parsed.collect());
            }
            nudged = signal.sleep(self.timing.poll.unwrap_or(BACKSTOP))?;
        }
    }

    /// Reads until two reads with a quiet time between them agree.
    fn settle(&mut self, signal: &Signal, mut seen: Vec<Bytes>) -> Result<Vec<Bytes>, Stopped> {
        loop {
            while signal.sleep(self.timing.settle)? {}
            if self.notifier.as_ref().is_some_and(Notifier::take_open_writer)
                && signal.sleep(OPEN_WRITER_PAUSE)?
            {
                continue;
            }
            let again = self.read();
            if same(&again, &seen) {
                return Ok(again);
            }
            seen = again;
        }
    }

    /// Links may have moved, so this watches anew first: any later change then sends an event.
    fn read(&mut self) -> Vec<Bytes> {
        if let Some(notifier) = &mut self.notifier {
            // A directory that cannot be watched just now is left to the backstop.
            _ = notifier.arm();
        }
        self.files.iter().map(|(at, file)| self.pipeline.sample(*at, || file.read())).collect()
    }
}

fn same(a: &[Bytes], b: &[Bytes]) -> bool {
    fn gist(bytes: &Bytes) -> Result<&Option<Vec<u8>>, crate::config::ErrorKind> {
        bytes.outcome.as_ref().map_err(Error::kind)
    }
    a.iter().map(gist).eq(b.iter().map(gist))
}
