//! Records concurrent histories of one key under every verb, and checks that each is linearizable.
//!
//! Every key has the same hash, and comparing two may yield, which opens the gaps between a call's steps.

use std::cell::RefCell;
use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use frostmap::Memo;
use frostmap::memo::Update;

const THREADS: u64 = 4;
const CALLS_PER_THREAD: usize = 4;
const HISTORIES: usize = 4_000;

thread_local!(static RANDOM: RefCell<Rng> = const { RefCell::new(Rng::with_seed(0)) });

fn random(bound: u32) -> u32 {
    RANDOM.with_borrow_mut(|random| random.u32(..bound))
}

fn perhaps_yield() {
    if random(3) == 0 {
        thread::yield_now();
    }
}

#[derive(Clone)]
struct Key(u8);

const KEY: Key = Key(0);
const NEIGHBOUR: Key = Key(1);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        perhaps_yield();
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// What a call did to `KEY` and saw of it. Every value that is written is unique.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Effect {
    Read(Option<u32>),
    Write(Option<u32>),
    /// A removal by a predicate. While it runs, it may remove the key again after another call has stored it.
    Condemned,
    Exchange(Option<u32>, Option<u32>),
    /// A loading call ran its loader.
    Loaded(u32),
    /// A loading call got this value without running its loader.
    Shared(u32),
    Nothing,
}

#[derive(Clone, Copy, Debug)]
struct Call {
    start: u32,
    end: u32,
    effect: Effect,
    /// Whether the verb keeps a load in progress from being stored, without counting as a write after it.
    discards_loads: bool,
}

fn block_on<F: Future>(future: F) -> F::Output {
    let (task, mut future) = (crate::support::Task::new(), Box::pin(future));
    loop {
        match task.poll(&mut future) {
            std::task::Poll::Ready(output) => return output,
            std::task::Poll::Pending => thread::yield_now(),
        }
    }
}

fn call(memo: &Memo<Key, u32>, clock: &AtomicU32) -> Call {
    let (start, verb) = (clock.fetch_add(1, SeqCst), random(30));
    let judge = |verdict| {
        perhaps_yield();
        verdict
    };
    let load = || {
        perhaps_yield();
        start
    };
    let loading =
        |value| if value == start { Effect::Loaded(value) } else { Effect::Shared(value) };
    let effect = match verb {
        0 => Effect::Exchange(memo.remove(&KEY), None),
        1..5 => {
            match verb {
                1 => memo.invalidate_if(|key, _| judge(key.0 == NEIGHBOUR.0)),
                2 => memo.invalidate_keys_if(|key| judge(key.0 == NEIGHBOUR.0)),
                _ => memo.insert(NEIGHBOUR, start),
            }
            Effect::Nothing
        }
        5 => Effect::Read(memo.get(&KEY)),
        6 => Effect::Read(memo.peek(&KEY)),
        7 => Effect::Read(memo.pin().get(&KEY).copied()),
        8..12 => {
            match verb {
                8 => _ = memo.invalidate(&KEY),
                9 => memo.invalidate_if(|key, _| judge(key.0 == KEY.0)),
                10 => memo.invalidate_keys_if(|key| judge(key.0 == KEY.0)),
                _ => memo.clear(),
            }
            if matches!(verb, 9 | 10) { Effect::Condemned } else { Effect::Write(None) }
        }
        12..15 => {
            memo.insert(KEY, start);
            Effect::Write(Some(start))
        }
        15..19 => {
            let mut seen = None;
            let new = memo.compute(KEY, |old| {
                seen = old.copied();
                judge(verb > 15).then_some(start)
            });
            Effect::Exchange(seen, new)
        }
        22..25 => {
            let (mut seen, update) =
                (None, [Update::Keep, Update::Modify(start), Update::Remove][verb as usize - 22]);
            let mut change = |old: Option<&u32>| {
                seen = old.copied();
                judge(true);
                update
            };
            let new = match random(2) {
                0 => memo.entry(&KEY).update(change),
                _ => block_on(memo.entry(&KEY).update_async(async |old| change(old.as_ref()))),
            };
            Effect::Exchange(seen, new)
        }
        25 => Effect::Exchange(memo.entry(&KEY).remove(), None),
        26 => {
            memo.invalidate_tag(if random(2) == 0 { "neighbour" } else { "nobody's" });
            Effect::Nothing
        }
        27 => {
            let found = memo.get_many_or_try_insert_with([NEIGHBOUR, KEY], |missing| {
                Ok::<_, ()>(missing.into_iter().map(|key| (key, load())))
            });
            loading(found.unwrap()[1].unwrap())
        }
        28 => {
            let load = async move || Ok::<_, ()>(start);
            loading(block_on(memo.entry(&KEY).or_try_insert_spawned(block_on, load)).unwrap())
        }
        29 => loading(memo.entry(&KEY).reload_if(|_| judge(false)).or_insert_with(load)),
        _ => loading(memo.entry(&KEY).or_insert_with(load)),
    };
    Call {
        start,
        end: clock.fetch_add(1, SeqCst),
        effect,
        discards_loads: matches!(verb, 0..=2 | 9 | 10 | 25),
    }
}

/// Whether some order of the calls, consistent with their times, explains all that they saw.
fn is_linearizable(calls: &[Call]) -> bool {
    let overlap = |one: &Call, other: &Call| one.start < other.end && other.start < one.end;
    let may_be_discarded = |value| {
        let load = calls.iter().find(|call| call.effect == Effect::Loaded(value));
        load.is_some_and(|load| {
            calls.iter().any(|other| other.discards_loads && overlap(load, other))
        })
    };
    let (mut paths, mut seen) = (vec![(0_u32, None)], HashSet::new());
    while let Some((done, state)) = paths.pop() {
        let waiting = || calls.iter().enumerate().filter(|(at, _)| done & 1 << at == 0);
        let Some(first_end) = waiting().map(|(_, call)| call.end).min() else { return true };
        for (at, call) in waiting().filter(|(_, call)| call.start < first_end) {
            if call.effect == Effect::Condemned && seen.insert((done, None)) {
                paths.push((done, None));
            }
            let next_states = match (call.effect, state) {
                (Effect::Nothing, _) => vec![state],
                (Effect::Read(read), _) if read == state => vec![state],
                (Effect::Condemned, _) => vec![None],
                (Effect::Write(new), _) => vec![new],
                (Effect::Exchange(old, new), _) if old == state => vec![new],
                (Effect::Loaded(value), None) if may_be_discarded(value) => vec![Some(value), None],
                (Effect::Loaded(value), None) => vec![Some(value)],
                (Effect::Shared(value), None) if may_be_discarded(value) => vec![None],
                (Effect::Shared(value), Some(present)) if value == present => vec![state],
                _ => vec![],
            };
            paths.extend(
                next_states
                    .into_iter()
                    .map(|next| (done | 1 << at, next))
                    .filter(|&path| seen.insert(path)),
            );
        }
    }
    false
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn every_history_of_one_key_is_linearizable() {
    // One cache is plain, and the other takes the paths for weights, tags and listeners.
    let with_rules = Memo::builder()
        .weigher(|_, value| 1 + *value as usize % 3)
        .tags(|key: &Key, _| vec![if key.0 == KEY.0 { "key" } else { "neighbour" }.into()])
        .on_removal(|_, _, _| perhaps_yield());
    let (memos, clock) = ([Memo::new(100), with_rules.build()], AtomicU32::new(0));
    let step = Barrier::new(THREADS as usize);
    let record = |thread| {
        RANDOM.set(Rng::with_seed(thread));
        Vec::from_iter(memos.iter().cycle().take(HISTORIES).map(|memo| {
            step.wait();
            let mut calls = Vec::from_iter((0..CALLS_PER_THREAD).map(|_| call(memo, &clock)));
            if step.wait().is_leader() {
                let (start, effect) = (clock.fetch_add(2, SeqCst), Effect::Read(memo.remove(&KEY)));
                calls.push(Call { start, end: start + 1, effect, discards_loads: false });
            }
            calls
        }))
    };
    let threads = thread::scope(|scope| {
        let spawned =
            Vec::from_iter((0..THREADS).map(|thread| scope.spawn(move || record(thread))));
        Vec::from_iter(spawned.into_iter().map(|thread| thread.join().unwrap()))
    });
    for number in 0..HISTORIES {
        let calls =
            Vec::from_iter(threads.iter().flat_map(|histories| histories[number].iter().copied()));
        assert!(is_linearizable(&calls), "history {number}: {calls:?}");
    }
}

#[test]
fn the_check_refuses_a_compute_that_is_not_atomic() {
    let call = |start, end, effect| Call { start, end, effect, discards_loads: false };
    let history = |last| {
        [
            call(0, 3, Effect::Exchange(Some(100), Some(101))),
            call(1, 2, Effect::Write(Some(100))),
            call(4, 5, Effect::Read(Some(last))),
        ]
    };
    assert!(is_linearizable(&history(101)) && !is_linearizable(&history(100)));
}
