//! A full cache takes no more memory, however many keys pass through it.

use frostmap::Memo;

use crate::heap::measure;

#[test]
fn memory_stays_flat() {
    let peak = |keys: u64| {
        let memo = Memo::new(1_000);
        measure(|| (0..keys).for_each(|key| _ = memo.get_or_insert_with(&key, || key))).1.peak
    };
    let keys = if cfg!(debug_assertions) { 200_000 } else { 100_000_000 };
    assert!(peak(keys) <= peak(5_000));
}
