//! Values that instances share.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use frostmap::Memo;
use frostmap::config::Redis;
use frostmap::fleet::{Backplane, SharedCache};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::endpoint::Endpoint;
use crate::links::stream;
use crate::redis_server::Server;
use crate::silent_faults::fill;
use crate::support::eventually;
use crate::topologies::says;

pub const HOUR: Duration = Duration::from_secs(3_600);

pub struct Node<V = u32> {
    pub memo: Memo<String, V>,
    pub cache: SharedCache<String, V>,
}

impl<V: Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync + 'static> Node<V> {
    pub fn new(redis: &Redis) -> Self {
        Self::of(
            redis,
            Memo::builder().tags(|key: &String, _: &V| vec![format!("tag:{key}").into()]).build(),
            "v1",
            HOUR,
        )
    }

    pub fn of(redis: &Redis, memo: Memo<String, V>, version: &str, time_to_live: Duration) -> Self {
        let link = Backplane::new(redis.clone()).unwrap().link("c", &memo).unwrap();
        Self { cache: link.share(version, time_to_live).unwrap(), memo }
    }

    /// The key's value, which is `loaded` if this call had to load.
    pub fn get(&self, key: &str, loaded: V) -> V {
        self.cache.get_or_try_insert_with(key, || Ok::<_, ()>(loaded)).unwrap()
    }

    fn evict(&self) {
        [0, self.memo.capacity()].into_iter().for_each(|capacity| self.memo.set_capacity(capacity));
    }

    /// What Redis gives it for a key. On a busy host an answer may come late, and it then asks again.
    pub fn fetch(&self, key: &str) -> Option<V> {
        loop {
            eventually(|| self.cache.last_error().is_none());
            self.evict();
            let mut was_answered = true;
            let fetched = self.cache.get_or_try_insert_with(key, || {
                was_answered = self.cache.last_error().is_none();
                Err(())
            });
            if was_answered {
                return fetched.ok();
            }
        }
    }

    /// Loads a value, until Redis has it.
    pub fn put(&self, key: &str, value: V) {
        eventually(|| {
            self.evict();
            self.get(key, value.clone());
            self.fetch(key) == Some(value.clone())
        });
    }
}

fn names(server: &Server) -> Vec<Vec<u8>> {
    server.call("KEYS", &["{s}:1.c:*"])
}

#[test]
#[ignore = "needs redis-server"]
fn a_value_serves_other_instances_until_any_kind_of_invalidation() {
    let server = Server::start(&[]);
    let [first, second] = [(); 2].map(|()| Node::new(&stream(&server)));
    // An instance that shares nothing stands for one of an earlier release.
    let plain =
        Backplane::new(stream(&server)).unwrap().link("c", &Memo::<String, u32>::new(1)).unwrap();
    for (version, link) in (0..).step_by(3).zip([&*first.cache, &plain]) {
        for kind in 0..3 {
            first.put("a", version + kind);
            first.put("b", 7);
            assert_eq!(
                [second.fetch("a"), Node::new(&stream(&server)).fetch("a")],
                [Some(version + kind); 2]
            );
            [
                |link: &frostmap::fleet::Link<_, _>| link.invalidate("a"),
                |link: &frostmap::fleet::Link<_, _>| link.invalidate_tag("tag:a"),
                frostmap::fleet::Link::clear,
            ][kind as usize](link)
            .unwrap();
            eventually(|| !second.memo.contains_key("a") && first.fetch("a").is_none());
            let late = Node::<u32>::new(&stream(&server));
            assert_eq!(
                [late.fetch("a"), second.fetch("a"), late.fetch("b")],
                [None, None, (kind < 2).then_some(7)]
            );
        }
    }
}

/// Whether the server was asked for a key with plain commands, and whether with the script, during `work`.
fn ways_of_fetching(server: &Server, work: impl FnOnce()) -> (bool, bool) {
    server.call::<()>("CONFIG", &["SET", "slowlog-log-slower-than", "0"]);
    server.call::<()>("CONFIG", &["SET", "slowlog-max-len", "100000"]);
    server.call::<()>("SLOWLOG", "RESET");
    work();
    let log: Vec<Vec<redis::Value>> = server.call("SLOWLOG", &["GET", "100000"]);
    let commands =
        Vec::from_iter(log.into_iter().map(|mut entry| {
            redis::from_redis_value::<Vec<Vec<u8>>>(entry.swap_remove(3)).unwrap()
        }));
    (
        commands.iter().any(|words| words[0] == b"MGET" && words[1].starts_with(b"{s}:1.c:")),
        commands.iter().any(|words| words.iter().any(|word| word == b"fetch")),
    )
}

#[test]
#[ignore = "needs redis-server"]
fn a_fetch_runs_the_script_only_where_that_saves_a_second_round_trip() {
    let server = Server::start(&[]);
    let [writer, reader] = [(); 2].map(|()| Node::new(&stream(&server)));
    ["a", "b", "c"].into_iter().for_each(|key| writer.put(key, 1));
    let ways =
        |key, expected| ways_of_fetching(&server, || assert_eq!(reader.fetch(key), expected));
    assert_eq!(ways("a", Some(1)), (true, false));
    assert_eq!(ways("absent", None), (true, false));
    reader.cache.invalidate("b").unwrap();
    assert_eq!(ways("b", None), (false, true));
    reader.cache.clear().unwrap();
    assert_eq!(ways("c", None), (false, true));
}

#[test]
#[ignore = "needs redis-server"]
fn a_lease_from_before_an_invalidation_or_of_another_server_holds_nobody_up() {
    let server = Server::start(&[]);
    let node = Node::new(&stream(&server));
    node.put("a", 1);
    let name = names(&server).remove(0);
    let entry: Vec<u8> = server.call("GET", &name);
    for changed in [2..22, 22..62] {
        let mut lease = [b"1L", &entry[2..82]].concat();
        lease[changed].fill(b'0');
        server.call::<()>("SET", (&name, lease));
        assert_eq!(node.fetch("a"), None);
        // A call that had waited for the lease would have left it there.
        node.put("a", 1);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn an_instance_never_gets_back_what_it_has_invalidated() {
    let server = Server::start(&[]);
    let node = Node::new(&stream(&server));
    for version in 0..300 {
        assert_eq!(node.get("a", version), version);
        match version % 3 {
            0 => drop(node.cache.invalidate_async("a")),
            1 => drop(node.cache.invalidate_tag_async("tag:a")),
            _ => node.cache.clear().unwrap(),
        }
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_slow_loader_cannot_bring_an_old_value_back() {
    let server = Server::start(&[]);
    let [slow, other] = [(); 2].map(|()| Node::new(&stream(&server)));
    slow.memo.insert("a2".into(), 0);
    let load = || {
        other.cache.invalidate_many(["a", "a2"]).unwrap();
        eventually(|| !slow.memo.contains_key("a2"));
        Ok::<_, ()>(1)
    };
    assert_eq!(slow.cache.get_or_try_insert_with("a", load), Ok(1));
    slow.put("later", 0);
    assert_eq!(
        [other.fetch("a"), slow.fetch("a"), Node::new(&stream(&server)).fetch("a")],
        [None; 3]
    );
}

#[test]
#[ignore = "needs redis-server"]
fn a_fleet_loads_a_key_once_for_threads_and_tasks() {
    let server = Server::start(&[]);
    let nodes = [(); 4].map(|()| Node::new(&stream(&server)));
    let key = AtomicU32::new(0);
    // A late answer on a busy host makes an instance load for itself, so it may take another key.
    eventually(|| {
        let (key, loads, start) =
            (key.fetch_add(1, SeqCst).to_string(), AtomicU32::new(0), Barrier::new(8));
        let load = || {
            std::thread::sleep(Duration::from_millis(100));
            Ok::<_, ()>(loads.fetch_add(1, SeqCst))
        };
        std::thread::scope(|scope| {
            for Node { cache, .. } in &nodes {
                scope.spawn(|| (start.wait(), cache.get_or_try_insert_with(&key, load)));
                scope.spawn(|| {
                    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
                    start.wait();
                    runtime.block_on(sendable(
                        cache.get_or_try_insert_with_async(&key, async || load()),
                    ))
                });
            }
        });
        loads.into_inner() == 1
    });
}

fn sendable<T: Send>(future: T) -> T {
    future
}

#[test]
#[ignore = "needs redis-server"]
fn a_lease_ends_with_its_load_or_with_its_holder() {
    let server = Server::start(&[]);
    let redis = stream(&server).timeout(Duration::from_millis(500));
    let [stuck, other] = [(); 2].map(|()| Node::new(&redis));
    assert_eq!(stuck.cache.get_or_try_insert_with("a", || Err("down")), Err(Arc::new("down")));
    eventually(|| names(&server).is_empty());

    // The lease of a holder that has crashed is one that nobody renews.
    let lease = || names(&server).pop().map(|name| (server.call::<Vec<u8>>("GET", &name), name));
    let (lease, name) = stuck
        .cache
        .get_or_try_insert_with("a", || Err(lease()))
        .unwrap_err()
        .as_ref()
        .clone()
        .unwrap();
    eventually(|| names(&server).is_empty());
    server.call::<()>("SET", (&name, &lease, "PX", 300));
    assert_eq!(other.get("a", 2), 2);
}

#[test]
#[ignore = "needs redis-server"]
fn ages_count_from_the_load_wherever_it_ran() {
    let server = Server::start(&[]);
    let (redis, pause) = (stream(&server), Duration::from_millis(300));
    let first = Node::new(&redis);
    first.put("a", 1);
    std::thread::sleep(pause);
    let living =
        Node::<u32>::of(&redis, Memo::builder().time_to_live(HOUR / 2).build(), "v1", HOUR);
    for (node, life) in [(&first, HOUR), (&living, HOUR / 2)] {
        assert_eq!(node.fetch("a"), Some(1));
        assert!(node.memo.expires_in("a").unwrap() <= life - pause);
    }
    assert_eq!(Node::<u32>::of(&redis, Memo::new(1), "v1", pause).fetch("a"), None);
    first.put("a", 1);
    std::thread::sleep(pause);
    assert_eq!(
        Node::<u32>::of(&redis, Memo::builder().refresh_after(pause).build(), "v1", HOUR)
            .fetch("a"),
        None
    );

    let brief = Node::of(&redis, Memo::new(1), "brief", pause);
    brief.get("a", 1);
    eventually(|| !brief.memo.contains_key("a") && names(&server).is_empty());
}

#[test]
#[ignore = "needs redis-server"]
fn a_frozen_full_or_absent_server_fails_no_request() {
    let mut server = Server::start(&[]);
    let [node, for_tasks] =
        [(); 2].map(|()| Node::new(&stream(&server).timeout(Duration::from_millis(500))));
    type Change = fn(&mut Server);
    let faults: [(Change, Change); 3] = [
        (|server| server.signal("STOP"), |server| server.signal("CONT")),
        (|server| fill(server), |server| server.call("CONFIG", &["SET", "maxmemory", "0"])),
        (Server::stop, Server::start_again),
    ];
    for (number, (begin, end)) in (0..).zip(faults) {
        begin(&mut server);
        (0..100).for_each(|key| assert_eq!(node.get(&format!("{number}-{key}"), key), key));
        let task = for_tasks.cache.get_or_try_insert_with_async(
            ["frozen", "full", "absent"][number as usize],
            async || Ok::<_, ()>(7),
        );
        assert_eq!(
            tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(task),
            Ok(7)
        );
        assert!(for_tasks.cache.last_error().is_some());
        assert!(node.cache.last_error().is_some());
        end(&mut server);
        [&node, &for_tasks].iter().for_each(|node| node.put(&number.to_string(), number));
    }
    server.stop();
    let early = Node::new(&stream(&server));
    assert_eq!(early.get("a", 1), 1);
    server.start_again();
    early.put("b", 2);
}

#[test]
#[ignore = "needs redis-server"]
fn a_value_whose_invalidation_a_failover_lost_is_refused() {
    let [primary, replica] = [(); 2].map(|()| Server::start(&["--repl-diskless-sync-delay", "0"]));
    replica.call::<()>("REPLICAOF", ("127.0.0.1", primary.port));
    eventually(|| says(&replica, &["INFO"], "master_link_status:up"));
    let endpoint = Endpoint::to(&primary);
    let redis = Redis::new(&endpoint.url, "s").unwrap().recheck_every(Duration::from_millis(200));
    let (sender, reader) = (Node::new(&redis), Node::<u32>::new(&redis));
    sender.put("a", 1);
    eventually(|| says(&replica, &["INFO", "keyspace"], "keys=2"));
    replica.call::<()>("REPLICAOF", &["NO", "ONE"]);
    sender.cache.invalidate("a").unwrap();
    drop(sender);
    endpoint.point_at(&replica);
    let late = Node::new(&stream(&replica));
    assert_eq!(late.fetch("a"), None);
    eventually(|| {
        late.put("b", 2);
        reader.fetch("b") == Some(2)
    });
}

#[test]
#[ignore = "needs redis-server"]
fn a_value_from_before_a_trimmed_part_of_the_stream_is_refused() {
    let server = Server::start(&[]);
    let node = Node::new(&stream(&server));
    node.put("a", 1);
    ["a", "b"].into_iter().for_each(|key| node.cache.invalidate(key).unwrap());
    server.call::<()>("XTRIM", &["s", "MAXLEN", "1"]);
    assert_eq!(Node::<u32>::new(&stream(&server)).fetch("a"), None);
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Page {
    body: Vec<u8>,
    #[serde(skip)]
    secret: u8,
}

#[test]
#[ignore = "needs redis-server"]
fn only_what_comes_back_equal_is_shared() {
    let server = Server::start(&[]);
    let (redis, page) = (stream(&server), |bytes, secret| Page { body: vec![255; bytes], secret });
    let node = Node::new(&redis);
    node.put("a", page(100_000, 0));
    assert!(server.call::<usize>("STRLEN", &names(&server)[0]) < 200_100);
    for (key, page) in [("lossy", page(1, 1)), ("large", page(600_000, 0))] {
        assert!(node.get(key, page.clone()) == page && node.memo.contains_key(key));
        assert_eq!(node.fetch(key), None);
    }
    assert_eq!(Node::<Page>::of(&redis, Memo::new(1), "v2", HOUR).fetch("a"), None);
    assert_eq!(Node::<String>::new(&redis).fetch("a"), None);

    let link =
        Backplane::new(redis).unwrap().link("c", &Memo::<Option<Option<u8>>, u8>::new(9)).unwrap();
    let odd = link.share("v1", HOUR).unwrap();
    assert_eq!(
        [(None, 1), (Some(None), 2)].map(|(key, value)| odd.get_or_try_insert_with(&key, || Ok::<
            _,
            (),
        >(
            value
        ))),
        [Ok(1), Ok(2)]
    );
}

#[test]
#[ignore = "needs redis-server"]
fn a_damaged_entry_is_a_miss_and_is_replaced() {
    let server = Server::start(&[]);
    let node = Node::new(&stream(&server));
    node.put("a", 1);
    let name = names(&server).remove(0);
    let entry: Vec<u8> = server.call("GET", &name);
    let deep = [&entry[..82], &[0x91; 100_000]].concat();
    let [too_late, no_time] =
        [b'9', b'x'].map(|byte| [&entry[..62], &[byte; 20], &entry[82..]].concat());
    for damaged in
        [&entry[..82], &entry[..62], &[b"2", &entry[1..]].concat(), b"", &deep, &too_late, &no_time]
    {
        server.call::<()>("SET", (&name, damaged));
        assert_eq!(node.fetch("a"), None);
        node.put("a", 1);
    }
    server.call::<()>("DEL", &name);
    server.call::<()>("LPUSH", (&name, "x"));
    node.put("a", 2);
}

#[test]
#[ignore = "needs redis-server"]
fn the_documented_user_can_share_and_a_lesser_one_is_told_why_not() {
    let server = Server::start(&[]);
    let line = include_str!("../../docs/fleet.md")
        .lines()
        .find(|line| line.starts_with("ACL SETUSER sharer"))
        .unwrap();
    let redis = Redis::new(&server.url(), "app:prices").unwrap().user("sharer").password("secret");
    for (less, cause) in [("-set", "refused SET"), ("-mget", "refused MGET"), ("-info", "+info")] {
        server.call::<()>("ACL", Vec::from_iter(line.split(' ').skip(1).chain([less])));
        let node = Node::new(&redis);
        assert_eq!(node.get("a", 1), 1);
        assert!(node.cache.last_error().unwrap().to_string().contains(cause));
    }
    server.call::<()>("ACL", Vec::from_iter(line.split(' ').skip(1)));
    Node::new(&redis).put("a", 1);
}

/// Users have this stored. Neither the bytes nor their meaning may change.
#[test]
#[ignore = "needs redis-server"]
fn golden_shared_entry_of_format_1() {
    let server = Server::start(&[]);
    server.call::<()>(
        "XADD",
        ("s", "1700-2", "format", "1", "name", "x-1", "after", "", "order", "start"),
    );
    let info: String = server.call("INFO", &["default"]);
    let [run, history] = ["run_id:", "master_replid:"]
        .map(|name| info.lines().find_map(|line| line.strip_prefix(name)).unwrap());
    let header = format!(
        "1V{:020}0000000000000000170000000000000000000002",
        seahash::hash(format!("{run} {history}").as_bytes())
    );
    let (name, body) = (b"{s}:1.c:2.v1:\x06\x01\0\0\0\0\0\0\0a", b"\x81\xa4body\x92\x01\xcc\xff");
    let page = Page { body: vec![1, 255], secret: 0 };

    let (now, _): (u64, u64) = server.call("TIME", None::<&str>);
    server.call::<()>(
        "SET",
        (name, [format!("{header}{:020}", now * 1_000).as_bytes(), body].concat()),
    );
    let node = Node::new(&stream(&server));
    assert_eq!(node.fetch("a"), Some(page.clone()));

    server.call::<()>("DEL", name);
    node.put("a", page);
    let entry: Vec<u8> = server.call("GET", name);
    assert_eq!((&entry[..62], &entry[82..]), (header.as_bytes(), &body[..]));
    let loaded_at: u64 = std::str::from_utf8(&entry[62..82]).unwrap().parse().unwrap();
    assert!((now..now + 600).contains(&(loaded_at / 1_000)));
}
