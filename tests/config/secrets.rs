//! Secrets that are bytes, and secrets in subfolders.

use std::collections::BTreeMap;

use frostmap::config::Layers;
use frostmap::dict;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::sources::folder_of;
use crate::typed::Only;

#[derive(Debug, PartialEq, Deserialize)]
struct Flat<T> {
    #[serde(flatten)]
    inner: T,
}

fn load<T: DeserializeOwned>(files: &[(&str, &[u8])]) -> (T, Vec<String>) {
    let (value, unused) =
        Layers::new().secrets(folder_of(files).path()).load_with_unused().unwrap();
    (value, unused.iter().map(|unused| unused.path().to_owned()).collect())
}

#[test]
fn a_byte_order_mark_is_dropped() {
    assert_eq!(load::<Only<String>>(&[("a", "\u{feff}hunter2\r\n".as_bytes())]).0.a, "hunter2");
}

#[test]
fn a_list_of_bytes_gets_the_secrets_own() {
    for secret in [&b"plain-key"[..], b"123", b"1,2", b"a]b", b"\xff\x00\x01"] {
        let files = [("a", secret)];
        assert_eq!(load::<Only<Option<Vec<u8>>>>(&files).0.a.unwrap(), secret);
        assert_eq!(*load::<Only<Box<[u8]>>>(&files).0.a, *secret);
        assert_eq!(load::<Only<[u8; 3]>>(&[("a", &secret[..3])]).0.a, secret[..3]);
        assert_eq!(load::<Flat<Only<Vec<u8>>>>(&files).0.inner.a, secret);
    }
    assert_eq!(load::<Only<Vec<u16>>>(&[("a", b"1,2")]).0.a, [1, 2]);
    assert_eq!(load::<Flat<Only<Vec<u16>>>>(&[("a", b"1,2")]).0.inner.a, [1, 2]);
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Db {
    user_name: String,
    password: String,
}

const NESTED: [(&str, &[u8]); 8] = [
    ("db/password", b"p\n"),
    ("db/user_name", b"u"),
    ("db/stray", b"x"),
    ("kubernetes.io/serviceaccount/token", b"x"),
    ("other/__", b"x"),
    ("replica/stray", b"x"),
    ("token/part", b"x"),
    ("z/a/b/c/d/e", b"x"),
];

#[test]
fn a_secret_in_a_subfolder_is_read_only_where_the_type_has_its_path() {
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        db: Db,
        replica: Option<Db>,
        token: Option<String>,
    }
    #[derive(Deserialize)]
    struct Lenient {
        db: Db,
    }
    #[derive(Deserialize)]
    struct Open {
        #[serde(flatten)]
        known: Lenient,
        #[serde(flatten)]
        rest: BTreeMap<String, String>,
    }
    let (db, (settings, mut unused)) =
        (|| Db { user_name: "u".into(), password: "p".into() }, load::<Settings>(&NESTED));
    assert_eq!(settings, Settings { db: db(), replica: None, token: None });
    unused.sort();
    assert_eq!(
        unused,
        [
            "\"kubernetes.io\".serviceaccount.token",
            "db.stray",
            "other.__",
            "replica.stray",
            "token.part",
            "z.a.b.c.d"
        ]
    );
    let (open, _) = load::<Open>(&NESTED);
    assert_eq!((open.known.db, open.rest.len()), (db(), 0));
    assert_eq!(load::<Only<BTreeMap<String, String>>>(&[("a/new", b"x")]).0.a["new"], "x");
}

#[test]
fn without_a_type_it_needs_another_layers_key() {
    let (folder, defaults) = (
        folder_of(&NESTED),
        |password| dict! { "db" => dict! { "password" => password }, "token" => "t" },
    );
    assert_eq!(
        Layers::new().defaults(defaults("dev")).secrets(folder.path()).load().unwrap(),
        defaults("p")
    );
}

#[cfg(unix)]
#[test]
fn only_a_file_that_the_type_needs_must_be_readable_and_fit() {
    let folder = folder_of(&[("a/port", b"hunter"), ("other/large", &[0; 200])]);
    std::os::unix::fs::symlink("..", folder.path().join("other/loop")).unwrap();
    std::os::unix::fs::symlink("nowhere", folder.path().join("a/broken")).unwrap();
    let layers = Layers::new().secrets(folder.path()).max_size(100);
    assert!(layers.load().unwrap().is_empty() && layers.load_as::<Only<Option<()>>>().is_ok());
    #[derive(Deserialize)]
    struct Port {
        #[serde(rename = "port")]
        _port: u16,
    }
    let errors = [
        layers.load_as::<Only<Port>>().err(),
        layers.load_as::<Only<BTreeMap<String, String>>>().err(),
    ];
    assert_eq!(
        errors.map(|error| error.unwrap().path().map(str::to_owned)),
        ["a.port", "a.broken"].map(|path| Some(path.into()))
    );
}

#[test]
fn an_empty_variable_names_no_file() {
    let variables = [("APP_TOKEN_FILE", ""), ("APP_TOKEN", "x")];
    assert_eq!(
        Layers::new().env_from("APP", variables).secret_files(["APP_TOKEN_FILE"]).load().unwrap(),
        dict! { "token" => "x" }
    );
}
