//! The worker loop.

use std::sync::Arc;

use super::fan_out::FanOut;
use super::run_queue::RunQueue;
use super::slots::SlotCache;
use super::{LeaseHolder, Scheduler, Worker, current_worker};
use crate::driver::{Driver, WakeList};
use crate::primitive::atomic::Ordering::{Acquire, Relaxed};
use crate::probe::Probe;
use crate::raw_task::{Paused, Runnable};
use crate::sys::movable;

/// The least time between two of a worker's [reports](ThreadSource::worker_progressed), in nanoseconds.
const REPORT_SPACING: u64 = 100_000;

/// The part of a worker that only its holder may touch. To have the box is to carry the worker.
pub(crate) struct OwnedWorker {
    pub(super) index: usize,
    pub(super) worker: Arc<Worker>,
    pub(super) queue: RunQueue<Runnable>,
    pub(super) driver: Driver,
    pub(super) slots: SlotCache,
    pub(super) fan_out: FanOut,
    /// The worker is counted among the searchers.
    pub(super) searching: bool,
    /// It has woken no other worker for the tasks in its ring, since it expects to finish them first.
    pub(super) keeps_tasks: bool,
    pub(super) retired: bool,
    /// The user's hook has been called for the coming park.
    pub(super) announced_park: bool,
    /// Where the next visit to the signal tree, and the next steal, begin.
    pub(super) next_own_partition: usize,
    pub(super) next_other_partition: usize,
    pub(super) next_victim: usize,
    pub(super) groups_taken: u32,
    reported_at: u64,
}

impl OwnedWorker {
    pub(super) fn new(
        index: usize,
        worker: Arc<Worker>,
        queue: RunQueue<Runnable>,
        driver: Driver,
    ) -> Box<Self> {
        Box::new(Self {
            index,
            worker,
            queue,
            driver,
            slots: SlotCache::new(),
            fan_out: FanOut::default(),
            searching: false,
            keeps_tasks: false,
            retired: false,
            announced_park: false,
            next_own_partition: 0,
            next_other_partition: 0,
            groups_taken: 0,
            reported_at: 0,
            next_victim: index,
        })
    }

    pub(crate) fn index(&self) -> usize {
        self.index
    }

    /// The ready tasks in its own queue.
    pub(crate) fn queued(&self) -> usize {
        self.queue.len()
    }

    #[inline]
    pub(super) fn show_hidden(&self) {
        self.worker.counters.hidden.set(self.queue.hidden() as u64);
    }
}

/// What the worker loop needs from whoever supplies its threads.
pub(crate) trait ThreadSource {
    /// A worker has stopped being parked, and is about to poll.
    fn worker_awake(&self);

    /// A worker is about to park.
    fn worker_idle(&self, worker: usize);

    /// A worker is between two polls at `now`. Since its last such report, no poll has taken more than
    /// `longest`. Both are nanoseconds.
    fn worker_progressed(&self, now: u64, longest: u64);

    /// About how many polls have been long. `None` while one computes, or if one might keep its worker.
    fn long_polls(&self) -> Option<u64>;

    /// Whether another thread is waiting to take this worker over. Asked at first, and when a check is requested.
    fn is_recalled(&self, worker: usize) -> bool;

    /// Takes a task whose poll is expected to be long, to poll it on another thread, or gives it back.
    fn divert(&self, owned: &mut OwnedWorker, task: Runnable) -> Option<Runnable>;
}

/// Why a carrier left the worker loop.
pub(crate) enum LoopExit {
    /// The runtime has shut down, and no task is left.
    Finished,
    /// The worker was handed off. If the poll that lost it left a task pending, here that is.
    HandedOff(Option<Paused>),
    /// The [`ThreadSource`] wants the worker on another thread.
    Recalled(Box<OwnedWorker>),
}

impl Scheduler {
    /// Runs a worker on this thread.
    pub(crate) fn carry(
        &self,
        owned: Box<OwnedWorker>,
        holder: &LeaseHolder<'_, OwnedWorker>,
        due: &mut WakeList,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) -> LoopExit {
        let left =
            current_worker::enter(self, holder, owned.index, || match probe.has_instruments() {
                false => self.work::<false>(owned, holder, due, probe, threads),
                true => self.work::<true>(owned, holder, due, probe, threads),
            });
        probe.between_polls(probe.last_began());
        left
    }

    fn work<const INSTRUMENTED: bool>(
        &self,
        mut owned: Box<OwnedWorker>,
        holder: &LeaseHolder<'_, OwnedWorker>,
        due: &mut WakeList,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) -> LoopExit {
        // The worker may have been stuck for a while.
        let mut recalled = self.look_around(&mut owned, due, probe, threads);
        while !recalled {
            if !due.is_empty() {
                probe.discount_poll();
                let Some(kept) = holder.lend(owned, || due.wake()).1 else {
                    return LoopExit::HandedOff(None);
                };
                owned = kept;
            }
            let Some(task) = self.next_task(&mut owned, due, probe, threads) else {
                if self.finished.load(Acquire) {
                    self.close_drivers(due);
                    due.wake();
                    return LoopExit::Finished;
                }
                let Some(kept) = self.rest(owned, holder, due, probe, threads) else {
                    due.wake();
                    return LoopExit::HandedOff(None);
                };
                owned = kept;
                if owned.worker.check_requested.load(Relaxed) {
                    recalled = self.look_around(&mut owned, due, probe, threads);
                }
                continue;
            };
            let Some(task) = threads.divert(&mut owned, task) else { continue };
            probe.note_kind(task.poll_kind());

            let (paused, kept) = holder.lend(owned, || {
                if INSTRUMENTED {
                    return self.poll(task, probe);
                }
                probe.mark(&task);
                task.run(|task| self.unregister(task))
            });
            let Some(kept) = kept else { return LoopExit::HandedOff(paused) };
            owned = kept;

            if let Some(paused) = paused {
                paused.remember();
                paused.rest().into_iter().for_each(|again| self.requeue(&mut owned, again));
            }
            if owned.worker.check_requested.load(Relaxed) {
                recalled = self.look_around(&mut owned, due, probe, threads);
            } else if owned.driver.tick() {
                self.maintain(&mut owned, due, probe, threads);
            }
        }
        probe.discount_poll();
        holder.lend(owned, || due.wake()).1.map_or(LoopExit::HandedOff(None), LoopExit::Recalled)
    }

    #[inline(always)]
    fn next_task(
        &self,
        owned: &mut OwnedWorker,
        due: &mut WakeList,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) -> Option<Runnable> {
        if owned.retired {
            self.after_look(owned, probe, threads);
            self.share_everything(owned);
            return None;
        }
        // Not `or_else`, which is not inlined here, and costs a tenth of a quick poll.
        let task = match self.pop(owned) {
            Some(task) => task,
            None => {
                let found = self.search(owned, due);
                self.after_look(owned, probe, threads);
                found?
            }
        };
        if owned.searching {
            self.keep_tasks_if_few(owned);
            self.stop_searching(owned);
        }
        Some(task)
    }

    /// Polls one of this scheduler's tasks, on any of its carriers.
    #[inline(always)]
    pub(crate) fn poll(&self, task: Runnable, probe: &Probe) -> Option<Paused> {
        probe.run(task, |task| self.unregister(task))
    }

    #[cold]
    fn maintain(
        &self,
        owned: &mut OwnedWorker,
        due: &mut WakeList,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) {
        let polls = owned.driver.polls_per_tick();
        owned.driver.maintain(due, owned.queue.len());
        if let Some(until) = owned.fan_out.review(polls, owned.driver.looked_at()) {
            self.stand_back.ask(owned.index, until);
        }
        self.after_look(owned, probe, threads);
        self.visit_tree(owned);
    }

    /// Acts on the worker's latest reading of the clock.
    #[inline]
    pub(super) fn after_look(
        &self,
        owned: &mut OwnedWorker,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) {
        probe.between_polls(owned.driver.looked_at());
        if owned.keeps_tasks && !self.keep_tasks_if_few(owned) {
            self.notify_if_work();
        }
        if owned.driver.looked_at() >= owned.reported_at + REPORT_SPACING {
            self.report(owned, threads);
        }
    }

    #[cold]
    fn report(&self, owned: &mut OwnedWorker, threads: &impl ThreadSource) {
        owned.reported_at = owned.driver.looked_at();
        threads.worker_progressed(owned.reported_at, owned.driver.take_longest_gap());
        if movable::SUPPORTED {
            self.review_gathering(owned.reported_at, threads.long_polls());
        }
    }

    /// Answers [`Worker::request_check`]. Returns whether the worker is recalled.
    #[cold]
    fn look_around(
        &self,
        owned: &mut OwnedWorker,
        due: &mut WakeList,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) -> bool {
        owned.worker.check_requested.swap(false, Acquire);
        owned.retired = owned.index >= self.active_workers();
        owned.driver.check(due);
        self.after_look(owned, probe, threads);
        self.visit_tree(owned);
        threads.is_recalled(owned.index)
    }

    /// Stands in for the carrier of a worker that has none: leaves its tasks to the other workers,
    /// and collects the wakers of its timers and sockets.
    pub(crate) fn serve_without_carrier(&self, owned: &mut OwnedWorker, due: &mut WakeList) {
        self.share_everything(owned);
        owned.driver.check(due);
        owned.driver.pause(due);
    }
}
