//! One definition of each piece of timed work, which criterion measures, or `turns` for the report.

use std::cell::RefCell;
use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};

use crate::results::{is_wanted, record, report_file};
use crate::turns::{Contender, alternate};

thread_local! {
    /// There are hundreds of rows, so the defaults are short. The command line overrides them.
    static CRITERION: RefCell<Criterion> = RefCell::new(
        Criterion::default()
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1))
            .sample_size(20)
            .nresamples(10_000)
            .configure_from_args(),
    );
}

/// One row of the comparison, which is a group for criterion. Ours is added first, and dropping the row measures it.
pub struct Row<'a> {
    name: String,
    operations: usize,
    contenders: Vec<(&'static str, Contender<'a>)>,
}

impl<'a> Row<'a> {
    /// Each piece of work in it does `operations` operations, on each thread.
    pub fn new(name: impl Into<String>, operations: usize) -> Self {
        Self { name: name.into(), operations, contenders: Vec::new() }
    }

    /// Adds work that times itself.
    pub fn timed(&mut self, who: &'static str, mut work: impl FnMut() -> Duration + 'a) {
        self.contenders.push((who, Box::new(move |times| (0..times).map(|_| work()).sum())));
    }

    /// The time includes dropping the result.
    pub fn add<R>(&mut self, who: &'static str, mut work: impl FnMut() -> R + 'a) {
        self.contenders.push((who, Box::new(move |times| repeat(times, &mut work))));
    }

    /// Each thread repeats the work that `prepare` gives it. The time is from the first start to the last end.
    pub fn on_threads<R, W: FnMut() -> R>(
        &mut self,
        who: &'static str,
        threads: usize,
        prepare: impl Fn(usize) -> W + Sync + 'a,
    ) {
        let run = move |times| together(threads, &prepare, |work| _ = repeat(times, work));
        self.contenders.push((who, Box::new(run)));
    }

    /// Like `on_threads`, for work that needs only its thread's number.
    pub fn each_thread(
        &mut self,
        who: &'static str,
        threads: usize,
        work: impl Fn(usize) + Sync + 'a,
    ) {
        let run = move |times| {
            together(threads, |thread| thread, |&mut thread| _ = repeat(times, || work(thread)))
        };
        self.contenders.push((who, Box::new(run)));
    }
}

impl Row<'_> {
    fn measure_with(&mut self, criterion: &mut Criterion) {
        let mut group = criterion.benchmark_group(&self.name);
        group.throughput(Throughput::Elements(self.operations as u64));
        group.sampling_mode(SamplingMode::Flat);
        for (who, run) in &mut self.contenders {
            group.bench_function(*who, |bencher| bencher.iter_custom(&mut *run));
        }
        group.finish();
    }

    fn measure_in_turns(&mut self) {
        let (names, mut contenders): (Vec<_>, Vec<_>) =
            self.contenders.iter_mut().map(|(who, run)| (*who, run)).unzip();
        if is_wanted(&self.name, &names) {
            let each = alternate(&mut contenders).into_iter().map(|ns| ns / self.operations as f64);
            record(&self.name, "ns", &Vec::from_iter(names.into_iter().zip(each)));
        }
    }
}

impl Drop for Row<'_> {
    fn drop(&mut self) {
        match report_file() {
            _ if std::thread::panicking() => {}
            Some(_) => self.measure_in_turns(),
            None => CRITERION.with_borrow_mut(|criterion| self.measure_with(criterion)),
        }
    }
}

fn repeat<R>(times: u64, mut work: impl FnMut() -> R) -> Duration {
    let start = Instant::now();
    (0..times).for_each(|_| drop(black_box(work())));
    start.elapsed()
}

/// How long `threads` threads take over `work`, once each has what `prepare` gives it.
pub fn together<S>(
    threads: usize,
    prepare: impl Fn(usize) -> S + Sync,
    work: impl Fn(&mut S) + Sync,
) -> Duration {
    let ready = Barrier::new(threads);
    let run = |thread| {
        let mut state = prepare(thread);
        ready.wait();
        let start = Instant::now();
        work(&mut state);
        (start, Instant::now())
    };
    let (starts, ends): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let spawned = Vec::from_iter((0..threads).map(|thread| scope.spawn(move || run(thread))));
        spawned.into_iter().map(|thread| thread.join().unwrap()).unzip()
    });
    ends.into_iter().max().unwrap() - starts.into_iter().min().unwrap()
}

/// "1 thread", "2 threads" and so on.
pub fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
