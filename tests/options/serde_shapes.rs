//! Options whose types have serde's attributes.

use frostmap::{Fields, Options};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
struct Skipping {
    width: u32,
    #[serde(skip)]
    secret: u32,
    #[serde(default, skip_serializing)]
    hidden: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

#[test]
fn a_skipped_field_is_never_reset() {
    let kept = Options::new(Skipping { secret: 1, hidden: 2, ..Default::default() }).unwrap();
    let wider = kept.with_query("width=3").unwrap();
    assert_eq!((wider.secret, wider.hidden, wider.width), (1, 2, 3));
    let defaults = Options::<Skipping>::default();
    assert_eq!(defaults.with_query("secret=1").unwrap_err().name(), Some("secret"));
    assert_eq!(defaults.with_query("hidden=1").unwrap().with_query("width=1").unwrap().hidden, 1);
    assert_eq!(defaults.with_query("note=1").unwrap().note.as_deref(), Some("1"));
}

#[test]
fn a_skipped_field_never_makes_different_options_equal() {
    let defaults = Options::<Skipping>::default();
    let [one, two] = ["hidden=1", "hidden=2"].map(|query| defaults.with_query(query).unwrap());
    assert!(one != two && one != defaults);
    assert_eq!([one.hidden, two.hidden], [1, 2]);
}

#[test]
fn names_are_serdes_own_and_match_exactly() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(rename_all = "camelCase", deny_unknown_fields)]
    struct Paging {
        #[serde(alias = "n")]
        page_size: u32,
    }
    let defaults = Options::<Paging>::default();
    assert_eq!(defaults.with_query("pageSize=2").unwrap().page_size, 2);
    assert_eq!(defaults.with_query("n=3").unwrap().page_size, 3);
    for name in ["page_size", "pagesize", "page-size"] {
        let expected =
            format!("option `{name}`: unknown name; the nearest known one is `pageSize`");
        assert_eq!(defaults.with_query(&format!("{name}=2")).unwrap_err().to_string(), expected);
    }
}

#[test]
fn flattened_fields_are_typed_and_their_unknown_names_refused() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Paging {
        page: u32,
        limit: Option<u32>,
        cursor: Option<String>,
    }
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Search {
        text: String,
        #[serde(flatten)]
        paging: Paging,
    }
    let defaults = Options::<Search>::default();
    let options = defaults.with_query("text=1&page=2&limit=3&cursor=4").unwrap();
    assert_eq!(options.paging, Paging { page: 2, limit: Some(3), cursor: Some("4".into()) });
    assert_eq!(defaults.with_query("pgae=2").unwrap_err().name(), Some("pgae"));
    assert!(!defaults.with_query("page=hunter2").unwrap_err().to_string().contains("hunter2"));
}

#[test]
fn an_override_can_choose_another_variant() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(rename_all = "lowercase")]
    enum Fit {
        Whole,
        Crop { left: u32, top: u32 },
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    #[serde(tag = "kind", rename_all = "lowercase")]
    enum Codec {
        Png { level: u8 },
        Jpeg { quality: u8 },
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
    struct Image {
        fit: Fit,
        codec: Codec,
    }
    let defaults = Options::new(Image { fit: Fit::Whole, codec: Codec::Png { level: 1 } }).unwrap();
    let cropped = defaults.with_query("fit.crop.left=1&fit.crop.top=2").unwrap();
    assert_eq!(cropped.with_query("fit.crop.top=3").unwrap().fit, Fit::Crop { left: 1, top: 3 });
    assert_eq!(cropped.with_query("fit=whole").unwrap(), defaults);
    let jpeg = defaults.with_query("codec.kind=jpeg&codec.quality=80").unwrap();
    assert_eq!(jpeg.codec, Codec::Jpeg { quality: 80 });
    assert_eq!(defaults.with_query("codec.quality=80").unwrap_err().name(), Some("codec.quality"));
}
