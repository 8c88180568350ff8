//! How layers combine.

use frostmap::config::{ErrorKind, Format, Layers, Origin};
use frostmap::{Dict, Value, dict};

#[test]
fn later_layers_win_and_each_path_knows_its_layer() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("app.toml");
    std::fs::write(&file, "[a]\nfile = 1\ntext = 1").unwrap();
    let traced = Layers::new()
        .defaults(dict! { "a" => dict! { "default" => 0, "file" => 0, "env" => 0, "flag" => 0 } })
        .file(&file)
        .optional_file(folder.path().join("absent.toml"))
        .text("built-in", Format::Json, r#"{"a": {"text": 2, "env": 2}}"#)
        .env_from("APP", [("APP_A__ENV", "3"), ("APP_A__FLAG", "3")])
        .overrides(dict! { "a" => dict! { "flag" => 4 } })
        .trace()
        .unwrap();
    for (value, (path, origin)) in (0..).zip([
        ("a.default", Origin::Defaults),
        ("a.file", Origin::File(file)),
        ("a.text", Origin::Text("built-in".into())),
        ("a.env", Origin::Env("APP_A__ENV".into())),
        ("a.flag", Origin::Overrides),
    ]) {
        assert_eq!(traced.dict().get_path(path), Some(&value.into()));
        assert_eq!(traced.origin(path), Some(&origin));
    }
    assert_eq!(traced.origin("a.absent"), None);
}

#[test]
fn keys_are_literal_lists_replace_and_null_overrides() {
    let settings = Layers::new()
        .defaults(dict! { "Key" => 1, "a" => dict! { "b" => 1 }, "list" => [1, 2], "set" => 1 })
        .text("text", Format::Json, r#"{"key": 2, "a.b": 2, "list": [3], "set": null}"#);
    let expected = dict! {
        "Key" => 1, "key" => 2, "a" => dict! { "b" => 1 }, "a.b" => 2, "list" => [3], "set" => Value::Null
    };
    assert_eq!(settings.load().unwrap(), expected);
}

#[test]
fn an_unset_flag_stays_absent() {
    #[derive(serde::Serialize)]
    struct Flags {
        port: Option<u16>,
        debug: Option<bool>,
    }
    let flags = Dict::from_serialize(&Flags { port: None, debug: Some(true) }).unwrap();
    let layers = Layers::new().defaults(dict! { "port" => 80 }).overrides(flags.without_nulls());
    assert_eq!(layers.load().unwrap(), dict! { "port" => 80, "debug" => true });
}

#[test]
fn only_an_absent_optional_file_is_forgiven() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("app.json");
    let kind = |layers: Layers| layers.load().unwrap_err().kind();
    assert_eq!(kind(Layers::new().file(&file)), ErrorKind::Missing);
    assert_eq!(kind(Layers::new().file_as(folder.path(), Format::Json)), ErrorKind::Io);
    std::fs::write(&file, "{").unwrap();
    assert_eq!(kind(Layers::new().optional_file(&file)), ErrorKind::Syntax);
}

#[test]
fn debug_shows_no_value() {
    let layers = Layers::new()
        .defaults(dict! { "a" => "hunter2" })
        .text("text", Format::Toml, "b = 'hunter2'")
        .env_from("APP", [("APP_C", "hunter2")]);
    let shown = format!("{layers:?} {:?} {:?}", layers.trace().unwrap(), layers.live().unwrap());
    assert!(shown.contains("APP_C") && !shown.contains("hunter2"), "{shown}");
}
