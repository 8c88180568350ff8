//! Failover under Sentinel, and in a cluster.

use std::time::Duration;

use frostmap::config::{Layers, Live, Redis};
use frostmap::{Dict, dict};

use crate::links::Instance;
use crate::redis_server::Server;
use crate::settings::reaches;
use crate::sharing::Node;
use crate::support::eventually;

/// A follower, a writer and two linked caches.
pub struct Fleet {
    live: Live<Dict>,
    writer: frostmap::config::RedisWriter,
    instances: [Instance; 2],
}

impl Fleet {
    /// Its two keys are in one slot.
    pub fn new(at: impl Fn(&str) -> Redis) -> Self {
        let at =
            |key| at(key).recheck_every(Duration::from_millis(200)).timeout(Duration::from_secs(1));
        let mut writer = at("{app}:settings").writer();
        eventually(|| writer.write(&dict! { "n" => 0 }).is_ok());
        let live = Layers::new().redis(at("{app}:settings")).live().unwrap();
        Self { live, writer, instances: [(); 2].map(|()| Instance::new(&at("{app}:prices"))) }
    }

    #[track_caller]
    pub fn works(&mut self, n: i64) {
        eventually(|| self.writer.write(&dict! { "n" => n }).is_ok());
        reaches(&self.live, n);
        let [here, there] = &self.instances;
        eventually(|| {
            there.fill();
            if here.link.invalidate("a").is_ok() {
                eventually(|| !there.memo.contains_key("a"));
            }
            there.memo.len() == 2
        });
    }
}

/// Two instances that share their values. Each call gives one key a new value, and the other instance must come to see it.
fn sharers(redis: Redis) -> impl Fn(u32) {
    let redis = redis.recheck_every(Duration::from_millis(200)).timeout(Duration::from_secs(1));
    let [here, there] = [(); 2].map(|()| Node::new(&redis));
    move |n| {
        eventually(|| here.cache.invalidate("key").is_ok());
        eventually(|| {
            here.put("key", n);
            there.fetch("key") == Some(n)
        })
    }
}

/// A sentinel closes the connections of a server that it promotes, so a failure counts as no.
pub fn says(server: &Server, command: &[&str], text: &str) -> bool {
    let connection = redis::Client::open(server.url()).unwrap().get_connection();
    let answer = connection.and_then(|mut open| {
        redis::cmd(command[0]).arg(&command[1..]).query::<redis::Value>(&mut open)
    });
    answer.is_ok_and(|answer| format!("{answer:?}").contains(text))
}

#[test]
#[ignore = "needs redis-server"]
fn all_find_the_primary_that_a_sentinel_promotes() {
    for freezes in [false, true] {
        let mut primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
        let port = primary.port.to_string();
        let replica = Server::start(&["--replicaof", "127.0.0.1", &port]);
        eventually(|| says(&replica, &["ROLE"], "connected"));
        let [frozen, sentinel] = [(); 2].map(|()| Server::start(&["--sentinel"]));
        frozen.signal("STOP");
        sentinel.call::<()>("SENTINEL", ("MONITOR", "main", "127.0.0.1", &port, 1));
        sentinel.call::<()>("SENTINEL", ("SET", "main", "down-after-milliseconds", 1_000));
        eventually(|| says(&sentinel, &["SENTINEL", "REPLICAS", "main"], "\"ok\""));

        let mut fleet = Fleet::new(|key| {
            Redis::sentinel([frozen.url(), sentinel.url()], "main", key).unwrap().database(1)
        });
        fleet.works(1);
        let shares = sharers(Redis::sentinel([sentinel.url()], "main", "shared").unwrap());
        shares(1);
        if freezes {
            primary.signal("STOP")
        } else {
            primary.stop()
        }
        eventually(|| says(&replica, &["ROLE"], "master"));
        fleet.works(2);
        assert!(says(&replica, &["INFO", "keyspace"], "db1:keys=2"));
        shares(2);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn all_follow_their_slot_through_a_move_and_a_failover() {
    let options = [
        "--cluster-enabled",
        "yes",
        "--cluster-allow-replica-migration",
        "no",
        "--repl-diskless-sync-delay",
        "0",
    ];
    let [first, mut second, third] = [(); 3].map(|()| Server::start(&options));
    let id = |node: &Server| node.call::<String>("CLUSTER", "MYID");
    first.take_all_slots();
    for (node, other) in [(&first, &second), (&first, &third), (&second, &third)] {
        node.call::<()>("CLUSTER", ("MEET", "127.0.0.1", other.port));
    }
    eventually(|| {
        says(&third, &["CLUSTER", "NODES"], &id(&second))
            && says(&second, &["CLUSTER", "INFO"], "state:ok")
    });
    third.call::<()>("CLUSTER", ("REPLICATE", id(&second)));

    let mut fleet = Fleet::new(|key| Redis::cluster([second.url(), third.url()], key).unwrap());
    fleet.works(1);
    let error = Redis::new(&second.url(), "k").unwrap().writer().read().unwrap_err();
    assert!(error.to_string().ends_with("use `Redis::cluster`"), "{error}");

    let shares = sharers(Redis::cluster([second.url(), third.url()], "{app}:shared").unwrap());
    shares(1);

    // The streams move first, and the old shared value stays behind until the end of the move.
    let slot: u16 = first.call("CLUSTER", ("KEYSLOT", "{app}"));
    second.call::<()>("CLUSTER", ("SETSLOT", slot, "IMPORTING", id(&first)));
    first.call::<()>("CLUSTER", ("SETSLOT", slot, "MIGRATING", id(&second)));
    let migrate = |keys: &[&[u8]]| {
        let target = ("127.0.0.1", second.port, "", 0, 5_000);
        first.call::<()>("MIGRATE", (target, "REPLACE", "KEYS", keys));
    };
    migrate(&[b"{app}:settings", b"{app}:prices", b"{app}:shared"]);
    fleet.works(2);
    shares(2);
    let left: Vec<Vec<u8>> = first.call("CLUSTER", ("GETKEYSINSLOT", slot, 100));
    migrate(&Vec::from_iter(left.iter().map(Vec::as_slice)));
    for node in [&second, &first] {
        node.call::<()>("CLUSTER", ("SETSLOT", slot, "NODE", id(&second)));
    }
    fleet.works(3);
    shares(3);
    sharers(Redis::cluster([third.url()], "untagged").unwrap())(3);

    eventually(|| {
        says(&third, &["ROLE"], "connected")
            && says(&third, &["CLUSTER", "NODES"], &format!("connected {slot}"))
    });
    second.stop();
    third.call::<()>("CLUSTER", ("FAILOVER", "TAKEOVER"));
    fleet.works(4);
    shares(4);
}
