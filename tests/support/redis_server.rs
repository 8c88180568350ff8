//! A `redis-server` of one's own, on a free loopback port, that keeps nothing when it stops.
//!
//! `FROSTMAP_REDIS_SERVER` can name another program, such as `valkey-server`.
#![allow(dead_code, reason = "each user needs a part")]

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

pub struct Server {
    pub port: u16,
    options: Vec<String>,
    process: Child,
    folder: tempfile::TempDir,
}

impl Server {
    /// `{port}` in an option stands for its port, and `{tls}` and `{bus}` for other free ones.
    pub fn start(options: &[&str]) -> Self {
        // Another program may take a port between our choice and the server's start.
        let attempt = |_| {
            let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
            let ports @ [port, ..] =
                listeners.map(|listener| listener.local_addr().unwrap().port());
            let fill = |option: &&str| {
                let names = ["{port}", "{tls}", "{bus}"].into_iter().zip(ports);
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
