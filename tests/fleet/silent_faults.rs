//! Faults that leave the open connections working, and must show in the status all the same.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::time::Duration;

use frostmap::config::{ErrorKind, Layers, Redis};
use frostmap::fleet::Backplane;
use frostmap::{Memo, dict};

use crate::endpoint::Endpoint;
use crate::links::{Instance, stream};
use crate::redis_server::Server;
use crate::support::eventually;
use crate::topologies::says;

const OFTEN: Duration = Duration::from_millis(200);

/// Fills the server so that it refuses writes, whatever the stream gives back.
pub fn fill(server: &Server) {
    server.call::<()>("CONFIG", &["SET", "maxmemory", "1"]);
}

#[test]
#[ignore = "needs redis-server"]
fn an_endpoint_that_moves_to_a_server_that_refuses_us_shows_until_it_accepts() {
    let (old, new) = (Server::start(&[]), Server::start(&[]));
    for (server, password) in [(&old, ">p"), (&new, ">other")] {
        server.call::<()>("ACL", &["SETUSER", "app", "on", password, "~*", "&*", "+@all"]);
    }
    let endpoint = Endpoint::to(&old);
    let at = |key| {
        Redis::new(&endpoint.url, key).unwrap().user("app").password("p").recheck_every(OFTEN)
    };
    at("settings").writer().write(&dict! { "rate" => 1 }).unwrap();
    let (live, instance) =
        (Layers::new().redis(at("settings")).live().unwrap(), Instance::new(&at("s")));
    let Instance { memo, link } = instance;
    let link = link.keep_nothing_after(OFTEN).unwrap();
    link.invalidate("a").unwrap();

    endpoint.point_at(&new);
    eventually(|| live.last_error().is_some_and(|error| error.kind() == ErrorKind::Refused));
    eventually(|| link.last_error().is_some() && memo.is_empty());
    eventually(|| link.invalidate("b").is_err());
    let elsewhere = Instance::new(&stream(&new));

    Redis::new(&new.url(), "settings").unwrap().writer().write(&dict! { "rate" => 2 }).unwrap();
    new.call::<()>("ACL", &["SETUSER", "app", ">p"]);
    eventually(|| {
        live.last_error().is_none() && live.published().load()["rate"].as_u64() == Some(2)
    });
    eventually(|| link.last_error().is_none() && !elsewhere.keys().contains('b'));
}

#[test]
#[ignore = "needs redis-server"]
fn a_password_function_that_fails_or_hangs_shows_and_stops_no_reading() {
    let server = Server::start(&[]);
    server.call::<()>("ACL", &["SETUSER", "app", "on", ">p", "~*", "+@all"]);
    let mode = Arc::new(AtomicU8::new(0));
    let seen = Arc::clone(&mode);
    let redis = stream(&server).user("app").timeout(2 * OFTEN).recheck_every(OFTEN).password_from(
        move || {
            while seen.load(SeqCst) == 2 {
                std::thread::sleep(Duration::from_millis(10));
            }
            if seen.load(SeqCst) == 1 { Err("no token".into()) } else { Ok("p".into()) }
        },
    );
    let (follower, sender) = (Instance::new(&redis), Instance::new(&stream(&server)));
    for (fault, key, left) in [(1, "a", "bc"), (2, "b", "c")] {
        mode.store(fault, SeqCst);
        eventually(|| follower.link.last_error().is_some());
        sender.link.invalidate(key).unwrap();
        eventually(|| follower.keys() == left);
        mode.store(0, SeqCst);
        follower.comes_to(left);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_full_server_still_carries_invalidations_for_a_user_that_may_trim() {
    let server = Server::start(&[]);
    fill(&server);
    let [here, there] = [(); 2].map(|()| Instance::new(&stream(&server).recheck_every(OFTEN)));
    here.link.invalidate("a").unwrap();
    there.comes_to("bc");
}

#[test]
#[ignore = "needs redis-server"]
fn a_full_server_shows_on_every_instance_whose_user_may_not_trim() {
    let server = Server::start(&[]);
    let acl = "SETUSER link on >p ~s* +xread +xrevrange +eval +xadd +info +ping +role +exists +asking +select";
    server.call::<()>("ACL", Vec::from_iter(acl.split(' ')));
    let at = |key| {
        Redis::new(&server.url(), key).unwrap().user("link").password("p").recheck_every(OFTEN)
    };
    let [here, there] = [(); 2].map(|()| Instance::new(&at("s")));
    fill(&server);
    assert!(here.link.invalidate("a").is_err());
    eventually(|| {
        there.link.last_error().is_some_and(|error| error.to_string().contains("out of memory"))
    });
    let late = Backplane::new(at("s2")).unwrap();
    assert!(late.last_error().is_some());

    server.call::<()>("CONFIG", &["SET", "maxmemory", "0"]);
    there.comes_to("bc");
    eventually(|| late.last_error().is_none());
}

#[test]
#[ignore = "needs redis-server"]
fn the_stream_is_bounded_in_bytes() {
    let server = Server::start(&[]);
    let link =
        Backplane::new(stream(&server)).unwrap().link("c", &Memo::<String, u8>::new(1)).unwrap();
    for (length, calls, keys) in [(36, 30, 5_000), (50_000, 20, 10)] {
        let keys = Vec::from_iter((0..keys).map(|key| format!("{key:0length$}")));
        (0..calls).for_each(|_| link.invalidate_many(&keys).unwrap());
        let bytes: usize = server.call("MEMORY", &["USAGE", "s", "SAMPLES", "0"]);
        assert!((3 << 20..6 << 20).contains(&bytes), "{bytes}");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_stream_that_is_evicted_at_once_is_a_fault_and_no_busy_loop() {
    let server = Server::start(&["--maxmemory-policy", "allkeys-lru"]);
    let instance = Instance::new(&stream(&server));
    fill(&server);
    eventually(|| instance.link.last_error().is_some());
    server.call::<()>("CONFIG", &["RESETSTAT"]);
    std::thread::sleep(Duration::from_millis(500));
    let info: String = server.call("INFO", &["stats"]);
    let commands =
        info.lines().find_map(|line| line.strip_prefix("total_commands_processed:")).unwrap();
    assert!(commands.parse::<u32>().unwrap() < 200, "{commands}");
}

#[test]
#[ignore = "needs redis-server"]
fn a_replica_that_has_the_marker_script_still_counts_as_another_server() {
    let [primary, replica] = [(); 2].map(|()| Server::start(&["--repl-diskless-sync-delay", "0"]));
    for server in [&primary, &replica] {
        server.call::<()>("ACL", &["SETUSER", "app", "on", ">p", "~*", "+@all", "-@dangerous"]);
    }
    let endpoint = Endpoint::to(&primary);
    let instance = Instance::new(
        &Redis::new(&endpoint.url, "s").unwrap().user("app").password("p").recheck_every(OFTEN),
    );
    replica.call::<()>("REPLICAOF", ("127.0.0.1", primary.port));
    eventually(|| says(&replica, &["INFO"], "master_link_status:up"));
    replica.call::<()>("REPLICAOF", &["NO", "ONE"]);
    assert_eq!(instance.keys(), "abc");
    endpoint.point_at(&replica);
    instance.comes_to("");
}

#[test]
#[cfg(feature = "redis-tls")]
fn a_server_name_without_tls_is_refused_before_anything_is_sent() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let redis = Redis::new(&format!("redis://{}", listener.local_addr().unwrap()), "s").unwrap();
    let error = Backplane::new(redis.password("p").tls_server_name("cache.example")).unwrap_err();
    assert!(error.to_string().contains("rediss://"), "{error}");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
