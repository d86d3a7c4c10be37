//! Asking a future where it waits.
//!
//! A leaf future that returns `Pending` has to keep the waker. It clones that with the whole chain of
//! `async fn`s on the stack, unless `will_wake` says that it has it already. So the asker sets `ASKED` and
//! wakes the task, and the next poll gets a waker that nobody has seen, which notes the stack of each clone.
//! The clones are the ordinary waker, and any future has to put up with a spurious poll.
//!
//! An answer goes to every [`Inquiry`] that is under way. One that asks has begun before it sets the flag, and
//! the flag is cleared before the poll. So each question is followed by an answer, unless the task ends.

use std::mem::ManuallyDrop;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};
use std::time::Duration;

use super::Id;
use crate::sys::{Critical, stack};

/// What one of the runtime's own leaves says of itself, which needs no symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leaf {
    Task(Id),
    /// With the time that is left.
    Timer(Duration),
    Socket,
    /// It woke its own task.
    Yield,
}

/// One use of the waker.
#[derive(Debug)]
pub(crate) struct Mark {
    /// Within each call, innermost first.
    pub(crate) addresses: Vec<usize>,
    pub(crate) leaf: Option<Leaf>,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) id: Id,
    pub(crate) marks: Vec<Mark>,
    pub(crate) has_ended: bool,
    /// The poll has come to a timer that it had not waited for.
    pub(crate) has_new_timer: bool,
    /// The poll had a reason besides the question: a wake, or a timer that was due.
    pub(crate) was_due: bool,
}

/// Its holder must not be suspended, since every poll that answers takes it.
static INQUIRIES: Mutex<Vec<Arc<Sender<Arc<Answer>>>>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Receives all answers in the process, for as long as it exists.
pub(crate) struct Inquiry {
    pub(crate) answers: Receiver<Arc<Answer>>,
    entry: Arc<Sender<Arc<Answer>>>,
}

impl Inquiry {
    pub(crate) fn begin() -> Self {
        let (entry, answers) = channel();
        let (entry, _critical) = (Arc::new(entry), Critical::enter());
        lock(&INQUIRIES).push(entry.clone());
        Self { answers, entry }
    }
}

impl Drop for Inquiry {
    fn drop(&mut self) {
        let _critical = Critical::enter();
        lock(&INQUIRIES).retain(|entry| !Arc::ptr_eq(entry, &self.entry));
    }
}

/// What the asking waker points to. A poll may lend its waker to other threads.
struct Asking<'a> {
    ordinary: &'a Waker,
    answer: Mutex<Answer>,
}

static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake, |_| ());

/// Makes one poll of the future `id`, and answers for it. `ordinary` is its waker, and `was_woken` tells
/// afterwards whether that was used too.
///
/// Not inlined, because its frame is where the stacks end.
#[inline(never)]
pub(crate) fn answer<T>(
    id: Id,
    was_woken: impl FnOnce() -> bool,
    ordinary: &Waker,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let answer =
        Answer { id, marks: Vec::new(), has_ended: false, has_new_timer: false, was_due: false };
    let asking = Asking { ordinary, answer: Mutex::new(answer) };
    let polled = {
        // SAFETY: `Asking` is `Sync`, and outlives this waker. The poll only borrows that, and a clone is
        // of the ordinary one, so no waker of this vtable is left afterwards.
        let waker = unsafe { Waker::new((&raw const asking).cast(), &VTABLE) };
        poll(&mut Context::from_waker(&waker))
    };
    let mut answer = asking.answer.into_inner().unwrap_or_else(PoisonError::into_inner);
    answer.was_due |= was_woken();
    if polled.is_ready() {
        (answer.marks, answer.has_ended) = (Vec::new(), true);
    }
    let (answer, _critical) = (Arc::new(answer), Critical::enter());
    lock(&INQUIRIES).iter().for_each(|inquiry| _ = inquiry.send(answer.clone()));
    polled
}

impl Asking<'_> {
    fn mark(&self, leaf: Option<Leaf>) {
        let addresses = stack::of_this_thread(std::ptr::from_ref(self).addr());
        lock(&self.answer).marks.push(Mark { addresses, leaf });
    }
}

unsafe fn clone(data: *const ()) -> RawWaker {
    // SAFETY: the one waker with this address is borrowed from `answer`, which keeps it valid.
    let asking = unsafe { &*data.cast::<Asking<'_>>() };
    asking.mark(None);
    let ordinary = ManuallyDrop::new(asking.ordinary.clone());
    RawWaker::new(ordinary.data(), ordinary.vtable())
}

unsafe fn wake(data: *const ()) {
    // SAFETY: as above.
    let asking = unsafe { &*data.cast::<Asking<'_>>() };
    asking.mark(Some(Leaf::Yield));
    asking.ordinary.wake_by_ref();
}

#[inline(always)]
pub(crate) fn is_asking(waker: &Waker) -> bool {
    std::ptr::eq(waker.vtable(), &VTABLE)
}

/// Lets a leaf add to the answer, if `waker` is asking for one.
#[cold]
pub(crate) fn amend(waker: &Waker, change: impl FnOnce(&mut Answer)) {
    if is_asking(waker) {
        // SAFETY: a waker of this vtable is borrowed from `answer`, which keeps its address valid.
        change(&mut lock(&unsafe { &*waker.data().cast::<Asking<'_>>() }.answer));
    }
}

/// For a leaf that has just cloned `waker`.
#[inline(always)]
pub(crate) fn name_leaf(waker: &Waker, leaf: impl FnOnce() -> Leaf) {
    if is_asking(waker) {
        amend(waker, |answer| _ = answer.marks.last_mut().map(|mark| mark.leaf = Some(leaf())));
    }
}
