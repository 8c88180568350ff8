//! A client cannot make a request slow, a table large, or many keys with one hash.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use frostmap::{Dict, Options, OptionsErrorKind, RequestRules, Value, dict};
use serde::{Deserialize, Serialize, Serializer};

use crate::heap::measure;
use crate::queries::{Flattened, Shape};
use crate::render::{Render, defaults, render};
use crate::support::hash_of;

#[test]
fn a_result_is_charged_for_the_body_that_it_keeps_alive() {
    let defaults = Options::new(dict! { "page" => 1 }).unwrap();
    let ((), usage) = measure(|| {
        for n in 0..30 {
            let body = dict! { "text" => format!("{n}{}", "a".repeat(1 << 20)) };
            defaults.with(&body).unwrap().with_query("page=2").unwrap();
        }
    });
    assert!(usage.kept < 4 << 20, "{usage:?}");
}

#[test]
fn the_memory_for_a_body_is_linear_in_its_size() {
    fn children(count: usize) -> Dict {
        (0..count).map(|n| (n.to_string().into(), 1.into())).collect()
    }
    let long_key = |count: usize| dict! { "k".repeat(50 * count) => children(count) };
    let deep = |count: usize| {
        (0..100).fold(dict! { "a" => children(count) }, |inner, _| dict! { "level" => inner })
    };
    let flattened = Options::new(Flattened { inner: render() }).unwrap();
    for body in [long_key, deep] as [fn(usize) -> Dict; 2] {
        let total = |count| {
            let body = body(count);
            let (kinds, usage) = measure(|| {
                [
                    flattened.with(&body).unwrap_err().kind(),
                    defaults().with(&body).unwrap_err().kind(),
                ]
            });
            assert_eq!(kinds, [OptionsErrorKind::Unknown; 2]);
            usage.total
        };
        let (small, large) = (total(2_000), total(20_000));
        assert!(large < 20 * small && large < 40 << 20, "{small} and {large} bytes");
    }
}

#[test]
fn a_dict_under_rules_has_a_limit_of_size() {
    let tags = |count| dict! { "tags" => vec!["a"; count] };
    let read = |body: &Dict| {
        RequestRules::<Render>::new()
            .dict(&defaults(), body)
            .map(|render| render.tags.len())
            .map_err(|error| error.kind())
    };
    assert_eq!(read(&tags(50_000)), Ok(50_000));
    // Its lists are shared, so it is small in memory and has 10^12 values.
    let bomb = (0..12).fold(Value::Null, |inner, _| vec![inner; 10].into());
    for body in [tags(200_000), dict! { "title" => "a".repeat(5 << 20) }, dict! { "tags" => bomb }]
    {
        assert_eq!(read(&body), Err(OptionsErrorKind::TooLarge));
    }
}

#[track_caller]
fn assert_spread<T: Shape + Default>(query: impl Fn(usize) -> String) {
    let defaults = Options::<T>::default();
    let all = Vec::from_iter((0..24).map(|n| defaults.with_query(&query(n)).unwrap()));
    assert_eq!(HashSet::<u64>::from_iter(all.iter().map(hash_of)).len(), 24);
    assert_eq!(HashSet::<u64>::from_iter(all.iter().map(Options::fingerprint)).len(), 24);
}

#[test]
fn values_that_differ_have_different_hashes_whatever_they_serialise_to() {
    fn masked<S: Serializer>(_: &Option<String>, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_none()
    }
    /// serde cannot tell this list from a set.
    #[derive(Clone, Debug, Default, PartialEq, Deserialize)]
    struct Route(Vec<usize>);
    impl Serialize for Route {
        fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
            output.collect_seq(self.0.iter().copied())
        }
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Shy {
        width: u32,
        #[serde(default, skip_serializing)]
        hidden: u32,
        #[serde(default, skip_serializing)]
        other: u32,
        #[serde(serialize_with = "masked")]
        token: Option<String>,
        route: Route,
        flags: BTreeMap<String, Option<u8>>,
    }
    let permutation = |n: usize| {
        let mut left = vec!["1", "2", "3", "4"];
        let stops = [n / 6, n / 2 % 3, n % 2, 0].map(|at| left.remove(at));
        stops.join(",")
    };
    let queries: [&dyn Fn(usize) -> String; 4] = [
        &|n| format!("hidden={n}"),
        &|n| format!("token={n}"),
        &|n| format!("route={}", permutation(n)),
        &|n| format!("flags.k{n}="),
    ];
    for query in queries {
        assert_spread::<Shy>(query);
        assert_spread::<Flattened<Shy>>(query);
    }
    let defaults = Options::<Shy>::default();
    for [one, other] in [["hidden=0&width=2", "width=2"], ["hidden=01&other=0", "hidden=1"]] {
        assert_eq!(defaults.with_query(one).unwrap(), defaults.with_query(other).unwrap());
    }
}

#[test]
fn a_check_that_normalises_runs_once_and_lets_no_client_make_one_hash() {
    #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Search {
        q: String,
        page: u8,
        #[serde(skip)]
        as_typed: String,
    }
    let defaults = Options::<Search>::default();
    for (keeps_case, hashes) in [(false, 1), (true, 3)] {
        let calls = Arc::new(AtomicUsize::new(0));
        let counted = Arc::clone(&calls);
        let rules = RequestRules::new().deny(["page"]).check(move |search: &mut Search| {
            counted.fetch_add(1, Relaxed);
            search.as_typed = if keeps_case { search.q.clone() } else { String::new() };
            search.q.make_ascii_lowercase();
            Ok(())
        });
        let all = ["q=Tea", "q=tEa", "q=teA"].map(|query| rules.query(&defaults, query).unwrap());
        assert!(all.iter().all(|search| search.q == "tea"));
        assert_eq!(HashSet::<u64>::from_iter(all.iter().map(hash_of)).len(), hashes);
        assert_eq!(calls.load(Relaxed), 3);
    }
}
