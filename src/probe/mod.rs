//! What a thread is polling, published for the diagnostics in `observe`.
//!
//! The polling thread writes its probe with plain stores. A reader takes a [`PollSample`], looks the
//! task up by its slot, and believes the result only if the probe still shows the same poll. A task
//! leaves the probe before it leaves its slot, so that cannot be a later task in the same slot.
//!
//! Without instruments, a worker's loop only [marks](Probe::mark) each task, and leaves the mark
//! until the next. Only dumps read it then, and may show a poll that has just ended.

#[cfg(tokio_unstable)]
pub(crate) mod histogram;
mod poll_times;
mod recorder;
pub(crate) mod root;
#[cfg(tokio_unstable)]
pub(crate) mod task_hooks;

#[cfg(all(test, unstall_loom))]
mod models;

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::thread::ThreadId;

use crossbeam_utils::CachePadded;

pub(crate) use poll_times::{POLL_TIME_BOUNDS, PollTimeTotals, PollTimes};
pub(crate) use recorder::{Event, Kind, Recorder};

use crate::driver::WatcherParker;
use crate::driver::time::Clock;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicU32, AtomicU64};
use crate::primitive::{Mutex, UNSTABLE};
use crate::raw_task::{Id, Origin, Paused, PollKind, Runnable};
use crate::sys::{Thread, stack};

/// Where a poll of the future in `block_on` begins, and so where the backtrace of its stall ends.
pub(crate) const ROOT_POLL_SOURCE_FILE: &str = file!();

/// In place of a slot: nothing is being polled, or the future given to `block_on` is.
const NOTHING: u32 = u32::MAX;
const ROOT: u32 = u32::MAX - 1;

/// What a runtime has only if the user asked for stall reports, poll times or a trace. With these,
/// every poll reads the clock.
#[derive(Debug)]
pub(crate) struct Instruments {
    pub(crate) clock: Arc<Clock>,
    /// The watchdog's.
    pub(crate) watcher: WatcherParker,
    pub(crate) recorder: Option<Recorder>,
    /// Each probe keeps a histogram.
    pub(crate) poll_times: bool,
    /// The watchdog may signal a polling thread, to read its stack.
    pub(crate) backtraces: bool,
    #[cfg(tokio_unstable)]
    pub(crate) tasks: task_hooks::TaskWatch,
}

impl Instruments {
    /// Ends the threads that read them.
    pub(crate) fn end(&self) {
        self.watcher.end();
        self.recorder.iter().for_each(|recorder| recorder.watcher.end());
    }
}

#[derive(Debug, Default)]
pub(crate) struct Probe {
    polls: AtomicU64,
    began: AtomicU64,
    slot: AtomicU32,
    /// Of the task that a worker is about to poll here, or has last polled, plus one. Zero between polls.
    kind: std::sync::atomic::AtomicU32,
    instruments: Option<Arc<Instruments>>,
    /// When the last poll that said it would block began.
    blocking_since: AtomicU64,
    user: Mutex<User>,
    /// For the unstable API: the thread, and the worker that its polls count for, plus one.
    pub(crate) thread_id: Mutex<Option<ThreadId>>,
    worker: AtomicUsize,
    poll_times: Option<Box<CachePadded<PollTimes>>>,
}

/// Who writes a probe. Without instruments, the thread is known only where its stack can be read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct User {
    pub(crate) thread: Thread,
    /// Where `block_on` was called, if the thread is in one.
    pub(crate) root: Option<&'static Location<'static>>,
}

/// One poll, seen while it was under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PollSample {
    slot: u32,
    polls: u64,
    /// On the system's clock, in nanoseconds since the runtime's origin. Without instruments it is
    /// the driver's last reading before the poll.
    pub(crate) began: u64,
}

impl PollSample {
    /// `None` for the future given to `block_on`.
    pub(crate) fn slot(self) -> Option<u32> {
        Some(self.slot).filter(|&slot| slot != ROOT)
    }
}

/// For the polling thread.
impl Probe {
    pub(crate) fn new(instruments: Option<Arc<Instruments>>) -> Self {
        let poll_times = instruments.as_ref().is_some_and(|it| it.poll_times).then(Box::default);
        Self { slot: AtomicU32::new(NOTHING), instruments, poll_times, ..Self::default() }
    }

    /// Makes the calling thread this probe's writer.
    pub(crate) fn attach(&self, root: Option<&'static Location<'static>>) {
        if UNSTABLE {
            *self.thread_id.lock() = Some(std::thread::current().id());
        }
        if self.instruments.as_ref().is_some_and(|it| it.backtraces) {
            stack::prepare();
        }
        let thread =
            self.instruments.as_ref().map_or_else(stack::this_thread, |_| Thread::current());
        *self.user.lock() = User { thread, root };
    }

    /// Passes on a reading of the clock, which stands for the start of the polls that follow.
    #[inline]
    pub(crate) fn note_time(&self, now: u64) {
        self.began.store(now, Release);
    }

    pub(crate) fn note_worker(&self, worker: usize) {
        self.worker.store(worker + 1, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn note_kind(&self, kind: PollKind) {
        self.kind.store(kind.bits() + 1, Relaxed);
    }

    /// The worker will not poll that task after all.
    #[inline]
    pub(crate) fn forget_kind(&self) {
        self.kind.store(0, Relaxed);
    }

    pub(crate) fn has_instruments(&self) -> bool {
        self.instruments.is_some()
    }

    /// Shows `task` until the next mark, or [`Self::between_polls`].
    #[inline(always)]
    pub(crate) fn mark(&self, task: &Runnable) {
        self.begin(task.slot());
    }

    /// Shows nothing. `now` is as for [`Self::note_time`].
    #[inline]
    pub(crate) fn between_polls(&self, now: u64) {
        self.slot.store(NOTHING, Release);
        self.forget_kind();
        self.note_time(now);
    }

    /// Counts a poll that no lease counts.
    #[inline(always)]
    pub(crate) fn count_poll(&self) {
        self.polls.store(self.polls.load(Relaxed).wrapping_add(1), Release);
    }

    /// Comes before a poll of the lease that is no task's.
    #[inline]
    pub(crate) fn discount_poll(&self) {
        self.polls.store(self.polls.load(Relaxed).wrapping_sub(1), Release);
    }

    /// [`Runnable::run`], in view.
    #[inline(always)]
    pub(crate) fn run(&self, task: Runnable, unregister: impl FnOnce(&Runnable)) -> Option<Paused> {
        match &self.instruments {
            None => self.begin(task.slot()),
            #[cfg(tokio_unstable)]
            Some(instruments) if instruments.tasks.is_on() => {
                return self.run_watched(task, unregister, instruments);
            }
            Some(instruments) => self.begin_timed(task.slot(), instruments),
        }
        let paused = task.run(|task| {
            self.end(Some(task));
            unregister(task);
        });
        paused.inspect(|paused| self.end(Some(paused.task())))
    }

    /// [`Self::run`], between the user's task hooks.
    #[cfg(tokio_unstable)]
    #[inline(never)]
    fn run_watched(
        &self,
        task: Runnable,
        unregister: impl FnOnce(&Runnable),
        instruments: &Instruments,
    ) -> Option<Paused> {
        self.begin_timed(task.slot(), instruments);
        let poll = instruments.tasks.begin_poll(&task, self.worker().unwrap_or(0));
        let paused = task.run(|task| {
            poll.end(true);
            self.end(Some(task));
            unregister(task);
        });
        paused.inspect(|paused| (poll.end(false), self.end(Some(paused.task()))).1)
    }

    /// Runs one poll of the future given to `block_on`. Only the instruments care about that.
    #[inline]
    pub(crate) fn run_root<R>(&self, poll: impl FnOnce() -> R) -> R {
        struct End<'a>(&'a Probe);

        impl Drop for End<'_> {
            fn drop(&mut self) {
                self.0.end(None);
            }
        }

        let _end = self.instruments.as_ref().map(|instruments| {
            self.begin_timed(ROOT, instruments);
            End(self)
        });
        poll()
    }

    /// The current poll is about to block on purpose, so it is no stall.
    pub(crate) fn mark_blocking(&self) {
        self.blocking_since.store(self.began.load(Relaxed), Relaxed);
    }

    #[inline]
    fn begin(&self, slot: u32) {
        self.slot.store(slot, Release);
    }

    #[cold]
    fn begin_timed(&self, slot: u32, instruments: &Instruments) {
        self.note_time(instruments.clock.system_nanos());
        self.begin(slot);
        instruments.watcher.wake_if_asleep();
        instruments.recorder.iter().for_each(|recorder| recorder.watcher.wake_if_asleep());
    }

    #[inline(always)]
    fn end(&self, task: Option<&Runnable>) {
        self.slot.store(NOTHING, Release);
        if let Some(instruments) = &self.instruments {
            // By value, so that the permit can stay in a register.
            self.record(task.map(|task| (task.id(), task.origin())), instruments);
        }
    }

    #[cold]
    fn record(&self, task: Option<(Id, &Origin)>, instruments: &Instruments) {
        let poll_times = self.poll_times().filter(|_| task.is_some());
        if poll_times.is_none() && instruments.recorder.is_none() {
            return;
        }
        let (from, to) = (self.began.load(Relaxed), instruments.clock.system_nanos());
        poll_times.into_iter().for_each(|times| times.record(to.saturating_sub(from)));
        let Some(recorder) = &instruments.recorder else { return };
        let kind = task.map_or(Kind::Root, |(id, origin)| Kind::Poll(id, origin.clone()));
        recorder.record(Event { kind, thread: self.user().thread, from, to });
    }
}

/// For any thread.
impl Probe {
    /// Polls of tasks that have begun, less the count of the thread's lease, wrapping around.
    pub(crate) fn polls(&self) -> u64 {
        self.polls.load(Acquire)
    }

    /// When the latest poll began.
    pub(crate) fn last_began(&self) -> u64 {
        self.began.load(Acquire)
    }

    /// The kind of the poll that a worker is in, if that is a task's.
    pub(crate) fn kind(&self) -> Option<PollKind> {
        self.kind.load(Relaxed).checked_sub(1).map(PollKind::from_bits)
    }

    pub(crate) fn poll_times(&self) -> Option<&PollTimes> {
        self.poll_times.as_deref().map(|padded| &**padded)
    }

    /// The worker that the thread has had last, or has made a poll for.
    #[cfg(tokio_unstable)]
    pub(crate) fn worker(&self) -> Option<usize> {
        self.worker.load(Relaxed).checked_sub(1)
    }

    pub(crate) fn user(&self) -> User {
        *self.user.lock()
    }

    /// The poll that is under way. Its parts may be of different polls until [`Self::shows`] agrees.
    pub(crate) fn sample(&self) -> Option<PollSample> {
        let slot = Some(self.slot.load(Acquire)).filter(|&slot| slot != NOTHING)?;
        Some(PollSample { slot, polls: self.polls(), began: self.last_began() })
    }

    /// Whether that poll is still under way.
    pub(crate) fn shows(&self, sample: PollSample) -> bool {
        self.sample() == Some(sample)
    }

    pub(crate) fn blocks_on_purpose(&self, sample: PollSample) -> bool {
        self.blocking_since.load(Relaxed) == sample.began
    }
}
