//! Keys whose `Hash` and `Eq` disagree, and destructors that panic, on every path through the cache.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::panic::resume_unwind;
use std::pin::Pin;
use std::time::Duration;

use frostmap::Memo;
use frostmap::memo::{MemoBuilder, Update};

use crate::support::fragile::{ALIVE, FUSE, Fragile, burn, fragile};
use crate::support::{Task, fail, panics, within_patience};

#[derive(Clone, Copy)]
enum Fault {
    EqIgnoresAHashedField,
    EqIsAlwaysTrue,
    EqIsNeverTrue,
    EqIsRandom,
    HashIsRandom,
}

#[derive(Clone)]
struct Unruly(Fault, Box<[u8; 2]>);

impl Hash for Unruly {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0 {
            Fault::HashIsRandom => fastrand::u8(..).hash(state),
            _ => self.1.hash(state),
        }
    }
}

impl PartialEq for Unruly {
    fn eq(&self, other: &Self) -> bool {
        match self.0 {
            Fault::EqIgnoresAHashedField | Fault::HashIsRandom => self.1[0] == other.1[0],
            Fault::EqIsAlwaysTrue => true,
            Fault::EqIsNeverTrue => false,
            Fault::EqIsRandom => fastrand::bool(),
        }
    }
}

impl Eq for Unruly {}

#[test]
fn keys_whose_hash_and_eq_disagree_give_wrong_answers_at_worst() {
    use Fault::*;
    let run = |fault, builder: MemoBuilder<Unruly, Fragile>| {
        let memo = builder.capacity(60).build();
        for _ in 0..6_000 {
            let key = Unruly(fault, Box::new([fastrand::u8(..2), fastrand::u8(..)]));
            match fastrand::u8(..100) {
                0..35 => memo.insert(key, fragile(0)),
                35..55 => _ = memo.invalidate(&key),
                55..60 => _ = memo.remove(&key),
                60..75 => _ = memo.get_or_insert_with(&key, || fragile(0)),
                75..85 => _ = memo.compute(key, |old| old.is_none().then(|| fragile(0))),
                85..90 => _ = memo.entry(&key).reload_if(|_| true).or_insert_with(|| fragile(0)),
                90..97 => {
                    let load =
                        |keys: Vec<_>| Ok::<_, ()>(keys.into_iter().map(|key| (key, fragile(0))));
                    memo.get_many_or_try_insert_with([&key, &key], load).unwrap();
                }
                97 => memo.invalidate_keys_if(|key| key.1[1] % 8 == 0),
                _ => memo.invalidate_tag("0"),
            }
        }
        assert!(memo.flush());
        assert_eq!((memo.iter().count(), ALIVE.get() as usize), (memo.len(), memo.len()));
    };
    within_patience(move || {
        fastrand::seed(1);
        for fault in
            [EqIgnoresAHashedField, EqIsAlwaysTrue, EqIsNeverTrue, EqIsRandom, HashIsRandom]
        {
            run(fault, Memo::builder());
            let tagged =
                Memo::builder().tags(|key: &Unruly, _| vec![(key.1[1] % 8).to_string().into()]);
            run(fault, tagged.refresh_after(Duration::ZERO));
        }
        assert_eq!(ALIVE.get(), 0);
    });
}

/// Its destructor may panic, as its other methods may.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Brittle(Fragile);

impl Drop for Brittle {
    fn drop(&mut self) {
        burn();
    }
}

fn brittle(number: u32) -> Brittle {
    Brittle(fragile(number))
}

type Cache = Memo<Brittle, Brittle>;

/// Polls a future once, and keeps it if it has not ended.
fn start<'a, R: 'a>(
    future: impl Future<Output = R> + 'a,
) -> Pin<Box<dyn Future<Output = ()> + 'a>> {
    let mut future = Box::pin(async { drop(future.await) });
    if Task::new().poll(&mut future).is_ready() { Box::pin(async {}) } else { future }
}

fn spawned_loads(memo: &Cache) {
    let (key, tasks) = (brittle(1), RefCell::new(Vec::new()));
    let call = || {
        let (unused, value) = (brittle(7), brittle(1));
        let spawn = |task| {
            tasks.borrow_mut().push(task);
            drop(unused);
        };
        start(memo.entry(&key).or_try_insert_spawned(spawn, || async { Ok::<_, ()>(value) }))
    };
    for _ in 0..2 {
        let mut calls = [call(), call()];
        tasks.take().into_iter().for_each(|task| drop(start(task)));
        calls.iter_mut().for_each(|call| _ = Task::new().poll(call));
    }
}

fn superseded_loads(memo: &Cache) {
    let key = brittle(1);
    memo.get_or_insert_with(&key, || (memo.invalidate(&key), brittle(1)).1);
    memo.entry(&key).or_insert_with(|| (memo.insert(brittle(1), brittle(1)), brittle(1)).1);
    memo.compute(brittle(1), |_| (memo.clear(), Some(brittle(1))).1);
    memo.entry(&key).or_insert_with(|| (memo.invalidate_tag("all"), brittle(1)).1);
}

fn refreshes_and_bulk_loads(memo: &Cache) {
    memo.insert(brittle(1), brittle(1));
    let hand_off = |refresh: frostmap::memo::Refresh<_, _>| refresh.complete(brittle(1));
    memo.entry(&brittle(1)).refresh_with(hand_off).or_insert_with(|| brittle(1));
    _ = memo.entry(&brittle(1)).or_try_insert_with(|| Err(brittle(9)));
    let load = |keys: Vec<Brittle>| Ok::<_, ()>(keys.into_iter().map(|key| (key.clone(), key)));
    _ = memo.get_many_or_try_insert_with([1, 2, 2].map(brittle), load);
    memo.entry(&brittle(2)).reload_if(|_| true).or_insert_with(|| brittle(2));
    memo.invalidate_if(|_, _| true);
}

fn queued_updates(memo: &Cache) {
    let (key, (finish, result)) = (brittle(1), tokio::sync::oneshot::channel());
    memo.insert(brittle(1), brittle(1));
    let mut first =
        start(memo.entry(&key).update_async(async |old| (drop(old), result.await.unwrap()).1));
    let next = || {
        start(memo.entry(&key).update_async(async |old| (drop(old), Update::Modify(brittle(1))).1))
    };
    let mut queued = [next(), next()];
    _ = finish.send(Update::Keep);
    _ = Task::new().poll(&mut first);
    queued.iter_mut().for_each(|call| _ = Task::new().poll(call));
}

#[test]
fn one_panic_on_any_path_leaks_nothing_and_leaves_no_load_open() {
    let builders: [fn() -> MemoBuilder<Brittle, Brittle>; 2] = [Memo::builder, || {
        Memo::builder()
            .refresh_after(Duration::ZERO)
            .tags(|_, _| vec!["all".into()])
            .on_removal(|_, _, _| burn())
    }];
    let paths = [spawned_loads, superseded_loads, refreshes_and_bulk_loads, queued_updates];
    for (path, work) in paths.into_iter().enumerate() {
        for builder in builders {
            for calls in 0.. {
                let memo = builder().capacity(2).build();
                FUSE.set(calls);
                panics(|| work(&memo));
                let has_burnt = FUSE.replace(-1) < 0;
                memo.invalidate_keys_if(|_| false);
                // A load that was left open would make this caller compute the value without storing it.
                memo.get_or_insert_with(&brittle(1), || brittle(1));
                assert!(memo.contains_key(&brittle(1)), "path {path}, a panic at call {calls}");
                drop(memo);
                assert_eq!(ALIVE.get(), 0, "path {path}, a panic at call {calls}");
                if !has_burnt {
                    assert!(calls > 20);
                    break;
                }
            }
        }
    }
}

#[test]
fn a_panics_payload_may_write_to_the_cache_when_it_is_dropped() {
    thread_local! {
        static MEMO: Memo<u32, Link> = Memo::builder().build();
        static DROPPED: Cell<u32> = const { Cell::new(0) };
    }
    struct Payload(u32);
    impl Drop for Payload {
        fn drop(&mut self) {
            MEMO.with(|memo| memo.invalidate(&self.0));
        }
    }
    /// The chain from 0 nests deep enough to be deferred. Its end removes two values whose destructors panic.
    struct Link(u32);
    impl Drop for Link {
        fn drop(&mut self) {
            DROPPED.set(DROPPED.get() + 1);
            match self.0 {
                0..12 => _ = MEMO.with(|memo| memo.invalidate(&(self.0 + 1))),
                12 => _ = MEMO.with(|memo| [20, 21].map(|key| memo.invalidate(&key))),
                20 | 21 => resume_unwind(Box::new(Payload(self.0 + 10))),
                _ => {}
            }
        }
    }
    MEMO.with(|memo| {
        (0..=12).chain([20, 21, 30, 31]).for_each(|key| memo.insert(key, Link(key)));
        assert!(panics(|| memo.invalidate(&0)));
        assert_eq!((memo.len(), DROPPED.get()), (0, 17));
    });
}

#[test]
fn a_listener_is_told_once_even_if_its_panics_payload_panics_too() {
    struct Payload;
    impl Drop for Payload {
        fn drop(&mut self) {
            fail();
        }
    }
    let (sender, told) = std::sync::mpsc::channel();
    let listener = move |&key: &u8, _: &(), _| {
        sender.send(key).unwrap();
        resume_unwind(Box::new(Payload));
    };
    let memo = Memo::builder().on_removal(listener).build();
    (0..2).for_each(|key| memo.insert(key, ()));
    memo.clear();
    assert!(told.try_iter().eq([0, 1]));
}
