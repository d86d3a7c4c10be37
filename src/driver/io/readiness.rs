//! The readiness of one I/O source, and the tasks that wait for it.
//!
//! One word holds the [`Ready`] bits, two for shutdown, and a tick that counts events.
//!
//! The poller is edge-triggered, so a bit stays set until an operation finds the source drained.
//! An event may arrive between that system call and the clearing. The operation therefore
//! remembers the tick that it saw before the call, and clears only if the tick is still the same.
//!
//! The driver sets bits and then takes the wakers under the lock. A task stores its waker under the
//! lock and then reads the bits again. Whichever takes the lock second sees what the other did.

use std::io;
use std::task::{Poll, Waker};

use slab::Slab;

use super::Ready;
use super::shut_down::shut_down_error;
use crate::primitive::Mutex;
use crate::primitive::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::primitive::atomic::{AtomicBool, AtomicUsize};
use crate::raw_task::destructor;
use crate::raw_task::inquiry::{self, Leaf};

/// The reactor is closed, and no event will come again. The bits below this one are a [`Ready`].
const SHUTDOWN: usize = 1 << 7;

/// The runtime is shutting down, and only destructors may wait.
const WAITS_ENDED: usize = 1 << 8;

/// One event. The tick fills the rest of the word, so that it does not come round again while a
/// poll is suspended between its system call and the clearing.
const TICK: usize = 1 << 9;

const _: () = assert!((Ready::ALL.bits() as usize) < SHUTDOWN);

/// Readiness as it was seen at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadyEvent {
    /// The part that the observer asked about.
    pub(crate) ready: Ready,
    word: usize,
}

impl ReadyEvent {
    /// Everything that was set, asked about or not.
    #[inline]
    pub(crate) fn all(self) -> Ready {
        Ready::from_bits(self.word as u8)
    }
}

/// One of the two places for the waker of a `poll_*` method, where the latest caller wins.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Direction {
    Read,
    Write,
}

impl Direction {
    #[inline]
    fn mask(self) -> Ready {
        match self {
            Direction::Read => super::Interest::READABLE.mask(),
            Direction::Write => super::Interest::WRITABLE.mask(),
        }
    }
}

pub(crate) struct Readiness {
    word: AtomicUsize,
    /// Whether each direction holds a waker. Only a hint, which saves looking under the lock.
    occupied: [AtomicBool; 2],
    wakers: Mutex<Wakers>,
}

struct Wakers {
    directions: [Option<Waker>; 2],
    /// One entry for each [`Waiter`] that has had to wait.
    waiters: Slab<(Ready, Option<Waker>)>,
}

impl Readiness {
    pub(crate) fn new(assumed: Ready) -> Readiness {
        Readiness {
            word: AtomicUsize::new(usize::from(assumed.bits())),
            occupied: [AtomicBool::new(false), AtomicBool::new(false)],
            wakers: Mutex::new(Wakers { directions: [None, None], waiters: Slab::new() }),
        }
    }

    /// Records an event, and moves the wakers that it concerns to `woken`.
    pub(crate) fn set(&self, ready: Ready, woken: &mut Vec<Waker>) {
        let bits = usize::from(ready.bits());
        // The release pairs with the acquire in `check`.
        let _ = self.word.fetch_update(AcqRel, Relaxed, |w| Some(w.wrapping_add(TICK) | bits));
        self.take_wakers(ready, woken);
    }

    /// Fails every wait from now on, and moves all wakers to `woken`.
    pub(crate) fn shut_down(&self, woken: &mut Vec<Waker>) {
        self.word.fetch_or(SHUTDOWN, AcqRel);
        self.take_wakers(Ready::ALL, woken);
    }

    /// Fails every wait from now on but those of destructors, and moves all wakers to `woken`.
    pub(crate) fn end_waits(&self, woken: &mut Vec<Waker>) {
        self.word.fetch_or(WAITS_ENDED, AcqRel);
        self.take_wakers(Ready::ALL, woken);
    }

    fn take_wakers(&self, ready: Ready, woken: &mut Vec<Waker>) {
        let mut wakers = self.wakers.lock();
        for direction in [Direction::Read, Direction::Write] {
            if ready.intersects(direction.mask()) {
                woken.extend(wakers.directions[direction as usize].take());
                self.occupied[direction as usize].store(false, Relaxed);
            }
        }
        for (_, (mask, waker)) in &mut wakers.waiters {
            if ready.intersects(*mask) {
                woken.extend(waker.take());
            }
        }
    }

    /// Clears `ready`, unless another event has arrived since `seen`.
    #[inline]
    pub(crate) fn clear(&self, seen: ReadyEvent, ready: Ready) {
        let bits = usize::from(ready.bits());
        // Relaxed, because clearing publishes nothing.
        let _ = self.word.fetch_update(Relaxed, Relaxed, |word| {
            (word / TICK == seen.word / TICK).then_some(word & !bits)
        });
    }

    /// What to [clear](Self::clear) after, for a call that is made just before an event is recorded.
    pub(crate) fn next_event(&self) -> ReadyEvent {
        ReadyEvent { ready: Ready::EMPTY, word: self.word.load(Acquire).wrapping_add(TICK) }
    }

    /// Returns the readiness within `mask`, or `Pending` if there is none. Stores no waker.
    #[inline]
    pub(crate) fn check(&self, mask: Ready) -> Poll<io::Result<ReadyEvent>> {
        let word = self.word.load(Acquire);
        let ready = Ready::from_bits(word as u8) & mask;
        if word & (SHUTDOWN | WAITS_ENDED) != 0 && is_refused(word, ready) {
            Poll::Ready(Err(shut_down_error()))
        } else if ready.is_empty() {
            Poll::Pending
        } else {
            Poll::Ready(Ok(ReadyEvent { ready, word }))
        }
    }

    /// Returns the readiness in `direction`, or arranges for `waker` to be woken when there is some.
    #[inline]
    pub(crate) fn poll(&self, direction: Direction, waker: &Waker) -> Poll<io::Result<ReadyEvent>> {
        match self.check(direction.mask()) {
            Poll::Pending => self.wait(direction, waker),
            ready => ready,
        }
    }

    fn wait(&self, direction: Direction, waker: &Waker) -> Poll<io::Result<ReadyEvent>> {
        let occupied = &self.occupied[direction as usize];
        self.store(waker, occupied.load(Relaxed), |wakers| {
            occupied.store(true, Relaxed);
            &mut wakers.directions[direction as usize]
        });
        let found = self.check(direction.mask());
        if let Poll::Ready(Err(_)) = found {
            // The reactor may have closed before the waker came, and the waker may own the source.
            let late = self.wakers.lock().directions[direction as usize].take();
            late.into_iter().for_each(Waker::wake);
        }
        found
    }

    /// Leaves `waker` in the place that `slot` picks. Cloning and dropping a waker run user code,
    /// so both happen outside the lock.
    fn store(
        &self,
        waker: &Waker,
        maybe_there: bool,
        mut slot: impl FnMut(&mut Wakers) -> &mut Option<Waker>,
    ) {
        if maybe_there && slot(&mut self.wakers.lock()).as_ref().is_some_and(|w| w.will_wake(waker))
        {
            return;
        }
        let new = waker.clone();
        inquiry::name_leaf(waker, || Leaf::Socket);
        let old = slot(&mut self.wakers.lock()).replace(new);
        drop(old);
    }

    pub(crate) fn waiter(&self, mask: Ready) -> Waiter<'_> {
        Waiter { readiness: self, mask, key: None }
    }
}

/// Whether an operation fails, during or after the shutdown.
#[cold]
fn is_refused(word: usize, ready: Ready) -> bool {
    word & SHUTDOWN != 0 || (ready.is_empty() && !destructor::is_running())
}

/// One of any number of concurrent waits on a source.
pub(crate) struct Waiter<'a> {
    readiness: &'a Readiness,
    mask: Ready,
    key: Option<usize>,
}

impl Waiter<'_> {
    /// Returns the awaited readiness, or arranges for `waker` to be woken when there is some.
    #[inline]
    pub(crate) fn poll(&mut self, waker: &Waker) -> Poll<io::Result<ReadyEvent>> {
        match self.readiness.check(self.mask) {
            Poll::Pending => self.wait(waker),
            ready => ready,
        }
    }

    fn wait(&mut self, waker: &Waker) -> Poll<io::Result<ReadyEvent>> {
        let Waiter { readiness, mask, key } = self;
        readiness.store(waker, key.is_some(), |wakers| {
            let key = *key.get_or_insert_with(|| wakers.waiters.insert((*mask, None)));
            &mut wakers.waiters[key].1
        });
        readiness.check(*mask)
    }
}

impl Drop for Waiter<'_> {
    #[inline]
    fn drop(&mut self) {
        let Some(key) = self.key else { return };
        let mut wakers = self.readiness.wakers.lock();
        let entry = wakers.waiters.remove(key);
        if wakers.waiters.is_empty() {
            // Keeps the memory, but spares later events a walk over the vacant entries.
            wakers.waiters.clear();
        }
        drop(wakers);
        drop(entry);
    }
}
