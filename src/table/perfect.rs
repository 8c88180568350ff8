//! The index of a larger dict: a perfect hash, so a look-up compares one key and never probes.
//!
//! The high half of a key's hash picks a bucket. The bucket's pilot, found by trial at freeze time,
//! multiplies the low half into a slot that no other key has. The slot holds the position xor that
//! low half, so any other key decodes a random number, which is nearly always past the end.

use std::hash::Hash;
use std::sync::Arc;

use foldhash::fast::RandomState;

use super::hasher::Reading;

/// Far more trials than a bucket needs, unless two of its keys can hardly be parted.
const PILOT_TRIALS: u32 = 1 << 12;

#[derive(Clone)]
pub(crate) struct Perfect {
    seed: RandomState,
    /// `bucket_mask + 1` pilots after `slots` slots. Both counts are at least one.
    words: Arc<[u32]>,
    bucket_mask: u32,
    slots: u32,
    reading: Reading,
}

pub(super) enum Failure {
    /// Two keys hash alike, which another seed will not mend.
    SameHash,
    UnluckySeed,
}

impl Perfect {
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)], reading: Reading) -> Result<Self, Failure> {
        let seed = RandomState::default();
        let hashes: Vec<u64> = entries.iter().map(|(key, _)| reading.hash(&seed, key)).collect();
        Self::from_hashes(&hashes, seed, reading)
    }

    fn from_hashes(hashes: &[u64], seed: RandomState, reading: Reading) -> Result<Self, Failure> {
        let len = hashes.len();
        // Spare slots make the build quick. Once the index outgrows the cache, they slow reads.
        let (slots, buckets) =
            if len <= 1 << 14 { (len * 2, len / 2) } else { (len + len / 4, len / 4) };
        let slots = u32::try_from(slots.max(1)).unwrap_or(u32::MAX);
        let buckets = Buckets::group(hashes, buckets.next_power_of_two());
        let mut words: Arc<[u32]> =
            std::iter::repeat_n(u32::MAX, slots as usize + buckets.count()).collect();
        let (codes, pilots) = Arc::make_mut(&mut words).split_at_mut(slots as usize);

        let mut taken = Taken(vec![0; (slots as usize).div_ceil(64)]);
        for bucket in buckets.fullest_first() {
            let members = buckets.members(bucket as usize);
            if has_equal_hashes(members, hashes) {
                return Err(Failure::SameHash);
            }
            let pilot = (1..=PILOT_TRIALS)
                .map(|trial| trial.wrapping_mul(0x9e37_79b9) | 1)
                .find(|&pilot| taken.take_all(members, pilot, slots))
                .ok_or(Failure::UnluckySeed)?;
            pilots[bucket as usize] = pilot;
            for member in members {
                codes[slot_of(member.low, pilot, slots)] = member.position ^ member.low;
            }
        }
        let bucket_mask = (buckets.count() - 1) as u32;
        Ok(Self { seed, words, bucket_mask, slots, reading })
    }

    /// The only position `key` can have. It may be past the end.
    #[inline(always)]
    pub(super) fn candidate<Q: Hash + ?Sized>(&self, key: &Q) -> usize {
        let hash = self.hash(key);
        Self::position(hash, *self.code(hash, *self.pilot(hash)))
    }

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u64 {
        self.reading.hash(&self.seed, key)
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn pilot(&self, hash: u64) -> &u32 {
        let at = self.slots as usize + bucket_of(hash, self.bucket_mask);
        // SAFETY: a bucket is at most `bucket_mask`, and `words` has that many pilots and one more.
        unsafe { self.words.get_unchecked(at) }
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn code(&self, hash: u64, pilot: u32) -> &u32 {
        // SAFETY: `slot_of` is below `slots` for any input, and `words` starts with that many.
        unsafe { self.words.get_unchecked(slot_of(hash as u32, pilot, self.slots)) }
    }

    #[inline(always)]
    pub(super) fn position(hash: u64, code: u32) -> usize {
        (code ^ hash as u32) as usize
    }
}

#[inline(always)]
fn bucket_of(hash: u64, mask: u32) -> usize {
    ((hash >> 32) as u32 & mask) as usize
}

#[inline(always)]
fn slot_of(low: u32, pilot: u32, slots: u32) -> usize {
    ((u64::from(low.wrapping_mul(pilot)) * u64::from(slots)) >> 32) as usize
}

/// Stops at the first pair, so a bucket with a million copies of one key is quick.
fn has_equal_hashes(members: &[Member], hashes: &[u64]) -> bool {
    let hash = |member: &Member| hashes[member.position as usize];
    members
        .iter()
        .enumerate()
        .any(|(at, a)| members[..at].iter().any(|b| a.low == b.low && hash(a) == hash(b)))
}

#[derive(Clone, Copy, Default)]
struct Member {
    low: u32,
    position: u32,
}

/// The keys, sorted by bucket.
struct Buckets {
    starts: Vec<u32>,
    members: Vec<Member>,
}

impl Buckets {
    fn group(hashes: &[u64], count: usize) -> Self {
        let mask = (count - 1) as u32;
        let mut starts = vec![0_u32; count + 1];
        for &hash in hashes {
            starts[bucket_of(hash, mask)] += 1;
        }
        running_total(&mut starts);
        let mut members = vec![Member::default(); hashes.len()];
        for (&hash, position) in hashes.iter().zip(0..) {
            let start = &mut starts[bucket_of(hash, mask)];
            *start -= 1;
            members[*start as usize] = Member { low: hash as u32, position };
        }
        Self { starts, members }
    }

    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn members(&self, bucket: usize) -> &[Member] {
        &self.members[self.starts[bucket] as usize..self.starts[bucket + 1] as usize]
    }

    /// The occupied buckets. Full ones are hardest to place, so they go while there is most room.
    fn fullest_first(&self) -> Vec<u32> {
        const RANKS: usize = 16;
        let rank = |bucket| (RANKS - 1).saturating_sub(self.members(bucket).len());
        let mut starts = [0_u32; RANKS];
        for bucket in 0..self.count() {
            starts[rank(bucket)] += 1;
        }
        running_total(&mut starts);
        let mut order = vec![0; self.count()];
        for bucket in (0..self.count()).rev() {
            let start = &mut starts[rank(bucket)];
            *start -= 1;
            order[*start as usize] = bucket as u32;
        }
        order.truncate(starts[RANKS - 1] as usize);
        order
    }
}

fn running_total(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += *count;
        *count = total;
    }
}

/// One bit per slot.
struct Taken(Vec<u64>);

impl Taken {
    /// Takes the slots that `pilot` gives `members`, or none if one is not free.
    fn take_all(&mut self, members: &[Member], pilot: u32, slots: u32) -> bool {
        let slot = |member: &Member| slot_of(member.low, pilot, slots);
        // Most trials fail, so look first, without a branch per member.
        if members.iter().fold(false, |any, member| any | self.has(slot(member))) {
            return false;
        }
        for (done, member) in members.iter().enumerate() {
            if self.has(slot(member)) {
                members[..done].iter().for_each(|member| self.flip(slot(member)));
                return false;
            }
            self.flip(slot(member));
        }
        true
    }

    fn has(&self, slot: usize) -> bool {
        self.0[slot / 64] >> (slot % 64) & 1 == 1
    }

    fn flip(&mut self, slot: usize) {
        self.0[slot / 64] ^= 1 << (slot % 64);
    }
}
