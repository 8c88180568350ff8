//! A server's own struct, written for axum's `Query`, read as it is.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use frostmap::OptionsErrorKind::{Denied, Missing};
use frostmap::{Fields, Options, RequestRules};
use serde::{Deserialize, Deserializer, Serialize};

fn seconds<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let text = <&str>::deserialize(input)?;
    let number = text.strip_suffix('s').and_then(|number| number.parse().ok());
    number
        .map(Duration::from_secs)
        .ok_or_else(|| serde::de::Error::custom("expected seconds, as in `5s`"))
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Direction {
    Up,
    Down,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Fields)]
struct Search {
    q: String,
    #[serde(default)]
    page: u32,
    note: Option<String>,
    id: Option<u128>,
    direction: Option<Direction>,
    #[serde(default, deserialize_with = "seconds")]
    wait: Duration,
}

#[test]
fn a_field_without_a_default_is_required() {
    let rules = RequestRules::<Search>::new().deny(["page"]);
    let search = rules.parse("?q=tea").unwrap();
    assert_eq!((search.q.as_str(), search.page, &search.note), ("tea", 0, &None));
    let error = rules.parse("note=x").unwrap_err();
    assert_eq!((error.kind(), error.name()), (Missing, Some("q")));
    assert_eq!(rules.parse("page=2").unwrap_err().kind(), Denied);
    assert_eq!(
        rules.parse("q=a&wait=5").unwrap_err().to_string(),
        "option `wait`: expected seconds, as in `5s`"
    );
}

#[test]
fn a_default_function_runs_for_each_request() {
    fn next_day() -> u32 {
        static DAY: AtomicU32 = AtomicU32::new(0);
        DAY.fetch_add(1, SeqCst)
    }
    #[derive(Clone, PartialEq, Deserialize, Fields)]
    struct Report {
        #[serde(default = "next_day")]
        since: u32,
    }
    let rules = RequestRules::<Report>::new();
    assert_eq!([(); 3].map(|()| rules.parse("").unwrap().since), [0, 1, 2]);
}

#[test]
fn a_type_needs_no_serialize_for_keys_fingerprints_and_links() {
    let rules = RequestRules::<Search>::new();
    let defaults = rules.parse("q=").unwrap();
    let most = format!("q=&id={}", u128::MAX);
    let queries = ["q=&wait=5s", "q=&wait=6s", "q=&direction=up", "q=&direction=down", &most];
    for (at, query) in queries.into_iter().enumerate() {
        let options = rules.parse(query).unwrap();
        assert_eq!(options.to_query(&defaults).unwrap(), query[3..]);
        for (other_at, other) in queries.into_iter().enumerate() {
            let other = defaults.with_query(other).unwrap();
            assert_eq!(
                (options == other, options.fingerprint() == other.fingerprint()),
                (at == other_at, at == other_at)
            );
        }
    }
    assert_eq!(rules.parse(&most).unwrap().id, Some(u128::MAX));
    assert_eq!(rules.parse("q=&wait=05s").unwrap(), rules.parse("q=&wait=5s").unwrap());
}

#[test]
fn a_blank_means_the_same_beside_any_others() {
    let form = RequestRules::<Search>::new()
        .html_form()
        .parse("q=&note=&page=&id=&direction=&wait=")
        .unwrap();
    assert_eq!(form, RequestRules::new().parse("q=").unwrap());
    assert_eq!(
        RequestRules::<Search>::new().parse("q=&note=&id=&direction=").unwrap().note.as_deref(),
        Some("")
    );

    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Blanks {
        note: Option<String>,
        many: std::collections::BTreeMap<u8, Option<std::net::IpAddr>>,
    }
    let query = String::from_iter((0..40).map(|n| format!("many.{n}=&"))) + "note=";
    let blanks = Options::<Blanks>::default().with_query(&query).unwrap();
    assert_eq!(
        (blanks.note.as_deref(), blanks.many.values().flatten().count(), blanks.many.len()),
        (Some(""), 0, 40)
    );
}

#[test]
fn one_alias_serves_each_use_of_a_struct() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Size {
        #[serde(alias = "w")]
        width: u8,
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Resize {
        from: Size,
        to: Size,
    }
    let resize = Options::<Resize>::default().with_query("from.w=2&to.w=3").unwrap();
    assert_eq!((resize.from.width, resize.to.width), (2, 3));
    assert!(resize.with_query("from.w=2&from.width=2").is_err());
}

#[test]
fn every_convention_of_renaming_gives_serdes_names() {
    macro_rules! test {
        ($($rule:literal)*) => {$({
            #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
            #[serde(rename_all = $rule)]
            struct Renamed {
                r#type: u8,
                max_2d_size: Choice,
            }
            #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
            #[serde(rename_all = $rule)]
            enum Choice {
                Off,
                HTTPOver2(u8),
            }
            let new = Renamed { r#type: 1, max_2d_size: Choice::HTTPOver2(2) };
            let body = frostmap::Dict::from_serialize(&new).unwrap();
            let options = Options::new(Renamed { r#type: 0, max_2d_size: Choice::Off }).unwrap().with(&body).unwrap();
            assert_eq!((&*options, options.fingerprint()), (&new, body.fingerprint()));
        })*};
    }
    test!("lowercase" "UPPERCASE" "PascalCase" "camelCase" "snake_case" "SCREAMING_SNAKE_CASE" "kebab-case" "SCREAMING-KEBAB-CASE");
}
