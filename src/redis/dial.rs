//! Finds the server that has the key, and connects to it.

use std::sync::Arc;
use std::time::Instant;

use super::address::{Redis, Seed, Topology};
use super::race::Race;
use super::session::Session;
use super::{cluster, sentinel};
use crate::error::Error;

/// Each step has a time-out, but a name's look-up or a trickle of bytes can hold this thread for longer.
fn dial(redis: &Redis) -> Result<Session, Error> {
    let deadline = Instant::now() + redis.timeout;
    let session = match &redis.topology {
        Topology::Single => {
            Session::open(redis, redis.seeds[0].info.addr().clone(), &redis.login()?, deadline)
        }
        Topology::Sentinel(service) => sentinel::connect(redis, service, deadline),
        Topology::Cluster => cluster::connect(redis, deadline),
    }?;
    session
        .transport
        .set_read_timeout(redis.timeout)
        .map_err(|error| session.describe(redis, "a connection", &error))?;
    Ok(session)
}

/// Like `dial`, on another thread, so that this returns at the deadline whatever happens.
pub(super) fn dial_in_time(redis: &Redis) -> Result<Session, Error> {
    let (mut race, own) = (Race::new(), redis.clone());
    let whole =
        Seed { info: redis.seeds[0].info.clone(), record: Arc::clone(&redis.discovered().dials) };
    race.start(&whole, move || dial(&own));
    // The attempt's own error names the server at fault, so it gets a moment longer to come.
    race.next(Instant::now() + redis.timeout + redis.timeout / 50)
        .ok_or_else(|| race.failure(redis))
}
