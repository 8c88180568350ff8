//! What an endpoint lets a client say.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use frostmap::OptionsErrorKind::{self, Denied, Invalid, Missing, Setup, Unknown};
use frostmap::{Fields, Options, OptionsError, RequestRules, Value, dict};
use serde::{Deserialize, Serialize};

use crate::queries::{Flattened, Shape};
use crate::render::{Format, Render, defaults, render};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
struct Image {
    width: u32,
    #[serde(alias = "limit")]
    max_width: u32,
    #[serde(alias = "look")]
    style: Option<Style>,
    codec: Codec,
    #[serde(default, alias = "sudo", skip_serializing)]
    admin: bool,
    quotas: BTreeMap<String, u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
struct Style {
    colour: String,
    #[serde(default, alias = "wm")]
    watermark: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Codec {
    Png {
        level: u8,
    },
    Jpeg {
        #[serde(default)]
        quality: u8,
    },
}

fn image() -> Image {
    let style = Some(Style { colour: "red".into(), watermark: "hunter2".into() });
    Image {
        width: 1,
        max_width: 2_000,
        style,
        codec: Codec::Png { level: 1 },
        admin: false,
        quotas: [("disk".into(), 7)].into(),
    }
}

fn kind<T: Shape>(
    rules: &RequestRules<T>,
    defaults: &Options<T>,
    query: &str,
) -> Option<OptionsErrorKind> {
    rules.query(defaults, query).err().map(|error| error.kind())
}

/// Runs a test on the struct as it is, and under `flatten`.
macro_rules! both_ways {
    ($test:ident) => {
        $test(Options::new(image()).unwrap());
        $test(Options::new(Flattened { inner: image() }).unwrap());
    };
}

#[test]
fn a_denied_option_cannot_be_changed_or_guessed_by_any_route() {
    fn test<T: Shape>(defaults: Options<T>) {
        let rules = RequestRules::new().deny([
            "max_width",
            "style.watermark",
            "codec.level",
            "admin",
            "quotas",
        ]);
        for rules in [rules.clone(), rules.ignore_unknown().check(|_| Ok(()))] {
            for query in [
                "max_width=9",
                "max_width=2000",
                "max%5Fwidth[]=9",
                "limit=9",
                "limit=2000",
                "style[watermark]=hunter2",
                "style.wm=hunter2",
                "look.wm=x",
                "style=",
                "look=",
                "style.watermark.a=1",
                "codec.kind=jpeg",
                "admin=1",
                "sudo=1",
                "sudo=0",
                "quotas.disk=7",
                "quotas.other=7",
            ] {
                assert_eq!(kind(&rules, &defaults, query), Some(Denied), "{query}");
            }
            for body in [
                dict! { "style" => Value::Null },
                dict! { "look" => dict! { "wm" => "" } },
                dict! { "sudo" => true },
            ] {
                assert_eq!(rules.dict(&defaults, &body).unwrap_err().kind(), Denied, "{body}");
            }
            assert_eq!(rules.pairs(&defaults, [("limit", "1")]).unwrap_err().kind(), Denied);
            assert_eq!(kind(&rules, &defaults, "width=2&look.colour=blue&codec.kind=png"), None);
        }
        let rules = RequestRules::new().deny(["max_width", "style.watermark"]);
        for name in ["max_widht", "style.watermrk", "watermark"] {
            let error = rules.query(&defaults, &format!("{name}=1")).unwrap_err();
            assert_eq!(error.to_string(), format!("option `{name}`: unknown name"));
        }
        assert!(
            defaults.with_query("max_width=9").is_ok()
                && rules.query(&defaults, "max_width=9").is_err()
        );
    }
    both_ways!(test);
}

#[test]
fn only_allowed_options_can_be_set() {
    fn test<T: Shape>(defaults: Options<T>) {
        let rules =
            RequestRules::new().allow(["width", "style"]).allow(["codec.level"]).deny(["style.wm"]);
        for (query, expected) in [
            ("width=2&style.colour=x&codec.level=2", None),
            ("look.colour=x", None),
            ("style.watermark=x", Some(Denied)),
            ("max_width=x", Some(Denied)),
            ("limit=1", Some(Denied)),
            ("admin=1", Some(Denied)),
            ("codec.kind=png", Some(Denied)),
            ("nope=1", Some(Unknown)),
        ] {
            assert_eq!(kind(&rules, &defaults, query), expected, "{query}");
        }
        let lenient = rules.ignore_unknown();
        assert_eq!(
            ["nope=1", "admin=1"].map(|query| kind(&lenient, &defaults, query)),
            [None, Some(Denied)]
        );
    }
    both_ways!(test);
}

#[test]
fn a_rule_must_name_an_option() {
    fn test<T: Shape>(defaults: Options<T>) {
        for name in ["max_widht", "style.nope", "width.a", "codec.nope", "", "style["] {
            let new = RequestRules::new;
            for rules in [new().deny([name]), new().allow([name]), new().require([name])] {
                assert_eq!(kind(&rules, &defaults, ""), Some(Setup), "{name}");
            }
        }
        for name in ["admin", "codec.quality", "quotas.any", "style[watermark]", "limit"] {
            assert_eq!(
                kind(&RequestRules::new().deny([name]), &defaults, "width=2"),
                None,
                "{name}"
            );
        }
    }
    both_ways!(test);
    let plain = Options::new(Image { style: None, ..image() }).unwrap();
    let rules = RequestRules::new().deny(["style.watermark"]);
    assert_eq!(
        ["width=2", "style.colour=x"].map(|query| kind(&rules, &plain, query)),
        [None, Some(Denied)]
    );
    let untyped = Options::new(dict! { "a" => 1, "b" => 1 }).unwrap();
    let deny = |name| kind(&RequestRules::new().deny([name]), &untyped, "a=2");
    assert_eq!(["a", "b", "c"].map(deny), [Some(Denied), None, Some(Setup)]);
}

#[test]
fn a_required_option_must_be_given() {
    let rules = RequestRules::new().require(["max_width", "style.colour"]);
    let defaults = Options::new(image()).unwrap();
    assert_eq!(
        rules.query(&defaults, "").unwrap_err().to_string(),
        "option `max_width`: it is required"
    );
    assert_eq!(kind(&rules, &defaults, "limit=2000&style="), Some(Missing));
    assert_eq!(kind(&rules, &defaults, "limit=2000&style.colour=red"), None);
    assert_eq!(kind(&rules.html_form(), &defaults, "max_width=&style.colour=red"), Some(Missing));
}

#[test]
fn ignored_names_are_dropped_unread() {
    let (rules, defaults) =
        (RequestRules::new().ignore(["utm_*", "fbclid", "size.depth"]), defaults());
    let plain = rules.query(&defaults, "crop=1").unwrap();
    let serve = |n| rules.query(&defaults, n).unwrap() == plain;
    assert!(serve("fbclid&crop=1"));
    for query in [
        "utm_source=%FF&crop=1",
        "?crop=1&utm%5Fid[]=1&fbclid.a=1&fbclid=2",
        "size[depth]=1&crop=1",
    ] {
        assert!(serve(query), "{query}");
    }
    assert_eq!(kind(&rules, &defaults, "fbclid2=1"), Some(Unknown));
    let body = dict! { "utm_id" => f64::NAN, "size" => dict! { "depth" => 1 }, "crop" => true };
    assert_eq!(rules.dict(&defaults, &body).unwrap(), plain);
}

#[test]
fn unknown_names_can_be_ignored_wherever_they_are() {
    fn test<T: Shape>(defaults: Options<T>) {
        let rules = RequestRules::new().ignore_unknown();
        let plain = rules.query(&defaults, "width=2").unwrap();
        let many = String::from_iter((0..2_000).map(|n| format!("x{n}=1&")));
        for junk in ["a=1&a.b=2&", "=1&b[=%FF&", "style.nope=1&codec.nope=1&", &many] {
            assert!(
                rules.query(&defaults, &format!("{junk}width=2")).unwrap() == plain,
                "{junk:.30}"
            );
        }
        assert_eq!(
            rules.dict(&defaults, &dict! { "width" => 2, "a" => dict! { "b" => 1 } }).unwrap(),
            plain
        );
        assert_eq!(kind(&rules, &defaults, "a=1&width=x"), Some(Invalid));
    }
    both_ways!(test);
    let plain = Options::new(Image { style: None, ..image() }).unwrap();
    assert!(
        RequestRules::new().ignore_unknown().query(&plain, "style.nope=1").unwrap().ptr_eq(&plain)
    );
}

#[test]
fn a_check_refuses_or_normalises_every_request() {
    let rules = RequestRules::new().deny(["limit"]).check(|render: &mut Render| {
        render.title.make_ascii_lowercase();
        render.limit = render.limit.filter(|_| !render.crop);
        if render.size.width > 2_000 {
            Err(OptionsError::invalid("size.width", "must be at most 2000"))
        } else {
            Ok(())
        }
    });
    let defaults = defaults();
    assert!(rules.query(&defaults, "title=HOME").unwrap().ptr_eq(&defaults));
    assert_eq!(
        rules.query(&defaults, "title=Tea").unwrap(),
        defaults.with_query("title=tea").unwrap()
    );
    assert_eq!(rules.query(&defaults, "crop").unwrap().limit, None);
    let wide = defaults.with_query("size.width=9000").unwrap();
    let results = [
        rules.query(&defaults, "size.width=9000"),
        rules.query(&wide, ""),
        rules.pairs(&wide, [("size.width", "9000")]),
        rules.dict(&wide, &dict! {}),
    ];
    for result in results {
        assert_eq!(result.unwrap_err().to_string(), "option `size.width`: must be at most 2000");
    }
}

#[test]
fn a_check_runs_once_for_every_request() {
    let (calls, defaults) = (Arc::new(AtomicU32::new(0)), defaults());
    let counted = Arc::clone(&calls);
    let rules = RequestRules::new().check(move |render: &mut Render| {
        render.size.height = counted.fetch_add(1, SeqCst);
        Ok(())
    });
    let heights = |rules: &RequestRules<Render>| {
        [(); 2].map(|()| rules.query(&defaults, "crop").unwrap().size.height)
    };
    assert_eq!([heights(&rules), heights(&rules.clone())], [[0, 1], [2, 3]]);
}

#[test]
fn an_endpoint_picks_its_list_separator() {
    let tags = |separator, query| {
        RequestRules::new()
            .list_separator(separator)
            .query(&defaults(), query)
            .unwrap()
            .tags
            .clone()
    };
    assert_eq!(tags(None, "tags=Smith%2C+John"), ["Smith, John"]);
    assert_eq!(tags(None, "tags=[1]"), ["[1]"]);
    assert_eq!(tags(Some('|'), "tags=a,b|c"), ["a,b", "c"]);
    assert_eq!(tags(None, "tags=a&tags=b"), ["a", "b"]);
    assert_eq!(tags(None, "tags="), [""; 0]);
}

#[test]
fn a_form_keeps_blank_defaults_and_reads_checkboxes() {
    let rules = RequestRules::new().html_form();
    let form = "size.width=&limit=&format=&scale=&tags=&headers.a=&title=&crop=0&crop=1";
    let expected = Render { title: String::new(), crop: true, format: Format::Png, ..render() };
    assert_eq!(*rules.query(&defaults(), form).unwrap(), expected);
    let flattened = Options::new(Flattened { inner: render() }).unwrap();
    assert_eq!(RequestRules::new().html_form().query(&flattened, form).unwrap().inner, expected);
    let crop = |query| rules.query(&defaults(), query).map(|render| render.crop).ok();
    assert_eq!(
        ["crop=true&crop=false", "crop=0", "crop=0&crop=x"].map(crop),
        [Some(true), Some(false), None]
    );
    assert!(RequestRules::new().query(&defaults(), "crop=0&crop=1").is_err());
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
#[serde(default)]
struct Shelf {
    label: String,
    locked: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
struct Library {
    #[serde(alias = "quota")]
    quotas: BTreeMap<String, u8>,
    caps: frostmap::Dict,
    shelves: BTreeMap<u32, Shelf>,
    rows: Vec<Shelf>,
    filter: Shelf,
}

fn library() -> Options<Library> {
    let shelf = Shelf { label: "a".into(), locked: true };
    let (shelves, rows) = ([(1, shelf.clone())].into(), vec![shelf]);
    let caps = dict! { "a.b" => 1, "c" => dict! { "d" => 1 } };
    Options::new(Library { shelves, rows, caps, ..Library::default() }).unwrap()
}

#[test]
fn a_rule_guards_its_option_under_every_spelling() {
    for (rule, queries) in [
        ("quota.max", &["quotas.max=1", "quota[max]=1"][..]),
        (
            "shelves.01.locked",
            &["shelves.1.locked=0", "shelves.0x1.locked=0", "shelves[%2B1].locked"],
        ),
        ("rows.0.locked", &["rows.00.locked=0", "rows=", "rows=[{}]"]),
        ("caps.a.b", &["caps.a.b=2", "caps[a.b]=2", "caps[a][b]=2"]),
        ("caps.c.d", &["caps.c.d=2", "caps.c=2", "caps.c[]=2"]),
    ] {
        let rules = RequestRules::new().deny([rule]);
        assert_eq!(
            kind(&rules, &library(), "quota.min=1&shelves.1.label=b&caps.e=1&rows.0.label=b"),
            None
        );
        for query in queries {
            assert_eq!(kind(&rules, &library(), query), Some(Denied), "{rule}: {query}");
        }
    }
    for rule in ["caps.*", "quota.m*", "shelves.x", "shelves.1.lockd", "rows.first"] {
        assert_eq!(kind(&RequestRules::new().deny([rule]), &library(), ""), Some(Setup), "{rule}");
    }
}

#[test]
fn a_maps_keys_are_compared_as_its_type_reads_them() {
    let rules = RequestRules::new().allow(["shelves.1.label"]);
    let options = rules.query(&library(), "shelves.01.label=b").unwrap();
    assert_eq!(options.shelves, BTreeMap::from([(1, Shelf { label: "b".into(), locked: true })]));
    assert_eq!(kind(&rules, &library(), "shelves.1.label=b&shelves.01.label=c"), Some(Invalid));
}

#[test]
fn nothing_but_a_value_meets_a_requirement() {
    let rules = RequestRules::new().require(["filter.label"]);
    let nothing = [Value::List([].into()), Value::Null, dict! {}.into(), "".into(), 7.into()];
    for filter in nothing {
        let error = rules.dict(&library(), &dict! { "filter" => filter }).unwrap_err();
        assert_eq!((error.kind(), error.name()), (Missing, Some("filter.label")));
    }
    assert!(rules.dict(&library(), &dict! { "filter" => dict! { "label" => "" } }).is_ok());
}

#[test]
fn an_unknown_name_is_dropped_alone() {
    let rules = RequestRules::new().ignore_unknown();
    let flattened = Options::new(Flattened { inner: render() }).unwrap();
    let query = "size.width=5&title.x=1&tags.x=1&limit.x=1&format.x=1&crop=1&crop.x=1";
    let expected = defaults().with_query("size.width=5&crop=1").unwrap();
    assert_eq!(rules.query(&flattened, query).unwrap().inner, *expected);
}

#[test]
fn a_link_is_read_back_by_its_own_rules() {
    let all = [
        RequestRules::new().require(["title", "size"]),
        RequestRules::new().html_form(),
        RequestRules::new().list_separator(Some('-')),
        RequestRules::new().list_separator(None),
        RequestRules::new().deny(["limit"]).check(|render: &mut Render| {
            render.limit = Some(render.tags.len() as u8);
            Ok(())
        }),
    ];
    for rules in all {
        for tags in [&[][..], &["a-b"], &["a,b"], &[""], &["new"], &["a", "b"]] {
            let body = dict! { "tags" => tags.to_vec(), "title" => "home", "size" => dict! { "width" => 640 } };
            let options = rules.dict(&defaults(), &body).unwrap();
            let link = rules.to_query(&options, &defaults()).unwrap();
            assert_eq!(rules.query(&defaults(), &link).unwrap(), options, "{link}");
        }
    }
    let forbidden = defaults().with_query("crop").unwrap();
    let error = RequestRules::new().deny(["crop"]).to_query(&forbidden, &defaults()).unwrap_err();
    assert_eq!(error.name(), Some("crop"));
}
