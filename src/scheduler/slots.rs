//! Hands out the signal tree's slots, and so knows whether any task is left.
//!
//! Free slots travel as masks within a group. Each worker keeps a few masks, and takes the lock
//! only to trade several at once. Neighbouring slots go to tasks that were spawned together, and
//! which tend to be ready together.

use std::sync::Arc;

use super::Dependency;
use super::signal_tree::{GROUP, MAX_PAGES, PARTITIONS, SignalTree};
use crate::primitive::{MODEL, Mutex};

/// Masks that a worker keeps. It trades half of them at a time.
const CACHED: usize = if MODEL { 2 } else { 32 };

const WHOLE_GROUP: u64 = u64::MAX >> (64 - GROUP);

/// Some free slots of one group. Never none.
#[derive(Clone, Copy, Debug)]
struct Free {
    group: u32,
    mask: u64,
}

impl Free {
    #[inline]
    fn one(slot: u32) -> Self {
        Self { group: slot / GROUP as u32, mask: 1 << (slot % GROUP as u32) }
    }
}

/// Takes the lowest slot out of `mask`.
#[inline]
fn take_lowest(group: u32, mask: &mut u64) -> u32 {
    let slot = group * GROUP as u32 + mask.trailing_zeros();
    *mask &= *mask - 1;
    slot
}

#[derive(Default)]
pub(super) struct Slots(Mutex<Pool>);

#[derive(Default)]
struct Pool {
    /// The free slots of each group.
    masks: Vec<u64>,
    /// The groups that have any.
    groups: Vec<u32>,
    /// Slots in use or in a worker's cache.
    out: usize,
    closed: bool,
    /// Tasks whose polls are in `block_in_place` or `block_on`.
    blocking: usize,
    /// Woken when the pool is closed, and every task that is left is blocking.
    when_done: Option<Arc<dyn Dependency>>,
    /// Slots that went out, and came back, without passing through a cache.
    taken: u64,
    returned: u64,
}

#[derive(Debug)]
pub(super) struct SlotCache(Vec<Free>);

impl Pool {
    /// A group that has free slots, unless the pool is closed.
    fn next_group(&mut self, tree: &SignalTree) -> Option<u32> {
        if self.closed {
            return None;
        }
        if self.groups.is_empty() {
            let first = self.masks.len();
            if first / PARTITIONS == MAX_PAGES {
                // As when memory runs out: this cannot unwind, for the queues are half updated.
                eprintln!("unstall: a runtime cannot hold more than {} tasks", first * GROUP);
                std::process::abort();
            }
            tree.grow(first / PARTITIONS);
            self.masks.resize(first + PARTITIONS, WHOLE_GROUP);
            self.groups.reserve(self.masks.len());
            self.groups.extend((first..first + PARTITIONS).rev().map(|group| group as u32));
        }
        self.groups.last().copied()
    }

    fn put(&mut self, free: Free) {
        let mask = &mut self.masks[free.group as usize];
        if *mask == 0 {
            self.groups.push(free.group);
        }
        *mask |= free.mask;
        self.out -= free.mask.count_ones() as usize;
    }

    fn is_drained(&self) -> bool {
        self.closed && self.out == 0
    }

    fn is_dependency_due(&self) -> bool {
        self.closed && self.out <= self.blocking && self.when_done.is_some()
    }

    /// Whether the shutdown can take a step.
    fn has_news(&self) -> bool {
        self.is_drained() || self.is_dependency_due()
    }
}

impl Slots {
    /// Takes a slot, unless the pool is closed.
    pub(super) fn take(&self, tree: &SignalTree) -> Option<u32> {
        let mut pool = self.0.lock();
        let group = pool.next_group(tree)?;
        let slot = take_lowest(group, &mut pool.masks[group as usize]);
        if pool.masks[group as usize] == 0 {
            pool.groups.pop();
        }
        pool.out += 1;
        pool.taken += 1;
        Some(slot)
    }

    /// Returns a slot, and says whether the shutdown can take a step.
    pub(super) fn put(&self, slot: u32) -> bool {
        let mut pool = self.0.lock();
        pool.put(Free::one(slot));
        pool.returned += 1;
        pool.has_news()
    }

    /// Counts a poll that is about to block, and says whether the shutdown can take a step.
    pub(super) fn begin_blocking(&self) -> bool {
        let mut pool = self.0.lock();
        pool.blocking += 1;
        pool.has_news()
    }

    pub(super) fn end_blocking(&self) {
        self.0.lock().blocking -= 1;
    }

    pub(super) fn set_dependency(&self, dependency: Arc<dyn Dependency>) {
        self.0.lock().when_done = Some(dependency);
    }

    /// Takes the dependency, if the pool is closed and only blocking polls have slots.
    pub(super) fn take_due_dependency(&self) -> Option<Arc<dyn Dependency>> {
        let mut pool = self.0.lock();
        if pool.is_dependency_due() { pool.when_done.take() } else { None }
    }

    /// The slots that are in use or in a worker's cache. One that is taken meanwhile may be missed.
    pub(super) fn out(&self) -> impl Iterator<Item = u32> {
        (0..).map_while(|group| Some((group, *self.0.lock().masks.get(group as usize)?))).flat_map(
            |(group, free)| {
                let mut out = !free & WHOLE_GROUP;
                std::iter::from_fn(move || (out != 0).then(|| take_lowest(group, &mut out)))
            },
        )
    }

    /// Calls of [`Self::take`] that succeeded.
    pub(super) fn taken(&self) -> u64 {
        self.0.lock().taken
    }

    /// Calls of [`Self::put`].
    pub(super) fn returned(&self) -> u64 {
        self.0.lock().returned
    }

    /// Hands out no more slots.
    pub(super) fn close(&self) {
        self.0.lock().closed = true;
    }

    /// Whether the pool is closed and has all its slots back. It stays so.
    pub(super) fn is_drained(&self) -> bool {
        self.0.lock().is_drained()
    }
}

impl SlotCache {
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(CACHED))
    }

    #[inline]
    pub(super) fn take(&mut self, slots: &Slots, tree: &SignalTree) -> Option<u32> {
        if self.0.is_empty() {
            self.refill(slots, tree);
        }
        let top = self.0.last_mut()?;
        let slot = take_lowest(top.group, &mut top.mask);
        if top.mask == 0 {
            self.0.pop();
        }
        Some(slot)
    }

    /// Takes a group's worth of slots, or what is there without growing the tree twice.
    #[cold]
    fn refill(&mut self, slots: &Slots, tree: &SignalTree) {
        let mut pool = slots.0.lock();
        let enough = pool.out + GROUP;
        while let Some(group) = pool.next_group(tree) {
            pool.groups.pop();
            let mask = std::mem::take(&mut pool.masks[group as usize]);
            pool.out += mask.count_ones() as usize;
            self.0.push(Free { group, mask });
            if pool.out >= enough || pool.groups.is_empty() || self.0.len() == CACHED / 2 {
                break;
            }
        }
    }

    #[inline]
    pub(super) fn put(&mut self, slot: u32, slots: &Slots) {
        let free = Free::one(slot);
        match self.0.last_mut() {
            Some(top) if top.group == free.group => top.mask |= free.mask,
            _ => {
                if self.0.len() == CACHED {
                    self.give_back(CACHED / 2, slots);
                }
                self.0.push(free);
            }
        }
    }

    /// Returns every slot, and says whether the shutdown can take a step.
    pub(super) fn flush(&mut self, slots: &Slots) -> bool {
        self.give_back(self.0.len(), slots)
    }

    #[cold]
    fn give_back(&mut self, masks: usize, slots: &Slots) -> bool {
        let mut pool = slots.0.lock();
        self.0.drain(..masks).for_each(|free| pool.put(free));
        pool.has_news()
    }
}
