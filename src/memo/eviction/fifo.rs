//! First-in, first-out queues of small blocks, which share their spare ones.
//!
//! No operation copies a whole queue, and the memory depends only on the total length, however that is
//! divided between the queues.

use std::collections::LinkedList;

const BLOCK: usize = 32;

struct Block<T> {
    items: [T; BLOCK],
    start: usize,
    end: usize,
}

/// No block of a queue is empty, and only the first and the last have gaps.
pub(super) struct Fifos<T, const N: usize> {
    queues: [LinkedList<Block<T>>; N],
    spare: LinkedList<Block<T>>,
}

impl<T: Copy + Default, const N: usize> Fifos<T, N> {
    pub(super) fn new() -> Self {
        Self { queues: std::array::from_fn(|_| LinkedList::new()), spare: LinkedList::new() }
    }

    pub(super) fn is_empty(&self, queue: usize) -> bool {
        self.queues[queue].is_empty()
    }

    /// Keeps as many blocks as `total` items can need, and not many more.
    pub(super) fn fit(&mut self, total: usize) {
        let in_use: usize = self.queues.iter().map(LinkedList::len).sum();
        let wanted = total.div_ceil(BLOCK) + N + (total / BLOCK).min(N);
        while in_use + self.spare.len() < wanted {
            self.add_spare();
        }
        while in_use + self.spare.len() > wanted + wanted / 8 && self.spare.pop_back().is_some() {}
    }

    pub(super) fn extend(&mut self, queue: usize, mut items: &[T]) {
        while !items.is_empty() {
            match self.queues[queue].back_mut() {
                Some(block) if block.end < BLOCK => {
                    let (now, later) = items.split_at(items.len().min(BLOCK - block.end));
                    block.items[block.end..][..now.len()].copy_from_slice(now);
                    (block.end, items) = (block.end + now.len(), later);
                }
                _ => {
                    let mut block = self.empty_block(0);
                    self.queues[queue].append(&mut block);
                }
            }
        }
    }

    pub(super) fn push_front(&mut self, queue: usize, item: T) {
        if self.queues[queue].front().is_none_or(|block| block.start == 0) {
            let mut blocks = self.empty_block(BLOCK);
            blocks.append(&mut self.queues[queue]);
            self.queues[queue] = blocks;
        }
        let block = self.queues[queue].front_mut().expect("a block was just added");
        block.start -= 1;
        block.items[block.start] = item;
    }

    /// Gives up to `most` items from the front to `receive`, in order.
    pub(super) fn take(&mut self, queue: usize, mut most: usize, mut receive: impl FnMut(&[T])) {
        let blocks = &mut self.queues[queue];
        while let Some(block) = blocks.front_mut().filter(|_| most > 0) {
            let taken = most.min(block.end - block.start);
            receive(&block.items[block.start..][..taken]);
            (block.start, most) = (block.start + taken, most - taken);
            if block.start == block.end {
                let rest = blocks.split_off(1);
                self.spare.append(&mut std::mem::replace(blocks, rest));
            }
        }
    }

    fn add_spare(&mut self) {
        self.spare.push_back(Block { items: [T::default(); BLOCK], start: 0, end: 0 });
    }

    /// A list of one block, to be filled from `at`.
    fn empty_block(&mut self, at: usize) -> LinkedList<Block<T>> {
        if self.spare.is_empty() {
            self.add_spare();
        }
        let mut taken = self.spare.split_off(self.spare.len() - 1);
        taken.iter_mut().for_each(|block| (block.start, block.end) = (at, at));
        taken
    }
}
