//! From options back to a query, and their fingerprints.

use std::collections::{HashMap, HashSet};

use frostmap::{Fields, Options, Value, dict};
use indexmap::IndexMap;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use serde::{Deserialize, Serialize};

use crate::render::{Render, defaults, render};
use crate::support::{any_text, seeded};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
struct Filter {
    ids: HashSet<u32>,
    weights: HashMap<String, f32>,
    sort: IndexMap<String, bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    page: Option<u32>,
    #[serde(default, skip_serializing)]
    hidden: u32,
    corners: Vec<(u8, u8)>,
}

#[test]
fn a_query_names_what_differs_in_one_spelling() {
    let link = |query| defaults().with_query(query).unwrap().to_query(&defaults()).unwrap();
    assert_eq!(link("size.width=640"), "");
    assert_eq!(
        link("tags[]=a,b&limit=&title=a%20%26+b&size[width]=0200&scale=.1"),
        "size.width=200&title=a+%26+b&scale=0.1&limit=&tags%5B%5D=a%2Cb"
    );
    assert_eq!(link("tags=b,a&headers[x.y]=1"), "tags=b&tags=a&headers%5Bx.y%5D=1");

    let base = Options::new(Filter { page: Some(1), ..Filter::default() }).unwrap();
    let options = base
        .with_query(
            "hidden=4&ids=3,1,2&weights.b=1&weights.a=2&sort.z&sort.a&page=&corners=[[1,2]]",
        )
        .unwrap();
    let expected = "ids=1&ids=2&ids=3&weights.a=2.0&weights.b=1.0&sort.z=true&sort.a=true&corners=%5B%5B1%2C2%5D%5D&hidden=4&page=";
    assert_eq!(options.to_query(&base).unwrap(), expected);
}

#[test]
fn options_that_no_query_can_give_are_an_error() {
    let with_header = defaults().with_query("headers.a=1").unwrap();
    assert_eq!(defaults().to_query(&with_header).unwrap_err().name(), Some("headers.a"));
}

#[test]
fn fingerprints_never_change() {
    let options = Options::<Filter>::default()
        .with_query("ids=300,1,2&weights.a=-0&sort.a=0&sort.z&hidden=4")
        .unwrap();
    let specified = dict! {
        "ids" => [1, 2, 300],
        "weights" => dict! { "a" => 0.0 },
        "sort" => dict! { "a" => false, "z" => true },
        "hidden" => 4,
        "corners" => Value::List([].into()),
    };
    assert_eq!(
        [options.fingerprint(), defaults().fingerprint()],
        [12_553_849_403_325_250_282, 32_930_113_632_741_770]
    );
    assert_eq!(specified.fingerprint(), options.fingerprint());
    assert_eq!(Options::new(specified.clone()).unwrap().fingerprint(), specified.fingerprint());

    let reordered = options.with_query("sort.z&sort.a=0").unwrap();
    let pairs = Value::from([[Value::from("z"), true.into()], ["a".into(), false.into()]]);
    assert_eq!(reordered.fingerprint(), specified.with("sort".into(), pairs).fingerprint());
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_query_reads_back_equal(
        title in any_text(), tags in vec(any_text(), 0..3), headers in btree_map(any_text(), any::<u16>(), 0..3),
        scale in -1e9..1e9_f32, limit in any::<Option<u8>>(),
    ) {
        let headers = headers.into_iter().filter(|(key, _)| !key.is_empty()).map(|(key, value)| (key.into(), value)).collect();
        let tags = tags.into_iter().map(String::from).collect();
        let options = Options::new(Render { title: title.into(), tags, headers, scale, limit, ..render() }).unwrap();
        let read = defaults().with_query(&options.to_query(&defaults()).unwrap()).unwrap();
        prop_assert_eq!((read.fingerprint(), &read), (options.fingerprint(), &options));
    }
}
