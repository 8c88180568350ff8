//! One configuration for many processes: push a file to Redis, and follow it anywhere.
//!
//!     cargo run --features redis --example fleet follow URL KEY
//!     cargo run --features redis --example fleet push URL KEY FILE
//!
//! A password can go in `REDIS_PASSWORD`, where other users of the machine do not see it.

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use frostmap::config::{Layers, Redis, Status};

const USAGE: &str = "usage: fleet push URL KEY FILE, or fleet follow URL KEY";

fn redis(url: &str, key: &str) -> Result<Redis, Box<dyn Error>> {
    let redis = Redis::new(url, key)?;
    Ok(match std::env::var("REDIS_PASSWORD") {
        Ok(password) => redis.password(password),
        Err(_) => redis,
    })
}

fn push(redis: &Redis, file: &str) -> Result<(), Box<dyn Error>> {
    let settings = Layers::new().file(file).load()?;
    println!("stored version {}", redis.writer().write(&settings)?);
    Ok(())
}

/// Prints keys and never values, which may be secrets.
fn follow(redis: Redis) -> Result<(), Box<dyn Error>> {
    let live = Layers::new().optional_redis(redis).live()?;
    let mut settings = live.published().reader();
    let mut old = settings.get().clone();
    println!("following {} settings", old.len());

    let report = |status: &Status| match status.error() {
        Some(error) => eprintln!("stale for {:.1?}: {error}", status.stale_for()),
        None => eprintln!("up to date"),
    };
    let _watch = live.status().watch(move |_, status| report(status));
    report(&live.status().load());

    loop {
        let new = settings.wait(Duration::MAX)?;
        old.diff(new).for_each(|change| println!("changed: {}", change.key()));
        old = new.clone();
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["push", url, key, file] => redis(url, key).and_then(|redis| push(&redis, file)),
        ["follow", url, key] => redis(url, key).and_then(follow),
        _ => Err(USAGE.into()),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
