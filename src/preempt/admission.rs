//! Where suspects wait, unstarted, for a place in the long lane.
//!
//! `lane/intake.rs` decides how many places are free, and the monitor publishes that at each look.
//! Between looks, whoever starts a poll takes a place and whoever ends one gives it back, so a batch
//! flows through the same few threads without the monitor. That count is only a hint. No task is
//! stranded by it, because the monitor is woken for a new one, and keeps looking while any waits.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64, AtomicUsize};

use super::carrier_loop::Pace;
use super::spare_pool::Job;
use super::{Preemption, ThreadPool, Time};
use crate::primitive::Mutex;
use crate::raw_task::{Id, Runnable};

/// A task whose next poll is expected to be long.
pub(super) struct Suspect {
    pub(super) task: Runnable,
    /// Its last poll was long, and it was ready again at once.
    pub(super) repeats: bool,
}

/// Which of the waiting suspects to start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pick {
    Oldest,
    Newest,
}

/// What the monitor can tell of the waiting suspects without their lock.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Backlog {
    pub(super) waiting: usize,
    pub(super) oldest_since: Time,
    /// Suspects that have been given a place, and are not yet in the lane.
    pub(super) starting: usize,
    /// Since the last call: tasks that have come from workers, long polls that have ended, suspects
    /// that have left the queue, and whether one has turned out quick.
    pub(super) arrived: usize,
    pub(super) ended: usize,
    pub(super) started: usize,
    pub(super) any_was_quick: bool,
}

pub(super) struct Admission {
    /// With the time at which each came. `None` once the runtime shuts down.
    queue: Mutex<Option<VecDeque<(Suspect, Time)>>>,
    places: AtomicIsize,
    /// Memory or threads are short.
    is_strict: AtomicBool,
    waiting: AtomicUsize,
    oldest_since: AtomicU64,
    starting: AtomicUsize,
    arrived: AtomicUsize,
    ended: AtomicUsize,
    started: AtomicUsize,
    any_was_quick: AtomicBool,
}

impl Admission {
    pub(super) fn new() -> Self {
        Self {
            queue: Mutex::new(Some(VecDeque::new())),
            places: AtomicIsize::new(1),
            is_strict: AtomicBool::new(false),
            waiting: AtomicUsize::new(0),
            oldest_since: AtomicU64::new(0),
            starting: AtomicUsize::new(0),
            arrived: AtomicUsize::new(0),
            ended: AtomicUsize::new(0),
            started: AtomicUsize::new(0),
            any_was_quick: AtomicBool::new(false),
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiting.load(Acquire)
    }

    pub(super) fn backlog(&self) -> Backlog {
        Backlog {
            arrived: self.arrived.swap(0, Acquire),
            waiting: self.waiting(),
            oldest_since: Time::from_nanos(self.oldest_since.load(Relaxed)),
            starting: self.starting.load(Acquire),
            ended: self.ended.swap(0, Relaxed),
            started: self.started.swap(0, Relaxed),
            any_was_quick: self.any_was_quick.swap(false, Relaxed),
        }
    }

    pub(super) fn set_places(&self, places: isize, is_strict: bool) {
        self.is_strict.store(is_strict, Relaxed);
        self.places.store(places, Relaxed);
    }

    fn take_place(&self) -> bool {
        self.places.fetch_update(Relaxed, Relaxed, |it| (it > 0).then_some(it - 1)).is_ok()
    }

    /// A poll in the lane has ended.
    pub(super) fn give_place_back(&self, pace: Pace) {
        self.places.fetch_add(1, Relaxed);
        match pace {
            Pace::Quick => {}
            Pace::WronglySuspected => self.any_was_quick.store(true, Relaxed),
            Pace::Slow => _ = self.ended.fetch_add(1, Relaxed),
        }
    }

    /// Comes before a suspect is sent to a carrier. [`Self::end_start`] follows.
    pub(super) fn begin_start(&self) {
        self.starting.fetch_add(1, Relaxed);
    }

    /// The suspect is in the lane, or will not get there.
    pub(super) fn end_start(&self) {
        self.starting.fetch_sub(1, Release);
    }

    /// Gives the task back if the runtime is shutting down.
    fn push(&self, suspect: Suspect, now: Time) -> Option<Runnable> {
        let mut queue = self.queue.lock();
        let Some(queue) = &mut *queue else { return Some(suspect.task) };
        queue.push_back((suspect, now));
        self.publish(queue);
        None
    }

    /// Follows [`Self::begin_start`].
    pub(super) fn pop(&self, pick: Pick) -> Option<Suspect> {
        let popped = self.queue.lock().as_mut().and_then(|queue| {
            let popped = if pick == Pick::Oldest { queue.pop_front() } else { queue.pop_back() };
            self.publish(queue);
            popped
        });
        match popped {
            Some(_) => _ = self.started.fetch_add(1, Relaxed),
            None => self.end_start(),
        }
        popped.map(|(suspect, _)| suspect)
    }

    fn publish(&self, queue: &VecDeque<(Suspect, Time)>) {
        let since = queue.front().map_or(0, |(_, since)| since.as_nanos() as u64);
        self.oldest_since.store(since, Relaxed);
        self.waiting.store(queue.len(), Release);
    }
}

impl ThreadPool {
    pub(super) fn diverts(&self) -> bool {
        self.config.mode != Preemption::Off
    }

    /// Starts a suspect on a carrier of its own, or makes it wait. Gives the task back if the calling
    /// worker has to poll it.
    pub(super) fn screen(&self, task: Runnable) -> Option<Runnable> {
        let is_suspect = task.overran() || self.sites.screen(task.poll_kind());
        if !is_suspect || task.is_admitted() || !self.diverts() {
            return Some(task);
        }
        let (admission, suspect) = (&self.admission, Suspect { task, repeats: false });
        if admission.waiting() == 0 && admission.take_place() {
            admission.begin_start();
            return self.find_carrier(suspect);
        }
        let refused = admission.push(suspect, self.now());
        if admission.arrived.fetch_add(1, Release) == 0 {
            self.wake_monitor();
        }
        refused
    }

    /// Follows [`Admission::begin_start`]. Gives the task back if no thread is to be had.
    pub(super) fn find_carrier(&self, suspect: Suspect) -> Option<Runnable> {
        let mut spare_pool = self.spare_pool.lock();
        if !spare_pool.can_staff_a_poll() {
            self.admission.end_start();
            return Some(suspect.task);
        }
        spare_pool.push_job(Job::Poll(suspect));
        None
    }

    /// For a carrier whose long poll has ended: the suspect that gets its place. `repeating` is its
    /// own task, if that wants another long poll.
    pub(super) fn next_suspect(&self, repeating: Option<Runnable>) -> Option<Suspect> {
        let admission = &self.admission;
        let was_empty = admission.waiting() == 0;
        let repeating = repeating.map(|task| Suspect { task, repeats: true });
        if repeating.is_none() && was_empty {
            return None;
        }
        // A task that goes straight on adds nothing to the lane, and passes nobody.
        let has_place = admission.take_place() || (was_empty && !admission.is_strict.load(Relaxed));
        if has_place {
            admission.begin_start();
            if was_empty {
                return repeating;
            }
        }
        let refused = repeating.and_then(|suspect| admission.push(suspect, self.now()));
        refused.into_iter().for_each(|task| self.leave_to_workers(task));
        if !has_place {
            self.wake_monitor();
            return None;
        }
        admission.pop(Pick::Oldest)
    }

    /// Has a worker poll a suspect.
    pub(super) fn leave_to_workers(&self, task: Runnable) {
        task.set_admitted();
        self.scheduler.inject(task);
    }

    /// Begins the shutdown, and returns at once. Runs no user code.
    pub(crate) fn close(&self) {
        self.scheduler.close();
        // They are cancelled, so all that is left of their polls is a destructor.
        let waiting = self.admission.queue.lock().take();
        self.admission.waiting.store(0, Release);
        waiting.into_iter().flatten().for_each(|(suspect, _)| self.leave_to_workers(suspect.task));
    }

    pub(crate) fn tasks_awaiting_admission(&self) -> Vec<Id> {
        self.admission.queue.lock().iter().flatten().map(|(suspect, _)| suspect.task.id()).collect()
    }
}
