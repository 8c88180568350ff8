//! What a request allocates, and what is left of it afterwards.

use std::sync::Barrier;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::thread;

use frostmap::{Fields, Memo, Options};
use serde::{Deserialize, Serialize};

use crate::heap::{measure, without_allocating};
use crate::render::{Render, defaults};

#[test]
fn a_warm_thread_reads_a_usual_query_without_allocating() {
    let (defaults, pages) = (defaults(), Memo::<Options<Render>, u32>::new(10));
    let serve = || {
        let options = defaults.with_query("size.width=2&title=a+long+title&format=webp").unwrap();
        pages.entry(&options).or_insert_with(|| options.size.width)
    };
    let repeat =
        || assert_eq!((serve(), serve(), serve(), without_allocating(serve)), (2, 2, 2, 2));
    repeat();
    thread::scope(|scope| _ = scope.spawn(repeat));
}

#[test]
fn reused_memory_carries_nothing_of_an_earlier_request() {
    let (defaults, tenant) = (defaults(), defaults().with_query("title=acme&tags=x,y").unwrap());
    for base in [&defaults, &tenant, &defaults] {
        drop(base.with_query("title=secret&limit=&tags=a,b,c&headers.a=1&size.height=1").unwrap());
        assert!(base.with_query("title=half&crop=oops").is_err());
        assert_eq!(
            *base.with_query("crop=1").unwrap(),
            Render { crop: true, ..Render::clone(base) }
        );
    }
}

#[test]
fn a_thread_keeps_only_a_few_small_values() {
    type Query = fn(usize) -> String;
    let floods: [(usize, Query); 4] = [
        (2_000, |n| format!("size.width={n}")),
        (100, |n| format!("title={n}{}", "a".repeat(60_000))),
        (50, |n| format!("size.width={n}&tags={}", ",".repeat(10_000))),
        (50, |n| String::from_iter((0..1_000).map(|key| format!("headers.{key}={n}&")))),
    ];
    let defaults = defaults();
    for (count, query) in floods {
        let read = |n| defaults.with_query(&query(n)).unwrap();
        let ((), usage) = measure(|| drop(Vec::from_iter((0..count).map(read))));
        assert!(usage.kept < 16 << 10, "{usage:?} for {:.30}", query(0));
    }
}

#[test]
fn a_value_with_a_destructor_is_dropped_at_once() {
    static DROPS: AtomicIsize = AtomicIsize::new(0);
    #[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
    struct Wiped {
        pin: u32,
    }
    impl Drop for Wiped {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    let defaults = Options::new(Wiped { pin: 0 }).unwrap();
    drop(defaults.with_query("pin=1234").unwrap());
    assert_eq!(DROPS.load(SeqCst), 1);
}

#[test]
fn no_value_outlives_its_handles_whichever_goes_last() {
    static ALIVE: AtomicIsize = AtomicIsize::new(0);
    #[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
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
    impl Clone for Token {
        fn clone(&self) -> Self {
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
