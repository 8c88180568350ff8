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
