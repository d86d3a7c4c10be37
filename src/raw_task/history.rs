//! What a task remembers of its polls, so that preemption can guess at the next.

use std::ptr;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::cell::Vtable;
use super::{ClassId, Header, Origin, Runnable};

/// The polls that have ended, up to the most that these bits hold.
const POLLS: u8 = 0xf;
/// The task has changed its class in the poll that is under way.
const HAS_MOVED: u8 = 1 << 4;
const HAS_BEEN_SLOW: u8 = 1 << 5;
const OVERRAN: u8 = 1 << 6;
const ADMITTED: u8 = 1 << 7;

/// Set in a site that is the number of a class.
const IN_CLASS: u16 = 1 << 15;

/// Polls that are likely to take alike: the first, or second, of tasks of one type from one spawn site,
/// or of one class.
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

    #[inline]
    pub(crate) fn class(self) -> ClassId {
        class_of(self.site())
    }
}

#[inline(always)]
fn class_of(site: u16) -> ClassId {
    if site & IN_CLASS == 0 { ClassId::DEFAULT } else { ClassId(site & !IN_CLASS) }
}

/// Outside a class, a hash of where a task was spawned and of its type. One line may spawn many types,
/// as in an executor.
#[inline]
pub(super) fn site(origin: &Origin, vtable: &Vtable, class: ClassId) -> u16 {
    const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
    let (location, vtable) =
        (ptr::from_ref(origin.location()).addr(), ptr::from_ref(vtable).addr());
    let hash = (location as u64 ^ (vtable as u64).rotate_left(20)).wrapping_mul(SPREAD);
    if class == ClassId::DEFAULT { (hash >> 49) as u16 } else { IN_CLASS | class.0 }
}

impl Header {
    /// That of the current poll, or else of the next.
    pub(super) fn class(&self) -> ClassId {
        class_of(self.site.load(Relaxed))
    }

    /// For the task's own poll. What it has learnt of its polls does not hold in another class.
    pub(super) fn move_to(&self, class: ClassId, is_new_work: bool) {
        if class != self.class() {
            self.site.store(site(&self.origin, self.vtable, class), Relaxed);
            let has_moved = self.history.0.load(Relaxed) & HAS_MOVED;
            self.history.0.store(if is_new_work { HAS_MOVED } else { POLLS | has_moved }, Relaxed);
        }
    }

    pub(super) fn has_just_moved(&self) -> bool {
        self.history.has(HAS_MOVED)
    }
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
    #[inline(always)]
    pub(crate) fn is_in_class(&self) -> bool {
        self.poll_kind().site() & IN_CLASS != 0
    }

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
