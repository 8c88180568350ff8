//! Loading many keys at once.

use std::sync::Arc;
use std::task::Poll::{Pending, Ready};

use frostmap::Memo;
use tokio::sync::oneshot::{self, Sender, error::RecvError};

use crate::calls::{Call, finish, sharing};
use crate::clock::{MINUTE, on_mock_clock};
use crate::support::{panics, within_patience};

type Values = Result<Vec<Option<u32>>, Arc<RecvError>>;

/// A call whose first load waits for the sender. Each key under 10 loads as ten times itself.
fn many<'a>(
    memo: &'a Memo<u32, u32>,
    keys: &'a [u32],
    asked: &'a std::sync::Mutex<Vec<Vec<u32>>>,
) -> (Call<'a, Values>, Sender<()>) {
    let (sender, go) = oneshot::channel();
    let mut go = Some(go);
    let load = move |missing: Vec<u32>| {
        asked.lock().unwrap().push(missing.clone());
        let go = go.take();
        async move {
            if let Some(go) = go {
                go.await?;
            }
            Ok(missing.into_iter().filter(|&key| key < 10).map(|key| (key, 10 * key)))
        }
    };
    (Call::start(memo.get_many_or_try_insert_with_async(keys, load)), sender)
}

#[test]
fn results_come_in_the_order_asked_whatever_the_loader_gives() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..500 {
        let (memo, set_time) =
            on_mock_clock(Memo::builder().refresh_after(MINUTE).capacity(round % 2 * 100));
        (0..3).for_each(|key| memo.insert(key, 1));
        set_time(60);
        (3..6).for_each(|key| memo.insert(key, key));
        let (keys, mut calls) =
            (Vec::from_iter((0..random.usize(..12)).map(|_| random.u32(..12))), 0);
        let is_fresh = |key| (3..6).contains(&key) && round % 2 == 1;
        let found = memo.get_many_or_try_insert_with(&keys, |missing| {
            calls += 1;
            let wanted = indexmap::IndexSet::<u32>::from_iter(
                keys.iter().copied().filter(|&key| !is_fresh(key)),
            );
            assert!(wanted.iter().eq(&missing));
            let mut pairs =
                Vec::from_iter(missing.into_iter().filter(|key| key % 4 > 0).map(|key| (key, key)));
            if random.bool() {
                pairs.push((99, 99));
                random.shuffle(&mut pairs);
            }
            Ok::<_, ()>(pairs)
        });
        let expected = Vec::from_iter(
            keys.iter().map(|&key| Some(key).filter(|key| key % 4 > 0 || is_fresh(*key))),
        );
        assert_eq!(
            (found.as_ref(), calls),
            (Ok(&expected), u32::from(!keys.iter().all(|&key| is_fresh(key))))
        );
        assert!(round % 2 == 0 || keys.iter().map(|key| memo.peek(key)).eq(expected));
        assert!(!memo.contains_key(&99));
    }
}

#[test]
fn overlapping_calls_load_each_key_once() {
    let (memo, asked) = (Memo::new(10), &Default::default());
    let (mut first, go_first) = many(&memo, &[1, 2, 11], asked);
    let (mut second, go_second) = many(&memo, &[3, 11, 2], asked);
    let (mut single, _unused) = sharing(&memo, &3);
    go_second.send(()).unwrap();
    assert_eq!((second.poll(), single.poll()), (Pending, Ready(Ok(30))));
    go_first.send(()).unwrap();
    assert_eq!(first.poll(), Ready(Ok(vec![Some(10), Some(20), None])));
    assert_eq!(second.poll(), Ready(Ok(vec![Some(30), None, Some(20)])));
    assert_eq!(*asked.lock().unwrap(), [vec![1, 2, 11], vec![3]]);
}

#[test]
fn an_invalidation_during_the_load_wins() {
    let (memo, asked) = (Memo::new(10), &Default::default());
    let (mut call, go) = many(&memo, &[1, 2, 3, 11], asked);
    memo.invalidate(&1);
    [2, 11].into_iter().for_each(|key| memo.insert(key, 0));
    go.send(()).unwrap();
    assert_eq!(call.poll(), Ready(Ok(vec![Some(10), Some(20), Some(30), None])));
    assert_eq!([1, 2, 3, 11].map(|key| memo.get(&key)), [None, Some(0), Some(30), Some(0)]);
}

#[test]
fn a_cancelled_load_is_taken_over_and_an_error_is_shared() {
    let (memo, asked) = (Memo::new(10), &Default::default());
    let cancelled = sharing(&memo, &1);
    let (mut call, go) = many(&memo, &[1, 2], asked);
    drop(cancelled);
    go.send(()).unwrap();
    assert_eq!(call.poll(), Ready(Ok(vec![Some(10), Some(20)])));
    assert_eq!(*asked.lock().unwrap(), [[2], [1]]);

    let (mut failing, _) = many(&memo, &[3, 4], asked);
    let ((mut other, _unused), (mut single, _also_unused)) =
        (many(&memo, &[1, 3], asked), sharing(&memo, &4));
    assert!(matches!(
        (failing.poll(), other.poll(), single.poll()),
        (Ready(Err(_)), Ready(Err(_)), Ready(Err(_)))
    ));

    let ((cancelled, _unused), single) = (many(&memo, &[5], asked), sharing(&memo, &5));
    drop(cancelled);
    assert_eq!(finish(single, 7), Ready(Ok(7)));
}

#[test]
fn a_failed_refresh_gives_the_old_values_unless_a_key_has_none() {
    let (memo, set_time) = on_mock_clock(Memo::builder().refresh_after(MINUTE));
    memo.insert(1, 10);
    let failing =
        |keys: &[u32]| memo.get_many_or_try_insert_with(keys, |_| Err::<[_; 0], _>("down"));
    set_time(60);
    assert_eq!(failing(&[1]), Ok(vec![Some(10)]));
    set_time(70);
    assert_eq!((failing(&[1, 2]), memo.stats().failed_loads), (Err(Arc::new("down")), 3));
}

#[test]
fn a_loader_may_panic_or_ask_for_its_own_keys() {
    within_patience(|| {
        let memo = Memo::new(10);
        let same = |missing: Vec<u32>| Ok::<_, ()>(missing.into_iter().map(|key| (key, key)));
        assert!(panics(|| memo.get_many_or_try_insert_with([1, 2], |_| Ok::<_, ()>(
            (0..1).map(|_| crate::support::fail())
        ))));
        let nested = memo.get_many_or_try_insert_with([1, 2], |missing| {
            assert_eq!(
                memo.get_many_or_try_insert_with([2, 3, 2], same),
                Ok(vec![Some(2), Some(3), Some(2)])
            );
            same(missing)
        });
        assert_eq!((nested, memo.len()), (Ok(vec![Some(1), Some(2)]), 3));
    });
}

#[test]
fn threads_with_overlapping_keys_never_deadlock() {
    within_patience(|| {
        let memo = &Memo::new(8);
        let work = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..2_000 {
                let keys = Vec::from_iter((0..6).map(|_| random.u32(..20)));
                let found = memo.get_many_or_try_insert_with(&keys, |missing| {
                    std::thread::yield_now();
                    if random.u8(..8) == 0 {
                        Err(())
                    } else {
                        Ok(missing.into_iter().map(|key| (key, key)))
                    }
                });
                assert!(
                    found
                        .iter()
                        .all(|found| found.iter().copied().eq(keys.iter().copied().map(Some)))
                );
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || work(seed))));
    });
}
