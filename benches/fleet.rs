//! From the start of a write to Redis until a follower shows it, with 50 followers on loopback.

#[path = "../tests/support/redis_server.rs"]
mod redis_server;

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use frostmap::Dict;
use frostmap::config::{Layers, Redis};
use redis_server::Server;
use support::median;

const FOLLOWERS: usize = 50;
const WRITES: u64 = 500;

fn settings(round: u64) -> Dict {
    support::keys::settings(32).into_iter().map(|key| (key.into(), round.into())).collect()
}

/// The microseconds until each follower saw one write.
fn delays(seen: &Receiver<Instant>, write: impl FnOnce()) -> Vec<f64> {
    std::thread::sleep(Duration::from_millis(2));
    let start = Instant::now();
    write();
    seen.iter().take(FOLLOWERS).map(|at| (at - start).as_secs_f64() * 1e6).collect()
}

/// Followers that wait for a message and then GET the bytes, which they do not look at.
fn bare_followers(server: &Server) -> Receiver<Instant> {
    let (sender, seen) = mpsc::channel();
    for _ in 0..FOLLOWERS {
        let (mut reading, mut listening, sender) =
            (server.connect(), server.connect(), sender.clone());
        std::thread::spawn(move || -> redis::RedisResult<()> {
            let mut messages = listening.as_pubsub();
            messages.subscribe("bare")?;
            loop {
                _ = sender.send(Instant::now());
                messages.get_message()?;
                redis::cmd("GET").arg("bare").query::<Vec<u8>>(&mut reading)?;
            }
        });
    }
    seen.iter().take(FOLLOWERS).for_each(drop);
    seen
}

fn main() {
    let server = Server::start(&[]);
    let redis = Redis::new(&server.url(), "ours").unwrap();
    let (mut writer, mut bare_writer) = (redis.writer(), server.connect());
    writer.write(&settings(0)).unwrap();
    let same_bytes: Vec<u8> = server.call("HGET", ("ours", "data"));

    let (sender, seen) = mpsc::channel();
    let follow = |_| {
        let (live, sender) = (Layers::new().redis(redis.clone()).live().unwrap(), sender.clone());
        (live.published().watch(move |_, _| sender.send(Instant::now()).unwrap()), live)
    };
    let _followers = Vec::from_iter((0..FOLLOWERS).map(follow));
    let seen_bare = bare_followers(&server);

    let (mut ours, mut bare) = (Vec::new(), Vec::new());
    for settings in (1..=WRITES).map(settings) {
        ours.extend(delays(&seen, || _ = writer.write(&settings).unwrap()));
        let mut write = redis::pipe();
        write.set("bare", &same_bytes).publish("bare", 1);
        bare.extend(delays(&seen_bare, || write.exec(&mut bare_writer).unwrap()));
    }
    let figures = [("frostmap", median(ours)), ("pub/sub and GET", median(bare))];
    support::record("Redis write to visible, median of 50 followers", "µs", &figures);
}
