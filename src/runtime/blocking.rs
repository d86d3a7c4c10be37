//! The queue behind `spawn_blocking`, and its threads. A runtime with a bridge borrows those of the
//! bridge's pool instead.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::Handle;
use super::bridge::{Bridge, Refused};
use crate::driver::time::ClockHold;
use crate::primitive::Mutex;
use crate::raw_task::BlockingTask;

#[derive(Debug)]
pub(super) struct Pool {
    state: Mutex<State>,
    max_threads: usize,
    keep_alive: Duration,
}

#[derive(Debug, Default)]
struct State {
    queue: VecDeque<Job>,
    /// The last to arrive is called first, so that the others can retire.
    idle: Vec<Thread>,
    threads: usize,
    /// Jobs for which a thread of the bridge's pool has come.
    owed: usize,
    closed: bool,
}

/// Dropping it cancels its task.
#[derive(Debug)]
struct Job {
    task: BlockingTask,
    hold: Option<ClockHold>,
}

impl Job {
    fn run(self) {
        self.task.run();
        // Only now, when whoever awaits the task has been woken.
        drop(self.hold);
    }

    /// For when no thread is to be had.
    fn run_as_task(self, handle: &Handle) {
        handle.start(self.task.into_task());
    }
}

impl Pool {
    pub(super) fn new(max_threads: usize, keep_alive: Duration) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), max_threads, keep_alive })
    }

    pub(super) fn submit(self: &Arc<Self>, handle: &Handle, task: BlockingTask) {
        let is_single = handle.runtime_flavor() == super::RuntimeFlavor::CurrentThread;
        let may_pause = cfg!(feature = "test-util") && is_single;
        let job = Job { task, hold: may_pause.then(|| ClockHold::new(handle.timers())) };
        let mut state = self.state.lock();
        if state.closed {
            drop(state);
            return drop(job);
        }
        state.queue.push_back(job);
        if let Some(bridge) = &handle.shared.bridge {
            drop(state);
            return self.borrow_thread(bridge, handle);
        }
        if let Some(idle) = state.idle.pop() {
            drop(state);
            return idle.unpark();
        }
        if state.threads == self.max_threads {
            return;
        }
        state.threads += 1;
        drop(state);
        let pool = self.clone();
        if handle.shared.threads.spawn(move || pool.serve()).is_err() {
            let mut state = self.state.lock();
            state.threads -= 1;
            let orphans =
                if state.threads == 0 { std::mem::take(&mut state.queue) } else { [].into() };
            drop(state);
            orphans.into_iter().for_each(|job| job.run_as_task(handle));
        }
    }

    /// Has a thread of the bridge's pool come for one job.
    fn borrow_thread(self: &Arc<Self>, bridge: &Bridge, handle: &Handle) {
        let (pool, theirs) = (self.clone(), handle.clone());
        let submitted = bridge.run_blocking(move || {
            let _entered = theirs.enter();
            pool.serve_once();
        });
        if let Err(Refused) = submitted {
            // If a thread comes after all, it finds one job fewer.
            let job = self.state.lock().queue.pop_back();
            job.into_iter().for_each(|job| job.run_as_task(handle));
        }
    }

    /// At shutdown tokio's worker joins its pool, which then has one thread too many. That one leaves its
    /// job to the others.
    fn serve_once(&self) {
        let mut state = self.state.lock();
        state.owed += 1;
        if state.threads == self.max_threads {
            return;
        }
        state.threads += 1;
        while state.owed > 0 {
            state.owed -= 1;
            let job = state.queue.pop_front();
            drop(state);
            job.into_iter().for_each(Job::run);
            state = self.state.lock();
        }
        state.threads -= 1;
    }

    fn serve(&self) {
        std::iter::from_fn(|| self.next_job()).for_each(Job::run);
    }

    /// Returns `None` when this thread should end.
    fn next_job(&self) -> Option<Job> {
        let (this, since) = (thread::current(), Instant::now());
        let mut state = self.state.lock();
        loop {
            if let Some(job) = state.queue.pop_front() {
                return Some(job);
            }
            let left = self.keep_alive.saturating_sub(since.elapsed());
            if state.closed || left.is_zero() {
                state.threads -= 1;
                return None;
            }
            state.idle.push(this.clone());
            drop(state);
            thread::park_timeout(left);
            state = self.state.lock();
            state.idle.retain(|idle| idle.id() != this.id());
        }
    }

    /// Meaningful for a runtime that has no bridge.
    #[cfg(tokio_unstable)]
    pub(super) fn stats(&self) -> crate::observe::BlockingStats {
        let state = self.state.lock();
        let (threads, idle, queued) = (state.threads, state.idle.len(), state.queue.len());
        crate::observe::BlockingStats { threads, idle, queued }
    }

    /// Refuses new functions, and lets the threads end once they have run those in the queue.
    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        state.idle.iter().for_each(Thread::unpark);
    }
}
