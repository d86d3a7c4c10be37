//! Which jobs wait for a carrier, and which carriers wait for a job.
//!
//! The first carrier of a worker is that worker's *first thread*. It never retires, and gets its
//! worker back whenever it is free, so that what users tie to a worker's thread keeps serving that
//! worker. It takes other jobs too, but is the last to be called for them.
//!
//! Nothing here allocates or frees after `new`, and its lock's holder is never suspended. So the
//! lock is always free again soon, whatever the long polls hold.

use std::collections::VecDeque;
use std::time::Instant;

use crate::preempt::policy::Start;
use crate::preempt::{Config, PoolStats, TEAM};
use crate::primitive::thread::Thread;
use crate::scheduler::OwnedWorker;

/// No group grows into the last four threads for each worker, as far as there are so many for each four.
/// They are for the workers, and for the first slow polls of other groups.
const THREADS_PER_RESERVE: usize = 32;

pub(crate) enum Job {
    Worker(Box<OwnedWorker>),
    /// One poll without a worker.
    Poll(Start),
    /// For a team.
    StandBy(usize),
}

/// What is known of the carrier with one index.
#[derive(Default)]
struct Entry {
    thread: Option<Thread>,
    /// The worker whose first thread this is.
    own_worker: Option<usize>,
    is_spare: bool,
    /// A worker that was given to this very carrier, which has been woken for it.
    given: Option<Box<OwnedWorker>>,
}

#[derive(Default)]
pub(crate) struct SparePool {
    /// Workers first.
    jobs: VecDeque<Job>,
    /// Sleeping carriers. The last to arrive is called first, so that the others can retire.
    /// First threads are at the front.
    spares: Vec<usize>,
    /// Carriers that have been called or are starting, and will look at the jobs.
    coming: usize,
    /// Spares to keep, so that a hand-off need not wait for a new thread. None before the first hand-off.
    warm: usize,
    preempts: bool,
    max_threads: usize,
    /// Polls that have declared that they block, each of which raises the limit on threads by one.
    pub(super) declared: usize,
    max_declared: usize,
    /// Indices that no thread has, the lowest last.
    unused: Vec<usize>,
    entries: Box<[Entry]>,
    /// Each worker's first thread.
    first_threads: Vec<Option<usize>>,
    /// Workers that have no first thread yet.
    new_workers: usize,
    /// Workers that are carried by another worker's first thread.
    misplaced: Vec<usize>,
    pub(super) thread_starter: Option<Thread>,
    pub(super) assistants: Vec<Thread>,
    /// The last attempt to start a thread failed.
    refused: bool,
    /// How many carriers there were at the last refusal, unless there have been more since.
    most_granted: Option<usize>,
    pub(super) is_closed: bool,
    /// The counts, and the time at the cap up to `at_cap_since`.
    stats: PoolStats,
    at_cap_since: Option<Instant>,
}

impl SparePool {
    pub(crate) fn new(config: &Config) -> Self {
        let (most, workers) = (config.max_carriers, config.most_workers());
        Self {
            jobs: VecDeque::with_capacity(most + 3 * workers),
            spares: Vec::with_capacity(most),
            preempts: config.preempts(),
            max_threads: config.max_threads,
            max_declared: config.max_declared,
            unused: (0..most).rev().collect(),
            entries: (0..most).map(|_| Entry::default()).collect(),
            first_threads: vec![None; workers],
            misplaced: Vec::with_capacity(workers),
            assistants: Vec::with_capacity(workers.div_ceil(TEAM)),
            ..Self::default()
        }
    }

    /// Queues a worker that has never had a carrier.
    pub(crate) fn add_worker(&mut self, owned: Box<OwnedWorker>) {
        self.new_workers += 1;
        self.push_job(Job::Worker(owned));
    }

    /// Queues a job, and calls a carrier for it.
    pub(crate) fn push_job(&mut self, job: Job) {
        match job {
            Job::Worker(owned) => match self.spare_first_thread(owned.index()) {
                Some(first) => self.give(owned, first),
                None => self.jobs.push_front(Job::Worker(owned)),
            },
            _ => self.jobs.push_back(job),
        }
        if self.jobs.len() > self.coming
            && let Some(spare) = self.spares.pop()
        {
            self.entries[spare].is_spare = false;
            self.coming += 1;
            self.unpark(spare);
        }
        self.after_change(self.is_short_handed() || self.wants_a_thread());
    }

    /// The spare that should take `worker` over from `carrier`: the worker's first thread, or any
    /// ordinary spare if that frees `carrier` for a worker of its own.
    pub(crate) fn successor(&self, worker: usize, carrier: usize) -> Option<usize> {
        let own_worker = self.entries[carrier].own_worker;
        if own_worker == Some(worker) {
            return None;
        }
        let ordinary = self.spares.last().copied().filter(|&spare| !self.is_first_thread(spare));
        self.spare_first_thread(worker).or(own_worker.and(ordinary))
    }

    pub(super) fn note_carrier(&mut self, worker: usize, carrier: Option<usize>) {
        self.misplaced.retain(|&it| it != worker);
        if carrier.and_then(|it| self.entries[it].own_worker).is_some_and(|own| own != worker) {
            self.misplaced.push(worker);
        }
    }

    /// The only workers of which `spare` can be the [successor](Self::successor).
    pub(super) fn candidates_of(&self, spare: usize) -> &[usize] {
        let own = self.entries[spare].own_worker.as_slice();
        if own.is_empty() { &self.misplaced } else { own }
    }

    /// Wakes `spare` to carry this worker, which no other carrier can then take.
    pub(crate) fn give(&mut self, owned: Box<OwnedWorker>, spare: usize) {
        self.remove_spare(spare);
        self.entries[spare].given = Some(owned);
        self.unpark(spare);
    }

    /// An active worker that has no carrier, and so needs that of `worker` if that one is retired.
    pub(crate) fn needier(
        &mut self,
        worker: usize,
        active: usize,
    ) -> Option<&mut Box<OwnedWorker>> {
        self.jobs.iter_mut().find_map(|job| match job {
            Job::Worker(owned) if owned.index() < active && active <= worker => Some(owned),
            _ => None,
        })
    }

    fn spare_first_thread(&self, worker: usize) -> Option<usize> {
        self.first_threads[worker].filter(|&first| self.is_spare(first))
    }

    pub(crate) fn is_first_thread(&self, index: usize) -> bool {
        self.entries[index].own_worker.is_some()
    }

    fn unpark(&self, index: usize) {
        self.entries[index].thread.iter().for_each(Thread::unpark);
    }

    /// Whether a carrier is to be had for one more job.
    pub(crate) fn can_staff_a_poll(&self) -> bool {
        let startable = if self.refused { 0 } else { self.startable() };
        self.jobs.len() < self.coming + self.spares.len() + startable
    }

    fn startable(&self) -> usize {
        (self.max_threads + self.declared).saturating_sub(self.threads()).min(self.unused.len())
    }

    /// Whether one more job may wait for a carrier, and leave room for every worker.
    pub(crate) fn has_room_for_a_job(&self) -> bool {
        self.jobs.len() < self.entries.len()
    }

    /// How many threads the slow polls may grow into.
    pub(crate) fn threads_for_polls(&self, workers: usize) -> usize {
        let most = self.max_threads.min(self.entries.len().saturating_sub(self.declared));
        most - 4 * workers.min(most / THREADS_PER_RESERVE)
    }

    /// Whether a thread can stand by, and leave one for a slow poll and for each worker's next hand-off.
    /// Once the OS has refused a thread, half of what it granted is left to the rest of the program.
    pub(crate) fn can_spare_a_standby(&self, workers: usize) -> bool {
        let idle = self.coming + self.spares.len() + self.declared;
        let busy = (self.threads() + self.jobs.len()).saturating_sub(idle);
        busy + workers + 1 < self.most_granted.map_or(self.max_threads, |most| most / 2)
    }

    /// Counts one more poll that has declared that it blocks, unless there are too many.
    pub(crate) fn begin_declared(&mut self) -> bool {
        let has_room = self.declared < self.max_declared;
        self.declared += usize::from(has_room);
        self.after_change(self.wants_a_thread());
        has_room
    }

    /// Starts or stops the stopwatch for the time at the cap.
    fn after_change(&mut self, needs_starter: bool) {
        self.thread_starter.iter().filter(|_| needs_starter).for_each(Thread::unpark);
        if !self.can_staff_a_poll() {
            self.at_cap_since.get_or_insert_with(Instant::now);
        } else if let Some(since) = self.at_cap_since.take() {
            self.stats.time_at_cap += since.elapsed();
        }
    }

    /// Whether surplus spares should retire at once, so that the program can start threads of its own.
    pub(crate) fn holds_scarce_threads(&self) -> bool {
        self.most_granted.is_some_and(|most| self.threads() > most / 2)
    }

    fn threads(&self) -> usize {
        self.entries.len() - self.unused.len()
    }

    /// Whether this carrier may go straight on to another poll. A first thread is wanted for its worker.
    pub(crate) fn may_stay(&self, index: usize) -> bool {
        self.jobs.is_empty() && self.can_staff_a_poll() && !self.is_first_thread(index)
    }

    /// Whether some job has no carrier on its way.
    pub(crate) fn is_short_handed(&self) -> bool {
        self.jobs.len() > self.coming
    }

    pub(crate) fn wants_a_thread(&self) -> bool {
        // The warm spare starts last, so that `on_thread_start` sees the workers' threads first.
        let warm = if self.new_workers > 0 && self.coming > 0 { 0 } else { self.warm };
        self.jobs.len() + warm > self.coming + self.spares.len() && self.startable() > 0
    }

    /// Wakes one assistant of the thread starter for every two jobs that have no carrier.
    pub(super) fn call_assistants(&self) {
        let lacking = self.jobs.len().saturating_sub(self.coming).min(self.startable());
        let wanted = if self.refused { 0 } else { lacking / 2 };
        self.assistants.iter().take(wanted).for_each(Thread::unpark);
    }

    /// Takes the job that has waited longest for its turn, if no carrier is coming for it.
    pub(crate) fn take_unstaffed(&mut self) -> Option<Job> {
        if self.is_short_handed() { self.jobs.pop_back() } else { None }
    }

    /// Reserves an index for a thread that is about to start.
    pub(crate) fn reserve_index(&mut self) -> Option<usize> {
        let index = if self.is_closed || self.startable() == 0 { None } else { self.unused.pop() }?;
        self.coming += 1;
        Some(index)
    }

    /// The thread for `index` did not start.
    pub(crate) fn refused(&mut self, index: usize) {
        self.coming -= 1;
        self.unused.push(index);
        (self.refused, self.most_granted) = (true, Some(self.threads()));
        self.stats.refusals += 1;
        // The thread starter may have counted on an assistant's attempt.
        self.after_change(true);
    }

    /// The thread for `index` has started. Returns its predecessor, to be dropped outside the lock.
    pub(crate) fn started(&mut self, index: usize, thread: Thread) -> Option<Thread> {
        self.refused = false;
        self.most_granted = self.most_granted.filter(|&most| self.threads() <= most + self.coming);
        self.entries[index].thread.replace(thread)
    }

    /// A carrier that was called, or has started, is here.
    pub(crate) fn arrived(&mut self, index: usize) {
        // One that was given a worker was never counted on for the queue.
        self.coming -= usize::from(self.entries[index].given.is_none());
    }

    /// Gives a carrier a job, or else makes it a spare.
    pub(crate) fn job_for(&mut self, index: usize) -> Option<Job> {
        let warm_spare_waits = self.new_workers > 0;
        let given = self.entries[index].given.take().map(Job::Worker);
        let job = given.or_else(|| self.jobs.remove(self.best_job_for(index)));
        match &job {
            Some(Job::Worker(owned)) => self.pair_if_new(owned.index(), index),
            Some(_) => {}
            None if self.is_first_thread(index) => self.spares.insert(0, index),
            None => self.spares.push(index),
        }
        self.entries[index].is_spare = job.is_none();
        self.after_change(warm_spare_waits && self.wants_a_thread());
        job
    }

    /// The place in the queue of the worker that this carrier is or could be the first thread of,
    /// or else the front.
    fn best_job_for(&self, index: usize) -> usize {
        let wanted = self.is_first_thread(index).then_some(index);
        if wanted.is_none() && self.new_workers == 0 {
            return 0;
        }
        let workers = self.jobs.iter().map_while(|job| match job {
            Job::Worker(owned) => Some(owned.index()),
            _ => None,
        });
        let fitting = workers.enumerate().filter(|&(_, w)| self.first_threads[w] == wanted);
        fitting.last().map_or(0, |(place, _)| place)
    }

    fn pair_if_new(&mut self, worker: usize, index: usize) {
        if self.first_threads[worker].is_none() && !self.is_first_thread(index) {
            self.first_threads[worker] = Some(index);
            self.entries[index].own_worker = Some(worker);
            self.new_workers -= 1;
        }
    }

    /// Whether a spare has yet to be called.
    pub(crate) fn is_spare(&self, index: usize) -> bool {
        self.entries[index].is_spare
    }

    /// Whether the runtime could do without this spare.
    pub(crate) fn is_surplus(&self, index: usize) -> bool {
        let mut ordinary = self.spares.iter().rev().filter(|&&spare| !self.is_first_thread(spare));
        !self.is_first_thread(index) && ordinary.nth(self.warm).is_some()
    }

    /// Makes each spare consider again whether it may retire.
    pub(crate) fn unpark_spares(&self) {
        self.spares.iter().for_each(|&spare| self.unpark(spare));
    }

    pub(crate) fn remove_spare(&mut self, index: usize) {
        self.entries[index].is_spare = false;
        self.spares.iter().position(|&spare| spare == index).map(|at| self.spares.remove(at));
    }

    /// A retired carrier has let go of its index.
    pub(crate) fn release(&mut self, index: usize) {
        self.unused.push(index);
        self.after_change(self.wants_a_thread());
    }

    pub(crate) fn count_hand_off(&mut self) {
        self.stats.hand_offs += 1;
        self.warm = usize::from(self.preempts);
    }

    pub(crate) fn stats(&self) -> PoolStats {
        let so_far = self.at_cap_since.map(|since| since.elapsed());
        PoolStats {
            threads: self.threads(),
            long_polls: self.declared,
            awaiting_thread: self.jobs.iter().filter(|job| matches!(job, Job::Poll(_))).count(),
            at_cap: so_far.is_some(),
            time_at_cap: self.stats.time_at_cap + so_far.unwrap_or_default(),
            ..self.stats
        }
    }

    pub(crate) fn close(&mut self) {
        if !std::mem::replace(&mut self.is_closed, true) {
            let carriers = self.entries.iter().map(|entry| &entry.thread);
            let threads = carriers.chain([&self.thread_starter]).flatten();
            threads.chain(&self.assistants).for_each(Thread::unpark);
        }
    }
}
