//! Servers for a search endpoint with 16 flat options, and a long tail of queries for it.

use arc_swap::ArcSwap;
use frostmap::{Fields, Memo, Options, OptionsError, Published, RequestRules};
use serde::{Deserialize, Serialize};

use crate::caches::{self, Quick};

pub const RESULTS: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
#[serde(rename_all = "lowercase")]
enum Sort {
    Relevance,
    Price,
    Newest,
    Rating,
}

/// Defines the options, and the glue's struct of `Option`s with its merge.
macro_rules! options {
    ($($name:ident: $type:ty = $default:expr,)*) => {
        #[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
        pub struct Search { $($name: $type,)* }

        impl Default for Search {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        /// The same options, of which serde fills in any that is left out.
        #[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
        #[serde(default, deny_unknown_fields)]
        pub struct Defaulted { $($name: $type,)* }

        impl Default for Defaulted {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Query { $($name: Option<$type>,)* }

        #[allow(clippy::clone_on_copy, reason = "one line serves every type")]
        fn merge(defaults: &Search, query: Query) -> Search {
            Search { $($name: query.$name.unwrap_or_else(|| defaults.$name.clone()),)* }
        }
    };
}

options! {
    q: String = String::new(),
    lang: String = "en".into(),
    region: String = "gb".into(),
    currency: String = "GBP".into(),
    category: Option<String> = None,
    min_price: Option<u32> = None,
    max_price: Option<u32> = None,
    sort: Sort = Sort::Relevance,
    page: u32 = 1,
    per_page: u16 = 20,
    max_per_page: u16 = 100,
    min_rating: u8 = 0,
    in_stock: bool = false,
    fuzzy: bool = true,
    highlight: bool = false,
    safe: bool = true,
}

/// The same options, under `flatten`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, Fields)]
pub struct Flattened<T = Search> {
    #[serde(flatten)]
    search: T,
}

/// Each number has a query of its own.
pub fn query(number: usize) -> String {
    let words = ["green+tea", "oolong", "cast+iron+teapot", "matcha+whisk"][number % 4];
    let sort = ["price", "newest", "rating"][number % 3];
    format!(
        "q={words}+{}&page={}&sort={sort}&in_stock={}",
        number / 4,
        1 + number % 7,
        number % 5 > 1
    )
}

/// The same request as a JSON body.
pub fn body(number: usize) -> String {
    let text = |(name, text): (String, String)| {
        (name, text.parse().unwrap_or(serde_json::Value::String(text)))
    };
    let pairs: Vec<(String, String)> = serde_urlencoded::from_str(&query(number)).unwrap();
    serde_json::Value::from_iter(pairs.into_iter().map(text)).to_string()
}

pub struct Ours<T = Search>(Published<Options<T>>, Memo<Options<T>, u64>);

impl<T: Default + Fields + PartialEq + Send + Sync> Default for Ours<T> {
    fn default() -> Self {
        Self(Published::new(Options::default()), Memo::new(RESULTS))
    }
}

impl<T: Fields + PartialEq + Send + Sync> Ours<T> {
    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        self.result(&self.0.load().with_query(query).unwrap())
    }

    #[inline]
    pub fn serve_json(&self, rules: &RequestRules<T>, body: &str) -> u64 {
        self.result(&rules.dict(&self.0.load(), &serde_json::from_str(body).unwrap()).unwrap())
    }

    #[inline]
    pub fn result(&self, options: &Options<T>) -> u64 {
        self.1.entry(options).or_insert_with(|| 1)
    }

    /// The length of the message that refuses `query`.
    pub fn refuse(&self, query: &str) -> u64 {
        self.0.load().with_query(query).err().unwrap().to_string().len() as u64
    }
}

/// It has `ignore`, `deny` and a check.
pub struct WithRules(Ours, RequestRules<Search>);

impl Default for WithRules {
    fn default() -> Self {
        let check = |search: &mut Search| match search.per_page <= search.max_per_page {
            true => Ok(()),
            false => Err(OptionsError::invalid("per_page", "it is too large")),
        };
        let rules =
            RequestRules::new().ignore(["utm_*", "fbclid"]).deny(["max_per_page"]).check(check);
        Self(Ours::default(), rules)
    }
}

impl WithRules {
    /// It has a second check, which changes every search.
    pub fn normalising() -> Self {
        let Self(ours, rules) = Self::default();
        let normalise = |search: &mut Search| {
            search.q.make_ascii_uppercase();
            Ok(())
        };
        Self(ours, rules.check(normalise))
    }

    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        let Self(ours, rules) = self;
        ours.result(&rules.query(&ours.0.load(), query).unwrap())
    }
}

/// It has `ArcSwap::load`, serde_urlencoded, a struct merged by hand, and quick_cache keyed by that struct.
pub struct TypedGlue(ArcSwap<Search>, Quick<Search>);

impl Default for TypedGlue {
    fn default() -> Self {
        Self(ArcSwap::default(), caches::quick(RESULTS))
    }
}

impl TypedGlue {
    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        caches::result(&self.1, merge(&self.0.load(), serde_urlencoded::from_str(query).unwrap()))
    }

    #[inline]
    pub fn serve_json(&self, body: &str) -> u64 {
        caches::result(&self.1, merge(&self.0.load(), serde_json::from_str(body).unwrap()))
    }

    /// The length of the message that refuses `query`.
    pub fn refuse(&self, query: &str) -> u64 {
        serde_urlencoded::from_str::<Query>(query).err().unwrap().to_string().len() as u64
    }
}
