//! Shared values and links on a server that works.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier, mpsc};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use frostmap::config::Redis;
use frostmap::fleet::Backplane;
use frostmap::{Fields, Memo, Options};
use serde::{Deserialize, Serialize};

use crate::links::{Instance, stream};
use crate::redis_server::Server;
use crate::sharing::{HOUR, Node};
use crate::support::eventually;

/// A busy host must not make these tests give up on the server.
fn patient(server: &Server) -> Redis {
    stream(server).sharing_timeout(Duration::from_secs(1))
}

#[test]
#[ignore = "needs redis-server"]
fn a_load_in_the_middle_of_a_removal_is_not_shared_as_new() {
    let server = Server::start(&[]);
    for is_own in [true, false] {
        let gate = Arc::new(Barrier::new(2));
        let held = Arc::clone(&gate);
        let listener = move |key: &String, _: &u32, _| {
            _ = (key == "first").then(|| (held.wait(), held.wait()))
        };
        let node =
            Node::of(&patient(&server), Memo::builder().on_removal(listener).build(), "v1", HOUR);
        let other = Node::<u32>::new(&patient(&server));
        _ = ["first", "part"].map(|key| node.memo.get_or_insert_with(key, || 1));
        scope(|scope| {
            scope.spawn(|| {
                if is_own { &node } else { &other }
                    .cache
                    .invalidate_many(["first", "whole", "part"])
            });
            gate.wait();
            sleep(Duration::from_millis(200));
            assert_eq!(node.get("whole", node.memo.get("part").unwrap()), 1);
            gate.wait();
        });
        eventually(|| node.memo.is_empty());
        assert_eq!(Node::<u32>::new(&patient(&server)).fetch("whole"), None);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn what_the_program_has_removed_or_replaced_does_not_come_back() {
    let server = Server::start(&[]);
    let [node, other] = [(); 2].map(|()| Node::new(&patient(&server)));
    let writes: [fn(&Memo<String, u32>); 9] = [
        |memo| _ = memo.invalidate("a"),
        |memo| _ = memo.entry("a").remove(),
        |memo| memo.invalidate_if(|_, _| true),
        |memo| memo.invalidate_keys_if(|_| true),
        |memo| memo.invalidate_tag("tag:a"),
        Memo::clear,
        |memo| memo.insert("a".into(), 99),
        |memo| _ = memo.compute("a".into(), |_| Some(99)),
        |memo| _ = memo.entry("a").reload_if(|_| true).get(),
    ];
    for (version, write) in (0..).zip(writes) {
        node.put("a", version);
        write(&node.memo);
        assert_eq!((other.fetch("a"), node.fetch("a")), (Some(version), None));
    }
}

#[test]
#[ignore = "needs redis-server"]
fn streams_with_braces_have_values_of_their_own_in_their_own_slot() {
    let server = Server::start(&["--cluster-enabled", "yes"]);
    server.take_all_slots();
    for (number, key) in (0..).zip(["shop", "{shop}", "a}b", "a{}b", "{a"]) {
        let node = Node::new(&Redis::cluster([server.url()], key).unwrap());
        assert_eq!(node.fetch("k"), None);
        let before: HashSet<Vec<u8>> = server.call("KEYS", "*");
        node.put("k", number);
        let slot = |key: &[u8]| server.call::<u16>("CLUSTER", ("KEYSLOT", key));
        let after: HashSet<Vec<u8>> = server.call("KEYS", "*");
        assert!(after.difference(&before).all(|name| slot(name) == slot(key.as_bytes())));
    }
}

#[test]
#[ignore = "needs redis-server"]
fn restoring_the_stream_brings_no_invalidated_value_back() {
    for is_seen in [false, true] {
        let server = Server::start(&[]);
        let node = Node::new(&patient(&server));
        node.put("a", 1);
        let dump: Vec<u8> = server.call("DUMP", "s");
        match is_seen {
            true => Backplane::new(stream(&server))
                .unwrap()
                .link("c", &node.memo)
                .unwrap()
                .invalidate("a"),
            false => node.cache.invalidate("a"),
        }
        .unwrap();
        eventually(|| node.fetch("b").is_none() && server.call::<u32>("XLEN", "s") > 1);
        sleep(Duration::from_millis(100));
        let _running = is_seen.then_some(node);
        // A fetch of the key would have replaced its value with a lease.
        server.call::<()>("RESTORE", ("s", 0, &dump[..], "REPLACE"));
        eventually(|| !is_seen || server.call::<u32>("XLEN", "s") > 1);
        assert_eq!(Node::<u32>::new(&patient(&server)).fetch("a"), None);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_follower_that_is_stuck_in_a_listener_shows_as_stale() {
    let server = Server::start(&[]);
    let (release, released) = mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let memo = Memo::builder()
        .on_removal(move |_: &String, _: &u64, _| _ = released.lock().unwrap().recv())
        .build();
    memo.insert("a".into(), 0);
    let link = Backplane::new(stream(&server)).unwrap().link("", &memo).unwrap();
    Instance::new(&stream(&server)).link.invalidate("a").unwrap();
    eventually(|| link.status().load().stale_for() > Duration::from_secs(1));
    drop(release);
    eventually(|| link.last_error().is_none());
}

#[test]
#[ignore = "needs redis-server"]
fn a_cache_that_is_out_of_touch_is_cleared_within_a_minute() {
    let mut server = Server::start(&[]);
    let instance = Instance::new(&stream(&server));
    server.stop();
    sleep(Duration::from_secs(25));
    assert_eq!(instance.keys(), "abc");
    eventually(|| instance.keys().is_empty());
}

#[test]
#[ignore = "needs redis-server"]
fn a_key_with_a_hash_set_travels_and_is_shared() {
    #[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
    struct Filter {
        tags: HashSet<u32>,
    }
    let server = Server::start(&[]);
    let key = |len| Options::new(Filter { tags: (0..len).collect() }).unwrap();
    let memos = [(); 2].map(|()| Memo::<Options<Filter>, u32>::new(10));
    let [here, there] = memos.each_ref().map(|memo| {
        Backplane::new(patient(&server))
            .unwrap()
            .link("c", memo)
            .unwrap()
            .share("v1", HOUR)
            .unwrap()
    });
    for len in [20, 30] {
        assert_eq!(here.get_or_try_insert_with(&key(len), || Ok::<_, ()>(len)), Ok(len));
        assert_eq!(there.get_or_try_insert_with(&key(len), || Err(())), Ok(len));
    }
    here.invalidate(&key(20)).unwrap();
    eventually(|| !memos[1].contains_key(&key(20)));
    assert!(memos[1].contains_key(&key(30)));
}

#[test]
#[ignore = "needs redis-server"]
fn neither_trimming_nor_a_backup_nor_a_pause_clears_a_cache() {
    let server = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let redis = stream(&server)
        .recheck_every(Duration::from_millis(200))
        .timeout(Duration::from_millis(500));
    let [here, there, busy] = [(); 3].map(|()| Instance::new(&redis));
    let many = Vec::from_iter((0..30_000).map(|number| number.to_string()));
    here.link.invalidate_many(many.iter().map(String::as_str).chain(["a"])).unwrap();
    busy.link.invalidate("b").unwrap();
    [&here, &there, &busy].iter().for_each(|instance| instance.comes_to("c"));

    server.call::<()>("XTRIM", ("s", "MAXLEN", 1));
    let id =
        || server.call::<redis::InfoDict>("INFO", "replication").get::<String>("master_replid");
    let (before, mut replica) = (id(), server.connect());
    replica.send_packed_command(&redis::cmd("SYNC").get_packed_command()).unwrap();
    eventually(|| id() != before);
    server.call::<()>("CLIENT", ("PAUSE", 1_200, "WRITE"));
    sleep(Duration::from_secs(2));
    there.comes_to("c");
}

/// How often the instances load when all ask for a key at once, and how many of those loads overlap at most.
fn loads_of(redis: &Redis, time: Duration, value: &str) -> (u32, u32) {
    let nodes = [(); 4].map(|()| Node::<String>::new(redis));
    let [loads, running, most] = [0; 3].map(AtomicU32::new);
    let load = || {
        loads.fetch_add(1, SeqCst);
        most.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
        sleep(time);
        running.fetch_sub(1, SeqCst);
        Ok::<_, ()>(value.to_owned())
    };
    let key = value.len().to_string();
    scope(|scope| {
        for node in &nodes {
            scope.spawn(|| node.cache.get_or_try_insert_with(&key, load));
        }
    });
    (loads.into_inner(), most.into_inner())
}

#[test]
#[ignore = "needs redis-server"]
fn instances_wait_for_a_slow_load_only_if_they_can_gain_by_it() {
    let server = Server::start(&[]);
    let redis = patient(&server).timeout(Duration::from_millis(900));
    assert_eq!(loads_of(&redis, Duration::from_secs(2), "small"), (1, 1));
    assert_eq!(loads_of(&redis, Duration::from_millis(700), &"x".repeat(2 << 20)), (4, 3));

    let node = Node::new(&patient(&server).timeout(HOUR));
    assert_eq!(
        node.cache.get_or_try_insert_with("own", || Ok::<_, ()>(node.get("own", 1) + 1)),
        Ok(2)
    );
}

#[test]
#[ignore = "needs redis-server"]
fn the_time_in_an_instances_own_queue_is_no_silence() {
    let server = Server::start(&[]);
    let keys = Vec::from_iter((0..200).map(|number| number.to_string()));
    let (writer, value) = (Node::new(&patient(&server)), "x".repeat(400_000));
    keys.iter().for_each(|key| writer.put(key, value.clone()));
    // A busy host may keep the server itself from answering in time.
    eventually(|| {
        let reader = &Node::<String>::new(&stream(&server));
        scope(|scope| {
            let get = |key| {
                scope.spawn(move || {
                    reader.cache.get_or_try_insert_with::<String, _>(key, || Err(())).is_ok()
                })
            };
            Vec::from_iter(keys.iter().map(get)).into_iter().all(|thread| thread.join().unwrap())
        })
    });
}

#[test]
#[ignore = "needs redis-server"]
fn invalidations_of_other_keys_leave_shared_values() {
    let server = Server::start(&[]);
    let node = Node::new(&patient(&server).timeout(Duration::from_secs(30)));
    (0..100).for_each(|number| node.put(&format!("kept {number}"), number));
    node.cache
        .invalidate_many(&Vec::from_iter((0..100_000).map(|number| number.to_string())))
        .unwrap();
    let late = Node::new(&patient(&server));
    assert!(
        (0..100).filter(|&number| late.fetch(&format!("kept {number}")) == Some(number)).count()
            >= 95
    );
}

#[test]
#[ignore = "needs redis-server"]
fn jitter_spreads_the_ends_of_shared_values_alike_on_every_instance() {
    let server = Server::start(&[]);
    let nodes = [(); 2]
        .map(|()| Node::of(&patient(&server), Memo::builder().jitter(0.5).build(), "v1", HOUR));
    let left = Vec::from_iter((0..40).map(|number: u32| {
        let [here, there] = nodes.each_ref().map(|node| {
            node.get(&number.to_string(), number);
            node.memo.expires_in(&number.to_string()).unwrap().as_secs()
        });
        assert!(here.abs_diff(there) < 10 && here >= 1_790);
        here
    }));
    assert!(left.iter().max().unwrap() - left.iter().min().unwrap() > 900);
}

#[test]
#[ignore = "needs redis-server"]
fn shared_values_leave_room_on_a_server_that_evicts_nothing() {
    let server = Server::start(&["--maxmemory", "12mb"]);
    let node = Node::new(&patient(&server));
    node.put("first", "x".repeat(100_000));
    (0..300).for_each(|number| _ = node.get(&number.to_string(), "x".repeat(100_000)));
    assert!(node.fetch("first").is_some());
    Redis::new(&server.url(), "settings")
        .unwrap()
        .writer()
        .write(&frostmap::dict! { "a" => 1 })
        .unwrap();
}

#[test]
#[ignore = "needs redis-server"]
fn a_fault_of_sharing_is_no_staleness_and_an_outage_is_not_blamed_on_the_user() {
    let mut server = Server::start(&[]);
    server.call::<()>("ACL", &["SETUSER", "plain", "on", ">p", "~s", "+@all"]);
    let status = Node::<u32>::new(&stream(&server).user("plain").password("p"));
    assert!(
        status.cache.last_error().is_some() && status.cache.status().load().stale_for().is_zero()
    );

    server.stop();
    let node = Node::<u32>::new(&stream(&server));
    let (sender, errors) = mpsc::channel();
    let _watch = node.cache.status().watch(move |_, status| _ = sender.send(format!("{status:?}")));
    server.start_again();
    node.put("a", 1);
    assert!(errors.try_iter().all(|error| !error.contains("ACL")));
}

#[test]
#[ignore = "needs redis-server"]
fn dropping_a_shared_cache_on_a_frozen_server_takes_one_time_out() {
    let server = Server::start(&[]);
    let node = Node::new(&stream(&server).timeout(Duration::from_secs(3)));
    server.signal("STOP");
    node.get("a", 1);
    drop(node.cache.invalidate_async("b"));
    let start = Instant::now();
    drop(node);
    assert!(start.elapsed() < Duration::from_secs(5));
    server.signal("CONT");
}
