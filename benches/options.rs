//! From a request's query string to a cache's result, for queries that repeat and for queries that are always new.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use frostmap::{Dict, Memo, Options, RequestRules};
use support::requests::{Ours, RawGlue, TypedGlue, query};
use support::{Row, caches, keys, search, shop};

const REQUESTS: usize = 1 << 15;

/// A thread's queries, in the order in which it gets them.
#[derive(Clone, Copy)]
enum Traffic {
    /// 256 queries, with Zipf's distribution.
    Repeated,
    /// So many in turn that a small cache has evicted each by the time that it comes again.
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

/// The texts of requests that follow Zipf's distribution over so many `kinds`, or that are all new.
fn texts(kinds: Option<usize>, text: impl Fn(usize) -> String) -> Vec<String> {
    let numbers =
        kinds.map_or_else(|| Vec::from_iter(0..LONG_RUN), |kinds| keys::zipf(kinds, LONG_RUN, 1));
    numbers.into_iter().map(text).collect()
}

/// Times our server and the typed glue on the same traffic.
fn compare_servers(
    (name, threads, kinds): (&str, usize, Option<usize>),
    text: impl Fn(usize) -> String,
    ours: impl Fn(&str) -> u64 + Sync,
    glue: impl Fn(&str) -> u64 + Sync,
) {
    let name = format!("{name}, {}", support::threads(threads));
    if support::is_wanted(&name, &["typed glue"]) {
        let texts = texts(kinds, text);
        let row = &mut Row::new(name, REQUESTS);
        add_in_turn(row, "frostmap", threads, &texts, ours);
        add_in_turn(row, "typed glue", threads, &texts, glue);
    }
}

fn compare_endpoints(traffic: &str, threads: usize, kinds: Option<usize>) {
    let (ours, glue) = (<search::Ours>::default(), search::TypedGlue::default());
    let row = (&*format!("Search, {traffic}"), threads, kinds);
    compare_servers(row, search::query, |query| ours.serve(query), |query| glue.serve(query));

    let (ours, glue) = (shop::Ours::default(), shop::TypedGlue::default());
    let row = (&*format!("Shop, {traffic}"), threads, kinds);
    compare_servers(row, shop::query, |query| ours.serve(query), |query| glue.serve(query));
}

/// The other ways in which a request can come. Every request is new.
fn compare_other_requests() {
    let row = |name| (name, 1, None);
    let (ours, glue) = (<search::Ours>::default(), search::TypedGlue::default());
    let escaped =
        |n| format!("{}&category=th%C3%A9+%26+caf%C3%A9", search::query(n).replace('+', "%20"));
    compare_servers(
        row("Other, escapes"),
        escaped,
        |query| ours.serve(query),
        |query| glue.serve(query),
    );

    let rules = &RequestRules::new();
    let ours_json = |body: &str| ours.serve_json(rules, body);
    compare_servers(row("Other, a JSON body"), search::body, ours_json, |body| {
        glue.serve_json(body)
    });

    for (name, mistake) in
        [("Other, refusing a name", "per_pgae=5"), ("Other, refusing a value", "per_page=x")]
    {
        let text = |n| format!("{}&{mistake}", search::query(n));
        compare_servers(row(name), text, |query| ours.refuse(query), |query| glue.refuse(query));
    }

    let (ours, rules, quick) = (
        search::Ours::<search::Defaulted>::default(),
        RequestRules::new(),
        caches::quick(search::RESULTS),
    );
    compare_servers(
        row("Other, parse"),
        search::query,
        |query| ours.result(&rules.parse(query).unwrap()),
        |query| {
            caches::result::<search::Defaulted>(&quick, serde_urlencoded::from_str(query).unwrap())
        },
    );

    let (ours, glue) = (shop::Ours::default(), shop::TypedGlue::default());
    let repeated = |n| shop::query(n).replace(',', "&tags=");
    let glue_repeated = |query: &str| glue.serve_repeated(query);
    compare_servers(
        row("Other, a repeated name"),
        repeated,
        |query| ours.serve(query),
        glue_repeated,
    );

    let defaults = Dict::from_serialize(&<search::Search>::default()).unwrap();
    let (ours, glue) = (Options::new(defaults).unwrap(), search::TypedGlue::default());
    let results = Memo::<Options<Dict>, u64>::new(search::RESULTS);
    let untyped =
        |query: &str| results.entry(&ours.with_query(query).unwrap()).or_insert_with(|| 1);
    compare_servers(row("Other, Options<Dict>"), search::query, untyped, |query| glue.serve(query));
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
        compare_endpoints("every query new", threads, None);
        compare_endpoints("Zipf over a million", threads, Some(1_000_000));
        compare_endpoints("Zipf over 2,000", threads, Some(2_000));
        compare("Query to hit, 256 repeated", threads, Traffic::Repeated, 1_000);
        compare("Query to hit, every one new", threads, Traffic::New, 2 * NEW_QUERIES);
        compare("Query to miss, every one new", threads, Traffic::New, 1_000);
    }
    compare_other_requests();
}
