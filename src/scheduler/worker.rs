//! The worker loop.

use std::sync::Arc;

use super::class_run::ClassRun;
use super::fan_out::FanOut;
use super::overlap::Overlap;
use super::run_queue::RunQueue;
use super::slots::SlotCache;
use super::{CHECK_THREAD, LeaseHolder, Scheduler, Worker, current_worker};
use crate::driver::{Driver, WakeList};
use crate::primitive::UNSTABLE;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed};
use crate::probe::Probe;
use crate::raw_task::{Paused, PollKind, Runnable};

/// The part of a worker that only its holder may touch. To have the box is to carry the worker.
pub(crate) struct OwnedWorker {
    pub(super) index: usize,
    pub(super) worker: Arc<Worker>,
    pub(super) queue: RunQueue<Runnable>,
    pub(super) driver: Driver,
    pub(super) slots: SlotCache,
    pub(super) fan_out: FanOut,
    pub(super) overlap: Overlap,
    /// The worker is counted among the searchers.
    pub(super) searching: bool,
    pub(super) retired: bool,
    /// The worker is retired, or the runtime has classes.
    takes_long_way: bool,
    pub(super) run: ClassRun,
    /// The user's hook has been called for the coming park.
    pub(super) announced_park: bool,
    /// Where the next steal begins.
    pub(super) next_victim: usize,
    pub(super) groups_taken: u32,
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
            overlap: Overlap::default(),
            searching: false,
            retired: false,
            takes_long_way: false,
            run: ClassRun::default(),
            announced_park: false,
            groups_taken: 0,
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
    fn worker_awake(&self, worker: usize);

    /// A worker is about to park.
    fn worker_idle(&self, worker: usize);

    /// Whether a worker that is about to park calls the user's park hooks. Asked only if there are some.
    fn may_announce_park(&self, worker: usize) -> bool;

    /// A worker has called the unpark hook, or has a new carrier.
    fn unpark_announced(&self, worker: usize);

    /// A worker is about to poll tasks of the class that `kind` is in.
    fn class_begins(&self, kind: PollKind);

    /// Whether another thread is waiting to take this worker over. Asked at first, and after [`Worker::request_check_now`].
    fn is_recalled(&self, worker: usize) -> bool;

    /// Takes a task that must not be polled on this worker now, or gives it back. `probe` shows its kind.
    fn divert(&self, owned: &mut OwnedWorker, probe: &Probe, task: Runnable) -> Option<Runnable>;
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
        threads.unpark_announced(owned.index);
        probe.note_worker(owned.index);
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
        // The worker may have been stuck for a while, in a poll or in a waker.
        owned.overlap = Overlap::default();
        let index = owned.index;
        let mut recalled =
            self.look_around(&mut owned, due, probe, threads) || threads.is_recalled(index);
        while !recalled {
            if !due.is_empty() {
                probe.discount_poll();
                owned.overlap.is_between_polls = true;
                let Some(kept) = holder.lend(owned, || due.wake()).1 else {
                    return LoopExit::HandedOff(None);
                };
                owned = kept;
                owned.overlap.is_between_polls = false;
                self.put_in_order(&mut owned);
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
                if owned.worker.requests.load(Relaxed) != 0 {
                    recalled = self.look_around(&mut owned, due, probe, threads);
                }
                continue;
            };
            probe.note_kind(task.poll_kind());
            let Some(task) = threads.divert(&mut owned, probe, task) else { continue };

            let (paused, kept) = holder.lend(owned, || {
                if INSTRUMENTED {
                    return self.poll(task, probe);
                }
                probe.mark(&task);
                task.run(|task| self.unregister(task))
            });
            let Some(kept) = kept else {
                self.worker(index).counters.guest_polls.add_if_unstable();
                return LoopExit::HandedOff(paused);
            };
            owned = kept;
            owned.worker.counters.polls.add_if_unstable(1);
            owned.overlap.end_poll(|| self.clock.system_nanos());

            if let Some(paused) = paused {
                paused.remember();
                paused.rest().into_iter().for_each(|again| self.requeue(&mut owned, again));
            }
            if owned.worker.requests.load(Relaxed) != 0 {
                recalled = self.look_around(&mut owned, due, probe, threads);
            } else if owned.driver.tick() {
                self.maintain(&mut owned, due, probe);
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
        // Not `or_else`, which is not inlined here, and costs a tenth of a quick poll.
        let task = if owned.takes_long_way {
            probe.between_polls(owned.driver.looked_at());
            if owned.retired {
                self.share_everything(owned);
                return None;
            }
            self.next_by_class(owned, due, threads)?
        } else if let Some(task) = self.pop(owned) {
            task
        } else {
            let found = self.search(owned, due);
            probe.between_polls(owned.driver.looked_at());
            found?
        };
        if owned.searching {
            self.stop_searching(owned);
        }
        Some(task)
    }

    /// Polls a task on a carrier that has no worker. It counts as a poll of the worker that `choice` picks.
    pub(crate) fn poll_without_worker(
        &self,
        task: Runnable,
        probe: &Probe,
        choice: usize,
    ) -> Option<Paused> {
        let worker = choice % self.active_workers();
        probe.note_worker(worker);
        let paused = current_worker::counting_as(worker, || self.poll(task, probe));
        if UNSTABLE {
            let took = self.clock.system_nanos().saturating_sub(probe.last_began());
            self.worker(worker).driver.usage.note_polls(1, took);
            self.worker(worker).counters.guest_polls.add_if_unstable();
        }
        paused
    }

    #[inline(always)]
    fn poll(&self, task: Runnable, probe: &Probe) -> Option<Paused> {
        probe.run(task, |task| self.unregister(task))
    }

    #[cold]
    fn maintain(&self, owned: &mut OwnedWorker, due: &mut WakeList, probe: &Probe) {
        let polls = owned.driver.polls_per_tick();
        owned.driver.maintain(due);
        owned.run.is_over = true;
        owned.queue.unlist_if_empty();
        if let Some(until) = owned.fan_out.review(polls, owned.driver.looked_at()) {
            self.stand_back.ask(owned.index, until);
        }
        probe.between_polls(owned.driver.looked_at());
        self.visit_tree(owned);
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
        let requests = owned.worker.requests.swap(0, Acquire);
        owned.retired = owned.index >= self.active_workers();
        owned.takes_long_way = owned.retired || self.classes.are_in_use();
        self.end_run(owned);
        owned.driver.check(due);
        probe.between_polls(owned.driver.looked_at());
        self.visit_tree(owned);
        requests & CHECK_THREAD != 0 && threads.is_recalled(owned.index)
    }

    /// Stands in for the carrier of a worker that has none: leaves its tasks to the other workers,
    /// and collects the wakers of its timers and sockets.
    pub(crate) fn serve_without_carrier(&self, owned: &mut OwnedWorker, due: &mut WakeList) {
        self.share_everything(owned);
        owned.driver.check(due);
        owned.driver.pause(due);
    }
}
