//! `Treap`: a sorted map, kept balanced by random priorities (Seidel and Aragon).
//!
//! Every program with a loading call links the map of its waiters. This one takes a tenth of the code of a `BTreeMap`.

use std::cmp::Ordering;

pub(super) struct Treap<K, V> {
    root: Tree<K, V>,
    /// The state of the generator of priorities.
    random: u64,
}

type Tree<K, V> = Option<Box<Branch<K, V>>>;

/// No branch has a higher priority than its parent.
struct Branch<K, V> {
    key: K,
    value: V,
    priority: u64,
    /// The lower keys, and the higher ones.
    children: [Tree<K, V>; 2],
}

/// The order in which `Treap::find` goes through the keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Rising,
    Falling,
}

impl<K: Ord + Copy, V> Treap<K, V> {
    pub(super) fn new() -> Self {
        Self { root: None, random: 1 }
    }

    /// The key must be new. O(log n).
    pub(super) fn insert(&mut self, key: K, value: V) {
        // This is the linear congruential generator of Knuth's MMIX.
        self.random = self
            .random
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        let branch = Box::new(Branch { key, value, priority: self.random, children: [None, None] });
        let [lower, higher] = split(self.root.take(), &key);
        self.root = join(join(lower, Some(branch)), higher);
    }

    /// O(log n).
    #[inline(never)]
    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        let mut tree = &mut self.root;
        while tree.as_ref()?.key != *key {
            let branch = tree.as_mut()?;
            tree = &mut branch.children[usize::from(branch.key < *key)];
        }
        let Branch { value, children: [lower, higher], .. } = *tree.take()?;
        *tree = join(lower, higher);
        Some(value)
    }

    /// The first key from `low` to `high` that `is_it`. O(log n), and O(1) for each key that it passes over.
    pub(super) fn find(
        &self,
        [low, high]: [K; 2],
        direction: Direction,
        is_it: &mut dyn FnMut(K, &V) -> bool,
    ) -> Option<K> {
        find(&self.root, &[low, high], direction, is_it)
    }
}

fn find<K: Ord + Copy, V>(
    tree: &Tree<K, V>,
    bounds: &[K; 2],
    direction: Direction,
    is_it: &mut dyn FnMut(K, &V) -> bool,
) -> Option<K> {
    let Branch { key, value, children, .. } = tree.as_deref()?;
    if *key < bounds[0] || *key > bounds[1] {
        return find(&children[usize::from(*key < bounds[0])], bounds, direction, is_it);
    }
    let first = usize::from(direction == Direction::Falling);
    find(&children[first], bounds, direction, is_it)
        .or_else(|| is_it(*key, value).then_some(*key))
        .or_else(|| find(&children[1 - first], bounds, direction, is_it))
}

/// The keys below `key`, and the others.
fn split<K: Ord, V>(tree: Tree<K, V>, key: &K) -> [Tree<K, V>; 2] {
    let Some(mut branch) = tree else { return [None, None] };
    let side = usize::from(branch.key.cmp(key) == Ordering::Less);
    let mut parts = split(branch.children[side].take(), key);
    branch.children[side] = parts[1 - side].take();
    parts[1 - side] = Some(branch);
    parts
}

/// Every key of `lower` must be below every key of `higher`.
fn join<K, V>(lower: Tree<K, V>, higher: Tree<K, V>) -> Tree<K, V> {
    match (lower, higher) {
        (Some(mut lower), Some(higher)) if lower.priority > higher.priority => {
            lower.children[1] = join(lower.children[1].take(), Some(higher));
            Some(lower)
        }
        (Some(lower), Some(mut higher)) => {
            higher.children[0] = join(Some(lower), higher.children[0].take());
            Some(higher)
        }
        (only, None) | (None, only) => only,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_b_tree() {
        let (mut treap, mut model, mut random) =
            (Treap::new(), BTreeMap::new(), fastrand::Rng::with_seed(1));
        for value in 0..5_000 {
            let key = random.u8(..);
            assert_eq!(treap.remove(&key), model.remove(&key));
            if random.bool() {
                treap.insert(key, value);
                model.insert(key, value);
            }
            let bounds = [key / 2, key];
            let even = || {
                model.range(key / 2..=key).filter(|(_, value)| *value % 2 == 0).map(|(&key, _)| key)
            };
            let find = |direction| treap.find(bounds, direction, &mut |_, value| value % 2 == 0);
            assert_eq!(
                (find(Direction::Rising), find(Direction::Falling)),
                (even().next(), even().next_back())
            );
        }
    }

    #[test]
    fn keys_that_come_in_order_leave_it_shallow() {
        fn depth(tree: &Tree<u32, ()>) -> usize {
            tree.as_ref()
                .map_or(0, |branch| 1 + depth(&branch.children[0]).max(depth(&branch.children[1])))
        }
        let mut treap = Treap::new();
        (0..100_000).for_each(|key| treap.insert(key, ()));
        assert!(depth(&treap.root) < 60, "{}", depth(&treap.root));
    }
}
