//! Enums in each of serde's representations, as a field and flattened.

use std::collections::BTreeMap;

use frostmap::OptionsErrorKind::{Denied, Invalid, Missing, Unknown};
use frostmap::{Dict, Fields, Options, RequestRules, dict};
use serde::{Deserialize, Serialize};

use crate::queries::{Flattened, Shape};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
struct Holder<T: Fields> {
    auth: T,
}

/// Defines one enum, and a test of it with the queries that choose each of its variants.
macro_rules! representation {
    ($test:ident, $attribute:meta, $basic:literal, $token:literal) => {
        #[test]
        fn $test() {
            #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
            #[serde(rename_all = "lowercase")]
            #[$attribute]
            enum Auth {
                #[serde(alias = "b")]
                Basic {
                    user: String,
                    #[serde(default)]
                    secret: String,
                },
                Token {
                    id: u32,
                    #[serde(default)]
                    secret: u32,
                },
            }
            let old = Auth::Basic { user: "ada".into(), secret: "hunter2".into() };
            let new = Auth::Token { id: 7, secret: 0 };
            let [basic, token]: [&[&str]; 2] =
                [&Vec::from_iter($basic.split('&')), &Vec::from_iter($token.split('&'))];
            switch(
                Holder { auth: old.clone() },
                Holder { auth: new.clone() },
                "auth.",
                basic,
                token,
            );
            switch(Flattened { inner: old }, Flattened { inner: new }, "", basic, token);
        }
    };
}

representation!(an_external_tag_chooses_a_variant, serde(deny_unknown_fields), "b.", "token.");
representation!(an_internal_tag_chooses_a_variant, serde(tag = "t"), "t=b&", "t=token&");
representation!(
    an_adjacent_tag_chooses_a_variant,
    serde(tag = "t", content = "c"),
    "t=b&c.",
    "t=token&c."
);
representation!(names_choose_an_untagged_variant, serde(untagged), "", "");

/// `basic` and `token` each have the pair that chooses the variant, if there is one, and then the start of its fields' names.
fn switch<T: Shape>(old: T, new: T, start: &str, basic: &[&str], token: &[&str]) {
    let query = |variant: &[&str], pair: &str| {
        Vec::from_iter(variant.iter().map(|part| format!("{start}{part}"))).join("&") + pair
    };
    let defaults = Options::new(old).unwrap();
    let switched = defaults.with_query(&query(token, "id=7")).unwrap();
    assert_eq!(*switched, new);
    assert_eq!(defaults.with(&Dict::from_serialize(&new).unwrap()).unwrap(), switched);
    assert_eq!(switched.fingerprint(), Dict::from_serialize(&new).unwrap().fingerprint());
    for (options, base) in [(&switched, &defaults), (&defaults, &switched)] {
        assert_eq!(&base.with_query(&options.to_query(base).unwrap()).unwrap(), options);
    }

    let renamed = defaults.with_query(&query(basic, "user=bob")).unwrap();
    assert!(format!("{renamed:?}").contains(r#"user: "bob", secret: "hunter2""#));
    let error = defaults.with_query(&query(token, "id=x")).unwrap_err();
    assert!(error.kind() == Invalid && !error.to_string().contains("hunter2"), "{error}");

    let secret = format!("{start}{}secret", basic.last().unwrap());
    let rules = RequestRules::new().deny([secret]);
    for query in
        [query(basic, "secret=hunter2"), query(basic, "secret=wrong"), query(token, "id=7")]
    {
        assert_eq!(rules.query(&defaults, &query).unwrap_err().kind(), Denied, "{query}");
    }
    assert_eq!(rules.query(&defaults, &query(basic, "user=bob")).unwrap(), renamed);
}

#[test]
fn an_untagged_value_is_the_first_variant_that_fits() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(untagged)]
    enum Limit {
        Count(u32),
        Range(u32, u32),
        Word(String),
    }
    for old in [Limit::Count(1), Limit::Word("all".into())] {
        let defaults = Options::new(Holder { auth: old }).unwrap();
        let read = |query| defaults.with_query(query).unwrap().auth.clone();
        let expected = [Limit::Count(5), Limit::Range(1, 2), Limit::Word("few".into())];
        assert_eq!(["auth=5", "auth=1,2", "auth=few"].map(read), expected);
        assert_eq!(defaults.with(&dict! { "auth" => "5" }).unwrap().auth, Limit::Word("5".into()));
    }
}

#[test]
fn every_style_of_variant_is_read_and_linked_to() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(rename_all = "kebab-case", rename_all_fields = "camelCase")]
    enum Fit {
        AsIs,
        Scale(f32),
        Corner(u8, u8),
        Crop {
            from_left: u8,
        },
        #[serde(untagged)]
        Named(String),
    }
    let defaults = Options::new(Holder { auth: Fit::Corner(1, 2) }).unwrap();
    for (query, fit) in [
        ("auth=as-is", Fit::AsIs),
        ("auth.scale=0.1", Fit::Scale(0.1)),
        ("auth.corner=3,4", Fit::Corner(3, 4)),
        ("auth.corner.1=4", Fit::Corner(1, 4)),
        ("auth.crop.fromLeft=3", Fit::Crop { from_left: 3 }),
        ("auth=other", Fit::Named("other".into())),
    ] {
        let options = defaults.with_query(query).unwrap();
        assert_eq!(options.auth, fit);
        assert_eq!(options.fingerprint(), Dict::from_serialize(&*options).unwrap().fingerprint());
        assert_eq!(defaults.with_query(&options.to_query(&defaults).unwrap()).unwrap(), options);
    }
    assert!(defaults.with_query("auth.scale=1&auth.corner=1,2").is_err());
}

#[test]
fn a_map_takes_any_number_of_tagged_values() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(tag = "op", rename_all = "lowercase")]
    enum Step {
        Blur { by: u32 },
        Label { by: String },
    }
    let step = |n: u32| match n % 2 {
        0 => ("blur", Step::Blur { by: n }),
        _ => ("label", Step::Label { by: n.to_string() }),
    };
    let query = |start| {
        String::from_iter(
            (0..500).map(|n| format!("{start}{n}.op={}&{start}{n}.by={n}&", step(n).0)),
        )
    };
    let expected = BTreeMap::from_iter((0..500).map(|n| (n, step(n).1)));
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Pipeline {
        steps: BTreeMap<u32, Step>,
    }
    let defaults = Options::<Pipeline>::default();
    assert_eq!(defaults.with_query(&query("steps.")).unwrap().steps, expected);
    assert_eq!(
        *Options::<BTreeMap<u32, Step>>::default().with_query(&query("")).unwrap(),
        expected
    );
    for (query, name, kind) in [
        ("steps.1.by=1", "steps.1.op", Missing),
        ("steps.1.op=blur&steps.1.x=1", "steps.1.x", Unknown),
    ] {
        let error = defaults.with_query(query).unwrap_err();
        assert_eq!((error.name(), error.kind()), (Some(name), kind));
    }
}
