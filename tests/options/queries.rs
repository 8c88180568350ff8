//! Queries as clients send them. Each shape is read directly and under `flatten`.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;

use frostmap::{Dict, Fields, Options, OptionsErrorKind, RequestRules, Value, dict};
use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
pub struct Flattened<T> {
    #[serde(flatten)]
    pub inner: T,
}

pub trait Shape: Fields + Debug + PartialEq + Serialize + DeserializeOwned + Send + Sync {}
impl<T: Fields + Debug + PartialEq + Serialize + DeserializeOwned + Send + Sync> Shape for T {}

#[track_caller]
fn read<T: Shape + Default>(query: &str) -> T {
    let direct = Options::<T>::default().with_query(query).unwrap();
    assert_eq!(
        Options::<Flattened<T>>::default().with_query(query).unwrap().inner,
        *direct,
        "{query}"
    );
    assert_eq!(
        RequestRules::new().ignore_unknown().query(&Options::default(), query).unwrap(),
        direct
    );
    T::clone(&direct)
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
struct Mixed {
    debug: bool,
    safe: Option<bool>,
    month: u8,
    offset: Option<i32>,
    ratio: f32,
    code: Option<String>,
    labels: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ports: Option<Vec<u16>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    strict: Option<bool>,
}

#[test]
fn flags_are_read_in_every_usual_spelling() {
    for (text, flag) in
        [("", true), ("=on", true), ("=YES", true), ("=1", true), ("=off", false), ("=no", false)]
    {
        let Mixed { debug, safe, strict, .. } =
            read(&format!("debug{text}&safe{text}&strict{text}"));
        assert_eq!((debug, safe, strict), (flag, Some(flag), Some(flag)), "{text}");
    }
    assert_eq!(read::<Mixed>("safe=&strict=&offset"), Mixed::default());
    assert_eq!(
        Options::new(dict! { "debug" => false }).unwrap().with_query("debug").unwrap()["debug"],
        true.into()
    );
}

#[test]
fn leading_zeros_mean_nothing_in_a_number_and_stay_in_text() {
    let mixed: Mixed = read("month=010&offset=-09&ratio=00.1&code=010&ports=080,0443");
    assert_eq!((mixed.month, mixed.offset, mixed.ratio), (10, Some(-9), 0.1));
    assert_eq!((mixed.code.unwrap(), mixed.ports.unwrap()), ("010".into(), vec![80, 443]));
}

#[test]
fn text_in_brackets_is_an_item_unless_it_is_a_json_list_that_fits() {
    for (text, labels) in [
        ("%5Bdraft%5D", &["[draft]"][..]),
        ("[true]", &["[true]"]),
        ("[a],[b]", &["[a]", "[b]"]),
        ("[open", &["[open"]),
        (r#"["a,b","c"]"#, &["a,b", "c"]),
    ] {
        assert_eq!(read::<Mixed>(&format!("labels={text}")).labels, labels);
    }
}

#[test]
fn a_fields_own_name_wins() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Hook {
        #[serde(rename = "ids[]")]
        ids: Vec<String>,
        #[serde(rename = "hub.mode")]
        mode: String,
        #[serde(rename = "page[size]", default, skip_serializing_if = "Option::is_none")]
        size: Option<u32>,
        #[serde(rename = "tags[]", default, skip_serializing_if = "Vec::is_empty")]
        tags: Vec<u8>,
    }
    let hook: Hook = read("ids[]=a,b&hub.mode=sub&page%5Bsize%5D=5&tags[]=1&tags[]=2");
    assert_eq!(
        hook,
        Hook { ids: vec!["a,b".into()], mode: "sub".into(), size: Some(5), tags: vec![1, 2] }
    );
    assert_eq!(
        Options::<Hook>::default().with_query("hub[mode]=x").unwrap_err().to_string(),
        "option `hub[mode]`: unknown name; the nearest known one is `hub.mode`"
    );
    let nested: BTreeMap<String, Hook> = [("a".into(), Hook::default())].into();
    assert_eq!(
        Options::new(nested).unwrap().with_query("a.hub.mode=x&a.page[size]=1").unwrap()["a"].mode,
        "x"
    );
}

#[test]
fn an_ordered_map_has_this_requests_order() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Listing {
        sort: IndexMap<String, String>,
    }
    let mut base = Options::<Listing>::default();
    for _ in 0..2 {
        for keys in [["year", "author"], ["author", "year"], ["year", "author"]] {
            let by_query =
                base.with_pairs(keys.map(|key| (format!("sort[{key}]"), "asc"))).unwrap();
            let by_dict = base
                .with(&dict! { "sort" => Dict::from(keys.map(|key| (key.into(), "asc".into()))) })
                .unwrap();
            assert!(
                by_query.sort.keys().eq(keys) && by_dict.sort.keys().eq(keys),
                "{by_query:?} {by_dict:?}"
            );
        }
        base = base.with_query("sort.author=asc&sort.year=asc").unwrap();
    }
}

#[test]
fn a_flattened_option_is_some_or_an_error() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    struct Window {
        from: u32,
        to: u32,
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Report {
        q: String,
        #[serde(flatten)]
        window: Option<Window>,
    }
    let defaults = Options::<Report>::default();
    let some = defaults.with_query("from=1&to=2").unwrap();
    assert_eq!(some.window, Some(Window { from: 1, to: 2 }));
    assert_eq!(defaults.with(&dict! { "from" => 1, "to" => 2 }).unwrap(), some);
    for (base, query, name, kind) in [
        (&defaults, "from=1", "to", OptionsErrorKind::Missing),
        (&defaults, "to=1", "from", OptionsErrorKind::Missing),
        (&defaults, "from=x&to=2", "from", OptionsErrorKind::Invalid),
        (&defaults, "q=a&form=1", "form", OptionsErrorKind::Unknown),
        (&some, "to=-1", "to", OptionsErrorKind::Invalid),
    ] {
        let error = base.with_query(query).unwrap_err();
        assert_eq!((error.name(), error.kind()), (Some(name), kind), "{query}");
    }
}

#[test]
fn whatever_is_accepted_can_be_overridden_again() {
    fn news() -> Vec<String> {
        vec!["news".into()]
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    struct Feed {
        page: u32,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        required: Vec<String>,
        #[serde(default = "news", skip_serializing_if = "Vec::is_empty")]
        defaulted: Vec<String>,
    }
    let defaults = Options::new(Feed { page: 1, required: news(), defaulted: news() }).unwrap();
    let none = Value::List([].into());
    let tenant = defaults.with(&dict! { "required" => none.clone(), "defaulted" => none }).unwrap();
    let options = tenant.with_query("page=2").unwrap().with_query("page=3").unwrap();
    assert_eq!(*options, Feed { page: 3, required: vec![], defaulted: vec![] });
    assert_eq!(options, defaults.with_query("required=&defaulted=&page=3").unwrap());
}

#[test]
fn any_number_of_tagged_enums_is_read() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(tag = "op", rename_all = "lowercase")]
    enum Step {
        Blur {
            by: u32,
        },
        Label {
            by: String,
            #[serde(default, skip_serializing_if = "is_false")]
            bold: bool,
        },
    }
    fn is_false(flag: &bool) -> bool {
        !flag
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Pipeline {
        steps: Vec<Step>,
    }
    let step = |n: u32| match n % 3 {
        0 => (
            format!("steps.{n}.op=label&steps.{n}.by={}&steps.{n}.bold=off&", n % 7),
            Step::Label { by: (n % 7).to_string(), bold: false },
        ),
        _ => (format!("steps[{n}][op]=blur&steps[{n}][by]={}&", n % 7), Step::Blur { by: n % 7 }),
    };
    for count in [1, 65, 650] {
        let (query, steps): (String, Vec<_>) = (0..count).map(step).unzip();
        assert_eq!(read::<Pipeline>(&query).steps, steps);
        let error = Options::<Pipeline>::default()
            .with_query(&format!("{query}steps.0.bye=1"))
            .unwrap_err();
        assert_eq!(error.name(), Some("steps.0.bye"));
    }
}

#[test]
fn a_flattened_map_takes_the_other_names() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Weights {
        q: Option<String>,
        #[serde(flatten)]
        rest: HashMap<String, u32>,
    }
    let query = String::from_iter((0..1_000).map(|n| format!("k{n}={n}&")));
    let options = Options::<Weights>::default().with_query(&format!("{query}q=5")).unwrap();
    assert_eq!(
        (options.rest.len(), options.rest["k999"], options.q.as_deref()),
        (1_000, 999, Some("5"))
    );
}

#[test]
fn an_alias_overrides_a_part_of_a_table() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Outer {
        #[serde(alias = "m")]
        mixed: Mixed,
    }
    assert_eq!(read::<Outer>("m.month=3").mixed, Mixed { month: 3, ..Mixed::default() });
}

#[test]
fn an_unknown_name_under_flatten_gets_a_suggestion() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        #[serde(flatten)]
        mixed: Mixed,
    }
    let error = Options::<Strict>::default().with_query("month=1&mnoth=1").unwrap_err();
    assert_eq!(error.to_string(), "option `mnoth`: unknown name; the nearest known one is `month`");
}
