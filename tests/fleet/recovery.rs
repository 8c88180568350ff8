//! Invalidations that could not be sent, and servers that change under their address.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use frostmap::config::{ErrorKind, Layers, Redis};
use frostmap::dict;
use frostmap::fleet::Backplane;

use crate::backplane::linked;
use crate::endpoint::Endpoint;
use crate::heap::measure;
use crate::links::{Instance, stream};
use crate::redis_server::Server;
use crate::settings::{KEY, kind, reaches, source};
use crate::support::{eventually, within_patience};
use crate::topologies::{Fleet, says};

#[test]
#[ignore = "needs redis-server"]
fn what_could_not_be_sent_shows_in_the_status_and_is_sent_later() {
    let server = Server::start(&[]);
    let (here, there) = (Instance::new(&stream(&server)), Instance::new(&stream(&server)));
    server.call::<()>("ACL", ("SETUSER", "default", "-xtrim"));
    server.call::<()>("CONFIG", ("SET", "maxmemory", 1));
    assert_eq!(kind(here.link.invalidate("a")), Some(ErrorKind::Refused));
    assert!(
        here.link.last_error().unwrap().to_string().contains("out of memory")
            && there.keys() == "abc"
    );
    server.call::<()>("CONFIG", ("SET", "maxmemory", 0));
    [there, here].iter().for_each(|instance| instance.comes_to("bc"));
}

#[test]
#[ignore = "needs redis-server"]
fn a_queue_that_overflows_becomes_a_clearing_of_its_caches() {
    let server = Server::start(&[]);
    let endpoint = Endpoint::to(&server);
    let [near, far] = [Redis::new(&endpoint.url, "s").unwrap(), stream(&server)]
        .map(|redis| Backplane::new(redis).unwrap());
    let (here, there, other) = (linked(&near, "busy"), linked(&far, "busy"), linked(&far, "other"));
    endpoint.cut_off();
    assert!(here.link.invalidate("a").is_err());
    let many = Vec::from_iter((0..1_000).map(|n| n.to_string()));
    // The sender's thread may free what this one allocates, which only lowers the true peak.
    let heap = measure(|| (0..100).for_each(|_| drop(here.link.invalidate_many_async(&many)))).1;
    assert!(heap.peak < 4 << 20, "{heap:?}");
    endpoint.point_at(&server);
    there.comes_to("");
    assert!(other.keys() == "abc" && server.call::<u32>("XLEN", "s") < 2_000);
}

#[test]
#[ignore = "needs redis-server"]
fn one_deadline_ends_a_call_whatever_the_sender_is_waiting_for() {
    let (server, (release, released)) = (Server::start(&[]), std::sync::mpsc::channel::<()>());
    let (calls, released) = (AtomicU32::new(0), std::sync::Mutex::new(released));
    server.call::<()>("ACL", &["SETUSER", "app", "on", ">p", "~*", "+@all"]);
    // Only the follower's first connection gets its password, so the sender hangs.
    let password = move || {
        (calls.fetch_add(1, SeqCst) > 0).then(|| released.lock().unwrap().recv());
        Ok("p".into())
    };
    let redis =
        stream(&server).user("app").password_from(password).timeout(Duration::from_millis(500));
    let (here, there) = (
        Arc::new(Instance::new(&redis.recheck_every(Duration::MAX))),
        Instance::new(&stream(&server)),
    );
    let calling = Arc::clone(&here);
    within_patience(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for error in
            [calling.link.invalidate("a"), runtime.block_on(calling.link.invalidate_async("b"))]
        {
            assert!(error.unwrap_err().to_string().contains("not stored within 500ms"));
        }
    });
    assert!(here.link.last_error().is_some());
    drop(release);
    [&there, &here].into_iter().for_each(|instance| instance.comes_to("c"));
}

#[test]
#[ignore = "needs redis-server"]
fn a_write_to_a_demoted_primary_is_tried_again_at_once() {
    let [old, new] = [(); 2].map(|()| Server::start(&[]));
    let endpoint = Endpoint::to(&old);
    let at = |key| Redis::new(&endpoint.url, key).unwrap().recheck_every(Duration::MAX);
    let (instance, mut writer) = (Instance::new(&at("s")), at(KEY).writer());
    instance.link.invalidate("a").unwrap();
    writer.write(&dict! {}).unwrap();
    old.call::<()>("REPLICAOF", ("127.0.0.1", new.port));
    endpoint.point_at(&new);
    writer.write(&dict! {}).unwrap();
    instance.link.invalidate("b").unwrap();
    assert_eq!(new.call::<u32>("EXISTS", ("s", KEY)), 2);
}

#[test]
#[ignore = "needs redis-server"]
fn all_follow_an_endpoint_that_moves_while_the_old_server_stays_up() {
    let [old, new] = [(); 2].map(|()| Server::start(&[]));
    let endpoint = Endpoint::to(&old);
    let mut fleet = Fleet::new(|key| Redis::new(&endpoint.url, key).unwrap());
    fleet.works(1);
    let sender = Instance::new(
        &Redis::new(&endpoint.url, "s").unwrap().recheck_every(Duration::from_secs(2)),
    );
    sender.link.invalidate("z").unwrap();
    endpoint.point_at(&new);
    // This instance starts on the new server, so it has no reason to clear its cache.
    let newcomer = Instance::new(&stream(&new));
    sender.link.invalidate("a").unwrap();
    newcomer.comes_to("bc");
    eventually(|| old.call::<String>("CLIENT", "LIST").lines().count() <= 2);
    fleet.works(2);
}

#[test]
#[ignore = "needs redis-server"]
fn a_restart_is_noticed_without_info() {
    for (denied, tells_them_apart) in
        [(&["-@dangerous"][..], true), (&["-@dangerous", "-evalsha"], false)]
    {
        let mut server =
            Server::start(&[&["--user", "app", "on", ">p", "~*", "+@all"], denied].concat());
        let (instance, other) = (
            Instance::new(&stream(&server).user("app").password("p")),
            Instance::new(&stream(&server)),
        );
        server.call::<()>("CLIENT", &["KILL", "USER", "app"]);
        other.link.invalidate("a").unwrap();
        instance.comes_to(if tells_them_apart { "bc" } else { "" });
        drop(other);
        instance.fill();
        server.call::<()>("SAVE", &[] as &[&str]);
        server.stop();
        server.start_again();
        instance.comes_to("");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn each_connection_asks_for_its_password() {
    let (server, token) = (Server::start(&[]), Arc::new(AtomicU32::new(0)));
    let rotate = || {
        let rule = format!(">token{}", token.fetch_add(1, SeqCst) + 1);
        server.call::<()>(
            "ACL",
            &["SETUSER", "app", "on", "resetpass", &rule, "~*", "allchannels", "+@all"],
        );
        server.call::<()>("CLIENT", &["KILL", "USER", "app"]);
    };
    rotate();
    let mut fleet = Fleet::new(|key| {
        let token = Arc::clone(&token);
        Redis::new(&server.url(), key)
            .unwrap()
            .user("app")
            .password_from(move || Ok(format!("token{}", token.load(SeqCst))))
    });
    rotate();
    fleet.works(1);
    let failing = stream(&server).password_from(|| Err("hunter".into()));
    let error = failing.writer().read().unwrap_err();
    assert!(error.kind() == ErrorKind::Io && !error.to_string().contains("hunter"));
}

#[test]
#[ignore = "needs redis-server"]
fn a_busy_server_is_an_outage_in_any_database() {
    let server = Server::start(&["--lua-time-limit", "10"]);
    let (mut spinning, mut killing) = (server.connect(), server.connect());
    spinning
        .send_packed_command(&redis::cmd("EVAL").arg(("while true do end", 0)).get_packed_command())
        .unwrap();
    eventually(|| redis::cmd("PING").exec(&mut killing).is_err());
    let lives = [0, 1].map(|database| {
        Layers::new().optional_redis(source(&server).database(database)).live().unwrap()
    });
    redis::cmd("SCRIPT").arg("KILL").exec(&mut killing).unwrap();
    eventually(|| source(&server).database(1).writer().write(&dict! { "n" => 1 }).is_ok());
    reaches(&lives[1], 1);
}

#[test]
#[ignore = "needs redis-server"]
fn a_stale_sentinel_does_not_win_and_a_restricted_user_is_enough() {
    let [deposed, primary] = [(); 2].map(|()| Server::start(&[]));
    let user = "SETUSER app on >p allchannels +auth +client|getname +client|id +client|setname +command +hello +ping +role \
                +sentinel|get-master-addr-by-name +sentinel|master +sentinel|myid +sentinel|replicas +sentinel|sentinels";
    let sentinels = [(&deposed, "0"), (&deposed, "0"), (&primary, "1")].map(|(server, epoch)| {
        let port = server.port.to_string();
        let sentinel = Server::start(&[
            "--sentinel",
            "monitor",
            "main",
            "127.0.0.1",
            &port,
            "9",
            "--sentinel",
            "config-epoch",
            "main",
            epoch,
        ]);
        sentinel.call::<()>("ACL", Vec::from_iter(user.split(' ')));
        sentinel
    });
    let urls = sentinels.each_ref().map(|sentinel| sentinel.url().replace("//", "//app:p@"));
    let redis = Redis::sentinel(urls, "main", KEY).unwrap();
    let write = |version| assert_eq!(redis.writer().write(&dict! {}).unwrap(), version);
    (1..10).for_each(write);
    for (version, sentinel) in (10..).zip(sentinels.iter().rev()) {
        sentinel.signal("STOP");
        write(version);
    }
    assert!(!says(&deposed, &["INFO", "keyspace"], "db0"));
}
