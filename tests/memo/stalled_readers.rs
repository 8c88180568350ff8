//! A reader that is stuck in a look-up holds back its own entry, and no other.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

use frostmap::Memo;

/// The first clone of one that has a barrier waits there twice.
struct Sticky(Arc<()>, Option<(Arc<Barrier>, AtomicBool)>);

impl Clone for Sticky {
    fn clone(&self) -> Self {
        if let Some((barrier, _)) =
            self.1.as_ref().filter(|(_, has_waited)| !has_waited.swap(true, SeqCst))
        {
            barrier.wait();
            barrier.wait();
        }
        Self(Arc::clone(&self.0), None)
    }
}

#[test]
fn a_stuck_reader_keeps_only_its_entry_alive() {
    type Cache = Memo<u32, Sticky>;
    let reads: [fn(&Cache) -> Option<Sticky>; 4] = [
        |memo| memo.get(&0),
        |memo| memo.peek(&0),
        |memo| memo.read(&0, Sticky::clone),
        |memo| Some(memo.get_or_insert_with(&0, || unreachable!())),
    ];
    for read in reads {
        let (memo, barrier) = (Memo::new(1_000), Arc::new(Barrier::new(2)));
        let (own, others) = (Arc::new(()), Arc::new(()));
        memo.insert(
            0,
            Sticky(Arc::clone(&own), Some((Arc::clone(&barrier), AtomicBool::new(false)))),
        );
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| read(&memo));
            barrier.wait();
            let write = |key| {
                memo.insert(key, Sticky(Arc::clone(&others), None));
                Arc::strong_count(&others)
            };
            let peak = (0..20_000).map(|n| write(n % 2 * n)).max().unwrap();
            memo.clear();
            let left = (Arc::strong_count(&own), Arc::strong_count(&others), memo.flush());
            barrier.wait();
            assert!(peak <= 1_250 && left == (2, 1, false), "{peak} {left:?}");
            assert!(Arc::ptr_eq(&reader.join().unwrap().unwrap().0, &own));
        });
        assert_eq!((memo.flush(), Arc::strong_count(&own)), (true, 1));
    }
}

#[test]
fn an_invalidated_value_that_is_being_read_goes_with_the_first_write_after_the_read() {
    let (memo, values) = (Memo::new(10), [Arc::new(()), Arc::new(())]);
    (0..2).for_each(|key| memo.insert(key, Arc::clone(&values[key])));
    let counts = || values.each_ref().map(Arc::strong_count);
    memo.read(&0, |_| {
        assert!(memo.invalidate(&0) && memo.invalidate(&1));
        assert_eq!(counts(), [2, 1]);
    });
    memo.insert(2, Arc::default());
    assert_eq!(counts(), [1, 1]);
}
