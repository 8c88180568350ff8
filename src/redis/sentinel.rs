//! Finds a service's primary as Redis's specification for Sentinel clients says: ask a sentinel, connect, and check the
//! role.
//!
//! A sentinel that has missed a failover names a deposed primary, which may still call itself one. So all sentinels are
//! asked, and the answer with the highest configuration epoch wins.

use std::collections::HashMap;
use std::time::Instant;

use redis::{ConnectionAddr, RedisConnectionInfo};

use super::address::{Redis, Seed};
use super::failure::fault;
use super::race::Race;
use super::session::{Session, beside};
use crate::error::{Error, ErrorKind};

pub(super) fn connect(redis: &Redis, service: &str, deadline: Instant) -> Result<Session, Error> {
    let known = redis.discovered().primary.clone();
    let patience = if known.is_some() { deadline - redis.timeout / 2 } else { deadline };
    // If no sentinel can be reached, the last primary is the best guess.
    let (epoch, named) = find_primary(redis, service, patience)
        .or_else(|error| known.clone().filter(|_| error.kind() == ErrorKind::Io).ok_or(error))?;
    // The sentinels that knew better may only be out of reach. They have started afresh if their primary has gone too.
    let better = known.filter(|(known, address)| *known > epoch && *address != named);
    let halfway = Instant::now() + deadline.saturating_duration_since(Instant::now()) / 2;
    if let Some(session) =
        better.and_then(|(_, address)| open_primary(redis, address, halfway).ok())
    {
        return Ok(session);
    }
    let session = open_primary(redis, named.clone(), deadline)?;
    let known = &mut redis.discovered().primary;
    if known.as_ref().is_none_or(|(known, address)| *known < epoch || *address != named) {
        *known = Some((epoch, named));
    }
    Ok(session)
}

/// The best answer, with its epoch. Of those with one epoch, it is the one that most sentinels give.
fn find_primary(
    redis: &Redis,
    service: &str,
    deadline: Instant,
) -> Result<(u64, ConnectionAddr), Error> {
    let (mut race, halfway) = (Race::new(), Instant::now() + redis.timeout / 2);
    for seed in &redis.seeds {
        let (redis, sentinel, service) = (redis.clone(), seed.clone(), service.to_owned());
        race.start(seed, move || ask(&redis, &sentinel, &service, deadline));
    }
    let mut answers = vec![race.next(deadline).ok_or_else(|| race.failure(redis))?];
    // A sentinel that was silent the last time gets only a moment, since each connection would otherwise wait for it.
    let soon = Instant::now() + redis.timeout / 40;
    while let Some(outcome) = race.next_outcome(if race.has_hope() { halfway } else { soon }) {
        answers.extend(outcome);
    }
    let votes = |address| answers.iter().filter(|(_, other)| other == address).count();
    let best = answers.iter().max_by_key(|(epoch, address)| (*epoch, votes(address)));
    Ok(best.expect("there is a first answer").clone())
}

fn ask(
    redis: &Redis,
    sentinel: &Seed,
    service: &str,
    deadline: Instant,
) -> Result<(u64, ConnectionAddr), Error> {
    let login: RedisConnectionInfo = sentinel.info.redis_settings().clone().set_db(0);
    let mut session = Session::open(redis, sentinel.info.addr().clone(), &login, deadline)?;
    // The epoch is asked for first, so that it is never newer than the address.
    let mut questions = || {
        let facts: Option<HashMap<String, String>> =
            session.query_if_allowed(redis::cmd("SENTINEL").arg(("MASTER", service)))?;
        let epoch = facts.and_then(|facts| facts.get("config-epoch")?.parse().ok());
        let primary: Option<(String, u16)> =
            session.query(redis::cmd("SENTINEL").arg(("GET-MASTER-ADDR-BY-NAME", service)))?;
        Ok((epoch.unwrap_or(0), primary))
    };
    match questions().map_err(|error| session.describe(redis, "SENTINEL", &error))? {
        (epoch, Some((host, port))) => Ok((epoch, beside(&session.address, &host, port))),
        (_, None) => Err(fault(
            redis,
            &session.address,
            ErrorKind::Io,
            "knows no working primary of that service",
        )),
    }
}

fn open_primary(
    redis: &Redis,
    address: ConnectionAddr,
    deadline: Instant,
) -> Result<Session, Error> {
    let mut session = Session::open(redis, address, &redis.login()?, deadline)?;
    match session.is_replica().map_err(|error| session.describe(redis, "HELLO", &error))? {
        true => {
            Err(fault(redis, &session.address, ErrorKind::Io, "is no longer the key's primary"))
        }
        false => Ok(session),
    }
}
