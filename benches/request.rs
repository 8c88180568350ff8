//! A whole request: read the current defaults, lay the options over them, look one setting up, and
//! hit a cache keyed by the result.
//!
//! The glue is `arc_swap::Cache`, hashbrown, and quick_cache keyed by the version and the request's
//! pairs, which it borrows for a hit. It takes the pairs in the order in which they came.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::hint::black_box;
use std::sync::Arc;

use arc_swap::{ArcSwap, Cache};
use frostmap::dict::OverlayKey;
use frostmap::publish::Reader;
use frostmap::{Dict, Memo, Published, Text, Value, dict};
use quick_cache::Equivalent;
use support::{Row, caches, keys};

const REQUESTS: usize = 1 << 15;

/// How many different sets of options there are.
const KINDS: usize = 64;

type Pairs = Vec<(Text, Value)>;

fn main() {
    for threads in [1, 2] {
        let on = support::threads(threads);
        flat(&format!("Request, no options, {on}"), 48, threads, |_, _| Vec::new());
        for len in [48, 2_048] {
            let name = format!("Request, 2 overrides of {len} defaults, {on}");
            flat(&name, len, threads, |names, kind| vec![pair(names, kind), pair(names, kind + 7)]);
            let name = format!("Request, 1 override of {len} defaults and a new key, {on}");
            flat(&name, len, threads, |names, kind| {
                vec![pair(names, kind), ("trace_id".into(), (kind % 8).into())]
            });
        }
        afresh(&format!("Request that first builds its 2 options, {on}"), threads);
        deep(&format!("Request, a leaf three levels down, {on}"), threads);
    }
}

/// One of every kind of value that settings have, in turn.
fn mixed(n: usize) -> Value {
    match n % 6 {
        0 | 1 => n.into(),
        2 => n.is_multiple_of(4).into(),
        3 => format!("level-{n}").into(),
        4 => format!("https://node-{n}.internal.example/api").into(),
        _ => [n as f64, 0.5].into(),
    }
}

fn pair(names: &[Text], kind: usize) -> (Text, Value) {
    let at = kind * 5 % names.len();
    (names[at].clone(), mixed(at + 6 * (kind + 1)))
}

/// A thread's own stream of requests. None shares memory with a stored key, and all are in the
/// processor's cache, as a request that was just parsed is.
struct Stream<R> {
    kinds: Vec<R>,
    order: Vec<usize>,
}

impl<R> Stream<R> {
    fn new(thread: usize, request: impl Fn(usize) -> R) -> Self {
        Self {
            kinds: (0..KINDS).map(request).collect(),
            order: keys::zipf(KINDS, REQUESTS, thread as u64),
        }
    }

    fn iter(&self) -> impl Iterator<Item = &R> {
        self.order.iter().map(|&kind| &self.kinds[kind])
    }
}

#[derive(PartialEq, Eq)]
struct Key(u64, Pairs);

#[derive(Hash)]
struct Lent<'a>(u64, &'a [(Text, Value)]);

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Lent(self.0, &self.1).hash(state);
    }
}

impl Equivalent<Key> for Lent<'_> {
    fn equivalent(&self, key: &Key) -> bool {
        self.0 == key.0 && self.1 == key.1
    }
}

/// `receive` makes the pairs of one request.
fn glue<'a>(
    row: &mut Row<'a>,
    threads: usize,
    defaults: impl Iterator<Item = (Text, Value)>,
    asked: &'a str,
    options: impl Fn(usize) -> Pairs + Sync + 'a,
    receive: impl Fn(&Pairs) -> Cow<'_, Pairs> + Copy + Sync + 'a,
) {
    let swap =
        Arc::new(ArcSwap::from_pointee((0, hashbrown::HashMap::<_, _>::from_iter(defaults))));
    let quick = Arc::new(caches::quick(1_000));
    row.on_threads("the glue", threads, move |thread| {
        let (mut cache, quick) = (Cache::new(Arc::clone(&swap)), Arc::clone(&quick));
        let requests = Stream::new(thread, &options);
        move || {
            for request in requests.iter() {
                let request = &*receive(request);
                let ((version, defaults), asked) =
                    (&**black_box(&mut cache).load(), black_box(asked));
                let given = request.iter().find(|(key, _)| key == asked).map(|(_, value)| value);
                black_box(given.or_else(|| defaults.get(asked)));
                if black_box(quick.get(&Lent(*version, request))).is_none() {
                    quick.insert(Key(*version, request.clone()), 1_u64);
                }
            }
        }
    });
}

#[inline]
fn serve(
    settings: &mut Reader<Dict>,
    request: &Dict,
    asked: &str,
    memo: &Memo<OverlayKey<Text, Value>, u64>,
) {
    let options = black_box(settings).get().overlay(request);
    black_box(options.get(black_box(asked)));
    black_box(memo.get_or_insert_with(&options, || 1));
}

fn flat(name: &str, len: usize, threads: usize, options: impl Fn(&[Text], usize) -> Pairs + Sync) {
    let some = keys::settings(len.min(256));
    let name_of = |n: usize| match n / some.len() {
        0 => Text::from(&some[n]),
        group => format!("{}{group}", some[n % some.len()]).into(),
    };
    let names = &Vec::from_iter((0..len).map(name_of));
    let defaults = || names.iter().cloned().zip((0..).map(mixed));
    let (asked, options) = (names[6].as_str(), |kind| options(names, kind));
    let (published, memo) = (Published::new(Dict::from_iter(defaults())), &Memo::new(1_000));

    let row = &mut Row::new(name, REQUESTS);
    row.on_threads("frostmap", threads, |thread| {
        let (mut reader, requests) =
            (published.reader(), Stream::new(thread, |n| options(n).into()));
        move || {
            for request in requests.iter() {
                serve(&mut reader, request, asked, memo);
            }
        }
    });
    glue(row, threads, defaults(), asked, options, |pairs| Cow::Borrowed(pairs));
}

/// Ours freezes a dict, and the glue fills a vector.
fn afresh(name: &str, threads: usize) {
    let names = &Vec::from_iter(keys::settings(48).into_iter().map(Text::from));
    let defaults = || names.iter().cloned().zip((0..).map(mixed));
    let (asked, options) =
        (names[6].as_str(), |kind| vec![pair(names, kind), pair(names, kind + 7)]);
    let (published, memo) = (Published::new(Dict::from_iter(defaults())), &Memo::new(1_000));

    let row = &mut Row::new(name, REQUESTS);
    row.on_threads("frostmap", threads, |thread| {
        let (mut reader, requests) = (published.reader(), Stream::new(thread, options));
        move || {
            for pairs in requests.iter() {
                serve(&mut reader, &pairs.iter().cloned().collect(), asked, memo);
            }
        }
    });
    glue(row, threads, defaults(), asked, options, |pairs| Cow::Owned(pairs.clone()));
}

/// The glue keeps its defaults flat, by their dotted paths.
fn deep(name: &str, threads: usize) {
    let [sections, leaves] =
        [keys::SECTIONS, keys::OPTIONS].map(|names| Vec::from_iter(names.split_whitespace()));
    let each = sections.iter().flat_map(|section| leaves.iter().map(move |leaf| (section, leaf)));
    let paths =
        Vec::from_iter(each.map(|(section, leaf)| format!("server.{section}.{leaf}").into()));
    let defaults = || paths.iter().cloned().zip((0..).map(mixed));
    let nest = |dict: Dict, (path, value): (Text, Value)| dict.with_path(&path, value).unwrap();
    let published = Published::new(defaults().fold(dict! { "name" => "api" }, nest));
    let (asked, memo) = (paths[6].as_str(), &Memo::new(1_000));

    let row = &mut Row::new(name, REQUESTS);
    row.on_threads("frostmap", threads, |thread| {
        let requests = Stream::new(thread, |kind| nest(Dict::EMPTY, pair(&paths, kind)));
        let mut reader = published.reader();
        move || {
            for request in requests.iter() {
                let options = black_box(&mut reader).get().overlay_deep(request);
                black_box(options.get_path(black_box(asked)).as_deref());
                black_box(memo.get_or_insert_with(&options, || 1_u64));
            }
        }
    });
    glue(
        row,
        threads,
        defaults(),
        asked,
        |kind| vec![pair(&paths, kind)],
        |pairs| Cow::Borrowed(pairs),
    );
}
