//! Folders, secrets, `.env` files and placeholders.

use std::fs;

use frostmap::config::{Error, ErrorKind, Layers, Origin};
use frostmap::{Dict, Value, dict};
use proptest::prelude::*;

use crate::support::seeded;

pub fn folder_of(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (path, bytes) in files.iter().map(|(name, bytes)| (folder.path().join(name), bytes)) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

fn dotenv(text: &str) -> Result<Dict, Error> {
    Layers::new().dotenv(folder_of(&[(".env", text.as_bytes())]).path().join(".env"), "APP").load()
}

fn expanded(text: &str) -> Result<Value, Error> {
    let variables = [("HOST", "db"), ("EMPTY", ""), ("TRICKY", "${HOST}, b: [1]")];
    let layers = Layers::new().defaults(dict! { "a" => [text] }).env_from("APP", variables);
    layers.expand_env().load().map(|settings| settings["a"][0].clone())
}

#[test]
fn a_folders_files_are_merged_in_the_order_of_their_names() {
    let left_out = [
        ".a.toml",
        "a.toml~",
        "a.toml.bak",
        "a.bak.toml",
        "#a.toml#",
        "README.md",
        "sub.toml/a.toml",
    ];
    let mut files = Vec::from(left_out.map(|name| (name, &b"broken"[..])));
    files.extend([
        ("20-b.YAML", &b"b: 2"[..]),
        ("10-a.toml", b"a = 1\nb = 1\nc = 1"),
        ("30-c.json", b"{\"c\": 3}"),
        ("40.yml", b""),
    ]);
    let folder = folder_of(&files);
    let traced = Layers::new().directory(folder.path()).trace().unwrap();
    assert_eq!(*traced.dict(), dict! { "a" => 1, "b" => 2, "c" => 3 });
    assert_eq!(traced.origin("b"), Some(&Origin::File(folder.path().join("20-b.YAML"))));

    fs::write(folder.path().join("50.toml"), "broken").unwrap();
    assert!(
        Layers::new()
            .optional_directory(folder.path())
            .load()
            .unwrap_err()
            .to_string()
            .contains("50.toml:1:")
    );
}

#[test]
fn only_the_optional_forms_may_be_absent() {
    let folder = folder_of(&[("file", b"")]);
    let (absent, new) = (folder.path().join("absent"), Layers::new);
    for required in [new().directory(&absent), new().secrets(&absent), new().dotenv(&absent, "APP")]
    {
        assert_eq!(required.load().unwrap_err().kind(), ErrorKind::Missing);
    }
    assert_eq!(
        new()
            .optional_directory(&absent)
            .optional_secrets(&absent)
            .optional_dotenv(&absent, "APP")
            .load()
            .unwrap(),
        Dict::EMPTY
    );
    assert_eq!(
        new().optional_directory(folder.path().join("file")).load().unwrap_err().kind(),
        ErrorKind::Io
    );
}

#[test]
fn a_secret_loses_one_line_end_and_nothing_else() {
    let folder = folder_of(&[
        ("db__password", b" ${a},b \n\n"),
        ("DB__MAX_SIZE", b"2\r\n"),
        ("keystore", b"\xff\n"),
        ("..data/hidden", b"x"),
        ("kubernetes.io/token", b"x"),
    ]);
    let traced = Layers::new()
        .defaults(dict! { "db" => dict! { "maxSize" => 1 } })
        .secrets(folder.path())
        .expand_env()
        .trace()
        .unwrap();
    assert_eq!(
        *traced.dict(),
        dict! { "db" => dict! { "maxSize" => 2, "password" => " ${a},b \n" }, "keystore" => Value::bytes(b"\xff\n") }
    );
    assert_eq!(
        traced.origin("db.password"),
        Some(&Origin::File(folder.path().join("db__password")))
    );
}

#[test]
fn a_listed_variable_names_a_secrets_file() {
    let folder = folder_of(&[("token", b"hunter2\n")]);
    let path = folder.path().join("token").display().to_string();
    let load = |variables: &[(&str, &str)]| {
        Layers::new()
            .env_from("APP", variables.iter().copied())
            .secret_files(["APP_TOKEN_FILE"])
            .load()
    };
    assert_eq!(
        load(&[("APP_TOKEN_FILE", &path), ("APP_LOG_FILE", "x")]).unwrap(),
        dict! { "token" => "hunter2", "log_file" => "x" }
    );
    assert_eq!(
        load(&[("APP_TOKEN_FILE", &path), ("APP_TOKEN", "x")]).unwrap_err().kind(),
        ErrorKind::Ambiguous
    );
    assert_eq!(
        load(&[("APP_TOKEN_FILE", "hunter2")]).unwrap_err().to_string(),
        "environment variable APP_TOKEN_FILE: the file does not exist"
    );
}

#[test]
fn a_dotenv_file_is_read_as_the_environment() {
    let text = "\u{feff}# a\r\n\r\n export APP_A__B = x y # c\r\nAPP_C=a#b\nAPP_D='1\n\\n $x' # e\nAPP_E=\"\\\"\\n\\$\\d\"\nAPP_F= # g\nOTHER=1\nexport=1";
    let expected = dict! { "a" => dict! { "b" => "x y" }, "c" => "a#b", "d" => "1\n\\n $x", "e" => "\"\n$\\d", "f" => "" };
    assert_eq!(dotenv(text).unwrap(), expected);
    assert!(std::env::var_os("APP_C").is_none());
    for (text, place, cause) in [
        ("A=1\nhunter", ":2:7: ", "expected `NAME=value`"),
        ("A=1\nB='hunter", ":2:3: ", "never closed"),
        ("A=\"a\"hunter", ":1:6: ", "follows the closing quote"),
        ("A=hunter\n A=2", ":2:2: ", "set twice, first on line 1"),
        ("A=x\nhunter==\nB=y\nhunter==", ":4:1: ", "set twice, first on line 2"),
        ("A\u{a0}=hunter", ":1:2: ", "no-break"),
        ("=hunter", ":1:1: ", "expected `NAME=value`"),
    ] {
        let message = dotenv(text).unwrap_err().to_string();
        assert!(
            message.contains(place) && message.contains(cause) && !message.contains("hunter"),
            "{message}"
        );
    }
}

#[test]
fn placeholders_are_filled_in_once_and_stay_text() {
    for (text, expected) in [
        ("${HOST}:${FROSTMAP_UNSET:-5:-}/${EMPTY}${EMPTY:-é}", "db:5:-/é"),
        ("$${HOST} $$ $HOST {}", "${HOST} $$ $HOST {}"),
        ("${TRICKY}", "${HOST}, b: [1]"),
        ("${CARGO_PKG_NAME}", "frostmap"),
    ] {
        assert_eq!(expanded(text).unwrap(), expected.into());
    }
    let message = expanded("a${hunter2}b").unwrap_err().to_string();
    assert!(
        message.starts_with("the defaults: at `a[0]`: a placeholder's variable is not set")
            && !message.contains("hunter"),
        "{message}"
    );
    for text in ["${hunter", "${}", "${hunter 2}", "${1}", "${A:hunter}", "${A:-${HOST}}"] {
        let error = expanded(text).unwrap_err();
        assert!(error.kind() == ErrorKind::Syntax && !error.to_string().contains("hunter"));
    }
    let layers = Layers::new().defaults(dict! { "${A}" => "${FROSTMAP_UNSET}" });
    assert_eq!(layers.load().unwrap()["${A}"], "${FROSTMAP_UNSET}".into());
    assert_eq!(
        layers.overrides(dict! { "${A}" => 1 }).expand_env().load().unwrap(),
        dict! { "${A}" => 1 }
    );
}

fn jumble(pieces: &'static [&'static str]) -> impl Strategy<Value = String> {
    proptest::collection::vec(proptest::sample::select(pieces), 0..10)
        .prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(seeded(1_000))]

    #[test]
    fn any_text_survives_quoting_or_escaping(text in jumble(&["$", "{", "}", ":-", "\\", "\"", "'", "#", " ", "\n", "n", "é", "="])) {
        let quoted = text.replace('\\', "\\\\").replace('"', "\\\"");
        assert_eq!(dotenv(&format!("APP_A=\"{quoted}\"")).unwrap()["a"], (&text).into());
        assert_eq!(expanded(&text.replace("${", "$${")).unwrap(), (&text).into());
        let path = format!("a.\"{quoted}\"[0]");
        assert_eq!(Dict::EMPTY.with_path(&path, 1).unwrap(), dict! { "a" => dict! { &text => [1] } });
    }
}

/// Random runs of the pieces that the grammars of paths, placeholders and `.env` files give a meaning to.
#[test]
fn the_small_parsers_hold_up_under_noise() {
    let pieces = [
        "a", "b", "l", ".", "[", "]", "0", "\"", "'", "\\", "$", "${", "}", ":-", "V", "A_", "__",
        "=", "#", " ", "\n", "é",
    ];
    let (mut random, folder) = (fastrand::Rng::with_seed(13), tempfile::tempdir().unwrap());
    let (base, file) =
        (dict! { "a" => dict! { "b" => [1, 2] }, "l" => [0] }, folder.path().join(".env"));
    for _ in 0..2_000 {
        let text = String::from_iter(
            (0..random.usize(..10)).map(|_| pieces[random.usize(..pieces.len())]),
        );
        match base.with_path(&text, 77) {
            Ok(changed) => assert_eq!(changed.get_path(&text), Some(&77.into()), "{text:?}"),
            Err(_) => assert_eq!(base.get_path(&text), None, "{text:?}"),
        }
        let escaped =
            Layers::new().defaults(dict! { "k" => text.replace("${", "$${") }).expand_env();
        assert_eq!(escaped.load().unwrap()["k"].as_str(), Some(&*text));
        std::fs::write(&file, &text).unwrap();
        assert!(
            Layers::new()
                .dotenv(&file, "A")
                .load()
                .err()
                .is_none_or(|error| error.origin().is_some()),
            "{text:?}"
        );
    }
}
