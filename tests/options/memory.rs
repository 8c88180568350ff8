//! What repeats cost, and what is remembered for them.

use std::sync::Barrier;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::thread;

use frostmap::{Memo, Options, dict};
use serde::{Deserialize, Serialize};

use crate::heap::{measure, without_allocating};
use crate::render::{Render, defaults};

#[test]
fn a_repeated_request_allocates_nothing_on_any_thread() {
    let (defaults, pages) = (defaults(), Memo::<Options<Render>, u32>::new(10));
    let tenant = dict! { "title" => "a title that is too long to be stored inline" };
    let serve = || {
        let options = defaults.with(&tenant).unwrap().with_query("size.width=2&tags=a").unwrap();
        let options = options.with_pairs([("crop", "true")]).unwrap().with_query("").unwrap();
        pages.entry(&options).or_insert_with(|| options.size.width)
    };
    let repeat = || assert_eq!((serve(), serve(), without_allocating(serve)), (2, 2, 2));
    repeat();
    thread::scope(|scope| _ = scope.spawn(repeat));
    repeat();
}

#[test]
fn a_full_table_remembers_a_request_that_comes_twice() {
    let defaults = defaults();
    (0..10_000).for_each(|n| drop(defaults.with_query(&format!("size.width={n}"))));
    let serve = || defaults.with_query("size.height=7").unwrap().size.height;
    assert_eq!((serve(), serve(), without_allocating(serve)), (7, 7, 7));
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn what_is_remembered_is_bounded_and_freed_with_the_last_handle() {
    type Query = fn(usize) -> String;
    let floods: [(usize, Query); 4] = [
        (20_000, |n| format!("size.width={n}")),
        (300, |n| format!("title={n}{}", "a".repeat(60_000))),
        (100, |n| format!("size.width={n}&tags={}", ",".repeat(10_000))),
        (100, |n| String::from_iter((0..1_000).map(|key| format!("headers.{key}={n}&")))),
    ];
    drop(defaults().with_query("crop=true"));
    for (count, query) in floods {
        let ((), usage) = measure(|| {
            let defaults = defaults();
            (0..count).for_each(|n| drop(defaults.with_query(&query(n)).unwrap()));
        });
        assert!(usage.peak < 6 << 20 && usage.kept == 0, "{usage:?} for {:.30}", query(0));
    }
}

#[test]
fn no_value_outlives_its_handles_whichever_goes_last() {
    static ALIVE: AtomicIsize = AtomicIsize::new(0);
    #[derive(PartialEq, Serialize, Deserialize)]
    struct Tracked {
        n: u32,
        #[serde(skip)]
        token: Token,
    }
    #[derive(PartialEq)]
    struct Token;
    impl Default for Token {
        fn default() -> Self {
            ALIVE.fetch_add(1, SeqCst);
            Self
        }
    }
    impl Drop for Token {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, SeqCst);
        }
    }
    for _ in 0..200 {
        let defaults = Options::new(Tracked { n: 0, token: Default::default() }).unwrap();
        let (tenant, start) = (defaults.with_query("n=1").unwrap(), Barrier::new(3));
        thread::scope(|scope| {
            for mut options in [defaults, tenant.clone(), tenant] {
                let start = &start;
                scope.spawn(move || {
                    start.wait();
                    for n in [2, 1, 2, 2, 3, 0] {
                        options = options.with_pairs([("n", n.to_string())]).unwrap();
                        assert_eq!(options.n, n);
                    }
                });
            }
        });
        assert_eq!(ALIVE.load(SeqCst), 0);
    }
}
