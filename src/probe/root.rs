//! The futures that are in `block_on`. They are no tasks, so the diagnostics find them here.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::task::{Context, Poll, Waker};

use super::{Instruments, NOTHING, Probe, ROOT};
use crate::primitive::Mutex;
use crate::raw_task::tally::{self, Counted};
use crate::raw_task::{ClassId, Id, inquiry, unwind};
use crate::sys::Thread;

/// Where their polls begin, and so where their stacks end.
pub(crate) const POLL_SOURCE_FILE: &str = file!();

/// Those of one runtime. Each is used again, so that a call need not allocate.
pub(crate) struct Roots {
    all: Mutex<Vec<Arc<Root>>>,
    free: Mutex<Vec<Arc<Root>>>,
    /// Present if the watchdog looks at them here.
    instruments: Option<Arc<Instruments>>,
}

pub(crate) struct Root {
    pub(crate) probe: Probe,
    /// Changes only under the lock. The wake that follows publishes it.
    is_asked: AtomicBool,
    call: Mutex<Option<Call>>,
}

struct Call {
    /// Given when somebody first looks.
    id: Option<Id>,
    location: &'static Location<'static>,
    waker: Option<Waker>,
}

impl Roots {
    pub(crate) fn new(instruments: Option<Arc<Instruments>>) -> Self {
        let first = Root::new(instruments.clone());
        Self { all: Mutex::new(vec![first.clone()]), free: Mutex::new(vec![first]), instruments }
    }

    pub(crate) fn all(&self) -> Vec<Arc<Root>> {
        self.all.lock().clone()
    }

    /// Those that stall reports cover.
    pub(crate) fn watched(&self) -> Vec<Arc<Root>> {
        self.instruments.as_ref().map_or_else(Vec::new, |_| self.all())
    }

    /// This thread is about to block on purpose, so the poll that it is in is no stall.
    pub(crate) fn mark_blocking(&self) {
        let is_here = |root: &&Arc<Root>| root.probe.user().thread == Thread::current();
        self.watched().iter().filter(is_here).for_each(|root| root.probe.mark_blocking());
    }

    /// For a call on this thread.
    pub(crate) fn enter(&self, location: &'static Location<'static>) -> Entered<'_> {
        let free = self.free.lock().pop();
        let root = free.unwrap_or_else(|| {
            let root = Root::new(self.instruments.clone());
            self.all.lock().push(root.clone());
            root
        });
        root.probe.attach(Some(location));
        *root.call.lock() = Some(Call { id: None, location, waker: None });
        // Within a task, the poll is that task's. Within a blocking function it may block.
        let is_timed = self.instruments.is_some() && crate::raw_task::try_id().is_none();
        // The watchdog takes a poll that began at zero for one that blocks on purpose.
        root.probe.note_time(0);
        root.probe.mark_blocking();
        Entered { roots: self, root, location, waker_at: 0, is_timed }
    }
}

impl Root {
    fn new(instruments: Option<Arc<Instruments>>) -> Arc<Self> {
        let (probe, call) = (Probe::new(instruments), Mutex::new(None));
        Arc::new(Self { probe, is_asked: AtomicBool::new(false), call })
    }

    /// The call that is under way.
    pub(crate) fn call(&self) -> Option<(Id, &'static Location<'static>)> {
        self.call.lock().as_mut().map(|call| (*call.id.get_or_insert_with(Id::next), call.location))
    }

    /// Has the next poll answer an [`inquiry`], if the call is still `id`.
    pub(crate) fn ask(&self, id: Id) {
        let waker = self.call.lock().as_ref().filter(|call| call.id == Some(id)).and_then(|call| {
            self.is_asked.store(true, Relaxed);
            call.waker.clone()
        });
        waker.into_iter().for_each(unwind::wake);
    }
}

/// One call of `block_on`.
pub(crate) struct Entered<'a> {
    roots: &'a Roots,
    root: Arc<Root>,
    location: &'static Location<'static>,
    /// The address in the waker that the root has. A call that waits for an event loop gets another.
    waker_at: usize,
    is_timed: bool,
}

impl Entered<'_> {
    #[inline(always)]
    pub(crate) fn poll<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        if self.waker_at != cx.waker().data().addr() {
            self.keep(cx.waker());
        }
        let Root { probe, is_asked, .. } = &*self.root;
        probe.count_poll();
        let polled = if self.is_timed | is_asked.load(Relaxed) | (tally::watchers() != 0) {
            self.poll_observed(cx, poll)
        } else {
            probe.begin(ROOT);
            poll(cx)
        };
        probe.slot.store(NOTHING, Release);
        polled
    }

    /// A question that found no waker came before this, so the coming poll sees it.
    #[cold]
    fn keep(&mut self, waker: &Waker) {
        self.waker_at = waker.data().addr();
        self.root.call.lock().iter_mut().for_each(|call| call.waker = Some(waker.clone()));
    }

    #[inline(never)]
    fn poll_observed<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let Root { probe, is_asked, call } = &*self.root;
        match probe.instruments.as_ref().filter(|_| self.is_timed) {
            Some(instruments) => probe.begin_timed(ROOT, instruments),
            None => probe.begin(ROOT),
        }
        let _counted = Counted::begin((self.location, ClassId::DEFAULT), None);
        let take = || call.lock().as_ref().filter(|_| is_asked.swap(false, Relaxed))?.id;
        match is_asked.load(Relaxed).then(take).flatten() {
            // Nothing tells whether it was also woken.
            Some(id) => inquiry::answer(id, || true, cx.waker(), poll),
            None => poll(cx),
        }
    }
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        self.root.probe.slot.store(NOTHING, Release);
        self.root.call.lock().take().inspect(|_| self.root.is_asked.store(false, Relaxed));
        self.roots.free.lock().push(self.root.clone());
    }
}
