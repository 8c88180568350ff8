//! Options as the keys of a cache, and as a section of settings that reload.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use frostmap::{Fields, Memo, Options, dict};
use serde::{Deserialize, Serialize};

use crate::render::{Render, defaults, render};
use crate::support::hash_of;

#[test]
fn options_with_the_same_values_are_one_key() {
    let direct = Options::new(Render { crop: true, scale: 0.0, ..render() }).unwrap();
    let stacked = defaults().with(&dict! { "crop" => true, "title" => "x" }).unwrap();
    let stacked = stacked.with_query("title=home&scale=-0.0").unwrap();
    assert_eq!((&direct, hash_of(&direct)), (&stacked, hash_of(&stacked)));
    assert_ne!(direct, defaults());
}

#[test]
fn the_order_of_a_set_or_a_map_is_no_part_of_the_key() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Filter {
        ids: HashSet<u32>,
        weights: HashMap<String, u32>,
        order: Vec<u32>,
    }
    let filter = |ids: &mut dyn Iterator<Item = u32>| {
        let query = String::from_iter(ids.map(|id| format!("ids={id}&weights.k{id}={id}&")));
        Options::<Filter>::default().with_query(&query).unwrap()
    };
    let (up, down) = (filter(&mut (0..50)), filter(&mut (0..50).rev()));
    assert_eq!((&up, hash_of(&up)), (&down, hash_of(&down)));
    let [one, other] = ["order=1,2", "order=2,1"].map(|query| up.with_query(query).unwrap());
    assert!(one != other && hash_of(&one) != hash_of(&other));
}

#[test]
fn equal_defaults_are_compared_once() {
    thread_local!(static COMPARISONS: Cell<usize> = const { Cell::new(0) });
    #[derive(Clone, Serialize, Deserialize, Fields)]
    struct Counted {
        width: u32,
    }
    impl PartialEq for Counted {
        fn eq(&self, other: &Self) -> bool {
            COMPARISONS.set(COMPARISONS.get() + 1);
            self.width == other.width
        }
    }
    let pages = Memo::<Options<Counted>, u32>::new(10);
    for version in 0..3 {
        let options = Options::new(Counted { width: 1 }).unwrap().with_query("width=2").unwrap();
        let page = || pages.entry(&options).or_insert_with(|| version);
        assert_eq!(page(), 0);
        COMPARISONS.set(0);
        assert_eq!((page(), page(), COMPARISONS.get()), (0, 0, 0));
    }
}

#[test]
fn options_serialise_as_their_value_does() {
    let json = serde_json::to_string(&defaults()).unwrap();
    assert_eq!(json, serde_json::to_string(&render()).unwrap());
    assert_eq!(serde_json::from_str::<Options<Render>>(&json).unwrap(), defaults());
}

#[test]
#[cfg(feature = "reload")]
fn a_reload_of_other_settings_keeps_every_cached_result() {
    use std::fs;

    use frostmap::Dict;
    use frostmap::config::Layers;

    use crate::render::Size;

    #[derive(Deserialize)]
    struct Settings {
        db: String,
        size: Options<Size>,
    }
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("app.toml");
    let save = |db, height| {
        fs::write(&file, format!("db = '{db}'\nsize = {{ width = 1, height = {height} }}"))
            .unwrap();
    };
    save("a", 1);
    let layers = Layers::new().file(&file);
    let (live, untyped) = (layers.live_as::<Settings>().unwrap(), layers.live().unwrap());
    let pages = Memo::<Options<Size>, String>::new(10);
    let page = || {
        _ = live.reload().unwrap();
        let settings = live.published().load();
        assert_eq!(settings.size.with_query("db=other").unwrap_err().name(), Some("db"));
        pages
            .entry(&settings.size.with_query("width=2").unwrap())
            .or_insert_with(|| settings.db.clone())
    };
    let size_table = || -> Dict {
        _ = untyped.reload().unwrap();
        untyped.published().load()["size"].as_dict().unwrap().clone()
    };
    let first_table = size_table();
    assert_eq!(page(), "a");
    save("b", 1);
    assert_eq!(page(), "a");
    assert!(size_table().ptr_eq(&first_table));
    save("c", 2);
    assert_eq!(page(), "c");
}
