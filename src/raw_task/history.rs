//! What a task remembers of its polls, so that preemption can guess at the next.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::Runnable;

/// The polls that have ended, up to the most that these bits hold.
const POLLS: u8 = 0xf;
const HAS_BEEN_SLOW: u8 = 1 << 5;
const OVERRAN: u8 = 1 << 6;
const ADMITTED: u8 = 1 << 7;

/// Polls that are likely to take alike: the first, or second, of tasks of one type from one spawn site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PollKind(u32);

impl PollKind {
    /// How many kinds one site has. The last is for all later polls.
    pub(crate) const NUMBERS: usize = POLLS as usize + 1;

    #[inline]
    pub(super) fn new(site: u16, history: &History) -> Self {
        Self(u32::from(site) << POLLS.count_ones() | u32::from(history.0.load(Relaxed) & POLLS))
    }

    pub(crate) const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// At most 24 of them.
    #[inline]
    pub(crate) const fn bits(self) -> u32 {
        self.0
    }

    #[inline]
    pub(crate) fn number(self) -> usize {
        self.0 as usize % Self::NUMBERS
    }

    #[inline]
    pub(crate) fn site(self) -> u16 {
        (self.0 >> POLLS.count_ones()) as u16
    }
}

/// A hash of where a task was spawned and of its type. One line may spawn many types, as in an executor.
#[inline]
pub(super) fn site(location: usize, vtable: usize) -> u16 {
    const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
    ((location as u64 ^ (vtable as u64).rotate_left(20)).wrapping_mul(SPREAD) >> 48) as u16
}

/// Only the permit's holder uses it.
#[derive(Debug, Default)]
pub(super) struct History(AtomicU8);

impl History {
    /// A poll has ended.
    #[inline]
    pub(super) fn advance(&self) {
        let before = self.0.load(Relaxed);
        self.0.store(((before & POLLS).min(POLLS - 1) + 1) | (before & HAS_BEEN_SLOW), Relaxed);
    }

    #[inline]
    fn has(&self, flags: u8) -> bool {
        self.0.load(Relaxed) & flags != 0
    }

    fn set(&self, flag: u8) {
        self.0.store(self.0.load(Relaxed) | flag, Relaxed);
    }
}

impl Runnable {
    /// Whether the last poll outlasted the time slice, and the task was ready again at once.
    pub(crate) fn overran(&self) -> bool {
        self.history().has(OVERRAN)
    }

    pub(crate) fn set_overran(&self) {
        self.history().set(OVERRAN);
    }

    /// Whether the task has a place in its group for the next poll, which must not wait again.
    pub(crate) fn is_admitted(&self) -> bool {
        self.history().has(ADMITTED)
    }

    pub(crate) fn set_admitted(&self) {
        self.history().set(ADMITTED);
    }

    #[inline]
    pub(crate) fn overran_or_is_admitted(&self) -> bool {
        self.history().has(OVERRAN | ADMITTED)
    }

    /// Whether any of the task's polls has been found slow.
    pub(crate) fn has_been_slow(&self) -> bool {
        self.history().has(HAS_BEEN_SLOW)
    }

    pub(crate) fn set_has_been_slow(&self) {
        self.history().set(HAS_BEEN_SLOW);
    }

    /// Whether the task has made more polls than are told apart, and none was slow.
    pub(crate) fn is_proven_quick(&self) -> bool {
        self.history().0.load(Relaxed) == POLLS
    }
}
