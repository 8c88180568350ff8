//! From a request's query string to a cache's result, for queries that repeat and for queries that are always new.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use support::requests::{Ours, RawGlue, TypedGlue, query};
use support::{Row, keys, search};

const REQUESTS: usize = 1 << 15;

/// A thread's queries, in the order in which it gets them.
#[derive(Clone, Copy)]
enum Traffic {
    /// 256 queries, with Zipf's distribution.
    Repeated,
    /// So many in turn that `Options` has forgotten each by the time that it comes again.
    New,
}

/// How many different queries there are in the traffic that is always new.
const NEW_QUERIES: usize = 1 << 18;

/// Adds a contender that answers each query with `serve`.
fn add<'a>(
    row: &mut Row<'a>,
    who: &'static str,
    threads: usize,
    traffic: Traffic,
    serve: impl Fn(&str) -> u64 + Sync + 'a,
) {
    let kinds = if let Traffic::Repeated = traffic { 256 } else { NEW_QUERIES };
    let queries = Vec::from_iter((0..kinds).map(query));
    let orders =
        Vec::from_iter((0..threads).map(|thread| keys::zipf(256, REQUESTS, thread as u64)));
    let next = AtomicUsize::new(0);
    row.each_thread(who, threads, move |thread| match traffic {
        Traffic::Repeated => {
            orders[thread].iter().for_each(|&kind| _ = black_box(serve(black_box(&queries[kind]))))
        }
        Traffic::New => {
            let batch = &queries[next.fetch_add(REQUESTS, Relaxed) % NEW_QUERIES..][..REQUESTS];
            batch.iter().for_each(|query| _ = black_box(serve(black_box(query))));
        }
    });
}

fn compare(name: &str, threads: usize, traffic: Traffic, capacity: usize) {
    let name = format!("{name}, {}", support::threads(threads));
    if !support::is_wanted(&name, &["typed glue", "raw glue"]) {
        return;
    }
    let servers = (Ours::new(capacity), TypedGlue::new(capacity), RawGlue::new(capacity));
    let ours = |query: &str| servers.0.serve(query);
    let typed = |query: &str| servers.1.serve(query);
    let raw = |query: &str| servers.2.serve(query);
    if capacity > NEW_QUERIES {
        (0..NEW_QUERIES).map(query).for_each(|query| assert_eq!(ours(&query), typed(&query)));
    }

    let row = &mut Row::new(name, REQUESTS);
    add(row, "frostmap", threads, traffic, ours);
    add(row, "typed glue", threads, traffic, typed);
    if let Traffic::Repeated = traffic {
        add(row, "raw glue", threads, traffic, raw);
    }
}

/// So many requests come before any comes again in its turn. That is far more than any of the caches holds.
const LONG_RUN: usize = 1 << 20;

/// The search endpoint, on queries that follow Zipf's distribution over so many `kinds`, or that are all new.
fn compare_search(traffic: &str, threads: usize, kinds: Option<usize>) {
    let name = format!("Search, {traffic}, {}", support::threads(threads));
    if !support::is_wanted(&name, &["typed glue", "with rules"]) {
        return;
    }
    let numbers =
        kinds.map_or_else(|| Vec::from_iter(0..LONG_RUN), |kinds| keys::zipf(kinds, LONG_RUN, 1));
    let queries = Vec::from_iter(numbers.into_iter().map(search::query));
    let servers =
        (<search::Ours>::default(), search::TypedGlue::default(), search::WithRules::default());
    let row = &mut Row::new(name, REQUESTS);
    add_in_turn(row, "frostmap", threads, &queries, |query| servers.0.serve(query));
    add_in_turn(row, "typed glue", threads, &queries, |query| servers.1.serve(query));
    add_in_turn(row, "with rules", threads, &queries, |query| servers.2.serve(query));
}

/// Each timed run takes the next of the queries, so that no cache learns a long tail by having it replayed.
fn add_in_turn<'a>(
    row: &mut Row<'a>,
    who: &'static str,
    threads: usize,
    queries: &'a [String],
    serve: impl Fn(&str) -> u64 + Sync + 'a,
) {
    let next = AtomicUsize::new(0);
    row.each_thread(who, threads, move |_| {
        let batch = &queries[next.fetch_add(REQUESTS, Relaxed) % queries.len()..][..REQUESTS];
        batch.iter().for_each(|query| _ = black_box(serve(black_box(query))));
    });
}

fn main() {
    for threads in [1, 2] {
        compare_search("every query new", threads, None);
        compare_search("Zipf over a million", threads, Some(1_000_000));
        compare_search("Zipf over 2,000", threads, Some(2_000));
        compare("Query to hit, 256 repeated", threads, Traffic::Repeated, 1_000);
        compare("Query to hit, every one new", threads, Traffic::New, 2 * NEW_QUERIES);
        compare("Query to miss, every one new", threads, Traffic::New, 1_000);
    }
}
