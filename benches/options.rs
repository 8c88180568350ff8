//! From a request's query string to a cache's result, for queries that repeat and for queries that are always new.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use support::requests::{Ours, RawGlue, TypedGlue, query};
use support::{Row, keys};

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

fn main() {
    for threads in [1, 2] {
        compare("Query to hit, 256 repeated", threads, Traffic::Repeated, 1_000);
        compare("Query to hit, every one new", threads, Traffic::New, 2 * NEW_QUERIES);
        compare("Query to miss, every one new", threads, Traffic::New, 1_000);
    }
}
