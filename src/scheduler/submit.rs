//! How tasks enter and leave the queues: spawn, wake, yield and completion.

use std::ptr::NonNull;
use std::sync::Arc;

use super::{OwnedWorker, Scheduler, current_worker};
use crate::primitive::UNSTABLE;
use crate::primitive::atomic::Ordering::{Relaxed, SeqCst};
use crate::primitive::atomic::fence;
use crate::raw_task::{NewTask, Owner, Runnable, SendTask};
use crate::sys::Critical;

/// # Safety
/// `owner` is the address of a scheduler in its `Arc`, and `task` is one of its tasks.
pub(super) unsafe fn schedule(owner: NonNull<Owner>, task: Runnable) {
    let address = owner.cast::<Scheduler>().as_ptr().cast_const();
    // SAFETY: the task is not complete, so its scheduler's carriers are still there, each with a
    // reference to the scheduler. If this thread is one of them, that holds throughout.
    let scheduler = unsafe { &*address };
    if let Err(task) =
        current_worker::with_owned(scheduler, task, |owned, task| scheduler.wake(owned, task))
        && let Some(task) = scheduler.offer_to_helper(task)
    {
        // SAFETY: as above. Once the task is queued it may complete, and the runtime may end, so
        // this thread needs a reference of its own first.
        let scheduler = unsafe {
            Arc::increment_strong_count(address);
            Arc::from_raw(address)
        };
        scheduler.remote_schedules.add_if_unstable();
        scheduler.inject(task);
    }
}

impl Scheduler {
    /// Starts a task, or gives it back if the runtime has shut down.
    pub(crate) fn spawn(self: &Arc<Self>, task: SendTask) -> Result<(), NewTask> {
        let on_worker = current_worker::with_owned(self, task, |owned, task| {
            let Some(slot) = owned.slots.take(&self.slots, &self.tree) else { return Err(task) };
            owned.worker.counters.spawned.add(1);
            self.run_next(owned, self.register(task, slot));
            Ok(())
        });
        on_worker
            .unwrap_or_else(|task| {
                let _critical = Critical::enter();
                let Some(slot) = self.slots.take(&self.tree) else { return Err(task) };
                self.remote_schedules.add_if_unstable();
                self.inject(self.register(task, slot));
                Ok(())
            })
            .map_err(SendTask::into_inner)
    }

    /// `slot` has just been taken.
    #[inline(always)]
    fn register(self: &Arc<Self>, task: SendTask, slot: u32) -> Runnable {
        // SAFETY: the task may run on any thread. Its slot keeps the carriers, and through them
        // the scheduler, until `unregister`, which `poll` calls before the task completes.
        let task = unsafe {
            let task = task.into_inner().bind(Arc::as_ptr(self).cast());
            self.tree.occupy(slot, &task);
            task
        };
        // Pairs with the fence in `close`: its scan finds the task, or we find the flag.
        fence(SeqCst);
        if self.closing.load(Relaxed) {
            task.mark_cancelled();
        }
        task
    }

    /// Frees the slot of a task that is about to complete.
    #[inline(always)]
    pub(super) fn unregister(&self, task: &Runnable) {
        self.tree.vacate(task);
        let cache = |owned: &mut OwnedWorker, slot| {
            owned.worker.counters.ended.add(1);
            owned.slots.put(slot, &self.slots);
        };
        if let Err(slot) = current_worker::with_owned(self, task.slot(), cache)
            && self.slots.put(slot)
        {
            self.advance_shutdown();
        }
    }

    /// Queues one of this scheduler's tasks, from a thread that carries no worker.
    pub(crate) fn inject(&self, task: Runnable) {
        let _critical = Critical::enter();
        if self.waits_in_class(&task) {
            self.class_or_add(task.poll_kind().class()).push(task, self.clock.system_nanos());
            return self.notify();
        }
        self.overflow(task);
        self.notify();
        self.call_for_help();
    }

    #[inline]
    pub(super) fn overflow(&self, task: Runnable) {
        // SAFETY: only this scheduler's tasks reach its queues, and `spawn` gave each a slot.
        unsafe { self.tree.push(task) }
    }

    #[inline]
    fn wake(&self, owned: &mut OwnedWorker, task: Runnable) {
        if owned.queue.hidden() > 0
            && let Some(until) = owned.fan_out.count_wake(|| self.clock.system_nanos())
        {
            self.stand_back.ask(owned.index, until);
        }
        self.run_next(owned, task);
    }

    /// Queues a task that the worker's current poll spawned or woke.
    #[inline]
    fn run_next(&self, owned: &mut OwnedWorker, task: Runnable) {
        owned.worker.counters.scheduled.add_if_unstable(1);
        if self.waits_in_class(&task) {
            return self.push_to_class(owned, task, false);
        }
        // One task is the worker's own next job, and worth no system call, unless this poll is likely
        // to go on for longer than that takes. A second task is worth one.
        let goes_on = owned.driver.polls_outlast_a_wake_up()
            && owned.overlap.note_wake(task.poll_kind(), || self.clock.system_nanos());
        let lacks_stack = UNSTABLE && self.lacks_lifo_stack.load(Relaxed);
        let (keep, counters) = (usize::from(!goes_on && !lacks_stack), &owned.worker.counters);
        let overflow = |task| (counters.overflowed.add_if_unstable(1), self.overflow(task)).1;
        let spilled = owned.queue.push_front(task, overflow);
        let share = owned.queue.hidden() > keep && (self.idle.any() || lacks_stack);
        if share {
            owned.queue.expose(keep, overflow);
        }
        owned.show_hidden();
        if share || spilled {
            self.notify_of_ring(owned);
        }
    }

    /// Lets the tasks that timers and sockets have woken run in that order, behind those that waited already.
    pub(super) fn put_in_order(&self, owned: &mut OwnedWorker) {
        if owned.queue.hidden() > 0 && owned.queue.len() > 1 {
            owned.queue.expose(0, |task| self.overflow(task));
            owned.show_hidden();
            if self.idle.any() {
                self.notify_of_ring(owned);
            }
        }
    }

    /// Queues a task that was woken during its own poll, behind the others.
    #[inline(always)]
    pub(super) fn requeue(&self, owned: &mut OwnedWorker, task: Runnable) {
        owned.worker.counters.scheduled.add_if_unstable(1);
        if self.waits_in_class(&task) {
            return self.push_to_class(owned, task, true);
        }
        if owned.driver.handle().reactor.must_poll()
            && owned.queue.len() == 0
            && self.tree.occupancy() == 0
        {
            // A yield must let I/O be seen, and there is no better use for the time.
            owned.worker.request_check();
        }
        let mut full = None;
        owned.queue.push_back(task, |task| full = Some(task));
        full.into_iter().for_each(|task| self.requeue_beyond_ring(owned, task));
        // The worker has no more tasks than before the poll, so a hint is enough.
        if self.idle.needs_waking() && owned.queue.len() > 1 {
            self.notify();
        }
    }

    #[inline(never)]
    fn requeue_beyond_ring(&self, owned: &mut OwnedWorker, task: Runnable) {
        if owned.fan_out.lets_sender_ahead() {
            owned.queue.adopt(task, |task| self.overflow(task));
        } else {
            owned.worker.counters.overflowed.add_if_unstable(1);
            self.overflow(task);
        }
    }

    /// Takes the worker's next task from its own queue.
    #[inline(always)]
    pub(super) fn pop(&self, owned: &mut OwnedWorker) -> Option<Runnable> {
        let hidden = owned.queue.hidden();
        let task = owned.queue.pop(|task| self.overflow(task));
        if hidden > 0 {
            if self.idle.any() && (hidden > 1 || owned.queue.len() > 0) {
                owned.queue.expose(0, |task| self.overflow(task));
                self.notify_of_ring(owned);
            }
            owned.show_hidden();
        }
        task
    }

    /// Moves all of a worker's tasks to the signal tree, and returns its slots.
    pub(super) fn share_everything(&self, owned: &mut OwnedWorker) {
        self.end_run(owned);
        owned.worker.counters.busy_with_default_since.set(0);
        owned.worker.counters.is_refused.set(0);
        self.share_tasks(owned);
    }

    /// The same, for the tasks of the default class.
    pub(super) fn share_tasks(&self, owned: &mut OwnedWorker) {
        while let Some(task) = owned.queue.pop(|task| self.overflow(task)) {
            self.overflow(task);
        }
        owned.show_hidden();
        if owned.searching {
            self.stop_searching(owned);
        }
        self.notify_if_work();
        self.return_slots(owned);
    }
}
