//! Seeded keys, and random orders in which to ask for them.

use fastrand::Rng;
use indexmap::IndexSet;

/// Long enough that the branch predictor cannot learn the order.
pub const QUERIES: usize = 1 << 15;

pub const SECTIONS: &str = "http db cache log auth queue tls metrics storage session tracing worker \
                        cluster search mail upstream";
pub const OPTIONS: &str = "host port enabled timeout_ms max_size min_size retries level path name \
                       idle_timeout max_connections buffer_size user interval format threads \
                       keep_alive ttl_seconds backoff url batch_size compression region";

pub fn distinct<T: std::hash::Hash + Eq>(
    len: usize,
    mut make: impl FnMut(&mut Rng) -> T,
) -> Vec<T> {
    let (mut random, mut keys) = (Rng::with_seed(len as u64), IndexSet::new());
    while keys.len() < len {
        keys.insert(make(&mut random));
    }
    keys.into_iter().collect()
}

/// Up to 384 names such as `cache.max_size`, from 6 to 24 bytes long.
pub fn settings(len: usize) -> Vec<String> {
    let [sections, options] = [SECTIONS, OPTIONS].map(|s| s.split_whitespace().collect::<Vec<_>>());
    distinct(len, |random| {
        format!("{}.{}", random.choice(&sections).unwrap(), random.choice(&options).unwrap())
    })
}

/// Names of one length, whose first and last dozen bytes are the same.
pub fn alike(len: usize) -> Vec<String> {
    distinct(len, |random| format!("service.tenant.{:05}.request_limit", random.u32(..100_000)))
}

/// Pronounceable words of 2 to 18 letters.
pub fn words(len: usize) -> Vec<String> {
    distinct(len, |random| {
        let syllables = random.usize(1..=3) + random.usize(..=3) + random.usize(..=3);
        let mut letter = |letters: &[u8]| char::from(*random.choice(letters).unwrap());
        (0..syllables).flat_map(|_| [letter(b"bcdfghklmnprstvw"), letter(b"aeiou")]).collect()
    })
}

/// URLs with a long start and end in common.
pub fn urls(len: usize) -> Vec<String> {
    distinct(len, |random| {
        format!(
            "https://shop.example/api/v2/customers/{}/orders/recent.json",
            random.u32(..10_000_000)
        )
    })
}

/// Codes of two or three capitals, as countries and airports have.
pub fn codes(len: usize) -> Vec<String> {
    distinct(len, |random| (0..random.usize(2..=3)).map(|_| random.uppercase()).collect())
}

pub fn numbers(len: usize) -> Vec<u64> {
    distinct(len, |random| random.u64(..))
}

/// `len` picks from `keys`, each as likely as any other.
pub fn picks<T>(keys: &[T], len: usize) -> impl Iterator<Item = &T> {
    let mut random = Rng::with_seed(7);
    (0..len).map(move |_| &keys[random.usize(..keys.len())])
}

/// `len` ranks below `ranks`, where rank r is 1 / (r + 1) times as likely as rank 0.
pub fn zipf(ranks: usize, len: usize, seed: u64) -> Vec<usize> {
    let mut total = 0.0;
    let add = |rank| {
        total += 1.0 / rank as f64;
        total
    };
    let bounds: Vec<f64> = (1..=ranks).map(add).collect();
    let mut random = Rng::with_seed(seed);
    let points = std::iter::repeat_with(|| random.f64() * total).take(len);
    points.map(|point| bounds.partition_point(|&bound| bound < point)).collect()
}

/// A cache key such as a server has, about 20 bytes long.
pub fn text(number: usize) -> String {
    format!("user:{}:profile", number.wrapping_mul(7_919) % 10_000_019)
}
