//! How a worker chooses its next task in a runtime that has classes.
//!
//! It serves one class at a time, in a *run* that lasts until its next look at the clock, and is charged to
//! that class. Each run goes to the class of the lowest rank that has a task. A run takes a few tasks from
//! the class's queue at once, and keeps those that its polls make ready, so that most polls take no lock.

use std::collections::VecDeque;

use super::classes::ClassQueue;
use super::{OwnedWorker, Scheduler, ThreadSource};
use crate::driver::WakeList;
use crate::raw_task::{ClassId, Runnable};

/// A run keeps no more tasks that its polls have made ready.
const MOST_KEPT: usize = 64;

#[derive(Default)]
pub(super) struct ClassRun {
    /// The class that counts this worker as serving it, and since when.
    class: Option<ClassId>,
    began: u64,
    pub(super) is_over: bool,
    /// Tasks of that class, each with the time since which it has waited.
    taken: VecDeque<(u64, Runnable)>,
    made_ready: VecDeque<(u64, Runnable)>,
}

impl Scheduler {
    /// Returns `None` as [`Self::search`] does, or if the worker is [refused](OwnedWorker::is_refused).
    #[inline(never)]
    pub(super) fn next_by_class(
        &self,
        owned: &mut OwnedWorker,
        due: &mut WakeList,
        threads: &impl ThreadSource,
    ) -> Option<Runnable> {
        let run = &mut owned.run;
        let next = match run.class.filter(|_| !run.is_over) {
            Some(ClassId::DEFAULT) => self.pop(owned),
            Some(class) => {
                let is_next = || self.class(class).is_some_and(|class| class.len() == 0);
                let next =
                    run.taken.pop_front().or_else(|| run.made_ready.pop_front_if(|_| is_next()));
                next.map(|(_, task)| task)
            }
            None => None,
        };
        next.or_else(|| self.begin_run(owned, due, threads))
    }

    fn begin_run(
        &self,
        owned: &mut OwnedWorker,
        due: &mut WakeList,
        threads: &impl ThreadSource,
    ) -> Option<Runnable> {
        self.end_run(owned);
        let default = self.class_or_add(ClassId::DEFAULT);
        loop {
            let best = self.classes().filter(|it| it.is_available()).min_by_key(|it| it.rank());
            let is_default_first = best.is_none_or(|best| default.rank() <= best.rank());
            let is_served = is_default_first && default.begin_serving();
            owned.worker.counters.is_refused.set((is_default_first && !is_served).into());
            if is_served {
                // With other work in view, the worker neither spins nor counts as a searcher.
                let task = self.pop(owned).or_else(|| match best {
                    Some(_) => self.find_at_once(owned),
                    None => self.search(owned, due),
                });
                if task.is_some() {
                    self.note_default_tasks(owned, true);
                    self.count_run(owned, default);
                    return task;
                }
                default.end_serving(0);
            } else if is_default_first {
                self.share_tasks(owned);
            }
            self.note_default_tasks(owned, owned.queue.len() > 0 || self.has_shared_work());
            if let Some(task) = self.take_some(owned, best?) {
                threads.class_begins(task.poll_kind());
                return Some(task);
            }
        }
    }

    fn note_default_tasks(&self, owned: &OwnedWorker, has_some: bool) {
        let since = &owned.worker.counters.busy_with_default_since;
        if has_some != (since.get() != 0) {
            since.set(if has_some { self.clock.system_nanos() } else { 0 });
        }
    }

    fn count_run(&self, owned: &mut OwnedWorker, class: &ClassQueue) {
        let run = &mut owned.run;
        (run.class, run.began, run.is_over) = (Some(class.id), self.clock.system_nanos(), false);
    }

    /// Begins a run with the worker's part of a class's tasks, and returns the first.
    fn take_some(&self, owned: &mut OwnedWorker, class: &ClassQueue) -> Option<Runnable> {
        class.begin_serving().then(|| self.count_run(owned, class))?;
        let (most, taken) = (owned.driver.polls_per_tick() as usize, &mut owned.run.taken);
        class.change(|tasks| {
            taken.extend(tasks.drain(..tasks.len().div_ceil(self.active_workers()).min(most)));
        });
        let Some((_, task)) = taken.pop_front() else {
            self.end_run(owned);
            return None;
        };
        Some(task)
    }

    pub(super) fn end_run(&self, owned: &mut OwnedWorker) {
        let Some(class) = owned.run.class.and_then(|class| self.class(class)) else { return };
        let has_returned = self.return_tasks(owned);
        owned.run.class = None;
        class.end_serving(self.clock.system_nanos().saturating_sub(owned.run.began));
        // The worker itself may go on with another class.
        if has_returned {
            self.notify();
        }
    }

    /// Puts the run's tasks in their class's queue. Returns whether there were any.
    pub(super) fn return_tasks(&self, owned: &mut OwnedWorker) -> bool {
        let ClassRun { class, taken, made_ready, .. } = &mut owned.run;
        let class = class.filter(|_| taken.len() + made_ready.len() > 0);
        let give_back = |tasks: &mut VecDeque<_>| {
            taken.drain(..).rev().for_each(|task| tasks.push_front(task));
            tasks.append(made_ready);
        };
        class.and_then(|class| self.class(class)).map(|class| class.change(give_back)).is_some()
    }

    /// Queues a task of a class, which the worker's poll has made ready.
    #[inline(never)]
    pub(super) fn push_to_class(&self, owned: &mut OwnedWorker, task: Runnable, has_yielded: bool) {
        let (id, run) = (task.poll_kind().class(), &mut owned.run);
        if run.class != Some(id) {
            self.class_or_add(id).push(task, self.clock.system_nanos());
            return self.notify();
        }
        run.made_ready.push_back((owned.driver.looked_at(), task));
        let kept = run.taken.len() + run.made_ready.len();
        if run.made_ready.len() >= MOST_KEPT || (kept > 1 && self.idle.any()) {
            self.return_tasks(owned);
            self.notify();
        } else if has_yielded && kept == 1 && owned.driver.handle().reactor.must_poll() {
            // A yield must let I/O be seen.
            owned.worker.request_check();
        }
    }
}

impl OwnedWorker {
    /// Whether it has to leave its core to the slow polls of a class that goes before the default one.
    pub(super) fn is_refused(&self) -> bool {
        self.worker.counters.is_refused.get() != 0
    }
}
