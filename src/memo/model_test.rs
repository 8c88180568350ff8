//! Random operations against a plain map, with the store's invariants checked after each.

use std::collections::{BTreeSet, HashMap};
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::memo::{RemovalCause, Update};
use crate::{Memo, Outcome};

const TIME_TO_LIVE: u64 = 40;
const TIME_TO_IDLE: u64 = 15;
const ERRORS_FOR: u64 = 6;

/// Every third value has a refresh age.
fn refresh_age(value: usize) -> Option<u64> {
    (value % 3 == 0).then_some(1 + value as u64 % 7)
}

/// The second field is all that is hashed.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key(u32, u32);

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.1.hash(state);
    }
}

struct Entry {
    value: usize,
    end_of_life: u64,
    used: u64,
}

fn run(mut capacity: usize, hashes: u32, weigh: fn(usize) -> usize, expires: bool) {
    let (clock, (sender, removals)) = (Arc::new(AtomicU64::new(0)), mpsc::channel());
    let time = |seconds| if expires { Duration::from_secs(seconds) } else { Duration::MAX };
    let memo = Memo::builder()
        .capacity(capacity)
        .weigher(move |_, &value| weigh(value))
        .time_to_live(time(TIME_TO_LIVE))
        .time_to_idle(time(TIME_TO_IDLE))
        .clock({
            let clock = Arc::clone(&clock);
            move || Duration::from_secs(clock.load(Relaxed))
        })
        .tags(|key: &Key, value| {
            vec![format!("key {}", key.0 % 2).into(), format!("value {}", value % 5).into()]
        })
        .on_removal(move |&key: &Key, &value, cause| sender.send((key.0, value, cause)).unwrap())
        .build();

    // Each step stores a value of its own. An entry leaves when the listener says so.
    let mut model: HashMap<u32, Vec<Entry>> = HashMap::new();
    let (mut random, mut told) = (fastrand::Rng::with_seed(capacity as u64), Vec::new());
    for step in 0..1_500 {
        let now = clock.fetch_add(u64::from(step % 8 == 0), Relaxed) + u64::from(step % 8 == 0);
        let after = |start: u64, seconds| if expires { start + seconds } else { u64::MAX };
        let due = |entry: &Entry| entry.end_of_life.min(after(entry.used, TIME_TO_IDLE));
        let all_live =
            model.iter().flat_map(|(&key, entries)| entries.iter().map(move |entry| (key, entry)));
        let all_live = BTreeSet::from_iter(
            all_live.filter(|(_, entry)| due(entry) > now).map(|(key, entry)| (key, entry.value)),
        );

        let spread = random.u32(1..120);
        let number = random.u32(..spread);
        let (key, entries) = (Key(number, number % hashes), model.entry(number).or_default());
        let mut live = entries.first_mut().filter(|entry| due(entry) > now);
        let (expected, expected_due) = live.as_ref().map(|entry| (entry.value, due(entry))).unzip();
        let new = Entry { value: step, end_of_life: after(now, TIME_TO_LIVE), used: now };
        let choice = random.u8(..250);
        if let (..140, Some(entry)) = (choice, live.as_deref_mut()) {
            entry.used = now;
        }
        let kept_end = live.map(|entry| entry.end_of_life);
        let is_update = matches!(choice, 185..200 | 228..236);
        if let Some(entry) = entries.first_mut().filter(|_| is_update && expected.is_some()) {
            entry.used = now;
        }
        match choice {
            0..25 => assert_eq!(memo.get(&key), expected),
            25..50 => assert_eq!(memo.entry(&key).get(), expected),
            50..60 => {
                let found = memo.get_many_or_try_insert_with([key, key], |missing| {
                    Ok::<_, ()>([(missing[0], step)])
                });
                assert_eq!(found.unwrap(), [expected.or(Some(step)); 2]);
                entries.extend(expected.is_none().then_some(new));
            }
            60..140 => {
                assert_eq!(memo.get_or_insert_with(&key, || step), expected.unwrap_or(step));
                entries.extend(expected.is_none().then_some(new));
            }
            140..165 => {
                memo.insert(key, step);
                entries.push(new);
            }
            165..185 => {
                let seconds = random.u64(..60) >> random.u8(..4);
                memo.insert_for(key, step, Duration::from_secs(seconds));
                entries.push(Entry { end_of_life: now + seconds, ..new });
            }
            185..200 => {
                let next = (choice < 195).then_some(step);
                assert_eq!(
                    memo.compute(key, |old| next.filter(|_| old.copied() == expected)),
                    next
                );
                entries.extend(next.map(|_| new));
            }
            200..208 => assert_eq!(memo.invalidate(&key), expected.is_some()),
            208..216 => assert_eq!(memo.remove(&key), expected),
            216 => memo.invalidate_if(|key, _| key.0 % 2 == 0),
            217 => memo.invalidate_keys_if(|key| key.0 % 2 == 0),
            218 => memo.clear(),
            219..221 => assert!(memo.flush()),
            221..223 => {
                capacity =
                    if choice == 221 { capacity / 2 } else { capacity.saturating_mul(2).max(1) };
                memo.set_capacity(capacity);
            }
            223..228 => {
                let found = Vec::from_iter(memo.iter().map(|(key, value)| (key.0, value)));
                assert_eq!((found.len(), BTreeSet::from_iter(found)), (all_live.len(), all_live));
            }
            228..231 => assert_eq!(memo.entry(&key).update(|_| Update::Keep), expected),
            231..236 => {
                assert_eq!(memo.entry(&key).update(|_| Update::Modify(step)), Some(step));
                entries.push(Entry { end_of_life: kept_end.unwrap_or(new.end_of_life), ..new });
            }
            236 => memo.invalidate_tag("key 0"),
            237 => memo.invalidate_tag("value 0"),
            238..240 => assert_eq!(memo.entry(&key).remove(), expected),
            240..243 => {
                assert_eq!(memo.entry(&key).reload_if(|_| true).or_insert_with(|| step), step);
                entries.push(new);
            }
            _ => {
                let left = |due| {
                    if due == u64::MAX { Duration::MAX } else { Duration::from_secs(due - now) }
                };
                assert_eq!(
                    (memo.peek(&key), memo.contains_key(&key)),
                    (expected, expected.is_some())
                );
                assert_eq!(memo.expires_in(&key), expected_due.map(left));
            }
        }
        let wanted = model.values().flatten().map(|entry| weigh(entry.value)).sum::<usize>();
        let mut has_evicted = false;
        for (gone, value, cause) in removals.try_iter() {
            let entry = model.get_mut(&gone).unwrap().remove(0);
            assert_eq!((value, cause == RemovalCause::Expired), (entry.value, due(&entry) <= now));
            assert!(match cause {
                RemovalCause::Evicted => wanted > capacity,
                RemovalCause::Replaced => gone == number && matches!(choice, 140..195 | 231..236),
                RemovalCause::Invalidated => match choice {
                    195..216 | 238..243 => gone == number,
                    216 | 217 | 236 => gone % 2 == 0,
                    237 => value % 5 == 0,
                    _ => choice == 218,
                },
                RemovalCause::Expired => true,
            });
            has_evicted |= cause == RemovalCause::Evicted;
            told.push((cause, weigh(value) as u64));
        }
        assert!(
            !has_evicted || model.values().flatten().all(|entry| due(entry) > now),
            "expired ones go first"
        );
        assert!(model.values().all(|entries| entries.len() <= 1));
        assert!(
            choice != 236 || model.iter().all(|(key, entries)| key % 2 == 1 || entries.is_empty())
        );
        assert!(choice != 237 || model.values().flatten().all(|entry| entry.value % 5 > 0));
        assert_eq!(memo.len(), model.values().flatten().count());
        assert_eq!(
            memo.weight(),
            model.values().flatten().map(|entry| weigh(entry.value)).sum::<usize>()
        );
        memo.store.validate();
    }
    let count = |cause| told.iter().filter(|told| told.0 == cause).count() as u64;
    let stats = memo.stats();
    assert_eq!(
        (stats.evictions, stats.expirations),
        (count(RemovalCause::Evicted), count(RemovalCause::Expired))
    );
    assert_eq!(
        (stats.invalidations, stats.replacements),
        (count(RemovalCause::Invalidated), count(RemovalCause::Replaced))
    );
    let evicted = told.iter().filter(|(cause, _)| *cause == RemovalCause::Evicted);
    assert_eq!(stats.evicted_weight, evicted.map(|(_, weight)| weight).sum::<u64>());
}

/// Loads that fail, values with a refresh age of their own, and what each call is told of its value.
fn run_failing_origin(hashes: u32) {
    struct Stored {
        value: usize,
        loaded_at: u64,
        next_try: Option<u64>,
    }
    let clock = Arc::new(AtomicU64::new(0));
    let seen = Arc::clone(&clock);
    let memo = Memo::builder()
        .time_to_live(Duration::from_secs(TIME_TO_LIVE))
        .refresh_after_with(|_, &value| refresh_age(value).map(Duration::from_secs))
        .remember_errors_for(Duration::from_secs(ERRORS_FOR))
        .clock(move || Duration::from_secs(seen.load(Relaxed)))
        .build();
    let (mut values, mut errors) =
        (HashMap::<u32, Stored>::new(), HashMap::<u32, (usize, u64)>::new());
    let (mut random, mut recalled) = (fastrand::Rng::with_seed(hashes.into()), 0);
    for step in 0..6_000 {
        let now = step as u64 / 12;
        clock.store(now, Relaxed);
        values.retain(|_, stored| now < stored.loaded_at + TIME_TO_LIVE);
        errors.retain(|_, &mut (_, until)| now < until);
        let number = random.u32(..24);
        let key = Key(number, number % hashes);
        let new = Stored {
            value: step,
            loaded_at: now,
            next_try: refresh_age(step).map(|age| now + age),
        };
        match random.u8(..100) {
            0..80 => {
                let (fails, mut told) = (random.u8(..3) > 0, None);
                let entry = memo.entry(&key).inspect(|served| {
                    told = Some((served.outcome(), served.age(), served.expires_in()))
                });
                let result = entry.or_try_insert_with(|| if fails { Err(step) } else { Ok(step) });
                let runs = values.get(&number).map_or(!errors.contains_key(&number), |old| {
                    old.next_try.is_some_and(|at| at <= now)
                });
                match (runs, fails, values.get_mut(&number)) {
                    (true, false, _) => _ = values.insert(number, new),
                    (true, true, Some(old)) => old.next_try = Some(now + ERRORS_FOR),
                    (true, true, None) => _ = errors.insert(number, (step, now + ERRORS_FOR)),
                    (false, _, old) => recalled += u64::from(old.is_none()),
                }
                let stored = values.get(&number);
                assert_eq!(
                    result.map_err(|error| *error),
                    stored.map(|stored| stored.value).ok_or_else(|| errors[&number].0)
                );
                let figures = stored.map(|&Stored { value, loaded_at, .. }| {
                    let is_stale = refresh_age(value).is_some_and(|age| loaded_at + age <= now);
                    let outcome = if value == step {
                        Outcome::Loaded
                    } else if is_stale {
                        Outcome::Stale
                    } else {
                        Outcome::Hit
                    };
                    let [age, left] =
                        [now - loaded_at, loaded_at + TIME_TO_LIVE - now].map(Duration::from_secs);
                    (outcome, Some(age), Some(left))
                });
                assert_eq!(told, figures);
            }
            80..84 => {
                memo.insert(key, step);
                (_, _) = (values.insert(number, new), errors.remove(&number));
            }
            84..98 => {
                memo.invalidate(&key);
                (_, _) = (values.remove(&number), errors.remove(&number));
            }
            98 => assert!(memo.flush()),
            _ => {
                memo.invalidate_keys_if(|key| key.0 % 2 == 0);
                values.retain(|key, _| key % 2 == 1);
                errors.retain(|key, _| key % 2 == 1);
            }
        }
        memo.store.validate();
    }
    assert!(recalled > 100 && memo.stats().remembered_errors == recalled);
}

/// A cache of rows in groups, each with a tag. A row's loader reads the row before it in its group, and fails if the group
/// is closed. Groups change in the middle of loads, and loads begin in the middle of removals.
struct Groups {
    memo: Memo<u32, (u32, u64)>,
    /// The version of each group. An odd one is closed.
    versions: [AtomicU64; Self::GROUPS as usize],
    random: std::cell::RefCell<fastrand::Rng>,
    /// Whether a group is being invalidated, during which a call may still get its old rows.
    is_changing: std::cell::Cell<bool>,
}

impl Groups {
    const GROUPS: u32 = 3;

    fn pick(&self, below: u32) -> u32 {
        self.random.borrow_mut().u32(..below)
    }

    fn version(&self, key: u32) -> u64 {
        self.versions[(key % Self::GROUPS) as usize].load(Relaxed)
    }

    /// The version that a load sees, which is an error if that is closed.
    fn load(&self, key: u32) -> Result<(u32, u64), u64> {
        let version = match key.checked_sub(Self::GROUPS) {
            Some(before) => self.read(before).unwrap_or_else(|version| version),
            None => self.version(key),
        };
        if self.pick(12) == 0 {
            self.change();
        }
        if version % 2 == 0 { Ok((key % Self::GROUPS, version)) } else { Err(version) }
    }

    fn read(&self, key: u32) -> Result<u64, u64> {
        let least = if self.is_changing.get() { 0 } else { self.version(key) };
        let result = match self.pick(3) {
            0 => {
                let load = |keys: Vec<u32>| self.load(keys[0]).map(|row| [(key, row)]);
                self.memo.get_many_or_try_insert_with([key, key], load).map(|rows| rows[1].unwrap())
            }
            _ => self.memo.entry(&key).or_try_insert_with(|| self.load(key)),
        };
        let result = result.map(|(_, version)| version).map_err(|version| *version);
        assert!(
            result.unwrap_or_else(|version| version) >= least,
            "{result:?} for {key} at {least}"
        );
        result
    }

    fn change(&self) {
        if self.is_changing.replace(true) {
            return;
        }
        let group = self.pick(Self::GROUPS);
        self.versions[group as usize].fetch_add(1 + u64::from(self.pick(2)), Relaxed);
        let judge = |own: u32| {
            if self.pick(4) == 0 {
                _ = self.read(self.pick(24));
            }
            own == group
        };
        match self.pick(4) {
            0 => self.memo.invalidate_tag(&group.to_string()),
            1 => self.memo.invalidate_keys_if(|key| judge(key % Self::GROUPS)),
            2 => self.memo.invalidate_if(|_, &(own, _)| judge(own)),
            _ => self.memo.clear(),
        }
        self.is_changing.set(false);
    }
}

#[test]
fn no_row_or_error_outlives_its_invalidation_in_nested_and_bulk_loads() {
    for seed in 0..8 {
        let tags = |_: &u32, (group, _): &(u32, u64)| vec![group.to_string().into()];
        let memo = Memo::builder()
            .capacity(8 << (seed % 3))
            .tags(tags)
            .remember_errors_for(Duration::MAX)
            .build();
        let (versions, is_changing) = Default::default();
        let groups =
            Groups { memo, versions, random: fastrand::Rng::with_seed(seed).into(), is_changing };
        for _ in 0..1_000 {
            if groups.pick(6) == 0 {
                groups.change()
            } else {
                _ = groups.read(groups.pick(24))
            }
            assert!(groups.memo.iter().all(|(key, (_, version))| version == groups.version(key)));
            groups.memo.store.validate();
        }
        assert!(groups.memo.stats().remembered_errors > 20);
    }
}

#[test]
fn a_cache_before_a_failing_origin_agrees_with_a_map() {
    [1, 3, u32::MAX].into_iter().for_each(run_failing_origin);
}

#[test]
fn a_cache_agrees_with_a_map_after_every_step() {
    for capacity in [0, 1, 2, 9, 40, usize::MAX] {
        for (hashes, expires) in [(u32::MAX, false), (u32::MAX, true), (1, false), (3, true)] {
            run(capacity, hashes, |_| 1, expires);
            run(capacity, hashes, |value| 1 + value % 11, expires);
        }
    }
}
