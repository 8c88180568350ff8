//! Servers for a shop's endpoint, whose options are flattened, nested and listed, and which has rules.

use arc_swap::ArcSwap;
use frostmap::{Fields, Memo, Options, Published, RequestRules};
use serde::{Deserialize, Serialize};

use crate::caches::{self, Quick};
use crate::search::RESULTS;

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
struct Shop {
    q: String,
    #[serde(flatten)]
    paging: Paging,
    price: Price,
    tags: Vec<String>,
    sort: Sort,
    in_stock: bool,
    min_rating: u8,
    store: u32,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
struct Paging {
    page: u32,
    per_page: u16,
    max_per_page: u16,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
struct Price {
    min: u32,
    max: Option<u32>,
    currency: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
#[serde(rename_all = "lowercase")]
enum Sort {
    Relevance,
    Price,
    Newest,
}

fn defaults() -> Shop {
    Shop {
        q: String::new(),
        paging: Paging { page: 1, per_page: 20, max_per_page: 100 },
        price: Price { min: 0, max: None, currency: "GBP".into() },
        tags: Vec::new(),
        sort: Sort::Relevance,
        in_stock: false,
        min_rating: 0,
        store: 1,
    }
}

/// Each number has a query of its own.
pub fn query(number: usize) -> String {
    let words = ["Green+Tea", "Oolong", "Cast+Iron+Teapot", "Matcha+Whisk"][number % 4];
    let tags = ["loose,fair", "organic,loose", "gift,new"][number % 3];
    let (page, most) = (1 + number % 7, 10 + number % 90);
    format!("q={words}+{}&page={page}&price.max={most}&tags={tags}", number / 4)
}

pub struct Ours(Published<Options<Shop>>, RequestRules<Shop>, Memo<Options<Shop>, u64>);

impl Default for Ours {
    fn default() -> Self {
        let rules = RequestRules::new().deny(["max_per_page"]).check(|shop: &mut Shop| {
            shop.q.make_ascii_lowercase();
            Ok(())
        });
        Self(Published::new(Options::new(defaults()).unwrap()), rules, Memo::new(RESULTS))
    }
}

impl Ours {
    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        let options = self.1.query(&self.0.load(), query).unwrap();
        self.2.entry(&options).or_insert_with(|| 1)
    }
}

/// It lacks the denied option, and so refuses it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Query<Tags> {
    q: Option<String>,
    page: Option<u32>,
    per_page: Option<u16>,
    #[serde(rename = "price.min")]
    min: Option<u32>,
    #[serde(rename = "price.max")]
    max: Option<u32>,
    #[serde(rename = "price.currency")]
    currency: Option<String>,
    tags: Option<Tags>,
    sort: Option<Sort>,
    in_stock: Option<bool>,
    min_rating: Option<u8>,
    store: Option<u32>,
}

fn merge<Tags>(old: &Shop, query: Query<Tags>, list: impl FnOnce(Tags) -> Vec<String>) -> Shop {
    let mut q = query.q.unwrap_or_else(|| old.q.clone());
    q.make_ascii_lowercase();
    Shop {
        q,
        paging: Paging {
            page: query.page.unwrap_or(old.paging.page),
            per_page: query.per_page.unwrap_or(old.paging.per_page),
            max_per_page: old.paging.max_per_page,
        },
        price: Price {
            min: query.min.unwrap_or(old.price.min),
            max: query.max.or(old.price.max),
            currency: query.currency.unwrap_or_else(|| old.price.currency.clone()),
        },
        tags: query.tags.map_or_else(|| old.tags.clone(), list),
        sort: query.sort.unwrap_or(old.sort),
        in_stock: query.in_stock.unwrap_or(old.in_stock),
        min_rating: query.min_rating.unwrap_or(old.min_rating),
        store: query.store.unwrap_or(old.store),
    }
}

/// It has `ArcSwap::load`, serde_urlencoded, a struct merged by hand, and quick_cache keyed by that struct.
pub struct TypedGlue(ArcSwap<Shop>, Quick<Shop>);

impl Default for TypedGlue {
    fn default() -> Self {
        Self(ArcSwap::from_pointee(defaults()), caches::quick(RESULTS))
    }
}

impl TypedGlue {
    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        let split = |tags: std::borrow::Cow<'_, str>| tags.split(',').map(String::from).collect();
        caches::result(
            &self.1,
            merge(&self.0.load(), serde_urlencoded::from_str(query).unwrap(), split),
        )
    }

    /// serde_urlencoded reads no repeated names, so this takes serde_html_form.
    #[inline]
    pub fn serve_repeated(&self, query: &str) -> u64 {
        caches::result(
            &self.1,
            merge(&self.0.load(), serde_html_form::from_str(query).unwrap(), |tags| tags),
        )
    }
}
