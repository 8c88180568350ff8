//! Worker threads follow published settings, lay each request's options over them, and memoise by the
//! result, while a writer publishes new versions.
//!
//!     cargo run --release --features config --example workers [FILE]

use std::collections::HashSet;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use frostmap::config::{Format, Layers};
use frostmap::{DeepOverlayKey, Dict, Memo, Published, Reader, dict};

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

/// Half of the requests bring options of their own.
fn requests() -> Vec<Dict> {
    let with_options = [
        dict! { "timeout_ms" => 50 },
        dict! { "retries" => 0, "trace" => true },
        dict! { "pool" => dict! { "size" => 2 } },
        dict! { "name" => "batch", "timeout_ms" => 5_000 },
    ];
    with_options.into_iter().flat_map(|options| [options, Dict::EMPTY]).collect()
}

fn work(mut settings: Reader<Dict>, plans: &Memo<DeepOverlayKey, u64>, stop: &AtomicBool) -> Tally {
    let mut tally = Tally::default();
    let requests = requests();
    while !stop.load(Relaxed) {
        for request in &requests {
            let options = settings.get().overlay_deep(request);
            // The fingerprint stands for anything that is slow to derive from the options.
            plans.get_or_insert_with(&options, || options.freeze().fingerprint());
            tally.reads += 1;
            tally.with_options += u64::from(!request.is_empty());
        }
        tally.versions.insert(settings.version());
    }
    tally
}

fn main() -> ExitCode {
    let layers = match std::env::args_os().nth(1) {
        Some(file) => Layers::new().file(file),
        None => Layers::new().text("the built-in settings", Format::Toml, BUILT_IN),
    };
    let settings = match layers.env("WORKERS").load() {
        Ok(settings) => Published::new(settings),
        Err(error) => {
            eprintln!("error: {error}");
            return ExitCode::FAILURE;
        }
    };
    let threads = thread::available_parallelism().map_or(2, usize::from);
    println!("{} top-level settings, {threads} workers", settings.load().len());

    let (plans, stop, start) = (Memo::new(1_000), AtomicBool::new(false), Instant::now());
    let tallies: Vec<Tally> = thread::scope(|scope| {
        let spawn = |_| scope.spawn(|| work(settings.reader(), &plans, &stop));
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        for generation in 1..=40 {
            settings.update(|old| old | dict! { "generation" => generation });
            thread::sleep(Duration::from_millis(50));
        }
        stop.store(true, Relaxed);
        workers.into_iter().map(|worker| worker.join().expect("a worker panicked")).collect()
    });

    let reads: u64 = tallies.iter().map(|tally| tally.reads).sum();
    let with_options: u64 = tallies.iter().map(|tally| tally.with_options).sum();
    let versions: HashSet<_> = tallies.iter().flat_map(|tally| &tally.versions).collect();
    let stats = plans.stats();
    println!("reads per second: {:.0}", reads as f64 / start.elapsed().as_secs_f64());
    println!("versions seen: {} of {}", versions.len(), settings.version() + 1);
    println!("requests with options: {with_options} of {reads}");
    println!("memo hit ratio: {:.4}% ({} loads)", 100.0 * stats.hit_ratio(), stats.loads);
    ExitCode::SUCCESS
}
