//! Finds the node of a cluster that has the key, through any node that is known.
//!
//! The redis crate's cluster client is not used: it sends a write again if the answer is lost, and hides a failover,
//! which a link must see.

use std::sync::Arc;
use std::time::Instant;

use redis::{ConnectionAddr, FromRedisValue, Value};

use super::address::{Redis, Seed};
use super::failure::fault;
use super::race::Race;
use super::session::{Session, beside};
use crate::error::{Error, ErrorKind};

const MOST_REDIRECTIONS: usize = 5;
const MOST_NODES: usize = 32;

/// Each node gets a head start over the next, so that one which answers spares the others a connection.
pub(super) fn connect(redis: &Redis, deadline: Instant) -> Result<Session, Error> {
    let mut nodes = redis.discovered().nodes.clone();
    // The names that the user gave come straight after the node that last had the key.
    let at = nodes.len().min(1);
    nodes.splice(at..at, redis.seeds.iter().cloned());
    let (mut race, head_start) = (Race::new(), redis.timeout / 2 / nodes.len().max(4) as u32);
    let winner = nodes.iter().find_map(|node| {
        let (own, address) = (redis.clone(), node.info.addr().clone());
        race.start(node, move || follow_redirections(&own, address, deadline));
        race.next_outcome(deadline.min(Instant::now() + head_start))?
    });
    winner.or_else(|| race.next(deadline)).ok_or_else(|| race.failure(redis))
}

fn follow_redirections(
    redis: &Redis,
    first: ConnectionAddr,
    deadline: Instant,
) -> Result<Session, Error> {
    let login = redis.login()?;
    let mut session = Session::open(redis, first, &login, deadline)?;
    for _ in 0..MOST_REDIRECTIONS {
        let Err(error) = session.query::<()>(redis::cmd("EXISTS").arg(&redis.key)) else {
            learn_nodes(redis, &mut session)
                .map_err(|error| session.describe(redis, "CLUSTER", &error))?;
            return Ok(session);
        };
        let next = error.redirect_node().and_then(|(node, _)| {
            let (host, port) = node.rsplit_once(':')?;
            Some(beside(&session.address, host, port.parse().ok()?))
        });
        let next = next.ok_or_else(|| session.describe(redis, "EXISTS", &error))?;
        session = Session {
            must_ask: error.code() == Some("ASK"),
            ..Session::open(redis, next, &login, deadline)?
        };
    }
    Err(fault(
        redis,
        &session.address,
        ErrorKind::Io,
        "and the others do not agree on who has the key",
    ))
}

/// Remembers the node that has the key, and the others if the user may ask for them.
fn learn_nodes(redis: &Redis, session: &mut Session) -> redis::RedisResult<()> {
    let may_ask = !redis.discovered().are_nodes_refused;
    let ranges: Option<Vec<Vec<Value>>> =
        if may_ask { session.query_if_allowed(redis::cmd("CLUSTER").arg("SLOTS"))? } else { None };
    // A range is its first and last slot, and then its primary and its replicas, each as a host, a port and more.
    let named = ranges.iter().flatten().flat_map(|range| range.iter().skip(2)).filter_map(|node| {
        let [host, port, ..] = node.as_sequence()? else { return None };
        let host = Option::<String>::from_redis_value_ref(host).ok()?.unwrap_or_default();
        (host != "?").then_some(beside(
            &session.address,
            &host,
            u16::from_redis_value_ref(port).ok()?,
        ))
    });
    let discovered = &mut *redis.discovered();
    let old = std::mem::take(&mut discovered.nodes);
    let kept = old.iter().filter(|_| ranges.is_none()).map(|node| node.info.addr().clone());
    for address in [session.address.clone()].into_iter().chain(named).chain(kept) {
        if discovered.nodes.len() < MOST_NODES
            && discovered.nodes.iter().all(|node| *node.info.addr() != address)
        {
            let known = old.iter().find(|node| *node.info.addr() == address).cloned();
            discovered.nodes.push(known.unwrap_or_else(|| Seed {
                info: redis.seeds[0].info.clone().set_addr(address),
                record: Arc::default(),
            }));
        }
    }
    discovered.are_nodes_refused = ranges.is_none();
    Ok(())
}
