//! Times the contenders of a row in turns, so that a slow spell of the machine falls on all alike.

use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use crate::results::{is_wanted, record};

const TURNS: usize = 9;
const SHORTEST_TURN: Duration = Duration::from_millis(25);

/// Does its work so many times, and says how long that took.
type Contender<'a> = Box<dyn FnMut(u32) -> Duration + 'a>;

/// One row of the comparison. Ours is added first, and dropping the row measures it.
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

impl Drop for Row<'_> {
    fn drop(&mut self) {
        if !is_wanted(&self.name) || std::thread::panicking() {
            return;
        }
        let calibrate = |(_, run): &mut (_, Contender<'_>)| {
            (0..31).map(|power| 1 << power).find(|&times| run(times) >= SHORTEST_TURN).unwrap()
        };
        let times = Vec::from_iter(self.contenders.iter_mut().map(calibrate));
        let mut samples = vec![Vec::new(); times.len()];
        for _ in 0..TURNS {
            for (at, (_, run)) in self.contenders.iter_mut().enumerate() {
                let each = run(times[at]).as_secs_f64() * 1e9 / f64::from(times[at]);
                samples[at].push(each / self.operations as f64);
            }
        }
        let names = self.contenders.iter().map(|(who, _)| *who);
        record(&self.name, "ns", &Vec::from_iter(names.zip(samples.into_iter().map(median))));
    }
}

fn repeat<R>(times: u32, mut work: impl FnMut() -> R) -> Duration {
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

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// "1 thread", "2 threads" and so on.
pub fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
