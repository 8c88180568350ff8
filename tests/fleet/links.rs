//! Caches that are linked through one server.

use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;

use frostmap::Memo;
use frostmap::config::{ErrorKind, Redis};
use frostmap::fleet::{Backplane, Link};

use crate::heap;
use crate::redis_server::Server;
use crate::settings::kind;
use crate::support::{PATIENCE, eventually};

pub struct Instance {
    pub memo: Arc<Memo<String, u64>>,
    pub link: Link<String, u64>,
}

impl Instance {
    /// It holds `a`, `b` and `c`.
    pub fn new(redis: &Redis) -> Self {
        let memo = Arc::new(Memo::new(1_000));
        let instance =
            Self { link: Backplane::new(redis.clone()).unwrap().link("", &memo).unwrap(), memo };
        instance.fill();
        instance
    }

    pub fn fill(&self) {
        ["a", "b", "c"].into_iter().for_each(|key| self.memo.insert(key.into(), 0));
    }

    pub fn keys(&self) -> String {
        ["a", "b", "c"].into_iter().filter(|&key| self.memo.contains_key(key)).collect()
    }

    #[track_caller]
    pub fn comes_to(&self, keys: &str) {
        eventually(|| self.keys() == keys && self.link.last_error().is_none());
    }
}

pub fn stream(server: &Server) -> Redis {
    Redis::new(&server.url(), "s").unwrap()
}

/// Runs `meanwhile` while an instance is locked out, and gives that instance.
fn cut_off(server: &Server, meanwhile: impl FnOnce(&Instance)) -> Instance {
    server.call::<()>("ACL", &["SETUSER", "far", "on", ">p", "~*", "+@all"]);
    let (near, far) =
        (Instance::new(&stream(server)), Instance::new(&stream(server).user("far").password("p")));
    server.call::<()>("ACL", &["SETUSER", "far", "off"]);
    server.call::<()>("CLIENT", &["KILL", "USER", "far"]);
    eventually(|| far.link.last_error().is_some());
    meanwhile(&near);
    assert_eq!(far.keys(), "abc");
    server.call::<()>("ACL", &["SETUSER", "far", "on"]);
    far
}

#[test]
#[ignore = "needs redis-server"]
fn orders_act_here_at_once_and_then_everywhere() {
    let server = Server::start(&[]);
    let resp3 = Redis::new(&format!("{}?protocol=resp3", server.url()), "s").unwrap();
    let (here, there) = (Instance::new(&stream(&server)), Instance::new(&resp3));
    here.link.invalidate("a").unwrap();
    assert_eq!(here.keys(), "bc");
    // Its own order does not come back to take a newer value.
    here.fill();
    there.comes_to("bc");
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let sent = there.link.invalidate_async("b");
    assert_eq!(there.keys(), "c");
    runtime.block_on(sent).unwrap();
    here.comes_to("ac");
    drop(here.link.clear_async());
    drop(here.link);
    there.comes_to("");
    assert_eq!(Arc::strong_count(&here.memo), 1);
}

#[test]
#[ignore = "needs redis-server"]
fn a_load_in_progress_elsewhere_is_not_kept() {
    let server = Server::start(&[]);
    let (here, there) = (Instance::new(&stream(&server)), Instance::new(&stream(&server)));
    there.memo.get_or_insert_with("d", || {
        here.link.invalidate("d").unwrap();
        here.link.invalidate("a").unwrap();
        there.comes_to("bc");
        1
    });
    assert!(!there.memo.contains_key("d"));
}

/// Users have this stored. Neither the bytes nor their meaning may change.
#[test]
#[ignore = "needs redis-server"]
fn golden_stream_of_format_1() {
    let server = Server::start(&[]);
    let key = b"\x06\x01\0\0\0\0\0\0\0a";
    let add = |name: &str, after: &str, order: &str, key: &[u8]| {
        server.call::<()>(
            "XADD",
            (("s", "*", "format", "1"), ("name", name, "after", after, "order", order, "key", key)),
        );
    };
    add("x-1", "", "start", b"");
    let instance = Instance::new(&stream(&server));
    add("x-2", "x-1", "invalidate", key);
    instance.comes_to("bc");
    add("x-3", "x-2", "clear", b"");
    instance.comes_to("");
}

#[test]
#[ignore = "needs redis-server"]
fn one_that_was_cut_off_replays_what_it_missed() {
    let server = Server::start(&[]);
    let far = cut_off(&server, |near| {
        (0..2_500).for_each(|n| drop(near.link.invalidate_async(&n.to_string())));
        near.link.invalidate("b").unwrap();
    });
    far.comes_to("ac");
}

/// The listener runs on the follower's thread: it holds it at the first key, and reads its heap at the last.
#[test]
#[ignore = "needs redis-server"]
fn catching_up_on_ten_times_as_much_takes_no_more_memory() {
    let [few, many] = [3_000, 30_000].map(|missed: u64| {
        let (server, gate, (sender, peaks)) =
            (Server::start(&[]), Arc::new(Barrier::new(2)), mpsc::channel());
        let held = Arc::clone(&gate);
        let listener = move |&key: &u64, _: &(), _| {
            let peak = heap::lap().peak;
            match key {
                0 => _ = (held.wait(), held.wait()),
                _ => _ = sender.send(peak),
            }
        };
        let memo = Arc::new(Memo::builder().on_removal(listener).build());
        [0, missed, missed + 1].into_iter().for_each(|key| memo.insert(key, ()));
        let _follower = Backplane::new(stream(&server)).unwrap().link("", &memo).unwrap();
        let backplane = Backplane::new(stream(&server)).unwrap();
        // Two links take turns, so that each key has an entry of its own.
        let writers =
            ["", "other"].map(|name| backplane.link(name, &Memo::<u64, ()>::new(1)).unwrap());
        let writer = &writers[0];
        writer.invalidate(&0).unwrap();
        gate.wait();
        (1..missed).for_each(|key| drop(writers[key as usize % 2].invalidate_async(&key)));
        let written = writer.invalidate(&missed);
        gate.wait();
        written.unwrap();
        let peak = peaks.recv_timeout(PATIENCE).unwrap();
        assert_eq!(memo.len(), 1, "it must replay, and not clear");
        peak
    });
    assert!(few > 0 && many < few + few / 10, "{few} bytes, and then {many}");
}

#[test]
#[ignore = "needs redis-server"]
fn one_that_cannot_know_what_it_missed_clears_its_cache() {
    let harms: [&[&str]; 5] = [
        &["XTRIM", "s", "MAXLEN", "0"],
        &["DEL", "s"],
        &["XADD", "s", "MAXLEN", "1", "*", "foreign", "entry"],
        &["XADD", "s", "*", "format", "2"],
        &[
            "EVAL",
            "redis.call('DEL', 's'); redis.call('XADD', 's', '1-1', 'from', 'long ago')",
            "0",
        ],
    ];
    for (harm, is_last) in harms.into_iter().flat_map(|harm| [(harm, false), (harm, true)]) {
        let server = Server::start(&[]);
        let far = cut_off(&server, |near| {
            near.link.invalidate("a").unwrap();
            server.call::<()>(harm[0], &harm[1..]);
            is_last.then(|| near.link.invalidate("z").unwrap());
        });
        far.comes_to("");
        // Once it has found its place, it clears no more than it must.
        let writer = Instance::new(&stream(&server));
        eventually(|| {
            far.fill();
            writer.link.invalidate("a").unwrap();
            eventually(|| !far.memo.contains_key("a"));
            far.keys() == "bc"
        });
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_key_that_cannot_travel_clears_the_others() {
    let server = Server::start(&[]);
    let there = Instance::new(&stream(&server));
    let of_another_type = Backplane::new(stream(&server))
        .unwrap()
        .link("", &Memo::<Option<Option<u8>>, ()>::new(1))
        .unwrap();
    of_another_type.invalidate(&Some(Some(1))).unwrap();
    there.comes_to("");
    there.fill();
    assert_eq!(kind(of_another_type.invalidate(&Some(None))), Some(ErrorKind::Invalid));
    there.comes_to("");
    server.call::<()>("SET", ("t", "text"));
    assert_eq!(
        kind(
            Backplane::new(Redis::new(&server.url(), "t").unwrap())
                .and_then(|plane| plane.link("", &there.memo))
        ),
        Some(ErrorKind::UnknownFormat)
    );
}

#[test]
#[ignore = "needs redis-server"]
fn an_outage_fails_orders_and_may_empty_the_cache() {
    let server = Server::start(&[]);
    let patient = Instance::new(&stream(&server).timeout(Duration::from_millis(200)));
    // This link's time-out outlasts the test's waits, so only `keep_nothing_after` can empty its cache. It is no longer
    // than that needs, since a test that fails while the server is frozen waits so long to drop the link.
    let mut strict = Instance::new(&stream(&server).timeout(2 * PATIENCE));
    strict.link = strict.link.keep_nothing_after(Duration::from_millis(500)).unwrap();
    server.signal("STOP");
    let error = patient.link.invalidate("a").unwrap_err();
    assert!(error.to_string().ends_with("the other instances may not know"), "{error}");
    eventually(|| !patient.link.status().load().stale_for().is_zero() && strict.memo.is_empty());
    assert_eq!(strict.memo.get_or_insert_with("b", || 7), 7);
    assert_eq!((patient.keys(), strict.keys()), ("bc".into(), "".into()));
    server.signal("CONT");
    patient.comes_to("bc");
    eventually(|| {
        strict.fill();
        strict.keys() == "abc"
    });
}
