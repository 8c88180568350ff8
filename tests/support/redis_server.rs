//! A `redis-server` of one's own, on a free loopback port, that keeps nothing when it stops.
//!
//! `FROSTMAP_REDIS_SERVER` can name another program, such as `valkey-server`.
#![allow(dead_code, reason = "each user needs a part")]

use std::net::TcpListener;
use std::ops::Range;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

pub struct Server {
    pub port: u16,
    options: Vec<String>,
    process: Child,
    folder: tempfile::TempDir,
}

impl Server {
    /// `{port}` in an option stands for its port, and `{tls}` for another free one.
    pub fn start(options: &[&str]) -> Self {
        // Another program may take a port between our choice and the server's start.
        let attempt = |_| {
            let ports @ [port, _] = [free_port(), free_port()];
            let fill = |option: &&str| {
                let names = ["{port}", "{tls}"].into_iter().zip(ports);
                names.fold(option.to_string(), |option, (name, port)| {
                    option.replace(name, &port.to_string())
                })
            };
            let (options, folder) =
                (Vec::from_iter(options.iter().map(fill)), tempfile::tempdir().unwrap());
            Some(Self { port, process: launch(port, &options, &folder)?, options, folder })
        };
        (0..5).find_map(attempt).expect("redis-server does not start")
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn connect(&self) -> redis::Connection {
        redis::Client::open(self.url()).unwrap().get_connection().unwrap()
    }

    pub fn call<R: redis::FromRedisValue>(
        &self,
        name: &str,
        arguments: impl redis::ToRedisArgs,
    ) -> R {
        redis::cmd(name).arg(arguments).query(&mut self.connect()).unwrap()
    }

    /// Makes this node of a cluster the owner of every key.
    pub fn take_all_slots(&self) {
        self.call("CLUSTER", ("ADDSLOTS", Vec::from_iter(0..16_384_u16)))
    }

    pub fn stop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    pub fn start_again(&mut self) {
        let attempt = |_| launch(self.port, &self.options, &self.folder);
        self.process = (0..50).find_map(attempt).expect("the port was taken meanwhile");
    }

    /// `STOP` freezes it, and `CONT` thaws it.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The nodes of a cluster talk to each other on a second port, this far above the first. Redis 6 allows no other.
const CLUSTER_BUS_OFFSET: u16 = 10_000;

/// With their bus ports, these lie below the ports that Linux gives to connections and to listeners on port 0.
const PORTS: Range<u16> = 12_000..22_000;

/// Each port is given out once, so the clients of a stopped server cannot reach another test's server.
fn free_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    let is_free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
    // Processes whose ids are close start far apart.
    let first = std::process::id().wrapping_mul(3_821) as usize % PORTS.len();
    std::iter::repeat_with(|| TRIED.fetch_add(1, Relaxed) as usize)
        .take_while(|&tried| tried < PORTS.len())
        .map(|tried| PORTS.start + ((first + tried) % PORTS.len()) as u16)
        .find(|&port| is_free(port) && is_free(port + CLUSTER_BUS_OFFSET))
        .expect("no port is free")
}

/// Its log says when it listens, so no connection is tried that could reach another program.
fn launch(port: u16, options: &[String], folder: &tempfile::TempDir) -> Option<Child> {
    let log = folder.path().join("log");
    std::fs::write(&log, "").unwrap();
    // A sentinel needs a file to write to.
    std::fs::write(folder.path().join("redis.conf"), "").unwrap();
    let mut process =
        Command::new(std::env::var_os("FROSTMAP_REDIS_SERVER").unwrap_or("redis-server".into()))
            .arg("./redis.conf")
            .args([
                "--bind",
                "127.0.0.1",
                "--port",
                &port.to_string(),
                "--save",
                "",
                "--logfile",
                "log",
            ])
            .args(options)
            .current_dir(folder)
            .stdout(Stdio::null())
            .spawn()
            .expect("redis-server must be installed");
    while process.try_wait().unwrap().is_none() {
        let log = std::fs::read_to_string(&log).unwrap();
        if log.contains("Ready to accept") || log.contains("Sentinel ID is") {
            return Some(process);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    None
}
