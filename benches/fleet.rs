//! Settings, invalidations and shared values through a Redis server on loopback.

#[path = "../tests/support/redis_server.rs"]
mod redis_server;

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use frostmap::config::{Layers, Redis};
use frostmap::fleet::Backplane;
use frostmap::{Dict, Memo};
use redis_server::Server;
use support::{Row, is_figure_wanted};

const FOLLOWERS: usize = 50;

fn settings(round: u64) -> Dict {
    support::keys::settings(32).into_iter().map(|key| (key.into(), round.into())).collect()
}

/// The time until half of the followers had seen one write.
fn delay(seen: &Receiver<Instant>, write: impl FnOnce()) -> Duration {
    std::thread::sleep(Duration::from_millis(2));
    let start = Instant::now();
    write();
    let mut times = Vec::from_iter(seen.iter().take(FOLLOWERS));
    times.sort();
    times[FOLLOWERS / 2] - start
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
    follow_settings();
    follow_invalidations();
    catch_up();
    many_keys();
    idling();
    shared_hits();
}

fn follow_settings() {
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

    let mut versions = (1..).map(settings);
    let mut row = Row::new("Redis write to visible, median of 50 followers", 1);
    row.timed("frostmap", || {
        let settings = versions.next().unwrap();
        delay(&seen, || _ = writer.write(&settings).unwrap())
    });
    row.timed("pub/sub and GET", || {
        let mut write = redis::pipe();
        write.set("bare", &same_bytes).publish("bare", 1);
        delay(&seen_bare, || write.exec(&mut bare_writer).unwrap())
    });
}

/// Readers that wait for the next entry, which they do not look into.
fn bare_readers(server: &Server) -> Receiver<Instant> {
    type Reply = [(String, Vec<(String, redis::Value)>); 1];
    let (sender, seen) = mpsc::channel();
    for _ in 0..FOLLOWERS {
        let (mut connection, sender, mut place) =
            (server.connect(), sender.clone(), "0".to_owned());
        std::thread::spawn(move || -> redis::RedisResult<()> {
            loop {
                let [(_, mut entries)]: Reply = redis::cmd("XREAD")
                    .arg(("BLOCK", 0, "STREAMS", "bare", &place))
                    .query(&mut connection)?;
                _ = sender.send(Instant::now());
                place = entries.pop().unwrap().0;
            }
        });
    }
    seen
}

fn follow_invalidations() {
    let server = Server::start(&[]);
    let (redis, (sender, seen)) = (Redis::new(&server.url(), "ours").unwrap(), mpsc::channel());
    let join = |_| {
        let sender = sender.clone();
        let memo = Arc::new(
            Memo::<String, u64>::builder()
                .on_removal(move |_, _, _| _ = sender.send(Instant::now()))
                .build(),
        );
        (Backplane::new(redis.clone()).unwrap().link("", &memo).unwrap(), memo)
    };
    let followers = Vec::from_iter((0..FOLLOWERS).map(join));
    let writer =
        Backplane::new(redis.clone()).unwrap().link("", &Memo::<String, u64>::new(1)).unwrap();
    let (seen_bare, mut bare_writer) = (bare_readers(&server), server.connect());

    let key = "user:42".to_owned();
    let mut row = Row::new("Invalidation to gone, median of 50 links", 1);
    row.timed("frostmap", || {
        followers.iter().for_each(|(_, memo)| memo.insert(key.clone(), 0));
        delay(&seen, || writer.invalidate(&key).unwrap())
    });
    row.timed("XADD and XREAD", || {
        let mut add = redis::cmd("XADD");
        add.arg(("bare", "*", "key", &key));
        delay(&seen_bare, || add.exec(&mut bare_writer).unwrap())
    });
}

/// The follower is held in a listener while the invalidations are written.
fn catch_up() {
    const NAME: &str = "Catching up on 100,000 invalidations, each";
    if !is_figure_wanted(NAME) {
        return;
    }
    let time_for = |missed: u64| {
        let server = Server::start(&[]);
        let (redis, gate) =
            (Redis::new(&server.url(), "ours").unwrap(), Arc::new(std::sync::Barrier::new(2)));
        let held = Arc::clone(&gate);
        let listener = move |&key: &u64, _: &(), _| {
            if key == 0 || key == missed {
                held.wait();
            }
        };
        let memo = Arc::new(Memo::builder().capacity(200_000).on_removal(listener).build());
        (0..=missed + 1).for_each(|key| memo.insert(key, ()));
        let _follower = Backplane::new(redis.clone()).unwrap().link("", &memo).unwrap();
        let writer = Backplane::new(redis).unwrap().link("", &Memo::<u64, ()>::new(1)).unwrap();
        writer.invalidate(&0).unwrap();
        (1..missed).for_each(|key| drop(writer.invalidate_async(&key)));
        writer.invalidate(&missed).unwrap();
        gate.wait();
        let start = Instant::now();
        gate.wait();
        let time = start.elapsed();
        assert_eq!(memo.len(), 1, "it must replay, and not clear");
        time.as_secs_f64() * 1e6 / missed as f64
    };
    let figures = [("frostmap", time_for(100_000)), ("the same after 10,000", time_for(10_000))];
    support::record(NAME, "µs", &figures);
}

fn many_keys() {
    let server = Server::start(&[]);
    let backplane = Backplane::new(Redis::new(&server.url(), "named").unwrap()).unwrap();
    let link = backplane.link("users", &Memo::<String, u64>::new(1)).unwrap();
    let keys = Vec::from_iter((0..10_000).map(support::keys::text));
    let mut row = Row::new("Invalidations of 10,000 keys, each", keys.len());
    row.add("frostmap", || link.invalidate_many(&keys).unwrap());
    row.add("one by one", || keys.iter().for_each(|key| link.invalidate(key).unwrap()));
}

fn idling() {
    const NAME: &str = "Redis commands of 100 idle caches";
    const SECONDS: u64 = 6;
    if !is_figure_wanted(NAME) {
        return;
    }
    let idle = |caches: usize| {
        let server = Server::start(&[]);
        let backplane = Backplane::new(Redis::new(&server.url(), "ours").unwrap()).unwrap();
        let _links = Vec::from_iter(
            (0..caches).map(|n| backplane.link(&n.to_string(), &Memo::<u8, u8>::new(1)).unwrap()),
        );
        let mut observer = server.connect();
        let mut commands = || {
            let stats: redis::InfoDict = redis::cmd("INFO").query(&mut observer).unwrap();
            stats.get::<u64>("total_commands_processed").unwrap()
        };
        let before = commands();
        std::thread::sleep(Duration::from_secs(SECONDS));
        (commands() - before - 1) as f64 / SECONDS as f64
    };
    let figures = [("frostmap", idle(100)), ("one cache", idle(1))];
    support::record(NAME, "a second", &figures);
}

#[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
struct Product {
    name: String,
    description: String,
    price: u32,
}

/// Each call misses the local cache, which is far smaller than the round of keys, and finds its value in Redis.
fn shared_hits() {
    const KEYS: usize = 2_048;
    const TASKS: usize = 64;
    let server = Server::start(&[]);
    let (memo, mut bare) = (Memo::<String, Product>::new(16), server.connect());
    let link = Backplane::new(Redis::new(&server.url(), "ours").unwrap())
        .unwrap()
        .link("products", &memo)
        .unwrap();
    let shared = Arc::new(link.share("v1", Duration::from_secs(3_600)).unwrap());
    let keys = Arc::new(Vec::from_iter((0..KEYS).map(support::keys::text)));
    let product = Product { name: "Tea".into(), description: "Leaves. ".repeat(25), price: 350 };
    for key in keys.iter() {
        shared.get_or_try_insert_with(key, || Ok::<_, ()>(product.clone())).unwrap();
        redis::cmd("SET")
            .arg((key, rmp_serde::to_vec_named(&product).unwrap()))
            .exec(&mut bare)
            .unwrap();
    }

    let mut row = Row::new("Shared hit, 1 thread", KEYS);
    row.add("frostmap", || {
        keys.iter().for_each(|key| _ = shared.get_or_try_insert_with(key, || Err(())).unwrap())
    });
    row.add("GET and decode", || {
        for key in keys.iter() {
            let bytes: Vec<u8> = redis::cmd("GET").arg(key).query(&mut bare).unwrap();
            std::hint::black_box(rmp_serde::from_slice::<Product>(&bytes).unwrap());
        }
    });
    drop(row);

    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let in_tasks = |tasks: usize| {
        let spawn = |first| {
            let (shared, keys) = (Arc::clone(&shared), Arc::clone(&keys));
            runtime.spawn(async move {
                for key in keys.iter().skip(first).step_by(tasks) {
                    shared.get_or_try_insert_with_async(key, async || Err(())).await.unwrap();
                }
            })
        };
        Vec::from_iter((0..tasks).map(spawn))
            .into_iter()
            .for_each(|task| runtime.block_on(task).unwrap());
    };
    let mut row = Row::new(format!("Shared hit, {TASKS} tasks"), KEYS);
    row.add("frostmap", || in_tasks(TASKS));
    row.add("one task", || in_tasks(1));
}
