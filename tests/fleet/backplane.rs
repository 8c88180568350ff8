//! Many caches on one backplane.

use std::sync::Arc;
use std::time::Duration;

use frostmap::Memo;
use frostmap::config::ErrorKind;
use frostmap::fleet::{Backplane, Link};

use crate::links::{Instance, stream};
use crate::redis_server::Server;
use crate::settings::kind;

/// It holds `a`, `b` and `c`, each tagged with its key.
pub fn linked(backplane: &Backplane, name: &str) -> Instance {
    let memo = Arc::new(Memo::builder().tags(|key: &String, _| vec![key.into()]).build());
    let instance = Instance { link: backplane.link(name, &memo).unwrap(), memo };
    instance.fill();
    instance
}

#[test]
#[ignore = "needs redis-server"]
fn each_invalidation_reaches_only_the_caches_of_its_name() {
    let server = Server::start(&[]);
    let [near, far] = [(); 2].map(|()| Backplane::new(stream(&server)).unwrap());
    let ([prices, pages], [far_prices, far_pages]) = (
        ["prices", "pages"].map(|name| linked(&near, name)),
        ["prices", "pages"].map(|name| linked(&far, name)),
    );
    linked(&near, "only here").link.clear().unwrap();
    assert_eq!(kind(near.link("prices", &prices.memo)), Some(ErrorKind::Conflict));
    drop((near, far));

    prices.link.invalidate_many(["a", "b"]).unwrap();
    prices.link.invalidate_many(&Vec::<String>::new()).unwrap();
    pages.link.invalidate_tag("c").unwrap();
    assert_eq!([prices.keys(), pages.keys()], ["c", "ab"]);
    far_pages.comes_to("ab");
    assert_eq!(far_prices.keys(), "c");

    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let many = Vec::from_iter((0..5_000).map(|n| n.to_string()).chain(["a".into()]));
    runtime.block_on(far_pages.link.invalidate_many_async(&many)).unwrap();
    runtime.block_on(far_prices.link.invalidate_tag_async("c")).unwrap();
    prices.comes_to("");
    assert_eq!(pages.keys(), "b");
}

#[test]
#[ignore = "needs redis-server"]
fn a_hundred_caches_need_no_more_connections_or_commands_than_one() {
    let server = Server::start(&[]);
    let backplane = Backplane::new(stream(&server)).unwrap();
    let caches = Vec::from_iter((0..100).map(|n| linked(&backplane, &n.to_string())));
    caches.iter().for_each(|cache| cache.link.invalidate("a").unwrap());
    assert_eq!(server.call::<String>("CLIENT", "LIST").lines().count(), 3, "two and this one");
    let commands = || {
        let stats: String = server.call("INFO", "stats");
        stats
            .lines()
            .find_map(|line| line.strip_prefix("total_commands_processed:")?.parse::<u64>().ok())
            .unwrap()
    };
    let (before, start) = (commands(), std::time::Instant::now());
    std::thread::sleep(Duration::from_secs(1));
    assert!(commands() - before < 15 + start.elapsed().as_millis() as u64 / 50);
}

#[test]
#[ignore = "needs redis-server"]
fn it_starts_while_redis_is_down_and_clears_its_caches_when_it_connects() {
    let mut server = Server::start(&[]);
    server.stop();
    let backplane = Backplane::new(stream(&server)).unwrap();
    let cache = linked(&backplane, "prices");
    assert_eq!(backplane.last_error().unwrap().kind(), ErrorKind::Io);
    server.start_again();
    cache.comes_to("");
    assert_eq!(kind(Backplane::new(stream(&server).password("wrong"))), Some(ErrorKind::Refused));
}

fn add(server: &Server, fields: &[(&str, &[u8])]) {
    server.call::<()>("XADD", ("s", "*", fields));
}

/// The fields of the last entry, less the values of `name` and `after`.
fn last_entry(server: &Server) -> Vec<Vec<u8>> {
    let [(_, mut fields)]: [(String, Vec<Vec<u8>>); 1] =
        server.call("XREVRANGE", ("s", "+", "-", "COUNT", 1));
    [3, 5].into_iter().for_each(|at| fields[at].clear());
    fields
}

/// Users have this stored. Neither the bytes nor their meaning may change.
#[test]
#[ignore = "needs redis-server"]
fn golden_stream_of_format_2() {
    let server = Server::start(&[]);
    let keys = b"\x08\x02\0\0\0\0\0\0\0\x06\x01\0\0\0\0\0\0\0a\x06\x01\0\0\0\0\0\0\0b";
    add(&server, &[("name", b"0")]);
    let backplane = Backplane::new(stream(&server)).unwrap();
    let [prices, other] = ["prices", "other"].map(|name| linked(&backplane, name));
    let entries: [(&[u8], &[u8], &str); 4] = [
        (b"invalidate", keys, "c"),
        (b"tag", b"b", "ac"),
        (b"clear", b"", ""),
        (b"unknown", b"", ""),
    ];
    for (at, (order, key, left)) in (b'0'..).zip(entries) {
        prices.fill();
        add(
            &server,
            &[
                ("format", b"2"),
                ("name", &[at + 1]),
                ("after", &[at]),
                ("order", order),
                ("key", key),
                ("cache", b"prices"),
            ],
        );
        prices.comes_to(left);
    }
    assert_eq!(other.keys(), "abc");
    let sent: [fn(&Link<String, u64>) -> _; 3] =
        [|link| link.invalidate_many(["a", "b"]), |link| link.invalidate_tag("b"), Link::clear];
    for (send, (order, key, _)) in sent.into_iter().zip(entries) {
        send(&prices.link).unwrap();
        assert_eq!(
            last_entry(&server),
            [
                &b"format"[..],
                b"2",
                b"name",
                b"",
                b"after",
                b"",
                b"order",
                order,
                b"key",
                key,
                b"cache",
                b"prices"
            ]
        );
    }
}
