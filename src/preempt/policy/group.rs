//! One group: its places, the tasks that wait for one, and which of its polls have been slow.
//!
//! Every poll that runs without a worker holds a *place*, and the places and the group's polls on
//! workers together stay within its bound. While there is room for a poll on every worker, workers
//! start the group's tasks freely. Otherwise those wait here, and so does every *suspect*: a task
//! whose next poll is likely to be slow.
//!
//! Waiting tasks start oldest first, and no more compute at once than there are workers. Starting
//! others would only leave them half done. One place is for the newest, which may be a health check
//! from the same accept loop as the slow requests.
//!
//! # The protocol
//!
//! A task joins the queue, and a poll gives its place back, under the lock, and each then starts what
//! may start. So no task waits behind a poll that has ended. Whatever else makes room is found by the
//! monitor, which keeps looking while any task waits.
//!
//! | A worker, to poll a task | Whoever takes a place |
//! |---|---|
//! | Shows the task's kind in its probe | Adds one to `places` |
//! | `SeqCst` fence | `SeqCst` fence |
//! | Goes on only if `places` leaves room for all workers | Counts the group's polls in the probes, and undoes its step if they leave no room |
//!
//! One sees the other, so they never both take the last of the room. A hand-off adds its place before
//! the worker moves, and the probes are read before `places`, so that poll is counted at least once.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicI8, AtomicU32};

use crate::primitive::Mutex;
use crate::primitive::atomic::Ordering::{Relaxed, SeqCst};
use crate::primitive::atomic::{AtomicUsize, fence};
use crate::raw_task::{ClassId, Id, PollKind, Runnable};

/// The score from which a kind of poll is a suspect. A slow poll adds two, a start on a worker takes one
/// off, and a suspect that was quick takes this much. So two slow polls make a new kind a suspect.
const SUSPECT: i8 = 3;
/// A kind that is mostly quick sinks this far below zero, from where it takes a dozen slow polls in a row.
const FURTHEST_SCORE: i8 = 8;

/// What a poll that runs without a worker holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) group: usize,
    pub(crate) is_suspect: bool,
    pub(crate) is_for_newest: bool,
}

/// A task that has been given a place.
#[must_use]
pub(crate) struct Start {
    pub(crate) task: Runnable,
    pub(crate) place: Place,
}

/// What has come of a task that joined a group's queue.
#[must_use]
pub(crate) enum Joined {
    /// It may start, or one that was ahead of it may.
    Starts(Start),
    /// If no other did, the monitor has to be told.
    Waits {
        is_first: bool,
    },
    Closed(Runnable),
}

/// What a group has to know of the runtime.
pub(crate) trait Room {
    fn workers(&self) -> usize;
    /// The bound of a group of `class` for which the monitor has set no other.
    fn usual_bound(&self, class: ClassId) -> usize;
    /// How many slow polls of `class` may compute.
    fn cores(&self, class: ClassId) -> usize;
    /// In nanoseconds.
    fn time(&self) -> u64;
    /// The workers that are in a poll of `group`, or about to begin one.
    fn polls_on_workers(&self, group: usize) -> usize;
}

#[derive(Clone, Copy, Default, PartialEq)]
enum NewestPlace {
    #[default]
    Free,
    Taken,
    /// Its last poll was slow, so the oldest task has the next turn.
    Owed,
}

#[derive(Default)]
struct Queue {
    /// The tasks that are no suspects, and the suspects, each with the time of its arrival. No two are equal.
    tasks: [VecDeque<(u64, Runnable)>; 2],
    arrivals: u64,
    /// The arrival of the last task that was started for being the newest.
    newest_tried: u64,
    newest_place: NewestPlace,
    is_closed: bool,
}

pub(crate) struct Group {
    pub(crate) index: usize,
    pub(crate) class: ClassId,
    places: AtomicUsize,
    queue: Mutex<Queue>,
    /// The length of the queue. Changes under its lock.
    waiting: AtomicUsize,
    /// The rest are only hints, and updates may overwrite each other.
    /// The bound without the place for the newest task and with it, or zero for the usual ones.
    bounds: [AtomicU32; 2],
    /// The polls that do not count as computing when a task that is no suspect, or a suspect, is to start.
    aside: [AtomicU32; 2],
    /// Counts the slow polls that have ended, and wraps around.
    pub(super) slow_ends: AtomicU32,
    scores: [AtomicI8; PollKind::NUMBERS],
}

/// For whoever starts or ends a poll.
impl Group {
    pub(super) fn new(index: usize, class: ClassId) -> Self {
        let (places, waiting) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let (queue, bounds, aside, slow_ends, scores) = Default::default();
        Self { index, class, places, queue, waiting, bounds, aside, slow_ends, scores }
    }

    pub(crate) fn suspects(&self, task: &Runnable) -> bool {
        let score = self.scores[task.poll_kind().number()].load(Relaxed);
        task.overran() || (score >= SUSPECT && !task.is_proven_quick())
    }

    /// A poll begins that is no suspect. It is taken for quick until it proves slow.
    pub(crate) fn note_unsuspected(&self, kind: PollKind) {
        self.score(kind, -1);
    }

    pub(crate) fn note_slow(&self, kind: PollKind) {
        self.score(kind, 2);
    }

    pub(crate) fn note_wrongly_suspected(&self, kind: PollKind) {
        self.score(kind, -SUSPECT);
    }

    fn score(&self, kind: PollKind, points: i8) {
        let score = &self.scores[kind.number()];
        let before = score.load(Relaxed);
        let after = (before + points).clamp(-FURTHEST_SCORE, FURTHEST_SCORE);
        // A kind that is always quick leaves its cache line shared.
        if after != before {
            score.store(after, Relaxed);
        }
    }

    fn bounds(&self, room: &impl Room) -> [usize; 2] {
        let (set, usual) = (
            self.bounds.each_ref().map(|it| it.load(Relaxed) as usize),
            room.usual_bound(self.class),
        );
        if set.contains(&0) { [(usual - 1).max(room.workers()), usual] } else { set }
    }

    /// Whether a worker, whose probe shows a task of this group, may poll it.
    pub(crate) fn has_room_on_workers(&self, room: &impl Room) -> bool {
        fence(SeqCst);
        self.places() + room.workers() <= self.bounds(room)[1]
    }

    /// Takes a place for a poll that has begun already, or has to.
    pub(crate) fn take_place(&self) -> Place {
        self.places.fetch_add(1, Relaxed);
        Place { group: self.index, ..Place::default() }
    }

    /// Takes a place, if that leaves room for a poll on every worker.
    pub(crate) fn take_spare_place(&self, room: &impl Room) -> bool {
        let (bound, workers) = (self.bounds(room)[1], room.workers());
        let one_more = |places| (places + workers < bound).then_some(places + 1);
        self.places.fetch_update(Relaxed, Relaxed, one_more).is_ok()
    }

    /// Gives back a place that no poll has used. The monitor starts whoever waits for it.
    pub(crate) fn return_place(&self) {
        self.places.fetch_sub(1, Relaxed);
    }

    pub(crate) fn join(&self, task: Runnable, is_suspect: bool, room: &impl Room) -> Joined {
        let queue = &mut *self.queue.lock();
        if queue.is_closed {
            return Joined::Closed(task);
        }
        let is_first = self.waiting.fetch_add(1, Relaxed) == 0;
        if is_first && queue.newest_place == NewestPlace::Owed {
            queue.newest_place = NewestPlace::Free;
        }
        queue.arrivals = room.time().max(queue.arrivals + 1);
        queue.tasks[usize::from(is_suspect)].push_back((queue.arrivals, task));
        self.next(queue, room).map_or(Joined::Waits { is_first }, Joined::Starts)
    }

    /// Gives a poll's place back, and returns the task that may start now.
    pub(crate) fn leave(&self, place: Place, was_slow: bool, room: &impl Room) -> Option<Start> {
        self.slow_ends.fetch_add(was_slow.into(), Relaxed);
        let queue = &mut *self.queue.lock();
        self.return_place();
        if place.is_for_newest {
            queue.newest_place = if was_slow { NewestPlace::Owed } else { NewestPlace::Free };
        }
        self.next(queue, room)
    }

    /// Makes `place` an ordinary one, for whoever has it next.
    pub(crate) fn make_ordinary(&self, place: Place) {
        if place.is_for_newest {
            self.queue.lock().newest_place = NewestPlace::Free;
        }
    }

    fn next(&self, queue: &mut Queue, room: &impl Room) -> Option<Start> {
        let ([for_oldest, bound], cores) = (self.bounds(room), room.cores(self.class));
        let has_newest_place = queue.newest_place == NewestPlace::Free && bound > for_oldest;
        let oldest = |line: usize| {
            Some((queue.tasks[line].front().filter(|_| self.computing(line) < cores)?.0, line))
        };
        let newest = |line: usize| {
            let (arrival, task) =
                queue.tasks[line].back().filter(|_| has_newest_place && cores > 0)?;
            (*arrival > queue.newest_tried && !task.has_been_slow()).then_some((*arrival, line))
        };
        let oldest = (0..2).filter_map(oldest).min();
        let oldest =
            oldest.filter(|_| self.take_within(bound - usize::from(has_newest_place), room));
        let (arrival, line) = oldest.or_else(|| {
            (0..2).filter_map(newest).max().filter(|_| self.take_within(bound, room))
        })?;

        let (tasks, is_for_newest) = (&mut queue.tasks[line], oldest.is_none());
        let (_, task) = if is_for_newest { tasks.pop_back() } else { tasks.pop_front() }?;
        if is_for_newest {
            (queue.newest_place, queue.newest_tried) = (NewestPlace::Taken, arrival);
        } else if queue.newest_place == NewestPlace::Owed {
            queue.newest_place = NewestPlace::Free;
        }
        self.waiting.fetch_sub(1, Relaxed);
        Some(Start {
            task,
            place: Place { group: self.index, is_suspect: line == 1, is_for_newest },
        })
    }

    fn computing(&self, line: usize) -> usize {
        self.places().saturating_sub(self.aside[line].load(Relaxed) as _)
    }

    /// Takes a place, unless the group would then have more than `most` polls under way.
    fn take_within(&self, most: usize, room: &impl Room) -> bool {
        let places = self.places.fetch_add(1, Relaxed) + 1;
        fence(SeqCst);
        let fits = places + room.workers() <= most
            || room.polls_on_workers(self.index) + self.places() <= most;
        if !fits {
            self.return_place();
        }
        fits
    }

    pub(super) fn close(&self) -> impl Iterator<Item = Runnable> + use<> {
        let mut queue = self.queue.lock();
        queue.is_closed = true;
        self.waiting.store(0, Relaxed);
        std::mem::take(&mut queue.tasks).into_iter().flatten().map(|(_, task)| task)
    }
}

/// For the monitor and the diagnostics.
impl Group {
    pub(crate) fn places(&self) -> usize {
        self.places.load(Relaxed)
    }

    pub(crate) fn waiting(&self) -> usize {
        self.waiting.load(Relaxed)
    }

    /// How many of the waiting tasks would start if their class had all cores.
    pub(crate) fn startable(&self, room: &impl Room) -> usize {
        let within_bound = self.bounds(room)[0].saturating_sub(self.places());
        self.waiting().min(within_bound).min(room.workers().saturating_sub(self.computing(1)))
    }

    pub(crate) fn waits_since(&self) -> Option<u64> {
        self.queue.lock().tasks.iter().filter_map(|line| Some(line.front()?.0)).min()
    }

    pub(crate) fn waiting_tasks(&self) -> Vec<Id> {
        self.queue.lock().tasks.iter().flatten().map(|(_, task)| task.id()).collect()
    }

    pub(super) fn allow(&self, bounds: [usize; 2], aside: [usize; 2]) {
        let words = self.bounds.iter().zip(bounds).chain(self.aside.iter().zip(aside));
        for (word, value) in words.filter(|(word, value)| word.load(Relaxed) != *value as u32) {
            word.store(value as u32, Relaxed);
        }
    }

    /// Returns a task that may start now, without waiting for the lock or allocating. With
    /// `frees_newest_place`, the poll that has that place keeps an ordinary one instead.
    pub(crate) fn try_next(&self, frees_newest_place: bool, room: &impl Room) -> Option<Start> {
        let queue = &mut *self.queue.try_lock()?;
        if frees_newest_place {
            queue.newest_place = NewestPlace::Free;
        }
        self.next(queue, room)
    }
}
