//! A seeded model of several instances that share values, on the real `Ledger`.
//!
//! Loads, stores, sends and reads of the stream happen in any order, with failovers that lose writes, loaders that read the
//! cache in the middle of a removal, and removals that are only local. The model finds no
//! stale value, and finds one as soon as any rule of the design is left out.

use std::collections::VecDeque;

use super::ledger::{Ledger, Place, Stamp, Subject, SubjectHash, Unjudged};
use crate::memo::{Observer, Written};

const KEYS: usize = 2;
/// Every value has this tag.
const TAG: SubjectHash = 9;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Rule {
    StampBeforeLoad,
    JudgeByKey,
    JudgeByTag,
    RaiseFloorOnClear,
    RestartOnGap,
    ReadBack,
    RefuseOtherServers,
    AwaitOwnInvalidations,
    StampAfterRemoval,
    MarkLocalRemovals,
}

/// The versions that an invalidation makes stale are those below `versions`.
#[derive(Clone, Copy)]
struct Entry {
    subject: Option<Subject>,
    versions: [u32; KEYS],
    author: usize,
    number: u64,
}

struct Instance {
    name: usize,
    ledger: Ledger,
    server: u64,
    /// How many entries it has read.
    read: usize,
    calls: u64,
    outbox: VecDeque<Entry>,
    loads: Vec<(usize, u32, Stamp)>,
    /// It must serve no version below these: it has made or read their invalidations, or began after those were sent.
    oldest: [u32; KEYS],
    /// While a removal runs, this has the stamp at its start, and the versions that a loader can still read in the cache.
    removal: Option<(Stamp, [u32; KEYS])>,
}

struct Fleet {
    without: Option<Rule>,
    database: [u32; KEYS],
    stream: Vec<Entry>,
    server: u64,
    shared: [Option<(u32, Stamp)>; KEYS],
    /// For each key, the version below which some call of `invalidate` has returned.
    invalidated: [u32; KEYS],
    started: usize,
}

fn place(entries: usize) -> Place {
    Place { milliseconds: entries as u64, sequence: 0 }
}

fn raise(oldest: &mut [u32; KEYS], versions: [u32; KEYS]) {
    *oldest = std::array::from_fn(|key| oldest[key].max(versions[key]));
}

impl Fleet {
    fn keeps(&self, rule: Rule) -> bool {
        self.without != Some(rule)
    }

    fn stamp(&self, instance: &Instance) -> Stamp {
        Stamp {
            server: if self.keeps(Rule::RefuseOtherServers) { instance.server } else { 0 },
            place: place(instance.read),
        }
    }

    fn start(&mut self) -> Instance {
        self.started += 1;
        let (outbox, loads) = Default::default();
        let instance = Instance {
            name: self.started,
            ledger: Ledger::new(),
            server: self.server,
            read: self.stream.len(),
            calls: 0,
            outbox,
            loads,
            oldest: self.invalidated,
            removal: None,
        };
        (0..self.stream.len())
            .filter(|_| self.keeps(Rule::ReadBack))
            .for_each(|at| self.record(&instance, at));
        instance.ledger.begin(Stamp { place: place(0), ..self.stamp(&instance) });
        instance
    }

    fn record(&self, instance: &Instance, at: usize) {
        let Entry { subject, author, number, .. } = self.stream[at];
        let number = (author == instance.name).then_some(number);
        let is_kept = |subject: &Subject| {
            self.keeps(match subject {
                Subject::All => Rule::RaiseFloorOnClear,
                Subject::One(TAG) => Rule::JudgeByTag,
                Subject::One(_) => Rule::JudgeByKey,
            })
        };
        subject
            .filter(is_kept)
            .into_iter()
            .for_each(|subject| instance.ledger.record(subject, place(at + 1), number));
        if let Some(number) = number {
            instance.ledger.record_own(place(at + 1), number);
        }
    }

    fn begin_removal(&self, instance: &mut Instance) {
        instance.removal = instance.removal.or(Some((self.stamp(instance), instance.oldest)));
    }

    /// A loader that reads the cache may get what is being removed.
    fn begin_load(&self, instance: &mut Instance, key: usize) {
        let (before, cached) = instance.removal.unwrap_or((self.stamp(instance), self.database));
        let stamp = if self.keeps(Rule::StampAfterRemoval) { before } else { self.stamp(instance) };
        instance.loads.push((key, cached[key], stamp));
    }

    fn remove_locally(&mut self, instance: &mut Instance, key: usize, written: Written<'_>) {
        self.database[key] += 1;
        instance.oldest[key] = self.database[key];
        if self.keeps(Rule::MarkLocalRemovals) {
            instance.ledger.note(written);
        }
    }

    fn post_marker(instance: &mut Instance) {
        instance.calls += 1;
        instance.outbox.push_back(Entry {
            subject: None,
            versions: [0; KEYS],
            author: instance.name,
            number: instance.calls,
        });
    }

    fn invalidate(&mut self, instance: &mut Instance, subject: Subject, key: usize) {
        self.begin_removal(instance);
        self.database[key] += 1;
        let versions =
            std::array::from_fn(|other| if other == key { self.database[key] } else { 0 });
        if self.keeps(Rule::AwaitOwnInvalidations) {
            instance.ledger.expect(subject, instance.calls);
        }
        raise(&mut instance.oldest, versions);
        instance.calls += 1;
        instance.outbox.push_back(Entry {
            subject: Some(subject),
            versions,
            author: instance.name,
            number: instance.calls,
        });
    }

    fn send(&mut self, instance: &mut Instance) {
        let Some(entry) = instance.outbox.pop_front() else { return };
        raise(&mut self.invalidated, entry.versions);
        self.stream.push(entry);
    }

    fn follow(&self, instance: &mut Instance, has_gap: bool) {
        if instance.server != self.server || has_gap {
            let must_restart = instance.server != self.server || self.keeps(Rule::RestartOnGap);
            (instance.server, instance.read) = (self.server, self.stream.len());
            raise(&mut instance.oldest, self.invalidated);
            if must_restart {
                instance.ledger.restart(Some(self.stamp(instance).server), instance.calls);
                Self::post_marker(instance);
            }
        } else if let Some(entry) = self.stream.get(instance.read) {
            self.begin_removal(instance);
            self.record(instance, instance.read);
            raise(&mut instance.oldest, entry.versions);
            instance.read += 1;
        }
    }
}

/// The number of shared values that were served, or `None` if one of them was stale.
fn run(seed: u64, without: Option<Rule>) -> Option<usize> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut fleet = Fleet {
        without,
        database: [0; KEYS],
        stream: Vec::new(),
        server: 1,
        shared: [None; KEYS],
        invalidated: [0; KEYS],
        started: 0,
    };
    let (mut instances, mut served) = ([fleet.start(), fleet.start(), fleet.start()], 0);
    for _ in 0..2_000 {
        let (instance, key) = (&mut instances[random.usize(..3)], random.usize(..KEYS));
        // Another instance's cache knows nothing of a local removal, so a run has those or loaders that read the cache.
        let has_local_removals = seed.is_multiple_of(2);
        instance.removal.take_if(|_| has_local_removals);
        match random.u32(..300) {
            0 => *instance = fleet.start(),
            1 => {
                fleet.server += 1;
                fleet.stream.truncate(fleet.stream.len().saturating_sub(random.usize(..3)));
            }
            2 => fleet.follow(instance, true),
            3..12 => fleet.invalidate(
                instance,
                [Subject::One(key as SubjectHash), Subject::One(TAG), Subject::All]
                    [random.usize(..3)],
                key,
            ),
            12..50 => fleet.send(instance),
            50..150 => fleet.follow(instance, false),
            150..190 if !instance.loads.is_empty() => {
                let (key, version, before) =
                    instance.loads.swap_remove(random.usize(..instance.loads.len()));
                fleet.shared[key] = Some((
                    version,
                    if fleet.keeps(Rule::StampBeforeLoad) { before } else { fleet.stamp(instance) },
                ));
            }
            190..230 => instance.removal = None,
            230 if has_local_removals => fleet.remove_locally(
                instance,
                key,
                [Written::Key(key as SubjectHash), Written::All][random.usize(..2)],
            ),
            _ if instance.ledger.oldest_valid(&[key as SubjectHash]) == Err(Unjudged::Unmarked) => {
                instance.ledger.expect_marker(instance.calls);
                Fleet::post_marker(instance);
            }
            _ => match fleet.shared[key]
                .filter(|&(_, stamp)| instance.ledger.is_valid(stamp, &[key as SubjectHash, TAG]))
            {
                Some((version, _)) if version < instance.oldest[key] => return None,
                Some(_) => served += 1,
                None if instance.loads.len() < 2 => fleet.begin_load(instance, key),
                None => {}
            },
        }
    }
    Some(served)
}

#[test]
fn no_instance_serves_a_value_that_it_knows_to_be_invalidated() {
    let served = Option::<Vec<_>>::from_iter((0..60).map(|seed| run(seed, None)));
    assert!(served.expect("a value was stale").iter().sum::<usize>() > 60 * 100);
}

#[test]
fn every_rule_is_needed() {
    use Rule::*;
    for rule in [
        StampBeforeLoad,
        JudgeByKey,
        JudgeByTag,
        RaiseFloorOnClear,
        RestartOnGap,
        ReadBack,
        RefuseOtherServers,
        AwaitOwnInvalidations,
        StampAfterRemoval,
        MarkLocalRemovals,
    ] {
        assert!(
            (0..200).any(|seed| run(seed, Some(rule)).is_none()),
            "nothing is stale without {rule:?}"
        );
    }
}
