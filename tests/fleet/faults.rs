//! Refusals, time-outs and lost data.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use frostmap::config::{ErrorKind, Layers, Redis};
use frostmap::{Dict, dict};

use crate::links::Instance;
use crate::redis_server::Server;
use crate::settings::{KEY, follow, holds_despite, kind, reaches, source, write};
use crate::support::eventually;

/// Sets up the user `name` by its line in the manual, less one rule.
fn documented(server: &Server, name: &str, without: &str, key: &str) -> Redis {
    let line = include_str!("../../docs/fleet.md")
        .lines()
        .find(|line| line.starts_with(&format!("ACL SETUSER {name} ")));
    server.call::<()>("ACL", ("DELUSER", name));
    server.call::<()>(
        "ACL",
        Vec::from_iter(line.unwrap().split(' ').skip(1).filter(|&rule| rule != without)),
    );
    Redis::new(&server.url(), key)
        .unwrap()
        .user(name)
        .password("secret")
        .recheck_every(Duration::from_millis(20))
}

#[test]
#[ignore = "needs redis-server"]
fn the_documented_users_may_do_their_work() {
    let server = Server::start(&[]);
    let mut writer = documented(&server, "writer", "", "app:settings").writer();
    writer.write(&dict! { "n" => 0 }).unwrap();
    let live =
        Layers::new().redis(documented(&server, "follower", "", "app:settings")).live().unwrap();
    let (version, _) = writer.read().unwrap().unwrap();
    writer.write_if(version, &dict! { "n" => 1 }).unwrap();
    reaches(&live, 1);
    let link = documented(&server, "link", "", "app:prices");
    let (here, there) = (Instance::new(&link), Instance::new(&link));
    for (key, left) in [("a", "bc"), ("b", "c")] {
        here.link.invalidate(key).unwrap();
        there.comes_to(left);
        thread::sleep(Duration::from_millis(300));
    }
    // The redis crate tells each server its name, and needs no answer.
    let refusals = format!("{:?}", server.call::<Vec<redis::Value>>("ACL", "LOG"));
    assert_eq!(
        refusals.matches("\"object\"").count(),
        refusals.matches("client|setinfo").count(),
        "{refusals}"
    );
}

#[test]
#[ignore = "needs redis-server"]
fn a_refusal_names_its_command_and_cause() {
    let server = Server::start(&[]);
    let mut admin = Redis::new(&server.url(), "app:settings").unwrap().writer();
    for (rule, command, cause) in [
        ("&app:settings", "SUBSCRIBE", "channel"),
        ("+subscribe", "SUBSCRIBE", "command"),
        ("+ping", "PING", "command"),
    ] {
        admin.write(&dict! { "n" => 0 }).unwrap();
        let live = Layers::new()
            .redis(documented(&server, "follower", rule, "app:settings"))
            .live()
            .unwrap();
        let is_told = || {
            live.last_error().is_some_and(|error| {
                error.to_string().contains(&format!(
                    "refused {command} (NOPERM): the user's ACL lacks the {cause}"
                ))
            })
        };
        eventually(is_told);
        admin.write(&dict! { "n" => 1 }).unwrap();
        eventually(|| live.published().load()["n"] == 1.into() && is_told());
    }
    for (rule, command, cause) in [
        ("&app:settings", "PUBLISH", "channel"),
        ("+hset", "HSET", "command"),
        ("~app:settings", "EVAL", "key"),
    ] {
        let error = documented(&server, "writer", rule, "app:settings")
            .writer()
            .write(&Dict::EMPTY)
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("refused {command} "))
                && error.contains(&format!("lacks the {cause}")),
            "{error}"
        );
    }
}

#[test]
fn a_password_that_may_be_cut_short_is_refused_unseen() {
    for url in [
        "redis://:xy@secret#z@127.0.0.1",
        "redis://:xy@secret?z@127.0.0.1",
        "redis://secret:1/2#@127.0.0.1",
        "redis://secret:12?@127.0.0.1",
        "redis+unix:///none?pass=secret#z",
        "redis+unix:///none?pass=secret&z",
    ] {
        let error = Redis::new(url, KEY).unwrap_err();
        assert!(
            error.to_string().contains("percent-encode")
                && !format!("{error:?}").contains("secret")
        );
    }
    for url in ["redis://:x%23y@z@127.0.0.1/1", "redis+unix:///no@ne?pass=x&db=1"] {
        assert!(Redis::new(url, KEY).is_ok());
    }
}

#[test]
#[ignore = "needs redis-server"]
fn an_idle_connection_that_was_closed_is_no_outage() {
    let server = Server::start(&["--timeout", "1"]);
    let (live, instance) =
        (follow(&server, source(&server)), Instance::new(&Redis::new(&server.url(), "s").unwrap()));
    instance.link.invalidate("a").unwrap();
    thread::sleep(Duration::from_millis(2_500));
    write(&server, 1);
    reaches(&live, 1);
    instance.link.invalidate("b").unwrap();
    close_every_connection(&server);
    write(&server, 2);
    reaches(&live, 2);
    Instance::new(&Redis::new(&server.url(), "s").unwrap()).link.clear().unwrap();
    instance.comes_to("");
    assert_eq!((live.status().version(), instance.link.status().version()), (0, 0));
}

#[test]
#[ignore = "needs redis-server"]
fn a_first_connection_that_is_closed_at_once_is_no_outage() {
    let server = Server::start(&[]);
    let stream = Redis::new(&server.url(), "s").unwrap();
    for _ in 0..10 {
        let (instance, live) = (Instance::new(&stream), follow(&server, source(&server)));
        thread::sleep(Duration::from_millis(10));
        close_every_connection(&server);
        write(&server, 1);
        reaches(&live, 1);
        Instance::new(&stream).link.clear().unwrap();
        instance.comes_to("");
        assert_eq!((live.status().version(), instance.link.status().version()), (0, 0));
    }
}

/// In one command, since a second could close the retry as well, and that is an outage.
fn close_every_connection(server: &Server) {
    server.call::<()>("CLIENT", &["KILL", "USER", "default"]);
}

#[test]
#[ignore = "needs redis-server"]
fn a_version_number_that_comes_round_again_is_a_conflict() {
    let mut server = Server::start(&[]);
    write(&server, 1);
    server.call::<()>("SAVE", &[] as &[&str]);
    write(&server, 2);
    let mut stale = source(&server).writer();
    let (version, _) = stale.read().unwrap().unwrap();
    server.stop();
    server.start_again();
    eventually(|| source(&server).writer().read().is_ok());
    assert_eq!(write(&server, 20), version);
    assert_eq!(kind(stale.write_if(version, &Dict::EMPTY)), Some(ErrorKind::Conflict));
    assert_eq!(stale.read().unwrap(), Some((version, dict! { "n" => 20 })));
    assert_eq!(stale.write_if(version, &Dict::EMPTY).unwrap(), version + 1);
}

#[test]
#[ignore = "needs redis-server"]
fn a_replica_that_is_cut_off_is_reported() {
    let mut primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let replica = Server::start(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    write(&primary, 1);
    let live = Layers::new()
        .optional_redis(source(&replica).recheck_every(Duration::from_millis(20)))
        .live()
        .unwrap();
    reaches(&live, 1);
    primary.stop();
    holds_despite(&live, 1, ErrorKind::Io);
    assert!(
        live.last_error()
            .unwrap()
            .to_string()
            .ends_with("is a replica that is cut off from its primary")
    );
    assert!(!live.status().load().stale_for().is_zero() && live.reload().is_err());
}

/// Passes on to `server` what it is sent, once `before` has seen it.
fn proxy(server: &Server, before: impl Fn(&str) + Clone + Send + 'static) -> String {
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.port);
    let url = format!("redis://{}", listener.local_addr().unwrap());
    let pass_on = move |mut client: TcpStream| -> std::io::Result<()> {
        let mut upstream = TcpStream::connect(("127.0.0.1", port))?;
        let mut back = (upstream.try_clone()?, client.try_clone()?);
        thread::spawn(move || std::io::copy(&mut back.0, &mut back.1));
        let mut bytes = [0; 4096];
        while let length @ 1.. = client.read(&mut bytes)? {
            before(&String::from_utf8_lossy(&bytes[..length]));
            upstream.write_all(&bytes[..length])?;
        }
        Ok(())
    };
    thread::spawn(move || {
        for (client, pass_on) in listener.incoming().flatten().zip(std::iter::repeat(pass_on)) {
            thread::spawn(move || pass_on(client));
        }
    });
    url
}

#[test]
#[ignore = "needs redis-server"]
fn a_write_at_any_step_of_starting_to_follow_is_seen() {
    // The first `HGETALL` is the first load's.
    for (command, passed_over) in [("SUBSCRIBE", 0), ("HGETALL", 1)] {
        let server = Server::start(&[]);
        write(&server, 0);
        let (direct, count) =
            (source(&server), std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0)));
        let url = proxy(&server, move |sent| {
            if sent.contains(command)
                && count.fetch_add(1, std::sync::atomic::Ordering::SeqCst) == passed_over
            {
                direct.writer().write(&dict! { "n" => 1 }).unwrap();
            }
        });
        reaches(
            &Layers::new()
                .redis(Redis::new(&url, KEY).unwrap().recheck_every(Duration::MAX))
                .live()
                .unwrap(),
            1,
        );
    }
}

#[test]
#[ignore = "needs redis-server"]
fn dropping_does_not_wait_for_a_thread_that_is_stuck() {
    let server = Server::start(&[]);
    let live = follow(&server, source(&server).timeout(Duration::from_millis(500)));
    let (entered, is_stuck) = mpsc::channel();
    let _watch = live.published().watch(move |_, _| {
        entered.send(()).unwrap();
        thread::park();
    });
    write(&server, 1);
    is_stuck.recv().unwrap();
    let dropping = thread::spawn(move || drop(live));
    eventually(|| dropping.is_finished());
    std::mem::forget(_watch);
}

#[test]
fn a_server_that_trickles_its_greeting_meets_the_one_deadline() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let redis =
        Redis::new(&format!("redis://:p@{}/1", listener.local_addr().unwrap()), KEY).unwrap();
    let loading =
        thread::spawn(|| Layers::new().redis(redis.timeout(Duration::from_millis(200))).load());
    let mut client = listener.accept().unwrap().0;
    eventually(|| client.write_all(b"+").is_err() || loading.is_finished());
    assert!(
        loading.join().unwrap().unwrap_err().to_string().ends_with("did not answer within 200ms")
    );
}
