//! A client cannot make a request slow, or many keys with one hash.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use frostmap::{Dict, Fields, Options, OptionsErrorKind, RequestRules, Value, dict};
use serde::{Deserialize, Serialize, Serializer};

use crate::heap::measure;
use crate::queries::{Flattened, Shape};
use crate::render::{Render, defaults, render};
use crate::support::hash_of;

#[test]
fn a_large_body_is_refused_at_its_first_unknown_name() {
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
        assert!(large < 20 * small && large < 64 << 10, "{small} and {large} bytes");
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
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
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
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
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

#[test]
fn ignored_names_cost_nothing_under_a_long_key() {
    let items = vec![dict! { "utm_id" => 1 }; 30_000];
    let body = dict! { "k.".repeat(100_000) => items, "utm_id" => 1 };
    let (rules, defaults) =
        (RequestRules::new().ignore(["utm_*"]), Options::new(dict! {}).unwrap());
    let (options, usage) = measure(|| rules.dict(&defaults, &body).unwrap());
    assert!(options.len() == 1 && usage.total < 1 << 20, "{usage:?}");
}

#[test]
fn a_type_that_contains_itself_gives_an_error_and_no_overflow() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Tree(Vec<Tree>);
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Chain(Option<Box<Chain>>);
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(untagged)]
    enum Loop {
        Many(Vec<Loop>),
        Again(Box<Loop>),
        Left { n: Box<Loop> },
        Right { n: Box<Loop>, m: Option<u8> },
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(tag = "is")]
    enum Filter {
        Not { n: Option<Box<Filter>> },
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Shapes {
        tree: Tree,
        chain: Chain,
        looped: Option<Loop>,
        n: Option<Filter>,
    }
    let defaults = Options::<Shapes>::default();
    for query in ["tree=x", "chain=x", "looped=x", &format!("looped{}=x", ".n".repeat(100))] {
        assert_eq!(
            defaults.with_query(query).unwrap_err().kind(),
            OptionsErrorKind::TooLarge,
            "{query}"
        );
    }
    let deepest = String::from_iter((1..127).map(|depth| format!("{}is=Not&", "n.".repeat(depth))));
    assert_ne!(defaults.with_query(&deepest).unwrap().fingerprint(), defaults.fingerprint());
}
