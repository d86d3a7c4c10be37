//! What the scheduler tells the diagnostics.

use super::signal_tree::PARTITIONS;
use super::{Scheduler, Worker};
use crate::driver::{Counter, DriverHandle, SharedCounter};
use crate::raw_task::TaskRef;

/// Written by a worker's holder.
#[derive(Debug, Default)]
pub(crate) struct WorkerCounters {
    pub(super) spawned: Counter,
    pub(super) ended: Counter,
    /// The tasks on the LIFO stack.
    pub(super) hidden: Counter,
    pub(crate) steals: Counter,
    pub(crate) stolen: Counter,
    /// In a runtime with classes: since when it has had tasks of the default one, or zero, and whether it
    /// may not poll them.
    pub(super) busy_with_default_since: Counter,
    pub(super) is_refused: Counter,
    /// The rest are kept for the unstable API only.
    pub(crate) polls: Counter,
    /// Polls that ended without a worker, and count as this one's. Their own threads write it.
    pub(crate) guest_polls: SharedCounter,
    /// Tasks that its polls have made ready, and those that its queue had no room for.
    pub(crate) scheduled: Counter,
    pub(crate) overflowed: Counter,
}

impl Worker {
    pub(crate) fn driver(&self) -> &DriverHandle {
        &self.driver
    }

    pub(crate) fn queue_depth(&self) -> usize {
        self.stealer.available() as usize + self.counters.hidden.get() as usize
    }
}

impl Scheduler {
    pub(crate) fn task_count(&self) -> usize {
        // Ends are read first, so that each one's spawn is counted too.
        let ended = self.slots.returned() + self.total(|counters| &counters.ended);
        (self.spawned() - ended) as usize
    }

    pub(crate) fn spawned(&self) -> u64 {
        self.slots.taken() + self.total(|counters| &counters.spawned)
    }

    fn total(&self, counter: impl Fn(&WorkerCounters) -> &Counter) -> u64 {
        self.workers().map(|worker| counter(&worker.counters).get()).sum()
    }

    /// The task in a slot that has been in use.
    pub(crate) fn task_in(&self, slot: u32) -> Option<TaskRef> {
        self.tree.task_in(slot)
    }

    /// Whether the task in a slot that has been in use is known to be cancelled. Never waits.
    pub(crate) fn is_cancelled(&self, slot: u32) -> bool {
        self.tree.is_cancelled(slot)
    }

    /// The ready tasks in the signal tree, and in the queues of classes.
    pub(crate) fn shared_depth(&self) -> usize {
        self.tree.len() + self.classes().map(|class| class.len()).sum::<usize>()
    }

    /// Whether the signal tree has a ready task. A hint.
    pub(crate) fn has_shared_work(&self) -> bool {
        self.tree.occupancy() != 0
    }

    /// The partitions that a worker looks at first. More workers than partitions share them.
    pub(super) fn partitions_of(&self, worker: usize) -> u64 {
        let own = (worker % PARTITIONS..PARTITIONS).step_by(self.active_workers());
        own.fold(0, |mask, partition| mask | 1 << partition)
    }

    pub(crate) fn ready_partitions(&self, worker: usize) -> u64 {
        let active = worker < self.active_workers();
        if active { self.tree.occupancy() & self.partitions_of(worker) } else { 0 }
    }
}
