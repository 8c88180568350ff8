//! The thread that follows a key. Pub/sub drops messages, so an announcement is only a cue to read.
//!
//! Followers compare contents and never versions, which start again when a server loses its data.

use std::convert::Infallible;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Source;
use super::connection::{Connection, describe};
use crate::config::layers::Layer;
use crate::config::live::pipeline::Pipeline;
use crate::config::live::worker::{Signal, Stopped, Worker};
use crate::config::{Error, ErrorKind};

/// A blocked socket cannot be woken, so the wait for a message is cut into slices this long.
const STOP_CHECK: Duration = Duration::from_millis(100);

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// Starts a thread for each Redis layer.
pub(crate) fn follow<T>(pipeline: &Arc<Pipeline<T>>) -> impl Iterator<Item = Result<Worker, Error>>
where
    T: Send + Sync + 'static,
{
    pipeline.layers.iter().enumerate().filter_map(|(position, layer)| {
        let Layer::Redis(source) = layer else { return None };
        let follower = Follower {
            pipeline: Arc::clone(pipeline),
            position,
            source: source.clone(),
            pause: FIRST_PAUSE,
        };
        Some(Worker::spawn("frostmap-redis", Signal::new(), move |signal| follower.run(signal)))
    })
}

struct Follower<T> {
    pipeline: Arc<Pipeline<T>>,
    /// This layer's place among the layers.
    position: usize,
    source: Source,
    /// The most to wait before the next reconnection.
    pause: Duration,
}

impl<T> Follower<T> {
    fn run(mut self, signal: &Signal) -> Result<Infallible, Stopped> {
        loop {
            match self.while_connected(signal) {
                Ok(stopped) => return Err(stopped),
                Err(error) => {
                    self.pipeline.offer(vec![self.pipeline.sample(self.position, || Err(error))])
                }
            }
            signal.sleep(jittered(self.pause))?;
            self.pause = LONGEST_PAUSE.min(self.pause * 2);
        }
    }

    fn while_connected(&mut self, signal: &Signal) -> Result<Stopped, Error> {
        let redis = &self.source.redis;
        let failed = |error| describe(redis, &error);
        let (mut reading, mut listening) = (Connection::open(redis)?, Connection::open(redis)?);
        let mut announcements = listening.raw.as_pubsub();
        // Subscribe first: a write between the two steps is then both announced and read.
        announcements.subscribe(&redis.key).map_err(failed)?;
        loop {
            self.read(&mut reading)?;
            let read_at = Instant::now();
            announcements.set_read_timeout(Some(STOP_CHECK.min(redis.recheck))).map_err(failed)?;
            loop {
                if let Err(stopped) = signal.sleep(Duration::ZERO) {
                    return Ok(stopped);
                }
                match announcements.get_message() {
                    Ok(_) => break,
                    Err(error) if !error.is_timeout() => return Err(failed(error)),
                    Err(_) if read_at.elapsed() < redis.recheck => {}
                    Err(_) => {
                        // A connection that only listens would never notice that it is dead.
                        announcements.set_read_timeout(Some(redis.timeout)).map_err(failed)?;
                        announcements.ping::<()>().map_err(failed)?;
                        break;
                    }
                }
            }
            // Only now, so that a server which accepts and then drops us is still backed off from.
            self.pause = FIRST_PAUSE;
        }
    }

    /// Offers what the key holds. Fails only if the connection is no more use.
    fn read(&self, connection: &mut Connection) -> Result<(), Error> {
        let mut broken = None;
        let sample = self.pipeline.sample(self.position, || {
            let outcome = self.source.read_on(connection);
            broken = outcome.as_ref().err().filter(|error| error.kind() == ErrorKind::Io).cloned();
            outcome
        });
        self.pipeline.offer(vec![sample]);
        broken.map_or(Ok(()), Err)
    }
}

/// From half of `pause` to all of it, so that a fleet does not reconnect in step.
fn jittered(pause: Duration) -> Duration {
    let random = std::hash::RandomState::new().hash_one(()) as u16;
    pause.mul_f64(0.5 + f64::from(random) / f64::from(u16::MAX) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_differ_and_stay_between_a_half_and_the_whole() {
        let pauses = Vec::from_iter((0..100).map(|_| jittered(LONGEST_PAUSE)));
        assert!(pauses.iter().all(|pause| (LONGEST_PAUSE / 2..=LONGEST_PAUSE).contains(pause)));
        assert_ne!(pauses.iter().min(), pauses.iter().max());
    }
}
