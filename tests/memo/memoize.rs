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
