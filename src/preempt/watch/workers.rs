//! What the worker loop tells preemption, and asks of it.

use crate::preempt::ThreadPool;
use crate::preempt::policy::Room;
use crate::preempt::threads::{queue, staff};
use crate::probe::Probe;
use crate::raw_task::{PollKind, Runnable};
use crate::scheduler::{OwnedWorker, ThreadSource};

impl ThreadSource for ThreadPool {
    #[inline]
    fn worker_awake(&self, worker: usize) {
        self.monitor.note_awake(worker);
    }

    #[inline]
    fn worker_idle(&self, worker: usize) {
        self.standbys.end_busy_spell(&self.scheduler, &self.monitor, worker);
    }

    fn may_announce_park(&self, worker: usize) -> bool {
        self.park_hooks.as_ref().is_none_or(|hooks| hooks.may_announce(self, worker))
    }

    fn unpark_announced(&self, worker: usize) {
        self.park_hooks.iter().for_each(|hooks| hooks.note_unparked(self, worker));
    }

    fn class_begins(&self, kind: PollKind) {
        // The monitor may need the group, and cannot add it.
        self.groups.find_or_add(kind);
    }

    fn is_recalled(&self, worker: usize) -> bool {
        let mut spares = self.carriers.spares.lock();
        self.carriers.successor(&spares, worker).is_some()
            || spares.needier(worker, self.workers()).is_some()
    }

    #[inline(always)]
    fn divert(&self, owned: &mut OwnedWorker, probe: &Probe, task: Runnable) -> Option<Runnable> {
        if task.overran_or_is_admitted() || self.monitor.is_lately_long() {
            screen(self, owned, probe, task)
        } else {
            Some(task)
        }
    }
}

/// Gives the task back if the worker may poll it. Otherwise it goes to its group.
#[inline(never)]
fn screen(
    pool: &ThreadPool,
    owned: &mut OwnedWorker,
    probe: &Probe,
    task: Runnable,
) -> Option<Runnable> {
    let kind = task.poll_kind();
    match pool.groups.find(kind) {
        Some(group) if task.is_admitted() => group.return_place(),
        Some(group) if group.suspects(&task) || !group.has_room_on_workers(pool) => {
            probe.forget_kind();
            queue(pool, group, task).into_iter().for_each(|start| staff(pool, start));
            return None;
        }
        Some(group) => group.note_unsuspected(kind),
        None => {}
    }
    pool.standbys.prepare_for_poll(&pool.scheduler, owned);
    Some(task)
}
