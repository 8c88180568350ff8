//! Values that a program can tell apart never share a key or a fingerprint, and equal ones do.

use std::collections::HashSet;

use frostmap::{Dict, Fields, Options, RequestRules, dict};
use indexmap::{IndexMap, IndexSet};
use serde::ser::SerializeSeq;
use serde::{Deserialize, Serialize, Serializer};

use crate::queries::Shape;
use crate::support::hash_of;

/// Whether two options are one key, have one hash, and have one fingerprint.
fn sameness<T: Shape>(one: &Options<T>, other: &Options<T>) -> [bool; 3] {
    [one == other, hash_of(one) == hash_of(other), one.fingerprint() == other.fingerprint()]
}

#[test]
fn an_order_that_a_program_can_see_is_a_part_of_the_key() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Wrapped {
        #[serde(flatten)]
        inner: IndexMap<String, String>,
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Listing {
        sort: IndexMap<String, String>,
        columns: IndexSet<String>,
        wrapped: Wrapped,
        #[serde(flatten)]
        rest: IndexMap<String, String>,
    }
    let read = |query: &str| Options::<Listing>::default().with_query(query).unwrap();
    for [one, other] in [
        ["sort[year]=desc", "sort[author]=asc"],
        ["columns=b", "columns=a"],
        ["wrapped.b=1", "wrapped.a=1"],
        ["b=1", "a=1"],
    ] {
        let [forward, backward] = [format!("{one}&{other}"), format!("{other}&{one}")];
        assert_eq!(sameness(&read(&forward), &read(&backward)), [false; 3], "{forward}");
        assert_eq!(sameness(&read(&forward), &read(&forward)), [true; 3], "{forward}");
    }
}

fn masked<T, S: Serializer>(_: &T, output: S) -> Result<S::Ok, S::Error> {
    output.serialize_str("***")
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
struct Token(String);

impl Serialize for Token {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        masked(self, output)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
struct Login {
    q: String,
    #[serde(serialize_with = "masked")]
    password: String,
    token: Token,
    spare: Vec<Token>,
}

#[test]
fn secrets_that_serialise_alike_are_two_keys() {
    let defaults = Options::<Login>::default();
    let rules = RequestRules::new().check(|login: &mut Login| {
        login.q.make_ascii_lowercase();
        Ok(())
    });
    for name in ["password", "token", "spare"] {
        let read = |secret| rules.query(&defaults, &format!("q=Tea&{name}={secret}")).unwrap();
        assert_eq!(sameness(&read("a"), &read("b")), [false; 3], "{name}");
        assert_eq!(
            sameness(
                &read("a"),
                &read("a").with_query("q=x").unwrap().with_query("q=tea").unwrap()
            ),
            [true; 3]
        );
        assert_eq!(
            rules.query(&defaults, &read("a").to_query(&defaults).unwrap()).unwrap(),
            read("a")
        );
    }
    let made = |secret: &str| {
        Options::new(Login { token: Token(secret.into()), ..Login::default() }).unwrap()
    };
    assert!(
        made("a") == made("a")
            && made("a") != made("b")
            && made("a").fingerprint() != made("b").fingerprint()
    );

    let trimming = RequestRules::new().check(|login: &mut Login| {
        login.token.0 = login.token.0.trim().into();
        Ok(())
    });
    let [a, b] = ["token=+a", "token=+b"].map(|query| trimming.query(&defaults, query).unwrap());
    assert_eq!(sameness(&a, &b), [false; 3]);
}

#[test]
fn an_edit_leaves_a_secret_out_of_the_key() {
    let defaults = Options::<Login>::default();
    let public = |query| {
        let login = defaults.with_query(query).unwrap();
        login.edit(|login| (login.token, login.password) = Default::default()).unwrap()
    };
    let [one, other] = ["q=tea&token=a&password=a", "q=tea&token=b"].map(public);
    assert_eq!(sameness(&one, &other), [true; 3]);
    assert_eq!(sameness(&one, &defaults.with_query("q=tea").unwrap()), [true; 3]);
    assert!(one.edit(|_| ()).unwrap().ptr_eq(&one));
}

#[test]
fn a_hash_set_is_one_key_however_it_is_serialised() {
    fn one_by_one<S: Serializer>(ids: &HashSet<u32>, output: S) -> Result<S::Ok, S::Error> {
        let mut list = output.serialize_seq(None)?;
        ids.iter().try_for_each(|id| list.serialize_element(id))?;
        list.end()
    }
    fn as_vec<S: Serializer>(ids: &HashSet<u32>, output: S) -> Result<S::Ok, S::Error> {
        Vec::from_iter(ids).serialize(output)
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Ids(#[serde(serialize_with = "one_by_one")] HashSet<u32>);
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Filter {
        #[serde(serialize_with = "one_by_one")]
        a: HashSet<u32>,
        #[serde(serialize_with = "as_vec")]
        b: HashSet<u32>,
        c: Ids,
        order: Vec<u32>,
    }
    let read = |query| Options::<Filter>::default().with_query(query).unwrap();
    let first = read("a=1,2,3&b=1,2&c=1,2,3&order=2,1");
    let sorted = dict! { "a" => [1, 2, 3], "b" => [1, 2], "c" => [1, 2, 3], "order" => [2, 1] };
    assert_eq!(first.fingerprint(), sorted.fingerprint());
    for _ in 0..20 {
        assert_eq!(sameness(&first, &read("a=3,1,2&b=2,1&c=2,3,1&order=2,1")), [true; 3]);
    }
    assert_eq!(sameness(&first, &first.with_query("order=1,2").unwrap()), [false; 3]);
}

#[test]
fn values_that_serde_writes_alike_have_two_fingerprints() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(untagged)]
    enum Id {
        User(u32),
        Order(u32),
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Alike {
        id: Option<Id>,
        limit: Option<Option<u8>>,
        #[serde(skip)]
        is_admin: bool,
        extra: Dict,
    }
    let changes: [fn(&mut Alike); 6] = [
        |_| (),
        |alike| alike.id = Some(Id::User(7)),
        |alike| alike.id = Some(Id::Order(7)),
        |alike| alike.limit = Some(None),
        |alike| alike.is_admin = true,
        |alike| alike.extra = dict! { "a" => 1, "b" => 2 },
    ];
    let all = changes.map(|change| Options::<Alike>::default().edit(change).unwrap());
    assert_eq!(HashSet::<u64>::from_iter(all.iter().map(Options::fingerprint)).len(), all.len());
    let reordered = all[0].edit(|alike| alike.extra = dict! { "b" => 2, "a" => 1 }).unwrap();
    assert_eq!(sameness(&all[5], &reordered), [true; 3]);
}
