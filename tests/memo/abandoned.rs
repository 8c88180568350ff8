//! `abandon_loads_after`.

use std::task::Poll::{Pending, Ready};

use frostmap::Memo;
use frostmap::memo::Update;

use crate::calls::{Call, finish, sharing};
use crate::clock::{MINUTE, on_mock_clock};

#[test]
fn waiters_get_the_result_of_the_load_that_replaces_a_hung_one() {
    for is_old_first in [false, true] {
        let (memo, set_time) = on_mock_clock(Memo::builder().abandon_loads_after(MINUTE));
        let hung = sharing(&memo, &1);
        set_time(60);
        let (mut waiter, _unused) = sharing(&memo, &1);
        set_time(61);
        let (new, (mut later, _unused)) = (sharing(&memo, &1), sharing(&memo, &1));
        assert_eq!((memo.stats().loads, memo.stats().abandoned_loads), (2, 1));
        if is_old_first {
            assert_eq!(
                (finish(hung, 1), waiter.poll(), memo.get(&1)),
                (Ready(Ok(1)), Pending, None)
            );
            assert_eq!(finish(new, 2), Ready(Ok(2)));
        } else {
            assert_eq!([finish(new, 2), finish(hung, 1)], [Ready(Ok(2)), Ready(Ok(1))]);
        }
        assert_eq!(
            (waiter.poll(), later.poll(), memo.get(&1)),
            (Ready(Ok(2)), Ready(Ok(2)), Some(2))
        );
    }
}

#[test]
fn waiters_get_its_error_too() {
    let (memo, set_time) = on_mock_clock(Memo::builder().abandon_loads_after(MINUTE));
    let (_hung, (mut waiter, _unused)) = (sharing(&memo, &1), sharing(&memo, &1));
    set_time(61);
    let (mut new, _) = sharing(&memo, &1);
    assert!(matches!((new.poll(), waiter.poll()), (Ready(Err(_)), Ready(Err(_)))));
}

#[test]
fn each_hung_refresh_is_followed_by_another() {
    let (memo, set_time) =
        on_mock_clock(Memo::builder().refresh_after(MINUTE).abandon_loads_after(MINUTE / 6));
    memo.insert(1, 0);
    let mut refreshes = Vec::new();
    for second in 60..100 {
        set_time(second);
        assert_eq!(
            memo.entry(&1).refresh_with(|refresh| refreshes.push((second, refresh))).get(),
            Some(0)
        );
    }
    assert_eq!(Vec::from_iter(refreshes.iter().map(|(second, _)| *second)), [60, 71, 82, 93]);
    let (_, last) = refreshes.pop().unwrap();
    refreshes.into_iter().for_each(|(_, old)| old.complete(1));
    assert_eq!((memo.get_or_insert_with(&1, || 3), memo.stats().abandoned_loads), (0, 3));
    last.complete(2);
    assert_eq!(memo.get(&1), Some(2));
}

#[test]
fn an_update_abandons_a_hung_load_but_is_never_abandoned() {
    let (memo, set_time) = on_mock_clock(Memo::builder().abandon_loads_after(MINUTE));
    let (_hung, (mut waiter, _unused)) = (sharing(&memo, &1), sharing(&memo, &1));
    set_time(61);
    let (sender, value) = tokio::sync::oneshot::channel();
    let mut update =
        Call::start(memo.entry(&1).update_async(async |_| Update::Insert(value.await.unwrap())));
    set_time(1_000);
    let (mut later, _unused) = sharing(&memo, &1);
    sender.send(7).unwrap();
    assert_eq!(
        (update.poll(), waiter.poll(), later.poll()),
        (Ready(Some(7)), Ready(Ok(7)), Ready(Ok(7)))
    );
    assert_eq!(memo.stats().abandoned_loads, 1);
}
