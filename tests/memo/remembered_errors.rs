//! `remember_errors_for`.

use std::sync::Arc;
use std::time::Duration;

use frostmap::Memo;
use frostmap::memo::MemoBuilder;

use crate::calls::{finish, private, sharing};
use crate::served::on_clock;

type Cache = Memo<u32, u32>;

fn remembering() -> MemoBuilder<u32, u32> {
    Memo::builder().remember_errors_for(Duration::from_secs(10))
}

fn fail(memo: &Cache, key: u32, error: u8) -> Arc<u8> {
    memo.entry(&key).or_try_insert_with(|| Err(error)).unwrap_err()
}

#[test]
fn calls_get_the_same_error_until_its_time_is_up() {
    let (memo, set_time) = on_clock(remembering().on_removal(|_, _, _| unreachable!()));
    let first = fail(&memo, 1, 1);
    set_time(9);
    assert!(Arc::ptr_eq(&fail(&memo, 1, 2), &first));
    let bulk =
        memo.get_many_or_try_insert_with([2, 1], |_| -> Result<[_; 0], u8> { unreachable!() });
    assert!(Arc::ptr_eq(&bulk.unwrap_err(), &first));
    assert_eq!((memo.get(&1), memo.len(), memo.stats().remembered_errors), (None, 0, 2));
    // A call that keeps its errors to itself runs its loader, and its failure changes nothing.
    assert_eq!((memo.try_get_or_insert_with(&1, || Err(3)), *fail(&memo, 1, 4)), (Err(3), 1));
    set_time(10);
    assert_eq!([5, 6].map(|error| *fail(&memo, 1, error)), [5, 5]);
    assert_eq!(
        *memo.entry(&1).or_try_insert_with(|| Err("another type")).unwrap_err(),
        "another type"
    );
}

#[test]
fn a_failed_refresh_gives_the_backend_the_same_rest() {
    let endless = Memo::builder().remember_errors_for(Duration::MAX);
    for (builder, loads_at_15) in [(remembering(), 2), (endless, 1)] {
        let builder = builder.refresh_after(Duration::from_secs(5));
        let (memo, set_time) = on_clock(builder.time_to_live(Duration::from_secs(20)));
        memo.insert(1, 1);
        for (time, loads) in [(5, 1), (6, 1), (14, 1), (15, loads_at_15), (19, loads_at_15)] {
            set_time(time);
            assert_eq!(memo.entry(&1).or_try_insert_with(|| Err(())), Ok(1));
            assert_eq!(memo.stats().loads, loads, "at {time} s");
        }
        set_time(20);
        assert_eq!(memo.entry(&1).or_try_insert_with(|| Ok::<_, ()>(2)), Ok(2));
    }
}

#[test]
fn a_cancelled_refresh_gives_the_backend_no_rest() {
    let (memo, set_time) = on_clock(remembering().refresh_after(Duration::from_secs(5)));
    memo.insert(1, 1);
    set_time(5);
    drop(sharing(&memo, &1));
    set_time(6);
    assert_eq!(memo.entry(&1).or_try_insert_with(|| Ok::<_, ()>(2)), Ok(2));
}

#[test]
fn whatever_would_remove_or_replace_a_value_ends_an_error() {
    let writes: [fn(&Cache); 11] = [
        |memo| memo.insert(1, 1),
        |memo| _ = memo.invalidate(&1),
        |memo| _ = memo.remove(&1),
        |memo| _ = memo.compute(1, |_| None),
        |memo| _ = memo.compute(1, |_| Some(1)),
        |memo| _ = memo.get_or_insert_with(&1, || 1),
        |memo| _ = memo.get_many_or_try_insert_with([1], |_| Ok::<_, ()>([])),
        |memo| memo.invalidate_if(|_, _| false),
        |memo| memo.invalidate_keys_if(|&key| key == 1),
        |memo| memo.invalidate_tag("any"),
        Memo::clear,
    ];
    for (case, write) in writes.into_iter().enumerate() {
        // It stores no value, which would hide the error.
        let memo = remembering().capacity(0).tags(|_, _| Vec::new()).build();
        fail(&memo, 1, 1);
        write(&memo);
        assert_eq!([2, 3].map(|error| *fail(&memo, 1, error)), [2, 2], "case {case}");
    }
    let memo = remembering().build();
    fail(&memo, 1, 1);
    memo.invalidate_keys_if(|&key| key == 2);
    assert_eq!((memo.invalidate(&2), memo.flush(), *fail(&memo, 1, 2)), (false, true, 1));
}

#[test]
fn the_error_of_a_load_that_was_invalidated_is_not_remembered() {
    let memo = remembering().tags(|_, _| Vec::new()).build();
    for invalidate in
        [|memo: &Cache| _ = memo.invalidate(&1), |memo: &Cache| memo.invalidate_tag("any")]
    {
        let (mut leader, fail) = sharing(&memo, &1);
        invalidate(&memo);
        drop(fail);
        assert!(leader.poll().is_ready() && finish(sharing(&memo, &1), 7).is_ready());
        assert!(memo.invalidate(&1));
    }
}

#[test]
fn waiters_that_keep_their_errors_still_take_their_turns() {
    let memo = remembering().build();
    let ((mut leader, fail), second) = (sharing(&memo, &1), private(&memo, &1));
    drop(fail);
    assert!(leader.poll().is_ready() && finish(second, 7).is_ready());
    assert_eq!(memo.entry(&1).or_try_insert_with(|| Err(())), Ok(7));
}

#[test]
fn errors_take_bounded_memory() {
    let ((memo, set_time), alive) = (on_clock(remembering()), Arc::new(()));
    (0..30_000).for_each(|key| _ = memo.entry(&key).or_try_insert_with(|| Err(Arc::clone(&alive))));
    assert_eq!(Arc::strong_count(&alive), 1 + 10_000);
    set_time(10);
    assert_eq!((memo.flush(), Arc::strong_count(&alive)), (true, 1));
}

#[test]
fn a_bulk_call_that_meets_an_error_still_refreshes_its_other_keys() {
    for keys in [[1, 2], [2, 1]] {
        let (memo, set_time) = on_clock(remembering().refresh_after(Duration::from_secs(5)));
        memo.insert(1, 1);
        set_time(5);
        fail(&memo, 2, 7);
        let result = memo.get_many_or_try_insert_with(keys, |keys| Ok::<_, u8>([(keys[0], 9)]));
        assert_eq!((*result.unwrap_err(), memo.get(&1)), (7, Some(9)));
    }
}

#[test]
fn errors_that_have_ended_are_dropped_by_the_next_write() {
    let (memo, set_time) = on_clock(remembering().tags(|_, _| Vec::new()));
    let ends: [&dyn Fn(); 4] = [
        &|| _ = memo.invalidate(&1),
        &|| memo.invalidate_tag("any"),
        &|| (set_time(10), memo.insert(2, 2)).1,
        &|| memo.insert(1, 1),
    ];
    for (case, end) in ends.into_iter().enumerate() {
        let error = fail(&memo, 1, 1);
        assert_eq!(Arc::strong_count(&error), 2);
        end();
        assert_eq!(Arc::strong_count(&error), 1, "case {case}");
    }
}

#[test]
fn a_burst_of_failures_leaves_little_behind() {
    let memo = remembering().capacity(100).build();
    let burst = || drop(memo.get_many_or_try_insert_with(0..50_000, |_| Err::<[_; 0], u8>(1)));
    let ((), usage) = crate::heap::measure(burst);
    assert!(usage.kept < 200 << 10, "{usage:?}");
}
