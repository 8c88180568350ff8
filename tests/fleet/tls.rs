//! Servers with a private authority, which ask for a client's certificate.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use frostmap::config::{ErrorKind, Layers, Redis};

use crate::redis_server::Server;
use crate::settings::kind;
use crate::topologies::Fleet;

/// Writes `NAME.pem` and `NAME.key`.
fn certify(folder: &Path, name: &str, extra: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -out {name}.pem -keyout {name}.key {extra}"
    );
    let output = Command::new("openssl")
        .args(arguments.split_whitespace())
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
#[ignore = "needs redis-server and openssl"]
fn both_sides_must_be_trusted() {
    let folder = tempfile::tempdir().unwrap();
    certify(folder.path(), "ca", "");
    certify(folder.path(), "stranger", "");
    certify(
        folder.path(),
        "own",
        "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1",
    );
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let read = |name| std::fs::read(path(name)).unwrap();
    let (ca, certificate, key) = (path("ca.pem"), path("own.pem"), path("own.key"));
    let options = [
        "--tls-port",
        "{tls}",
        "--tls-ca-cert-file",
        &ca,
        "--tls-cert-file",
        &certificate,
        "--tls-key-file",
        &key,
        "--tls-replication",
        "yes",
    ];
    let tls_port = |server: &Server| server.call::<(String, u16)>("CONFIG", ("GET", "tls-port")).1;
    let server = Server::start(&options);
    let url = format!("rediss://127.0.0.1:{}", tls_port(&server));
    let trusted = |redis: Redis| {
        redis.root_certificates(read("ca.pem")).client_certificate(read("own.pem"), read("own.key"))
    };
    let at = |key: &str| trusted(Redis::new(&url, key).unwrap());
    Fleet::new(at).works(1);

    let sentinel = Server::start(
        &[
            &options[..],
            &[
                "--port",
                "0",
                "--tls-port",
                "{port}",
                "--sentinel",
                "monitor",
                "main",
                "127.0.0.1",
                &tls_port(&server).to_string(),
                "1",
            ],
        ]
        .concat(),
    );
    Fleet::new(|key| {
        trusted(Redis::sentinel([sentinel.url().replace("redis", "rediss")], "main", key).unwrap())
    })
    .works(2);

    // The node that is named has no slot, so each connection is redirected.
    let cluster = ["--cluster-enabled", "yes", "--tls-cluster", "yes"];
    let [named, owner] = [(); 2].map(|()| Server::start(&[&options[..], &cluster].concat()));
    owner.take_all_slots();
    named.call::<()>("CLUSTER", ("MEET", "127.0.0.1", tls_port(&owner)));
    let node = format!("rediss://127.0.0.1:{}", tls_port(&named));
    Fleet::new(|key| trusted(Redis::cluster([&node], key).unwrap())).works(3);
    assert_eq!(owner.call::<u32>("DBSIZE", &[] as &[&str]), 2);

    // The cluster redirects to an IP address, which this certificate lacks.
    // It has the same key as the last one, since Redis 6 cannot change both at once.
    certify(
        folder.path(),
        "named",
        "-key own.key -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost",
    );
    for node in [&named, &owner] {
        node.call::<()>("CONFIG", ("SET", "tls-cert-file", path("named.pem")));
    }
    let by_name =
        |key: &str| trusted(Redis::cluster([node.replace("127.0.0.1", "localhost")], key).unwrap());
    Fleet::new(|key| by_name(key).tls_server_name("localhost")).works(4);

    for untrusted in [
        by_name("k"),
        by_name("k").tls_server_name("other.example"),
        by_name("k").tls_server_name("not a name"),
        by_name("k").tls_server_name("localhost").root_certificates(read("stranger.pem")),
        by_name("k").tls_server_name("localhost").client_certificate(read("own.pem"), "no key"),
        Redis::new(&url, "k").unwrap(),
        at("k").root_certificates(read("stranger.pem")),
        at("k").client_certificate(read("own.pem"), "no key"),
        trusted(Redis::new(&url.replace("127.0.0.1", "localhost"), "k").unwrap()),
        trusted(Redis::new(&server.url(), "k").unwrap()),
        at("k").client_certificate(read("stranger.pem"), read("stranger.key")),
        Redis::new(&url, "k").unwrap().root_certificates(read("ca.pem")),
    ] {
        let error = Layers::new().optional_redis(untrusted).live().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Refused, "{error}");
    }
    server.signal("STOP");
    assert_eq!(
        kind(Layers::new().redis(at("k").timeout(Duration::from_millis(200))).live()),
        Some(ErrorKind::Io)
    );
}
