//! Worker threads follow published settings, override them with each request's query string, and memoise by
//! the result, while a writer publishes new versions.
//!
//!     cargo run --release --features config --example workers [FILE]

use std::collections::HashSet;
use std::error::Error;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use frostmap::config::{Format, Layers};
use frostmap::publish::Reader;
use frostmap::{Dict, Memo, Options, OptionsError, Published, Value, dict};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

const BUILT_IN: &str = r#"
name = "api"
retries = 3
timeout_ms = 250

[pool]
size = 8
"#;

#[derive(Default)]
struct Tally {
    reads: u64,
    with_options: u64,
    versions: HashSet<u64>,
}

/// Adds a query for each bool, integer and text in `value`, which gives that setting another value.
fn add_queries(name: &str, value: &Value, queries: &mut Vec<String>) {
    let child = |key: &str| match (name, utf8_percent_encode(key, NON_ALPHANUMERIC)) {
        ("", key) => key.to_string(),
        (_, key) => format!("{name}[{key}]"),
    };
    if let Some(table) = value.as_dict() {
        // A query cannot name a key that is empty or has a bracket, nor a top-level one with a dot.
        let has_name = |key: &str| {
            !(key.is_empty() || key.contains(['[', ']']) || name.is_empty() && key.contains('.'))
        };
        for (key, value) in table.iter().filter(|(key, _)| has_name(key)) {
            add_queries(&child(key), value, queries);
        }
    } else if let Some(flag) = value.as_bool() {
        queries.push(format!("{name}={}", !flag));
    } else if let Some(number) = value.as_u64() {
        queries.push(format!("{name}={}", number / 2));
    } else if value.as_str().is_some() {
        queries.push(format!("{name}=batch"));
    }
}

/// Half of the requests bring options of their own.
fn requests(settings: &Dict) -> Vec<String> {
    let mut queries = Vec::new();
    add_queries("", &settings.clone().into(), &mut queries);
    queries.truncate(3);
    queries.push("generation=0".into());
    queries.into_iter().flat_map(|query| [query, String::new()]).collect()
}

fn work(
    mut settings: Reader<Options<Dict>>,
    plans: &Memo<Options<Dict>, u64>,
    stop: &AtomicBool,
) -> Result<Tally, OptionsError> {
    let mut tally = Tally::default();
    let requests = requests(settings.get());
    while !stop.load(Relaxed) {
        for query in &requests {
            let options = settings.get().with_query(query)?;
            // The fingerprint stands for anything that is slow to derive from the options.
            plans.entry(&options).or_insert_with(|| options.fingerprint());
            tally.reads += 1;
            tally.with_options += u64::from(!query.is_empty());
        }
        tally.versions.insert(settings.version());
    }
    Ok(tally)
}

fn run() -> Result<(), Box<dyn Error>> {
    let layers = match std::env::args_os().nth(1) {
        Some(file) => Layers::new().file(file),
        None => Layers::new().text("the built-in settings", Format::Toml, BUILT_IN),
    };
    let loaded = layers.env("WORKERS").load()?;
    let version = |generation: u32| Options::new(&loaded | dict! { "generation" => generation });
    let (settings, later_versions) =
        (Published::new(version(0)?), (1..=40).map(version).collect::<Result<Vec<_>, _>>()?);
    let threads = thread::available_parallelism().map_or(2, usize::from);
    println!("{} top-level settings, {threads} workers", loaded.len());

    let (plans, stop, start) = (Memo::new(1_000), AtomicBool::new(false), Instant::now());
    let tallies = thread::scope(|scope| {
        let spawn = |_| scope.spawn(|| work(settings.reader(), &plans, &stop));
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        for version in later_versions {
            settings.publish(version);
            thread::sleep(Duration::from_millis(50));
        }
        stop.store(true, Relaxed);
        workers
            .into_iter()
            .map(|worker| worker.join().expect("a worker panicked"))
            .collect::<Result<Vec<_>, _>>()
    })?;

    let reads: u64 = tallies.iter().map(|tally| tally.reads).sum();
    let with_options: u64 = tallies.iter().map(|tally| tally.with_options).sum();
    let versions: HashSet<_> = tallies.iter().flat_map(|tally| &tally.versions).collect();
    let stats = plans.stats();
    println!("reads per second: {:.0}", reads as f64 / start.elapsed().as_secs_f64());
    println!("versions seen: {} of {}", versions.len(), settings.version() + 1);
    println!("requests with options: {with_options} of {reads}");
    println!("memo hit ratio: {:.4}% ({} loads)", 100.0 * stats.hit_ratio(), stats.loads);
    Ok(())
}

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
