//! What the benchmarks share: criterion's settings, threads, and the record of untimed figures.
#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod caches;
pub mod documents;
pub mod keys;
pub mod rows;
pub mod traces;

use std::path::{Path, PathBuf};
use std::sync::Barrier;
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode, Throughput};

pub type Row<'a> = BenchmarkGroup<'a, WallTime>;

/// Where `report.py` looks for results.
fn results() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("results")
}

/// Runs `benchmarks` under criterion, with the filter and options of the command line.
pub fn run(benchmarks: impl FnOnce(&mut Criterion)) {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .nresamples(2_000)
        .output_directory(&results())
        .configure_from_args();
    benchmarks(&mut criterion);
}

/// One row of the comparison, in which an iteration does `operations` operations.
pub fn row<'a>(criterion: &'a mut Criterion, name: &str, operations: usize) -> Row<'a> {
    let mut row = criterion.benchmark_group(name);
    row.throughput(Throughput::Elements(operations as u64)).sampling_mode(SamplingMode::Flat);
    row
}

/// Times `threads` threads that each repeat the work that `prepare` gives them, until the last ends.
pub fn on_threads<W: FnMut()>(
    row: &mut Row<'_>,
    name: &str,
    threads: usize,
    prepare: impl Fn(usize) -> W + Sync,
) {
    row.bench_function(name, |bencher| {
        bencher.iter_custom(|iterations| {
            let times = together(threads, |thread, start| {
                let mut work = prepare(thread);
                start.wait();
                let began = Instant::now();
                (0..iterations).for_each(|_| work());
                began.elapsed()
            });
            times.into_iter().max().unwrap_or_default()
        });
    });
}

/// The results of `work` on each of `threads` threads, which share a barrier.
pub fn together<R: Send>(threads: usize, work: impl Fn(usize, &Barrier) -> R + Sync) -> Vec<R> {
    let (work, start) = (&work, &Barrier::new(threads));
    std::thread::scope(|scope| {
        let spawned = (0..threads).map(|thread| scope.spawn(move || work(thread, start)));
        spawned.collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Prints a row that criterion does not time, and saves it for the report.
pub fn record(name: &str, unit: &str, figures: &[(&str, f64)]) {
    let shown: Vec<_> = figures.iter().map(|(who, figure)| format!("{who} {figure:.2}")).collect();
    println!("{name} ({unit}): {}", shown.join(", "));
    let row = serde_json::json!({ "row": name, "unit": unit, "figures": figures });
    let file = name.replace(|c: char| !c.is_alphanumeric(), "_") + ".row.json";
    std::fs::create_dir_all(results()).unwrap();
    std::fs::write(results().join(file), row.to_string()).unwrap();
}

/// The files of the folder that an environment variable names, in order. None if it is unset.
pub fn files_in(variable: &str) -> Vec<PathBuf> {
    let Some(folder) = std::env::var_os(variable) else {
        eprintln!("{variable} is not set, so the rows that need its files are left out");
        return Vec::new();
    };
    files_of(folder)
}

pub fn files_of(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(&folder)
        .unwrap_or_else(|error| panic!("cannot list {}: {error}", folder.as_ref().display()));
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}
