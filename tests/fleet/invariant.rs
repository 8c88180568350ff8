//! Once things have settled, no instance holds a value that any has invalidated, whether that call succeeded or not.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use fastrand::Rng;
use frostmap::Memo;
use frostmap::config::Redis;
use frostmap::fleet::{Backplane, Link};

use crate::endpoint::Endpoint;
use crate::redis_server::Server;
use crate::support::eventually;
use crate::topologies::says;

const KEYS: usize = 400;

/// Three instances in front of a database, in which each key has a counter.
struct Shop {
    instances: Vec<(Memo<usize, u64>, Link<usize, u64>)>,
    database: Vec<AtomicU64>,
    random: Rng,
}

impl Shop {
    /// The instances recheck at different rates, so that they notice a change at different times.
    fn new(seed: u64, redis: impl Fn(usize) -> Redis) -> Self {
        let instance = |(number, recheck)| {
            let redis = redis(number)
                .timeout(Duration::from_millis(800))
                .recheck_every(Duration::from_millis(recheck));
            let memo = Memo::builder().tags(|key: &usize, _| vec![key.to_string().into()]).build();
            (memo.clone(), Backplane::new(redis).unwrap().link("stock", &memo).unwrap())
        };
        let instances = [200, 700, 2_000].into_iter().enumerate().map(instance).collect();
        Self {
            instances,
            database: (0..KEYS).map(|_| AtomicU64::new(0)).collect(),
            random: Rng::with_seed(seed),
        }
    }

    /// Each change is of a key that every instance has loaded. Its outcome is not waited for.
    fn work(&mut self, changes: usize) {
        for _ in 0..changes {
            let key = self.random.usize(..KEYS);
            self.instances.iter().for_each(|(memo, _)| {
                _ = memo.get_or_insert_with(&key, || self.database[key].load(SeqCst))
            });
            self.database[key].fetch_add(1, SeqCst);
            let link = &self.instances[self.random.usize(..3)].1;
            match self.random.u8(..3) {
                0 => drop(link.invalidate_async(&key)),
                1 => drop(link.invalidate_many_async(&[key, KEYS])),
                _ => drop(link.invalidate_tag_async(&key.to_string())),
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    #[track_caller]
    fn settles(&self) {
        let is_right = |(memo, link): &(Memo<usize, u64>, Link<usize, u64>)| {
            link.last_error().is_none()
                && memo.iter().all(|(key, value)| value == self.database[key].load(SeqCst))
        };
        eventually(|| self.instances.iter().all(is_right));
    }
}

fn replica_of(primary: &Server) -> Server {
    let replica = Server::start(&[
        "--repl-diskless-sync-delay",
        "0",
        "--replicaof",
        "127.0.0.1",
        &primary.port.to_string(),
    ]);
    eventually(|| says(&replica, &["INFO", "replication"], "master_link_status:up"));
    replica
}

#[test]
#[ignore = "needs redis-server"]
fn behind_one_endpoint() {
    let mut server = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let endpoints = [(); 3].map(|()| Endpoint::to(&server));
    let (mut shop, mut events) = (
        Shop::new(14, |number| Redis::new(&endpoints[number].url, "s").unwrap()),
        Vec::from_iter(0..7),
    );
    shop.random.shuffle(&mut events);
    let mut retired = Vec::new();
    for event in events {
        shop.work(20);
        match event {
            0 => server.call("CLIENT", &["KILL", "TYPE", "normal"]),
            1 => {
                endpoints[1].cut_off();
                shop.work(100);
                endpoints[1].point_at(&server);
            }
            2 => {
                server.call::<()>("CONFIG", ("SET", "maxmemory", 1));
                shop.work(100);
                server.call::<()>("CONFIG", ("SET", "maxmemory", 0));
            }
            3 => {
                server.signal("STOP");
                shop.work(250);
                server.signal("CONT");
            }
            // It comes back from its last snapshot, without what followed that.
            4 => {
                server.call::<()>("SAVE", &[] as &[&str]);
                shop.work(20);
                server.stop();
                server.start_again();
                eventually(|| says(&server, &["ROLE"], "master"));
            }
            // The old primary stays up, as a primary or as a replica.
            _ => {
                let old = std::mem::replace(
                    &mut server,
                    Server::start(&["--repl-diskless-sync-delay", "0"]),
                );
                server.call::<()>("REPLICAOF", ("127.0.0.1", old.port));
                eventually(|| says(&server, &["INFO", "replication"], "master_link_status:up"));
                server.call::<()>("REPLICAOF", ("NO", "ONE"));
                endpoints.iter().for_each(|endpoint| endpoint.point_at(&server));
                (event == 5).then(|| old.call::<()>("REPLICAOF", ("127.0.0.1", server.port)));
                retired.push(old);
            }
        }
        shop.work(150);
        shop.settles();
    }
}

#[test]
#[ignore = "needs redis-server"]
fn under_sentinel() {
    for is_planned in [true, false] {
        let primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
        let replica = replica_of(&primary);
        let sentinels = [(); 3].map(|()| Server::start(&["--sentinel"]));
        for sentinel in &sentinels {
            sentinel.call::<()>("SENTINEL", ("MONITOR", "main", "127.0.0.1", primary.port, 2));
            sentinel.call::<()>(
                "SENTINEL",
                ("SET", "main", "down-after-milliseconds", 2_000, "failover-timeout", 3_000),
            );
        }
        let knows_all = |sentinel: &Server| {
            says(sentinel, &["SENTINEL", "REPLICAS", "main"], "\"ok\"")
                && says(sentinel, &["INFO", "sentinel"], "sentinels=3")
        };
        eventually(|| sentinels.iter().all(knows_all));
        let mut shop = Shop::new(15, |_| {
            Redis::sentinel(sentinels.each_ref().map(Server::url), "main", "s").unwrap()
        });
        shop.work(20);
        if is_planned {
            sentinels[0].call("SENTINEL", ("FAILOVER", "main"))
        } else {
            primary.signal("STOP")
        }
        eventually(|| {
            shop.work(10);
            says(&replica, &["ROLE"], "master")
        });
        shop.work(300);
        shop.settles();
    }
}

#[test]
#[ignore = "needs redis-server"]
fn in_a_cluster_whose_only_seed_dies() {
    let options = ["--cluster-enabled", "yes", "--repl-diskless-sync-delay", "0"];
    let [mut seed, replica] = [(); 2].map(|()| Server::start(&options));
    let id: String = seed.call("CLUSTER", "MYID");
    seed.take_all_slots();
    replica.call::<()>("CLUSTER", ("MEET", "127.0.0.1", seed.port));
    eventually(|| says(&replica, &["CLUSTER", "REPLICATE", &id], "ok"));
    let mut shop = Shop::new(16, |_| Redis::cluster([seed.url()], "s").unwrap());
    // A replica is listed only once it has copied something.
    eventually(|| {
        shop.work(10);
        says(&seed, &["CLUSTER", "SLOTS"], &format!("int({})", replica.port))
    });
    shop.work(600);
    seed.stop();
    shop.work(50);
    replica.call::<()>("CLUSTER", ("FAILOVER", "TAKEOVER"));
    shop.work(100);
    shop.settles();
}
