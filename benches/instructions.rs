//! The instructions of one operation, counted by valgrind's callgrind. Unlike times, they barely move between machines.
//!
//! The program runs itself under callgrind once for each count, and only what happens in `measured` is counted.

use std::convert::Infallible;
use std::hint::black_box;
use std::process::Command;
use std::sync::Arc;

use arc_swap::ArcSwap;
use frostmap::{Memo, Published};
use support::caches::{self, Quick};
use support::requests::{self, Ours, TypedGlue};
use support::search::{self, Flattened, WithRules};
use support::shop;

const OPERATIONS: u64 = 40_000;
const KEYS: u64 = 10_000;
const CAPACITY: usize = 20_000;

/// A row's name, what we do, the peer's name, and what the peer does.
type Row = (&'static str, fn(), &'static str, fn());

const ROWS: [Row; 12] = [
    (
        "a hit",
        || count(filled(Memo::new(CAPACITY), Memo::insert), |memo, n| memo.get(&old(n)).unwrap()),
        "quick_cache",
        || count(filled(quick(), Quick::insert), |cache, n| cache.get(&old(n)).unwrap()),
    ),
    (
        "a miss that evicts",
        || count(Memo::new(CAPACITY), |memo, n| memo.get_or_insert_with(&n, || n)),
        "quick_cache",
        || count(quick(), |cache, n| cache.get_or_insert_with(&n, || Ok::<_, Infallible>(n))),
    ),
    (
        "a write that replaces",
        || count(Memo::new(CAPACITY), |memo, n| memo.insert(old(n), n)),
        "quick_cache",
        || count(quick(), |cache, n| cache.insert(old(n), n)),
    ),
    (
        "a repeated request",
        || count_requests(256, Ours::new(1_000), Ours::serve),
        "typed glue",
        || count_requests(256, TypedGlue::new(1_000), TypedGlue::serve),
    ),
    (
        "a new request",
        || count_requests(2 * OPERATIONS, Ours::new(1_000), Ours::serve),
        "typed glue",
        || count_requests(2 * OPERATIONS, TypedGlue::new(1_000), TypedGlue::serve),
    ),
    (
        "a new search",
        || count_searches(<search::Ours>::serve),
        "typed glue",
        || count_searches(search::TypedGlue::serve),
    ),
    (
        "a new search under rules",
        || count_searches(WithRules::serve),
        "no rules",
        || count_searches(<search::Ours>::serve),
    ),
    (
        "a new search with an ignored name",
        || count_searches_ending("&utm_source=mail", WithRules::default(), WithRules::serve),
        "no rules",
        || count_searches(<search::Ours>::serve),
    ),
    (
        "a new search that a check changes",
        || count_searches_ending("", WithRules::normalising(), WithRules::serve),
        "no rules",
        || count_searches(<search::Ours>::serve),
    ),
    (
        "a new search under flatten",
        || count_searches(search::Ours::<Flattened>::serve),
        "no flatten",
        || count_searches(<search::Ours>::serve),
    ),
    (
        "a new request to the shop",
        || count_shopping(shop::Ours::serve),
        "typed glue",
        || count_shopping(shop::TypedGlue::serve),
    ),
    (
        "a publish",
        || count(Published::new(0), |slot, n| slot.publish(n)),
        "ArcSwap::store",
        || count(ArcSwap::from_pointee(0), |slot, n| slot.store(Arc::new(n))),
    ),
];

fn quick() -> Quick<u64> {
    caches::quick(CAPACITY)
}

/// One of `KEYS` keys, in a scattered order.
fn old(number: u64) -> u64 {
    (number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) % KEYS
}

fn filled<C>(cache: C, insert: fn(&C, u64, u64)) -> C {
    (0..KEYS).for_each(|key| insert(&cache, key, key));
    cache
}

/// So many different queries come in turn.
fn count_requests<S>(kinds: u64, server: S, serve: impl Fn(&S, &str) -> u64) {
    let queries = Vec::from_iter((0..kinds as usize).map(requests::query));
    count(server, |server, n| serve(server, black_box(&queries[(n % kinds) as usize])));
}

fn count_searches<S: Default>(serve: impl Fn(&S, &str) -> u64) {
    count_searches_ending("", S::default(), serve);
}

fn count_shopping<S: Default>(serve: impl Fn(&S, &str) -> u64) {
    let queries = Vec::from_iter((0..2 * OPERATIONS as usize).map(shop::query));
    count(S::default(), |server, n| serve(server, black_box(&queries[n as usize])));
}

fn count_searches_ending<S>(ending: &str, server: S, serve: impl Fn(&S, &str) -> u64) {
    let queries = Vec::from_iter((0..2 * OPERATIONS as usize).map(|n| search::query(n) + ending));
    count(server, |server, n| serve(server, black_box(&queries[n as usize])));
}

/// `operation` gets a new number each time. A first batch warms it up.
fn count<S, R>(subject: S, operation: impl Fn(&S, u64) -> R) {
    let mut numbers = 0..;
    let mut batch = || {
        for number in numbers.by_ref().take(OPERATIONS as usize) {
            black_box(operation(&subject, number));
        }
    };
    batch();
    measured(&mut batch);
}

#[inline(never)]
#[unsafe(no_mangle)]
fn measured(work: &mut dyn FnMut()) {
    work();
    // This keeps the call from becoming a jump, which callgrind would not count as inside.
    black_box(());
}

fn under_callgrind(index: usize) -> f64 {
    let profile = format!("{}/callgrind.{index}.out", env!("CARGO_TARGET_TMPDIR"));
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--toggle-collect=measured"])
        .arg(format!("--callgrind-out-file={profile}"))
        .arg(std::env::current_exe().unwrap())
        .env("FROSTMAP_COUNT", index.to_string())
        .output()
        .expect("valgrind must be installed");
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}");
    let total = log.lines().find_map(|line| line.split_once("Collected :")?.1.trim().parse().ok());
    total.filter(|&total: &f64| total > 0.0).expect("callgrind counted nothing") / OPERATIONS as f64
}

fn main() {
    if let Ok(index) = std::env::var("FROSTMAP_COUNT") {
        let mut counts = ROWS.iter().flat_map(|&(_, ours, _, theirs)| [ours, theirs]);
        return counts.nth(index.parse().unwrap()).unwrap()();
    }
    for (at, (name, _, peer, _)) in ROWS.into_iter().enumerate() {
        let name = format!("Instructions of {name}");
        if support::is_figure_wanted(&name) {
            let [ours, theirs] = [2 * at, 2 * at + 1].map(under_callgrind);
            support::record(&name, "instructions", &[("frostmap", ours), (peer, theirs)]);
        }
    }
}
