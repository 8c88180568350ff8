//! A cache's verbs for many keys: bulk loads, and invalidating a tag.

use std::convert::Infallible;
use std::hint::black_box;
use std::time::Instant;

use frostmap::{Memo, Text};
use support::{Row, keys};

const BATCH: usize = 100;

fn main() {
    bulk_loads("integer", |number| number as u64);
    bulk_loads("text", keys::text);
    tags();
}

/// In a full cache, every other key of a batch is hot, and the rest have not been asked for lately.
fn bulk_loads<K: std::hash::Hash + Eq + Clone>(kind: &str, key: fn(usize) -> K) {
    const HOT: usize = 1_000;
    let number = |at: usize| if at.is_multiple_of(2) { at / 2 % HOT } else { HOT + at };
    let keys = Vec::from_iter((0..4_000 * BATCH).map(|at| key(number(at))));
    let memos = [(); 2].map(|()| Memo::<K, u64>::new(20_000));
    for memo in &memos {
        keys.iter().for_each(|key| _ = memo.get_or_insert_with(key, || 1));
    }
    let [mut for_bulk, mut for_single] = [(); 2].map(|()| keys.chunks(BATCH).cycle());
    let mut row = Row::new(format!("Bulk load of 100 {kind} keys, half missing"), BATCH);
    row.add("frostmap", || {
        let load = |missing: Vec<K>| Ok::<_, Infallible>(missing.into_iter().map(|key| (key, 1)));
        memos[0].get_many_or_try_insert_with(for_bulk.next().unwrap(), load)
    });
    row.add("single calls", || {
        let load = |key| memos[1].entry(key).or_try_insert_with(|| Ok::<_, Infallible>(1));
        Vec::from_iter(for_single.next().unwrap().iter().map(load))
    });
}

/// Each tag has 100 entries. The tags are invalidated in turn, and refilled afterwards, outside the time.
fn tags() {
    let mut row = Row::new("Bulk invalidate_tag of 100 entries among a million", 1);
    for (name, len) in [("frostmap", 1_000_000), ("among 10,000", 10_000)] {
        let tag_count = len / BATCH;
        let tag = move |key: usize| Text::from(format!("tenant:{}", key % tag_count));
        let (memo, mut next) = (Memo::builder().tags(move |&key, _| vec![tag(key)]).build(), 0);
        (0..len).for_each(|key| memo.insert(key, 1_u64));
        row.timed(name, move || {
            next = (next + 37) % tag_count;
            let (tag, start) = (tag(next), Instant::now());
            memo.invalidate_tag(black_box(&tag));
            let time = start.elapsed();
            assert_eq!(memo.len(), len - BATCH);
            (next..len).step_by(tag_count).for_each(|key| memo.insert(key, 1));
            time
        });
    }
}
