//! Going to sleep, and waking others. `idle.rs` explains why no wake-up is lost.

use std::time::Duration;

use super::{LeaseHolder, OwnedWorker, Scheduler, ThreadSource};
use crate::driver::WakeList;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::primitive::atomic::fence;
use crate::probe::Probe;

/// How long a worker that stands back from a fan-out sleeps, before it looks again.
const STAND_BACK: Duration = Duration::from_micros(100);

impl Scheduler {
    /// Makes sure that some worker will look for the task that the caller has queued.
    #[inline]
    pub(super) fn notify(&self) {
        fence(SeqCst);
        if self.idle.needs_waking() {
            self.wake_one();
        }
    }

    /// [`Self::notify`] for a worker's ring, whose tasks need not wait for another worker's fan-out.
    #[inline(always)]
    pub(super) fn notify_of_ring(&self, owned: &OwnedWorker) {
        self.notify();
        if let Some(dozer) = self.stand_back.take_dozer_for(owned.index) {
            self.worker(dozer).driver.parker.unpark();
        }
    }

    /// [`Self::notify`] on behalf of whatever is queued.
    pub(super) fn notify_if_work(&self) {
        fence(SeqCst);
        if self.idle.needs_waking() && self.has_work() {
            self.wake_one();
        }
    }

    #[cold]
    fn wake_one(&self) {
        if let Some(index) = self.idle.wake_one() {
            self.worker(index).driver.parker.unpark();
        }
    }

    pub(crate) fn has_park_hooks(&self) -> bool {
        self.hooks.before.is_some() || self.hooks.after.is_some()
    }

    fn has_work(&self) -> bool {
        let count = self.workers().len();
        let has_tasks = |index| self.worker(index).stealer.available() > 0;
        self.tree.occupancy() != 0
            || (!self.listed_rings.is_empty(count)
                && self.listed_rings.iter(0, count).any(has_tasks))
            || self.classes().any(|class| class.is_available())
    }

    pub(super) fn stop_searching(&self, owned: &mut OwnedWorker) {
        owned.searching = false;
        if self.idle.stop_searching() {
            self.notify_if_work();
        }
    }

    /// Parks a worker that has found no task, unless it has wakers to wake. Returns the worker, if it
    /// was not handed off during one of the user's hooks.
    pub(super) fn rest(
        &self,
        mut owned: Box<OwnedWorker>,
        holder: &LeaseHolder<'_, OwnedWorker>,
        due: &mut WakeList,
        probe: &Probe,
        threads: &impl ThreadSource,
    ) -> Option<Box<OwnedWorker>> {
        if !due.is_empty() {
            return Some(owned);
        }
        if self.cancelled.load(Acquire)
            && let Some(dependency) = self.slots.take_due_dependency()
        {
            probe.discount_poll();
            return holder.lend(owned, || dependency.close()).1;
        }
        // A hook that is slow would otherwise be handed off, and begun again, for ever.
        if self.has_park_hooks() && !owned.announced_park && threads.may_announce_park(owned.index)
        {
            owned.announced_park = true;
            probe.discount_poll();
            owned = holder.lend(owned, || self.hooks.before_park()).1?;
        }
        match owned.queue.len() {
            // Such a worker is not among the sleepers, so no task wakes it.
            0 if owned.retired || owned.is_refused() => self.sleep(&mut owned, due, threads),
            // It still counts as a searcher, so the fan-out's wakes leave it alone. One such is enough.
            0 if self.asked_to_stand_back(&owned).is_some() && self.idle.has_one_searcher() => {
                self.stand_back.set_dozer(Some(owned.index));
                wait(&mut owned, Some(STAND_BACK), due, threads);
                self.stand_back.set_dozer(None);
            }
            0 => self.park(&mut owned, due, threads),
            _ => {}
        }
        probe.between_polls(owned.driver.looked_at());
        if std::mem::take(&mut owned.announced_park) {
            probe.discount_poll();
            owned = holder.lend(owned, || self.hooks.after_park()).1?;
            threads.unpark_announced(owned.index);
        }
        Some(owned)
    }

    /// Parks a searcher. It is a searcher again afterwards.
    fn park(&self, owned: &mut OwnedWorker, due: &mut WakeList, threads: &impl ThreadSource) {
        let closing = self.cancelled.load(Acquire);
        if closing {
            self.return_slots(owned);
        }
        let others = self.idle.begin_sleep(owned.index);
        fence(SeqCst);
        let leaves_it = others.are_searching && self.asked_to_stand_back(owned).is_some();
        if leaves_it || !self.has_work() {
            owned.worker.counters.busy_with_default_since.set(0);
            if closing && others.asleep + 1 >= self.active_workers() {
                self.end_waits(due);
            }
            self.sleep(owned, due, threads);
        }
        self.idle.end_sleep(owned.index);
    }

    fn sleep(&self, owned: &mut OwnedWorker, due: &mut WakeList, threads: &impl ThreadSource) {
        if due.is_empty() && !self.finished.load(Acquire) {
            wait(owned, None, due, threads);
        }
    }
}

fn wait(
    owned: &mut OwnedWorker,
    longest: Option<Duration>,
    due: &mut WakeList,
    threads: &impl ThreadSource,
) {
    owned.queue.unlist_if_empty();
    owned.worker.is_idle.store(true, Relaxed);
    threads.worker_idle(owned.index);
    let awake = || {
        owned.worker.is_idle.store(false, Relaxed);
        threads.worker_awake(owned.index);
    };
    match longest {
        Some(time) => owned.driver.doze(due, time, awake),
        None => owned.driver.park(due, awake),
    }
}
