//! What lets a thread that carries no worker help the workers out.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::{OwnedWorker, Scheduler};
use crate::driver::WakeList;
use crate::primitive::per_thread;
use crate::raw_task::Runnable;

/// A longer queue is a batch, which is better off where it is.
const SHORT_QUEUE: usize = 4;

per_thread! {
    /// Set within [`Scheduler::wake_and_keep_one`], until it has a task.
    static KEEPS_FOR: Cell<*const Scheduler> = Cell::new(ptr::null());
}

per_thread! {
    static KEPT: Cell<Option<Runnable>> = Cell::new(None);
}

/// Whoever has threads that can poll a task which no worker is free for.
pub(crate) trait Helper: Send + Sync {
    /// Sends one of them to [`Scheduler::take_shared_task`].
    fn call(&self);
}

/// Only a hint: no task depends on it.
#[derive(Default)]
pub(super) struct HelpCall {
    is_wanted: AtomicBool,
    helper: OnceLock<Arc<dyn Helper>>,
}

impl Scheduler {
    pub(crate) fn set_helper(&self, helper: Arc<dyn Helper>) {
        self.help.helper.get_or_init(|| helper);
    }

    /// Has the helper called once, when a task enters the signal tree while no worker is idle. Returns
    /// whether there is such a task already.
    pub(crate) fn call_for_next_task(&self) -> bool {
        if !self.help.is_wanted.load(Relaxed) {
            self.help.is_wanted.store(true, Relaxed);
        }
        !self.idle.any() && self.has_shared_work()
    }

    /// For a task that has just entered the signal tree, and woken no worker.
    #[inline]
    pub(super) fn call_for_help(&self) {
        let HelpCall { is_wanted, helper } = &*self.help;
        if is_wanted.load(Relaxed) && !self.idle.any() && is_wanted.swap(false, Relaxed) {
            helper.get().into_iter().for_each(|helper| helper.call());
        }
    }

    /// Lets others see the tasks and the timer that would have to wait if the worker's next poll is long.
    pub(crate) fn expose_waiting_work(&self, owned: &mut OwnedWorker) {
        owned.driver.set_timer();
        if self.idle.any() && self.return_tasks(owned) {
            self.notify();
        }
        if (1..=SHORT_QUEUE).contains(&owned.queue.len()) {
            while let Some(task) = owned.queue.pop(|task| self.overflow(task)) {
                self.inject(task);
            }
            owned.show_hidden();
        }
    }

    /// Wakes `due`, and keeps the first of this scheduler's tasks that becomes ready by that.
    pub(crate) fn wake_and_keep_one(&self, due: &mut WakeList) -> Option<Runnable> {
        // A task must not be kept while user code runs, which may take for ever.
        let keeper = if due.has_only_tasks() { ptr::from_ref(self) } else { ptr::null() };
        KEEPS_FOR.with(|it| it.set(keeper));
        due.wake();
        KEEPS_FOR.with(|it| it.set(ptr::null()));
        KEPT.with(Cell::take)
    }

    /// Returns a woken task, unless this thread has been waiting to keep it.
    #[inline]
    pub(super) fn offer_to_helper(&self, task: Runnable) -> Option<Runnable> {
        if !ptr::eq(KEEPS_FOR.with(Cell::get), self) {
            return Some(task);
        }
        KEEPS_FOR.with(|it| it.set(ptr::null()));
        KEPT.with(|it| it.replace(Some(task)))
    }

    /// Takes one task from the signal tree.
    pub(crate) fn take_shared_task(&self) -> Option<Runnable> {
        let mut found = self.tree.take(u64::MAX).into_iter().flatten();
        let task = found.next();
        found.for_each(|task| self.overflow(task));
        // A worker may have found the tree empty meanwhile, and have parked.
        self.notify_if_work();
        task
    }
}
