//! The `memoize!` macro.

use std::task::Poll;

use frostmap::{Dict, Memo, dict, memoize};

use crate::support::Task;

memoize! {
    fn fibonacci(n: u64) -> u64 {
        if n < 2 {
            return n;
        }
        fibonacci(n - 1) + fibonacci(n - 2)
    }
}

#[test]
fn a_recursive_function_runs_once_per_argument() {
    assert_eq!(fibonacci(90), 2_880_067_194_370_816_120);
    assert_eq!(fibonacci::cache().stats().loads, 91);
    assert!(fibonacci::cache().invalidate(&(90,)));
}

#[test]
fn arguments_may_be_borrowed_mutable_or_absent() {
    memoize! {
        cache = Memo::new(2);
        fn describe(key: &str, mut load: u8, unit: &'static str, parts: &[u8], options: &Dict,) -> String {
            load += 1;
            format!("{key} {load}{unit} {parts:?} {options:?}")
        }
    }
    memoize! {
        fn constant() -> Result<u8, ()> { Ok(Err(()).or(Ok(6))? + 1) }
    }
    for _ in 0..2 {
        assert_eq!(describe("a", 1, "s", &[3], &dict! { "b" => 4 }), r#"a 2s [3] {"b": 4}"#);
        assert_eq!(constant(), Ok(7));
    }
    assert_eq!((describe::cache().capacity(), describe::cache().stats().hits), (2, 1));
    assert_eq!(constant::cache().get(&()), Some(Ok(7)));
}

#[test]
fn a_function_may_be_async() {
    memoize! {
        async fn length(text: &str) -> usize { std::future::ready(text.len()).await }
    }
    let mut call: std::pin::Pin<Box<dyn Future<Output = usize> + Send>> = Box::pin(length("four"));
    assert_eq!(Task::new().poll(&mut call), Poll::Ready(4));
    assert_eq!(length::cache().get(&("four".to_owned(),)), Some(4));
}

#[test]
fn only_successes_may_be_stored_and_arguments_skipped() {
    /// Neither `Clone` nor `Send`.
    #[derive(Debug, PartialEq)]
    struct Failure(std::marker::PhantomData<*const ()>);
    type Answer<T> = Result<T, Failure>;
    memoize! {
        store = Ok;
        cache = Memo::new(7);
        fn parse(#[skip] calls: &mut u32, text: &str) -> Answer<u8> {
            *calls += 1;
            text.parse().map_err(|_| Failure(std::marker::PhantomData))
        }
    }
    memoize! {
        cache = Memo::new(7);
        store = Some;
        async fn half(n: u8, #[skip] mut log: Vec<f64>) -> Option<u8> {
            log.clear();
            (n % 2 == 0).then_some(n / 2)
        }
    }
    let calls = &mut 0;
    assert_eq!(
        ["1", "x", "1", "x"].map(|text| parse(calls, text).ok()),
        [Some(1), None, Some(1), None]
    );
    assert_eq!(
        (*calls, parse::cache().get(&("1".into(),)), parse::cache().capacity()),
        (3, Some(1), 7)
    );
    assert_eq!(
        [4, 5].map(|n| Task::new().poll(&mut Box::pin(half(n, vec![])))),
        [Some(2), None].map(Poll::Ready)
    );
    assert_eq!(Vec::from_iter(half::cache().iter()), [((4,), 2)]);
}

#[test]
fn a_hit_with_borrowed_arguments_allocates_nothing() {
    memoize! {
        fn size(text: &str, parts: &[String], unit: Option<&str>, more: Option<&Vec<u8>>, fixed: Option<&'static str>) -> usize {
            text.len() + parts.len() + [unit.is_some(), more.is_some(), fixed.is_some()].iter().filter(|&&is| is).count()
        }
    }
    let parts = [String::from("part")];
    let sizes = || [size("ab", &parts, Some(""), None, None), size("ab", &parts, None, None, None)];
    assert_eq!([sizes(), crate::heap::without_allocating(sizes)], [[4, 3]; 2]);
    assert_eq!(
        size::cache().get(&("ab".into(), parts.to_vec(), None, None, None::<&'static str>)),
        Some(3)
    );
}

#[test]
fn a_failure_is_stored_only_if_asked() {
    type Parsed = Result<u8, String>;
    memoize! {
        fn parse(text: &str) -> Parsed { text.parse().map_err(|_| text.into()) }
    }
    memoize! {
        cache = Memo::builder().remember_errors_for(std::time::Duration::MAX).build();
        fn find(#[skip] row: Option<u8>) -> Option<u8> { row }
    }
    memoize! {
        store = All;
        fn find_once(#[skip] row: Option<u8>) -> Option<u8> { row }
    }
    assert_eq!(["1", "x"].map(parse), [Ok(1), Err("x".into())]);
    assert_eq!(Vec::from_iter(parse::cache().iter()), [(("1".into(),), Ok(1))]);
    assert_eq!([None, Some(1), None].map(find), [None, Some(1), Some(1)]);
    assert_eq!([None, Some(1)].map(find_once), [None, None]);
}

#[test]
fn a_function_may_have_a_twin_and_take_slices_of_references() {
    memoize! {
        /// One of the two is compiled.
        #[cfg(any())]
        fn joined(parts: &[&str]) -> u8 { missing(parts) }
    }
    memoize! {
        #[inline]
        #[cfg(not(any()))]
        fn joined(parts: &[&str], more: Option<&[&str]>, fixed: &[&'static str]) -> String {
            [parts, more.unwrap_or_default(), fixed].concat().concat()
        }
    }
    let word = String::from("b");
    for _ in 0..2 {
        assert_eq!(
            [joined(&["a", &word], None, &["c"]), joined(&["a"], Some(&[&word]), &[])],
            ["abc", "ab"]
        );
    }
    assert_eq!(joined::cache().stats().loads, 2);
    assert!(joined::cache().contains_key(&(vec!["a".into(), "b".into()], None, vec!["c"])));
}

#[test]
fn a_recursive_table_is_computed_about_once() {
    thread_local!(static RUNS_LEFT: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
    fn count_run() {
        RUNS_LEFT.set(RUNS_LEFT.get().checked_sub(1).expect("a cell runs twice at most"));
    }
    memoize! {
        fn paths(a: u16, b: u16) -> u64 {
            count_run();
            if a == 0 || b == 0 {
                return 1;
            }
            paths(a - 1, b).wrapping_add(paths(a, b - 1)).wrapping_add(paths(a - 1, b - 1))
        }
    }
    memoize! {
        fn distance(a: u16, b: u16) -> u16 {
            count_run();
            if a == 0 || b == 0 {
                return a + b;
            }
            let replaced = distance(a - 1, b - 1) + u16::from(a % 7 != b % 5);
            replaced.min(distance(a, b - 1) + 1).min(distance(a - 1, b) + 1)
        }
    }
    memoize! {
        fn choose(n: u16, k: u16) -> u64 {
            count_run();
            if k == 0 || k == n { 1 } else { choose(n - 1, k - 1).wrapping_add(choose(n - 1, k)) }
        }
    }
    let tables: [(fn(), u32); 3] = [
        (|| _ = paths(400, 400), 401 * 401),
        (|| _ = distance(200, 200), 201 * 201),
        (|| _ = choose(600, 300), 301 * 301),
    ];
    for (compute, cells) in tables {
        let run = move || (RUNS_LEFT.set(2 * cells), compute());
        std::thread::Builder::new().stack_size(64 << 20).spawn(run).unwrap().join().unwrap();
    }
}
