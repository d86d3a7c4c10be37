//! How a poll comes to run without a worker: it loses the one that it had, or starts on a spare.

use std::time::Duration;

use super::spare_pool::SparePool;
use super::{Carrier, Job};
use crate::preempt::ThreadPool;
use crate::preempt::policy::{Group, Joined, Start};
use crate::primitive::thread;
use crate::probe::Kind;
use crate::raw_task::Runnable;
use crate::scheduler::{Lease, OwnedWorker, Progress};

/// A poll that is to lose its worker.
#[derive(Clone, Copy)]
pub(crate) struct Overrun<'a> {
    pub(crate) worker: usize,
    pub(crate) carrier: &'a Carrier,
    pub(crate) seen: Progress,
}

/// Moves each worker to another carrier, if the same one has it, and the poll that was seen is still under
/// way. Returns which have moved.
pub(crate) fn hand_off<const N: usize>(
    pool: &ThreadPool,
    spares: &mut SparePool,
    overruns: [Option<Overrun<'_>>; N],
) -> [bool; N] {
    let is_current = |it: &Overrun<'_>| {
        pool.carriers.of_worker(it.worker).is_some_and(|now| now.index == it.carrier.index)
    };
    let overruns = overruns.map(|it| it.filter(is_current));
    // The place comes first, for the poll may end as soon as its worker is taken.
    let places = overruns.map(|it| {
        let from = it?.carrier;
        Some((from, from.suspension.poll_id(), from.take_place(&pool.groups, pool.now())))
    });
    let mut taken = Lease::take_all(overruns.map(|it| it.map(|it| (&it.carrier.lease, it.seen))));
    std::array::from_fn(|at| {
        let Some((from, poll_id, (group, kind))) = places[at] else { return false };
        let Some(owned) = taken[at].take() else {
            group.return_place();
            return false;
        };
        from.note_slow(poll_id, group, kind);
        if pool.config.preempts() {
            // First, so that the next carrier can take this one's core.
            from.make_patient(poll_id);
        }
        pass_on(pool, spares, owned, from);
        from.enter_lane(poll_id, &pool.monitor);
        true
    })
}

/// Hands off the poll that `worker` is in. Returns false if it is in none.
pub(crate) fn interrupt_worker(pool: &ThreadPool, worker: usize) -> bool {
    let Some(carrier) = pool.carriers.of_worker(worker) else { return false };
    let seen = carrier.lease.progress();
    let same_poll = || {
        pool.carriers.of_worker(worker).is_some_and(|now| now.index == carrier.index)
            && carrier.lease.progress() == seen
    };
    // An attempt fails while the poll is using its worker, which is never for long.
    while seen.is_polling() && same_poll() && carrier.lease.can_be_taken() {
        let overrun = Some(Overrun { worker, carrier, seen });
        if hand_off(pool, &mut pool.carriers.spares.lock(), [overrun]) == [true] {
            return true;
        }
        thread::yield_now();
    }
    false
}

/// Finds another carrier for a worker that has been taken from `from`.
pub(super) fn pass_on(
    pool: &ThreadPool,
    spares: &mut SparePool,
    owned: Box<OwnedWorker>,
    from: &Carrier,
) {
    let worker = owned.index();
    pool.carriers.assign(spares, worker, None);
    pool.record(Kind::HandOff { worker }, from.thread(), Duration::ZERO);
    spares.count_hand_off();
    spares.push_job(Job::Worker(owned));
}

/// Has a task wait in its group, and returns the one that may start now.
pub(crate) fn queue(pool: &ThreadPool, group: &Group, task: Runnable) -> Option<Start> {
    let is_suspect = group.suspects(&task);
    match group.join(task, is_suspect, pool) {
        Joined::Starts(start) => return Some(start),
        Joined::Waits { is_first: true } => pool.monitor.wake(),
        Joined::Waits { is_first: false } => {}
        Joined::Closed(task) => leave_to_workers(pool, Start { task, place: group.take_place() }),
    }
    None
}

/// Finds a carrier for a poll, or else has a worker make it.
pub(crate) fn staff(pool: &ThreadPool, start: Start) {
    let mut spares = pool.carriers.spares.lock();
    if spares.can_staff_a_poll() {
        return spares.push_job(Job::Poll(start));
    }
    drop(spares);
    leave_to_workers(pool, start);
}

/// The task keeps its place until a worker takes it, so that its group starts no other instead.
pub(super) fn leave_to_workers(pool: &ThreadPool, Start { task, place }: Start) {
    pool.groups.get(place.group).make_ordinary(place);
    task.set_admitted();
    pool.scheduler.inject(task);
}
