//! Random operations against a plain map, with the store's invariants checked after each.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::{Memo, RemovalCause};

const TIME_TO_LIVE: u64 = 40;
const TIME_TO_IDLE: u64 = 15;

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
    stored: u64,
    used: u64,
}

fn run(capacity: usize, hashes: u32, weigh: fn(usize) -> usize, expires: bool) {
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
        .on_removal(move |&key: &Key, &value, cause| sender.send((key.0, value, cause)).unwrap())
        .build();

    // Each step stores a value of its own. An entry leaves when the listener says so.
    let mut model: HashMap<u32, Vec<Entry>> = HashMap::new();
    let mut random = fastrand::Rng::with_seed(capacity as u64);
    for step in 0..1_500 {
        let now = clock.fetch_add(u64::from(step % 8 == 0), Relaxed) + u64::from(step % 8 == 0);
        let is_expired = |entry: &Entry| {
            expires && (now >= entry.stored + TIME_TO_LIVE || now >= entry.used + TIME_TO_IDLE)
        };
        let spread = random.u32(1..120);
        let number = random.u32(..spread);
        let (key, entries) = (Key(number, number % hashes), model.entry(number).or_default());
        let live = entries.first_mut().filter(|entry| !is_expired(entry));
        let expected = live.as_ref().map(|entry| entry.value);
        let new = Entry { value: step, stored: now, used: now };
        let choice = random.u8(..200);
        if choice < 140
            && let Some(entry) = live
        {
            entry.used = now;
        }
        match choice {
            0..50 => assert_eq!(memo.get(&key), expected),
            50..140 => {
                assert_eq!(memo.get_or_insert_with(&key, || step), expected.unwrap_or(step));
                entries.extend(expected.is_none().then_some(new));
            }
            140..180 => {
                memo.insert(key, step);
                entries.push(new);
            }
            180..196 => assert_eq!(memo.invalidate(&key), expected.is_some()),
            196..198 => assert!(memo.flush()),
            198 => memo.invalidate_if(|key, _| key.0 % 2 == 0),
            _ => memo.clear(),
        }
        let wanted = model.values().flatten().map(|entry| weigh(entry.value)).sum::<usize>();
        for (gone, value, cause) in removals.try_iter() {
            let entry = model.get_mut(&gone).unwrap().remove(0);
            assert_eq!((value, cause == RemovalCause::Expired), (entry.value, is_expired(&entry)));
            assert!(match cause {
                RemovalCause::Evicted => wanted > capacity,
                RemovalCause::Replaced => gone == number && (140..180).contains(&choice),
                RemovalCause::Invalidated => choice >= 180 && (choice != 198 || gone % 2 == 0),
                RemovalCause::Expired => true,
            });
        }
        assert!(model.values().all(|entries| entries.len() <= 1));
        assert_eq!(memo.len(), model.values().flatten().count());
        assert_eq!(
            memo.weight(),
            model.values().flatten().map(|entry| weigh(entry.value)).sum::<usize>()
        );
        memo.store.validate();
    }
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
