//! Types without the derive, which serde reads whole.

use std::net::IpAddr;

use frostmap::OptionsErrorKind::{Invalid, Setup, Unknown};
use frostmap::{Fields, Options, RequestRules};
use serde::{Deserialize, Deserializer, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Paging {
    page: u32,
    size: Option<u8>,
    note: Option<String>,
    ids: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Codec {
    Png {
        #[serde(default)]
        level: u8,
    },
    Jpeg {
        #[serde(default)]
        level: u8,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
struct Outer {
    paging: Paging,
    codec: Codec,
}

fn outer() -> Options<Outer> {
    let paging = Paging { page: 1, size: Some(5), ..Paging::default() };
    Options::new(Outer { paging, codec: Codec::Png { level: 9 } }).unwrap()
}

#[test]
fn a_part_of_an_opaque_struct_can_be_set_but_not_ruled() {
    let options = outer().with_query("paging.size=&paging.note=&paging.ids=1,02").unwrap();
    assert_eq!(
        options.paging,
        Paging { page: 1, size: None, note: Some("".into()), ids: vec![1, 2] }
    );
    assert_eq!(outer().with_query(&options.to_query(&outer()).unwrap()).unwrap(), options);
    let error = outer().with_query("paging.pgae=1").unwrap_err();
    assert_eq!(
        error.to_string(),
        "option `paging.pgae`: unknown name; the nearest known one is `paging.page`"
    );
    let error = RequestRules::new().deny(["paging.page"]).query(&outer(), "").unwrap_err();
    assert!(error.kind() == Setup && error.to_string().contains("derive(Fields)"), "{error}");
}

#[test]
fn an_opaque_enum_keeps_nothing_of_its_old_variant_and_drops_no_name() {
    let codec = |query| {
        outer().with_query(query).map(|outer| outer.codec.clone()).map_err(|error| error.kind())
    };
    assert_eq!(codec("codec.level=2"), Ok(Codec::Png { level: 2 }));
    assert_eq!(codec("codec.kind=Jpeg"), Ok(Codec::Jpeg { level: 0 }));
    assert_eq!(codec("codec.kind=Jpeg&codec.level=3"), Ok(Codec::Jpeg { level: 3 }));
    assert_eq!(codec("codec.levle=2"), Err(Unknown));
}

#[test]
fn a_bad_value_never_makes_a_flattened_option_none() {
    macro_rules! test {
        ($($derive:ident)?) => {{
            #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, $($derive)?)]
            struct Scope {
                tenant: u32,
                ip: IpAddr,
            }
            #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
            struct Query {
                #[serde(flatten)]
                scope: Option<Scope>,
            }
            let scope = |last: u8| Some(Scope { tenant: 7, ip: [10, 0, 0, last].into() });
            let defaults = Options::new(Query { scope: scope(1) }).unwrap();
            assert_eq!(defaults.with_query("ip=10.0.0.2").unwrap().scope, scope(2));
            for rules in [RequestRules::new(), RequestRules::new().ignore_unknown()] {
                let error = rules.query(&defaults, "ip=oops").unwrap_err();
                assert_eq!((error.kind(), error.name()), (Invalid, Some("ip")));
            }
        }};
    }
    test!();
    test!(Fields);
}

#[test]
fn a_hand_written_deserialize_is_obeyed() {
    #[derive(Clone, Debug, PartialEq, Serialize, Fields)]
    #[frostmap(opaque)]
    struct Span {
        from: u8,
        to: u8,
    }
    impl<'de> Deserialize<'de> for Span {
        fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
            #[derive(Deserialize)]
            struct Raw {
                from: u8,
                to: u8,
            }
            let Raw { from, to } = Raw::deserialize(input)?;
            if from <= to {
                Ok(Self { from, to })
            } else {
                Err(serde::de::Error::custom("it runs backwards"))
            }
        }
    }
    let defaults = Options::new(Span { from: 1, to: 5 }).unwrap();
    assert_eq!(*defaults.with_query("from=2").unwrap(), Span { from: 2, to: 5 });
    assert_eq!(defaults.with_query("from=6").unwrap_err().to_string(), "it runs backwards");
    assert_eq!(RequestRules::<Span>::new().parse("from=1&to=5").unwrap(), defaults);
}

#[test]
fn a_skipped_field_of_an_opaque_struct_is_not_reset() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Account {
        name: String,
        #[serde(skip)]
        is_locked: bool,
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    struct Login {
        page: u8,
        account: Account,
    }
    let account = Account { name: "ada".into(), is_locked: true };
    let defaults = Options::new(Login { page: 1, account }).unwrap();
    assert!(defaults.with_query("page=2").unwrap().account.is_locked);
    assert_eq!(defaults.with_query("account.name=bob").unwrap_err().kind(), Setup);
}
