//! One worker's timers: its wheel behind a lock, and the entry that a `Sleep` keeps in it.
//!
//! A timer may be cancelled from any thread, hence the lock. It is a worker's own, so it is seldom
//! contended, and no waker is called, cloned or dropped under it.

use std::marker::PhantomPinned;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::ptr::NonNull;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::Clock;
use super::spacing::{LONG, Spacing};
use super::wheel::{Node, Wheel};
use crate::driver::Parker;
use crate::primitive::atomic::AtomicU64;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::{Mutex, UnsafeCell};
use crate::raw_task::destructor;

/// Timers fired per hold of the lock. It bounds that hold, and the driver's buffer of wakers.
const BATCH: usize = 256;

#[derive(Debug)]
pub(crate) struct Timers {
    locked: Mutex<Locked>,
    /// No timer fires before this, unless the clock is paused. It spares a busy worker the lock.
    next: AtomicU64,
    clock: Arc<Clock>,
    parker: Arc<Parker>,
}

struct Locked {
    wheel: Wheel,
    /// The worker looks at the wheel again by this time. An earlier timer must wake it.
    looks_by: u64,
    spacing: Spacing,
    waits_ended: bool,
    closed: bool,
}

impl Timers {
    pub(crate) fn new(clock: Arc<Clock>, parker: Arc<Parker>) -> Self {
        let locked = Mutex::new(Locked {
            wheel: Wheel::new(),
            looks_by: 0,
            spacing: Spacing::default(),
            waits_ended: false,
            closed: false,
        });
        Self { locked, next: AtomicU64::new(u64::MAX), clock, parker }
    }

    #[inline]
    pub(crate) fn clock(&self) -> &Arc<Clock> {
        &self.clock
    }

    /// A hint, in the clock's nanoseconds.
    pub(crate) fn none_due_before(&self) -> u64 {
        self.next.load(Relaxed)
    }

    /// Makes the worker work out again when to wake.
    pub(crate) fn interrupt(&self) {
        self.parker.unpark();
    }

    /// Returns when the worker must wake for its timers, and has it woken if that changes.
    pub(in crate::driver) fn before_park(&self) -> Option<u64> {
        let mut locked = self.locked.lock();
        locked.looks_by = self.plan_firing(&locked);
        Some(locked.looks_by).filter(|&next| next != u64::MAX)
    }

    fn plan_firing(&self, locked: &Locked) -> u64 {
        let next = match self.clock.is_paused() {
            true => locked.wheel.next_deadline().unwrap_or(u64::MAX),
            false => locked.wheel.next_firing(|at, slack| locked.spacing.fire_at(at, slack)),
        };
        self.next.store(next, Relaxed);
        next
    }

    /// Says whether the worker spins instead of parking. No timer is then put off.
    pub(in crate::driver) fn set_spinning(&self, spins: bool) {
        self.locked.lock().spacing.is_off = spins;
    }

    /// The worker is awake, and will call [`Self::before_park`] before it sleeps again.
    pub(crate) fn after_park(&self) {
        self.locked.lock().looks_by = 0;
    }

    /// Moves the wakers of some due timers to `due`, in the order of their deadlines. Returns whether
    /// there were any.
    pub(crate) fn expire(&self, now: u64, due: &mut Vec<Waker>) -> bool {
        let any_due = now >= self.next.load(Relaxed) || self.clock.is_paused();
        // Whoever sees a timer fire must find earlier deadlines passed, on every worker's wheel.
        self.clock.note_passed(now, any_due);
        any_due && self.fire(&mut self.locked.lock(), now, FIRED, due)
    }

    /// Ends every timer but those that destructors poll, for shutdown.
    pub(crate) fn end_waits(&self, wakers: &mut Vec<Waker>) {
        let mut locked = self.locked.lock();
        if !std::mem::replace(&mut locked.waits_ended, true) {
            while self.fire(&mut locked, u64::MAX, IDLE, wakers) {}
            // The empty wheel now takes every deadline for past.
            locked.wheel = Wheel::new();
        }
    }

    /// Ends every timer, for shutdown.
    pub(crate) fn close(&self, wakers: &mut Vec<Waker>) {
        let mut locked = self.locked.lock();
        locked.closed = true;
        while self.fire(&mut locked, u64::MAX, IDLE, wakers) {}
    }

    fn fire(&self, locked: &mut Locked, now: u64, state: u8, due: &mut Vec<Waker>) -> bool {
        let before = due.len();
        for node in std::iter::from_fn(|| locked.wheel.pop(now)).take(BATCH) {
            let entry = node.cast::<Entry>().as_ptr();
            // SAFETY: the node is the first field of a queued entry, which holds a waker. Its owner
            // cannot go on without the lock or the store below, which is our last access.
            unsafe {
                due.push((*entry).waker.with(|waker| (*waker).assume_init_read()));
                (*entry).node.state.store(state, Release);
            }
        }
        let any_fired = due.len() > before;
        if any_fired {
            locked.spacing.last_fired = now;
        }
        self.plan_firing(locked);
        any_fired
    }
}

/// In no wheel, and without a waker. A new node has this state.
const IDLE: u8 = 0;
/// In the wheel, with a waker. Only a holder of the lock changes this.
const QUEUED: u8 = 1;
/// As `IDLE`, and the deadline has passed.
const FIRED: u8 = 2;

#[repr(C)]
struct Entry {
    /// Touched only under the lock, except for its state, and that the timer may read its deadline.
    node: Node,
    /// Written only by the timer, which needs the lock for that while it is queued. The wheel reads
    /// it under the lock.
    waker: UnsafeCell<MaybeUninit<Waker>>,
    _pinned: PhantomPinned,
}

/// A timer on one worker's wheel. It leaves the wheel when it is dropped.
pub(crate) struct Timer {
    entry: Entry,
    timers: Arc<Timers>,
}

// SAFETY: the entry's cells are shared with the wheel by the rules on its fields, whichever thread
// owns the timer.
unsafe impl Send for Timer {}
// SAFETY: a shared timer reaches only `state` and `timers`, and reads the deadline.
unsafe impl Sync for Timer {}

/// The timer's runtime has shut down.
pub(crate) struct Closed;

impl Timer {
    #[inline]
    pub(crate) fn new(timers: Arc<Timers>) -> Self {
        let waker = UnsafeCell::new(MaybeUninit::uninit());
        Self { entry: Entry { node: Node::default(), waker, _pinned: PhantomPinned }, timers }
    }

    /// Says that its deadlines follow a schedule, so one that is very near is no sign of a polling loop.
    pub(crate) fn periodic(mut self) -> Self {
        self.entry.node.is_periodic = true;
        self
    }

    pub(crate) fn timers(&self) -> &Arc<Timers> {
        &self.timers
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.entry.node.state.load(Acquire) == IDLE
    }

    pub(crate) fn has_fired(&self) -> bool {
        match self.entry.node.state.load(Acquire) {
            QUEUED => self.is_overdue(),
            state => state == FIRED,
        }
    }

    /// Whether the runtime has seen the queued timer's deadline pass. Its own worker may be behind.
    #[inline]
    fn is_overdue(&self) -> bool {
        self.entry.node.deadline() <= self.timers.clock.passed()
    }

    /// `deadline` must stay the same from one [`Self::reset`] to the next.
    #[inline]
    pub(crate) fn poll(
        self: Pin<&mut Self>,
        deadline: std::time::Instant,
        waker: &Waker,
    ) -> Poll<Result<(), Closed>> {
        let this = self.into_ref();
        match this.entry.node.state.load(Acquire) {
            FIRED => return Poll::Ready(Ok(())),
            QUEUED if this.is_overdue() => {
                let _waker = this.unlink();
                this.entry.node.state.store(FIRED, Relaxed);
                return Poll::Ready(Ok(()));
            }
            QUEUED => {
                // SAFETY: a queued entry's waker may be read. The wheel may have consumed it by
                // now, but comparing looks only at its two words.
                let same = |old: *const MaybeUninit<Waker>| unsafe {
                    (*old).assume_init_ref().will_wake(waker)
                };
                if this.entry.waker.with(same) || this.replace_waker(waker.clone()) {
                    return Poll::Pending;
                }
            }
            _ => {}
        }
        this.link(this.timers.clock.nanos_at(deadline), waker.clone())
    }

    /// Leaves the wheel for good, or for `other`. Returns the waker that was waiting.
    pub(crate) fn reset(self: Pin<&mut Self>, other: Option<Arc<Timers>>) -> Option<Waker> {
        let waker = self.unlink();
        self.entry.node.state.store(IDLE, Relaxed);
        if let Some(other) = other {
            // SAFETY: the entry does not move, and is in no wheel.
            unsafe { self.get_unchecked_mut() }.timers = other;
        }
        waker
    }

    /// Returns false if the timer is no longer queued. The caller has sole use of the timer.
    fn replace_waker(&self, mut waker: Waker) -> bool {
        let _locked = self.timers.locked.lock();
        let queued = self.entry.node.state.load(Relaxed) == QUEUED;
        if queued {
            // SAFETY: a queued entry holds a waker, and the lock keeps the wheel from it. The old
            // one is dropped after the guard, because it is a parameter.
            let swap = |old: *mut MaybeUninit<Waker>| unsafe {
                std::mem::swap((*old).assume_init_mut(), &mut waker);
            };
            self.entry.waker.with_mut(swap);
        }
        queued
    }

    /// The caller has sole use of the timer, which is not queued.
    #[inline]
    fn link(self: Pin<&Self>, deadline: u64, waker: Waker) -> Poll<Result<(), Closed>> {
        let (entry, timers) = (&self.entry, &*self.timers);
        let mut locked = timers.locked.lock();
        if locked.closed || (locked.waits_ended && !destructor::is_running()) {
            return Poll::Ready(Err(Closed));
        }
        let passed = locked.wheel.elapsed().max(timers.clock.passed());
        if deadline <= passed {
            entry.node.state.store(FIRED, Relaxed);
            return Poll::Ready(Ok(()));
        }
        // Where the length matters, `passed` may be too old. A parked worker has not kept it up.
        let is_recent_enough = deadline - passed >= LONG && locked.looks_by == 0;
        let now = if is_recent_enough { passed } else { timers.clock.nanos() };
        let slack = if timers.clock.is_paused() {
            0
        } else {
            locked.spacing.slack(deadline, now, entry.node.is_periodic)
        };
        // SAFETY: the entry is not queued, so it is ours. It is pinned, and `drop` unlinks it.
        unsafe {
            entry.waker.with_mut(|field| field.write(MaybeUninit::new(waker)));
            locked.wheel.insert(NonNull::from(entry).cast(), deadline, slack);
        }
        entry.node.state.store(QUEUED, Relaxed);
        let fires_at = locked.spacing.fire_at(deadline, slack);
        if fires_at < timers.next.load(Relaxed) {
            timers.next.store(fires_at, Relaxed);
        }
        if fires_at < locked.looks_by {
            locked.looks_by = fires_at;
            drop(locked);
            timers.parker.unpark();
        }
        Poll::Pending
    }

    /// The caller has sole use of the timer.
    #[inline]
    fn unlink(&self) -> Option<Waker> {
        let entry = &self.entry;
        if entry.node.state.load(Acquire) != QUEUED {
            return None;
        }
        let mut locked = self.timers.locked.lock();
        (entry.node.state.load(Relaxed) == QUEUED).then(|| {
            entry.node.state.store(IDLE, Relaxed);
            // SAFETY: the entry was queued under this lock, so it is in this wheel, with a waker.
            unsafe {
                locked.wheel.remove(NonNull::from(entry).cast());
                entry.waker.with(|waker| (*waker).assume_init_read())
            }
        })
    }
}

impl Drop for Timer {
    #[inline]
    fn drop(&mut self) {
        self.unlink();
    }
}
