//! Shutdown.
//!
//! There is no separate way to tear tasks down. Shutdown aborts every task, and the workers run on
//! until the last slot is back. So destructors run on carriers, outside any lock, with the drivers
//! and preemption in place, and a poll that never returns keeps what it uses alive.
//!
//! A poll that is under way may be waiting for a timer or a socket, and must not hold the shutdown
//! up for ever. So once the workers are idle, such waits fail, except in destructors. The drivers
//! close for good only when no task is left.

use std::sync::Arc;

use super::{OwnedWorker, Scheduler};
use crate::driver::WakeList;
use crate::primitive::atomic::Ordering::{Release, SeqCst};
use crate::primitive::atomic::fence;
use crate::raw_task::TaskRef;

/// What the tasks may use until they end, and what has to be closed then.
pub(crate) trait Dependency: Send + Sync {
    /// May block, and run user code. Must not unwind.
    fn close(self: Arc<Self>);
}

impl Scheduler {
    /// Begins the shutdown, and returns at once. Runs no user code.
    pub(crate) fn close(&self) {
        self.slots.close();
        // Under the lock, so that no worker is added whose driver the shutdown would miss.
        let resizing = self.resizing.lock();
        self.closing.store(true, Release);
        drop(resizing);
        // Pairs with the fence in `spawn`.
        fence(SeqCst);
        self.tasks().for_each(|task| task.abort());
        self.cancelled.store(true, Release);
        // Each worker returns its cached slots before it parks again.
        self.advance_shutdown();
    }

    /// Has `dependency` closed during the shutdown, when no task is left but those whose polls are
    /// [blocking](Self::begin_blocking). Those may be waiting for that.
    pub(crate) fn close_when_done(&self, dependency: Arc<dyn Dependency>) {
        self.slots.set_dependency(dependency);
    }

    /// The poll of one of this scheduler's tasks is about to block on purpose.
    pub(crate) fn begin_blocking(&self) {
        if self.slots.begin_blocking() {
            self.advance_shutdown();
        }
    }

    pub(crate) fn end_blocking(&self) {
        self.slots.end_blocking();
    }

    /// The tasks that are not complete. One that starts or ends meanwhile may be missed.
    pub(crate) fn tasks(&self) -> impl Iterator<Item = TaskRef> {
        self.slots.out().filter_map(|slot| self.tree.task_in(slot))
    }

    pub(super) fn return_slots(&self, owned: &mut OwnedWorker) {
        if owned.slots.flush(&self.slots) {
            self.advance_shutdown();
        }
    }

    /// Makes the workers look at what is left.
    #[cold]
    pub(super) fn advance_shutdown(&self) {
        if self.slots.is_drained() {
            self.finished.store(true, Release);
        }
        self.unpark_all();
    }

    /// For a worker that finds all of them idle, so that only long polls are left.
    #[cold]
    pub(super) fn end_waits(&self, due: &mut WakeList) {
        self.workers().for_each(|worker| worker.driver.end_waits(due));
    }

    #[cold]
    pub(super) fn close_drivers(&self, due: &mut WakeList) {
        self.workers().for_each(|worker| worker.driver.close(due));
        self.slots.take_due_dependency().into_iter().for_each(Dependency::close);
    }

    fn unpark_all(&self) {
        self.workers().for_each(|worker| worker.driver.parker.unpark());
    }
}
