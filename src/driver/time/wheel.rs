//! A hierarchical timer wheel over intrusive nodes, with deadlines in nanoseconds.
//!
//! Read a deadline as eleven digits of six bits. A node's level is the highest digit in which its
//! deadline differs from `elapsed`, and its slot is that digit. So the earliest node is in the
//! lowest occupied slot of the lowest occupied level, and a slot of level 0 holds one exact
//! deadline. Each slot remembers its earliest deadline, and is spread over the lower levels only
//! when that has come, so a lone timer costs one wake-up whatever its length.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::primitive::atomic::AtomicU8;
use crate::primitive::ones;

const DIGIT_BITS: u32 = 6;
const SLOTS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;

type Link = Option<NonNull<Node>>;

/// Belongs to the wheel from insertion until it is removed or popped. Only insertion writes the
/// deadline, so whoever inserted the node may still read that.
#[derive(Debug, Default)]
pub(super) struct Node {
    previous: Cell<Link>,
    next: Cell<Link>,
    deadline: Cell<u64>,
    slack: Cell<u32>,
    /// The wheel never touches these. They are here to fill the padding.
    pub(super) state: AtomicU8,
    pub(super) is_periodic: bool,
}

impl Node {
    #[inline]
    pub(super) fn deadline(&self) -> u64 {
        self.deadline.get()
    }
}

#[derive(Clone, Copy, Default)]
struct Slot {
    first: Link,
    last: Link,
    /// No node here is due before this. Removal leaves it too low, which costs one early look.
    earliest: u64,
    /// No node here has less. Removal leaves this too low as well.
    least_slack: u32,
}

pub(super) struct Wheel {
    /// No node's deadline is before this.
    elapsed: u64,
    occupied_levels: u16,
    occupied_slots: [u64; LEVELS],
    slots: Box<[[Slot; SLOTS]]>,
}

// SAFETY: the nodes are the wheel's while they are in it, and hold only integers and links.
unsafe impl Send for Wheel {}

impl Wheel {
    pub(super) fn new() -> Self {
        let slots = vec![[Slot::default(); SLOTS]; LEVELS].into_boxed_slice();
        Self { elapsed: 0, occupied_levels: 0, occupied_slots: [0; LEVELS], slots }
    }

    /// A time that is known to have passed.
    #[inline]
    pub(super) fn elapsed(&self) -> u64 {
        self.elapsed
    }

    #[inline]
    fn place(&self, deadline: u64) -> (usize, usize) {
        let level = ((deadline ^ self.elapsed) | 1).ilog2() / DIGIT_BITS;
        (level as usize, (deadline >> (level * DIGIT_BITS)) as usize % SLOTS)
    }

    /// # Safety
    /// `node` is in no wheel, and stays valid, in place and untouched until it is removed or popped.
    /// `deadline` is not before [`Self::elapsed`].
    #[inline]
    pub(super) unsafe fn insert(&mut self, node: NonNull<Node>, deadline: u64, slack: u32) {
        // SAFETY: the caller vouches for `node`.
        unsafe {
            node.as_ref().slack.set(slack);
            node.as_ref().deadline.set(deadline);
            self.append(node, deadline);
        }
    }

    /// # Safety
    /// As [`Self::insert`], and `deadline` is the node's.
    #[inline]
    unsafe fn append(&mut self, node: NonNull<Node>, deadline: u64) {
        let (level, index) = self.place(deadline);
        let slot = &mut self.slots[level][index];
        // SAFETY: the caller vouches for `node`, as earlier callers did for those in the slot.
        unsafe {
            let slack = node.as_ref().slack.get();
            node.as_ref().previous.set(slot.last);
            node.as_ref().next.set(None);
            if let Some(last) = slot.last.replace(node) {
                last.as_ref().next.set(Some(node));
                slot.earliest = slot.earliest.min(deadline);
                slot.least_slack = slot.least_slack.min(slack);
                return;
            }
            slot.least_slack = slack;
        }
        slot.first = Some(node);
        slot.earliest = deadline;
        self.occupied_slots[level] |= 1 << index;
        self.occupied_levels |= 1 << level;
    }

    /// # Safety
    /// `node` is in this wheel.
    #[inline]
    pub(super) unsafe fn remove(&mut self, node: NonNull<Node>) {
        // SAFETY: the node and its neighbours are in the wheel, so they are valid.
        unsafe {
            let (previous, next) = (node.as_ref().previous.get(), node.as_ref().next.get());
            let (level, index) = self.place(node.as_ref().deadline.get());
            let slot = &mut self.slots[level][index];
            match previous {
                Some(previous) => previous.as_ref().next.set(next),
                None => slot.first = next,
            }
            match next {
                Some(next) => next.as_ref().previous.set(previous),
                None => slot.last = previous,
            }
            if slot.first.is_none() {
                self.vacate(level, index);
            }
        }
    }

    /// Empties a slot, and returns its first node.
    #[inline]
    fn vacate(&mut self, level: usize, index: usize) -> Link {
        self.occupied_slots[level] &= !(1 << index);
        if self.occupied_slots[level] == 0 {
            self.occupied_levels &= !(1 << level);
        }
        std::mem::take(&mut self.slots[level][index]).first
    }

    fn first_slot(&self) -> Option<(usize, usize)> {
        let level = self.occupied_levels.trailing_zeros() as usize;
        Some((level, self.occupied_slots.get(level)?.trailing_zeros() as usize))
    }

    /// No node is due before this. `None` if there is no node.
    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.first_slot().map(|(level, index)| self.slots[level][index].earliest)
    }

    /// The least that `put_off` makes of any slot's earliest deadline and least slack, which is never
    /// before that deadline. The maximum if there is no node.
    pub(super) fn next_firing(&self, put_off: impl Fn(u64, u32) -> u64) -> u64 {
        let mut least = u64::MAX;
        for level in ones(self.occupied_levels.into()) {
            let (slots, mut occupied) = (&self.slots[level], self.occupied_slots[level]);
            while let Some(slot) = slots.get(occupied.trailing_zeros() as usize) {
                if slot.earliest >= least {
                    return least;
                }
                least = least.min(put_off(slot.earliest, slot.least_slack));
                occupied &= occupied - 1;
            }
        }
        least
    }

    /// Takes the earliest node if it is due. Equal deadlines come in the order of insertion.
    pub(super) fn pop(&mut self, now: u64) -> Link {
        while let Some((level, index)) = self.first_slot() {
            let Slot { first, earliest, .. } = self.slots[level][index];
            if earliest > now {
                // Stopping short of the slot keeps every node's place as it is.
                let shift = level as u32 * DIGIT_BITS;
                let slot_start = earliest >> shift << shift;
                self.elapsed = self.elapsed.max(now.min(slot_start.saturating_sub(1)));
                return None;
            }
            if level == 0 {
                // SAFETY: the node is in this wheel.
                return first.inspect(|&node| unsafe { self.remove(node) });
            }
            self.elapsed = earliest;
            let mut next = self.vacate(level, index);
            while let Some(node) = next {
                // SAFETY: the node was in this wheel, and is not due before `earliest`.
                unsafe {
                    next = node.as_ref().next.get();
                    self.append(node, node.as_ref().deadline.get());
                }
            }
        }
        self.elapsed = self.elapsed.max(now);
        None
    }
}
