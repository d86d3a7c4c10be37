//! A worker's own ready tasks: a small LIFO stack in front of its ring.
//!
//! A task that was just woken finds its message in the cache, so it runs next. The stack is
//! private, which makes it free of atomics, and hides its tasks from thieves.
//!
//! Thieves look only at the rings that are *listed*. Its owner alone lists a ring, before it pushes, and
//! takes it off the list only when it is empty. So the list is part of the queue in `idle.rs`'s protocol.

use std::sync::Arc;

use super::ring::{self, Producer, Stealer};
use super::signal_tree::GROUP;
use crate::primitive::{IndexSet, MODEL};

/// Deep enough to keep a small fan-out on one core.
pub(super) const STACK: usize = if MODEL { 2 } else { 4 };

/// Polls in a row that come from the stack. It bounds how long two tasks that wake each other can
/// keep older ones waiting.
pub(super) const STREAK: u32 = if MODEL { 2 } else { 8 };

/// The worker's own pushes stop here. The rest of the ring is kept for tasks from the signal tree,
/// so that those who overflowed get the same turns as those who did not.
pub(super) const OWN_SHARE: u32 = ring::CAPACITY - GROUP as u32;

/// Methods that push take `overflow`, which gets the tasks that the ring has no room for.
pub(super) struct RunQueue<T> {
    /// A circular buffer that holds `depth` tasks from `bottom` on.
    stack: [Option<T>; STACK],
    bottom: usize,
    depth: usize,
    streak: u32,
    ring: Producer<T>,
    list: Arc<IndexSet>,
    index: usize,
    is_listed: bool,
}

impl<T> RunQueue<T> {
    /// The ring will be listed as `index`.
    pub(super) fn new(list: Arc<IndexSet>, index: usize) -> (Self, Stealer<T>) {
        let ((ring, stealer), stack) = (ring::new(), [const { None }; STACK]);
        let (bottom, depth, streak, is_listed) = (0, 0, 0, false);
        (Self { stack, bottom, depth, streak, ring, list, index, is_listed }, stealer)
    }

    #[inline]
    fn listed_ring(&mut self) -> &mut Producer<T> {
        if !self.is_listed {
            self.is_listed = true;
            self.list.insert(self.index);
        }
        &mut self.ring
    }

    /// Spares the thieves a ring that is empty.
    #[inline]
    pub(super) fn unlist_if_empty(&mut self) {
        if self.is_listed && self.ring.len() == 0 {
            self.is_listed = false;
            self.list.remove(self.index);
        }
    }

    /// Tasks that thieves cannot see.
    #[inline]
    pub(super) fn hidden(&self) -> usize {
        self.depth
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.depth + self.ring.len() as usize
    }

    /// Tasks that have ever entered the ring, from some start and wrapping around.
    pub(super) fn pushed(&self) -> u32 {
        self.ring.tail()
    }

    /// Queues a task to run next. Returns whether that pushed an older one off the stack.
    #[inline]
    pub(super) fn push_front(&mut self, task: T, overflow: impl FnMut(T)) -> bool {
        let full = self.depth == STACK;
        if full {
            self.expose(STACK - 1, overflow);
        }
        self.stack[(self.bottom + self.depth) % STACK] = Some(task);
        self.depth += 1;
        full
    }

    /// Queues a task behind all the others.
    #[inline]
    pub(super) fn push_back(&mut self, task: T, overflow: impl FnOnce(T)) {
        self.listed_ring().push(task, OWN_SHARE).unwrap_or_else(overflow);
    }

    /// Whether a whole group from the signal tree would fit.
    pub(super) fn has_room_for_group(&self) -> bool {
        self.ring.used() <= OWN_SHARE
    }

    /// Queues a task from the signal tree.
    #[inline]
    pub(super) fn adopt(&mut self, task: T, overflow: impl FnOnce(T)) {
        self.listed_ring().push(task, ring::CAPACITY).unwrap_or_else(overflow);
    }

    /// Moves tasks from the stack to the ring, oldest first, until `keep` are left.
    #[inline]
    pub(super) fn expose(&mut self, keep: usize, mut overflow: impl FnMut(T)) {
        while self.depth > keep {
            let oldest = self.stack[self.bottom % STACK].take();
            self.bottom = (self.bottom + 1) % STACK;
            self.depth -= 1;
            if let Some(task) = oldest {
                self.push_back(task, &mut overflow);
            }
        }
    }

    /// Returns `None` only if both the stack and the ring are empty.
    #[inline(always)]
    pub(super) fn pop(&mut self, overflow: impl FnMut(T)) -> Option<T> {
        if self.depth > 0 {
            // A task that has no other to wait for stays out of the thieves' sight.
            if self.streak < STREAK || self.len() == 1 {
                self.streak = STREAK.min(self.streak + 1);
                self.depth -= 1;
                return self.stack[(self.bottom + self.depth) % STACK].take();
            }
            self.expose(0, overflow);
        }
        self.streak = 0;
        self.ring.pop()
    }

    /// Takes half of `victim`'s ring, and returns one of the tasks.
    pub(super) fn steal_from(&mut self, victim: &Stealer<T>) -> Option<T> {
        self.streak = 0;
        (victim.available() > 0).then(|| victim.steal(self.listed_ring()))?
    }
}
