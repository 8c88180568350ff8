//! Times the contenders of a row in alternating turns, so that a slow spell of the machine falls on all alike.
//!
//! criterion measures one contender after another, which suits comparing two versions of one. The published ratios
//! compare different contenders, and come from here.

use std::time::{Duration, Instant};

const TURNS: usize = 9;
const SHORTEST_TURN: Duration = Duration::from_millis(25);

/// It does its work so many times, and says how long that took.
pub(crate) type Contender<'a> = Box<dyn FnMut(u64) -> Duration + 'a>;

/// The median nanoseconds that each contender takes to do its work once.
pub(crate) fn alternate(contenders: &mut [&mut Contender<'_>]) -> Vec<f64> {
    let repeats = Vec::from_iter(contenders.iter_mut().map(|run| calibrate(run)));
    let mut samples = vec![Vec::new(); repeats.len()];
    for _ in 0..TURNS {
        for ((run, &times), samples) in contenders.iter_mut().zip(&repeats).zip(&mut samples) {
            samples.push(run(times).as_secs_f64() * 1e9 / times as f64);
        }
    }
    samples.into_iter().map(median).collect()
}

/// How often the work must be repeated to fill a turn. Work that spends most of its time preparing gets ten turns' time.
fn calibrate(run: &mut Contender<'_>) -> u64 {
    let fills_a_turn = |&times: &u64| {
        let start = Instant::now();
        run(times) >= SHORTEST_TURN || start.elapsed() >= 10 * SHORTEST_TURN
    };
    (0..40).map(|power| 1 << power).find(fills_a_turn).expect("the work was optimised away")
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
