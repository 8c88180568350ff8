//! Settings in one server.

use std::time::{Duration, Instant};

use frostmap::config::{Error, ErrorKind, Layers, Live, Redis};
use frostmap::{Dict, Value, dict};

use crate::redis_server::Server;
use crate::support::{eventually, nested};

/// It would break a script that it was spliced into.
pub const KEY: &str = "app:']] \"settings\"\n";

const NEVER: Duration = Duration::MAX;

pub fn source(server: &Server) -> Redis {
    Redis::new(&server.url(), KEY).unwrap().recheck_every(NEVER)
}

pub fn write(server: &Server, n: i64) -> u64 {
    source(server).writer().write(&dict! { "n" => n }).unwrap()
}

/// Stores `n = 0`, and follows it.
pub fn follow(server: &Server, source: Redis) -> Live<Dict> {
    write(server, 0);
    let is_valid = |settings: &Dict| settings["n"].as_u64().map(drop).ok_or("negative".into());
    Layers::new().redis(source).live_validated(is_valid).unwrap()
}

#[track_caller]
pub fn reaches(live: &Live<Dict>, n: i64) {
    eventually(|| {
        live.published().load().get("n") == Some(&n.into()) && live.last_error().is_none()
    });
}

#[track_caller]
pub fn holds_despite(live: &Live<Dict>, n: i64, kind: ErrorKind) {
    eventually(|| live.last_error().is_some_and(|error| error.kind() == kind));
    assert_eq!(live.published().load()["n"], n.into());
}

pub fn kind<T>(result: Result<T, Error>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

/// Users have this stored. Neither the bytes nor their meaning may change.
#[test]
#[ignore = "needs redis-server"]
fn golden_entry_of_format_1() {
    let list = [Value::Null, false.into(), true.into(), u64::MAX.into(), (-2).into()];
    let nan = f64::from_bits(0xfff8_0000_0000_0001);
    let settings = dict! { "z" => list, "é" => dict! { "" => nan }, "a" => Value::bytes([0, 255]) };
    let data: &[u8] = b"\x09\x03\0\0\0\0\0\0\0\
        \x06\x01\0\0\0\0\0\0\0z\x08\x05\0\0\0\0\0\0\0\x00\x01\x02\
        \x03\xff\xff\xff\xff\xff\xff\xff\xff\x04\xfe\xff\xff\xff\xff\xff\xff\xff\
        \x06\x02\0\0\0\0\0\0\0\xc3\xa9\x09\x01\0\0\0\0\0\0\0\x06\0\0\0\0\0\0\0\0\x05\x01\0\0\0\0\0\xf8\xff\
        \x06\x01\0\0\0\0\0\0\0a\x07\x02\0\0\0\0\0\0\0\x00\xff";

    let server = Server::start(&[]);
    server.call::<()>("HSET", (KEY, "format", "1", "version", "41", "data", data));
    let mut writer = source(&server).writer();
    let (version, read) = writer.read().unwrap().unwrap();
    assert!(version == 41 && read.iter().eq(&settings));

    writer.write(&read).unwrap();
    let stored: Vec<Vec<u8>> = server.call("HMGET", (KEY, "format", "version", "data"));
    assert_eq!(stored, [&b"1"[..], b"42", data]);

    for len in 0..data.len() {
        server.call::<()>("HSET", (KEY, "data", &data[..len]));
        assert_eq!(kind(writer.read()), Some(ErrorKind::Syntax));
    }
}

#[test]
#[ignore = "needs redis-server"]
fn what_is_not_ours_is_neither_read_nor_overwritten() {
    let server = Server::start(&[]);
    server.call::<()>("HSET", (KEY, "format", "2", "version", "1", "data", "hunter2"));
    let mut writer = source(&server).writer();
    for error in [writer.read().unwrap_err(), writer.write(&Dict::EMPTY).unwrap_err()] {
        assert!(
            error
                .to_string()
                .ends_with("unknown format version 2; this release of frostmap reads 1")
        );
    }
    server.call::<()>("SET", (KEY, "hunter2"));
    assert_eq!(kind(writer.write(&Dict::EMPTY)), Some(ErrorKind::UnknownFormat));
    assert_eq!(server.call::<String>("GET", KEY), "hunter2");
}

#[test]
#[ignore = "needs redis-server"]
fn what_followers_would_refuse_is_not_written() {
    let server = Server::start(&[]);
    let mut writer = source(&server).writer();
    assert_eq!(kind(writer.write(&nested(129))), Some(ErrorKind::Limit));
    assert_eq!(writer.write(&nested(128)).unwrap(), 1);
}

#[test]
#[ignore = "needs redis-server"]
fn racing_operators_lose_no_update() {
    let server = Server::start(&[]);
    let add_one = |writer: &mut frostmap::config::RedisWriter| {
        let (version, old) = writer.read().unwrap().unwrap_or((0, dict! { "n" => 0 }));
        kind(writer.write_if(version, &dict! { "n" => old["n"].as_u64().unwrap() + 1 }))
    };
    std::thread::scope(|scope| {
        for mut writer in [(); 4].map(|()| source(&server).writer()) {
            scope.spawn(move || {
                let outcomes = std::iter::repeat_with(|| add_one(&mut writer));
                let settled = outcomes.filter(|&outcome| outcome != Some(ErrorKind::Conflict));
                assert!(settled.take(50).all(|outcome| outcome.is_none()));
            });
        }
    });
    let mut writer = source(&server).writer();
    assert_eq!(kind(writer.write_if(199, &Dict::EMPTY)), Some(ErrorKind::Conflict));
    assert_eq!(writer.read().unwrap(), Some((200, dict! { "n" => 200 })));
}

#[test]
#[ignore = "needs redis-server"]
fn redis_is_one_layer_among_others() {
    let server = Server::start(&[]);
    source(&server).writer().write(&dict! { "n" => 0, "flag" => 0 }).unwrap();
    let layers = Layers::new().defaults(dict! { "n" => 7, "other" => 7 }).redis(source(&server));
    let live = layers.overrides(dict! { "flag" => 1 }).live().unwrap();
    assert_eq!(*live.published().load(), dict! { "n" => 0, "other" => 7, "flag" => 1 });
    for n in 1..=5 {
        write(&server, n);
        reaches(&live, n);
    }
    assert_eq!(live.published().version(), 5);
}

#[test]
#[ignore = "needs redis-server"]
fn a_lost_announcement_is_made_up_for_by_the_timer() {
    let server = Server::start(&[]);
    let live = follow(&server, source(&server).recheck_every(Duration::from_millis(50)));
    for n in 1..=2 {
        Redis::new(&server.url(), "draft").unwrap().writer().write(&dict! { "n" => n }).unwrap();
        server.call::<()>("RENAME", ("draft", KEY));
        reaches(&live, n);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn followers_and_writers_outlast_a_restart_that_loses_the_data() {
    let mut server = Server::start(&[]);
    let (live, mut writer) = (follow(&server, source(&server)), source(&server).writer());
    assert_eq!(writer.write(&dict! { "n" => 1 }).unwrap(), 2);
    reaches(&live, 1);
    server.stop();
    holds_despite(&live, 1, ErrorKind::Io);
    server.start_again();
    holds_despite(&live, 1, ErrorKind::Missing);
    assert_eq!(writer.write(&dict! { "n" => 2 }).unwrap(), 1);
    reaches(&live, 2);
}

#[test]
#[ignore = "needs redis-server"]
fn a_frozen_server_times_out_and_shows_as_staleness() {
    let (server, timeout) = (Server::start(&[]), Duration::from_millis(200));
    let impatient = source(&server).timeout(timeout).recheck_every(Duration::from_millis(50));
    let live = follow(&server, impatient.clone());
    server.signal("STOP");
    holds_despite(&live, 0, ErrorKind::Io);
    assert!(live.status().load().stale_for() >= timeout);
    assert_eq!(kind(impatient.writer().read()), Some(ErrorKind::Io));
    assert_eq!(
        kind(Layers::new().redis(impatient.clone().password("p")).load()),
        Some(ErrorKind::Io)
    );
    server.signal("CONT");
    write(&server, 1);
    reaches(&live, 1);
    server.signal("STOP");
    drop(live);
}

#[test]
#[ignore = "needs redis-server"]
fn an_emptied_damaged_or_invalid_entry_keeps_the_last_good_version() {
    let server = Server::start(&[]);
    let live = follow(&server, source(&server).recheck_every(Duration::from_millis(50)));
    server.call::<()>("DEL", KEY);
    holds_despite(&live, 0, ErrorKind::Missing);
    write(&server, -1);
    holds_despite(&live, 0, ErrorKind::Invalid);
    server.call::<()>("HSET", (KEY, "data", "damaged"));
    holds_despite(&live, 0, ErrorKind::Syntax);
    write(&server, 1);
    reaches(&live, 1);
    assert_eq!(live.published().version(), 1);
}

#[test]
#[ignore = "needs redis-server"]
fn only_an_optional_layer_may_start_without_its_server() {
    let mut server = Server::start(&[]);
    assert_eq!(kind(Layers::new().redis(source(&server)).live()), Some(ErrorKind::Missing));
    server.stop();
    assert_eq!(kind(Layers::new().redis(source(&server)).live()), Some(ErrorKind::Io));
    let layers = Layers::new().defaults(dict! { "n" => 0 }).optional_redis(source(&server));
    let live = layers.live().unwrap();
    holds_despite(&live, 0, ErrorKind::Io);
    server.start_again();
    write(&server, 1);
    reaches(&live, 1);
    server.call::<()>("DEL", KEY);
    assert_eq!(kind(live.reload()), Some(ErrorKind::Missing));
    holds_despite(&live, 1, ErrorKind::Missing);
}

#[test]
#[ignore = "needs redis-server"]
fn passwords_work_and_are_never_shown() {
    let server = Server::start(&["--requirepass", "hunter2"]);
    let in_url = |password| {
        Redis::new(&server.url().replace("//", &format!("//:{password}@")), KEY).unwrap()
    };
    source(&server).password("hunter2").writer().write(&dict! { "n" => 0 }).unwrap();
    let layers = Layers::new().redis(in_url("hunter2"));
    let mut shown =
        format!("{layers:?} {:?} {:?}", layers.live().unwrap(), in_url("hunter2").writer());
    for refused in [source(&server), in_url("hunter3")] {
        let error = Layers::new().optional_redis(refused).load().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused);
        shown += &format!("{error} {error:?}");
    }
    assert!(!shown.contains("hunter"), "{shown}");
}

#[test]
fn a_server_that_keeps_hanging_up_is_tried_less_and_less_often() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let redis = Redis::new(&format!("redis://{}", listener.local_addr().unwrap()), KEY).unwrap();
    let starting = std::thread::spawn(|| Layers::new().optional_redis(redis).live().unwrap());
    let (start, mut connections) = (Instant::now(), 0);
    eventually(|| {
        connections += usize::from(listener.accept().is_ok());
        connections >= 4 && start.elapsed() > Duration::from_secs(2)
    });
    // Doubling from 50 ms allows 7 attempts of two connections in that time. A fixed pause gives 40.
    assert!(connections <= 24, "{connections}");
    assert!(starting.join().unwrap().last_error().is_some());
}

#[test]
fn a_malformed_url_is_not_repeated() {
    for url in
        ["redis://:hunter2@", "hunter2", "redis://:hunter2@host.invalid/x", "ftp://:hunter2@h"]
    {
        let error = Redis::new(url, KEY).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Syntax && !format!("{error} {error:?}").contains("hunter")
        );
    }
}
