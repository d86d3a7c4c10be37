//! The life of a carrier.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, compiler_fence};
use std::time::{Duration, Instant};
use std::{io, ptr};

use super::hand_off::{pass_on, queue, staff};
use super::{Carrier, Job};
use crate::driver::WakeList;
use crate::preempt::policy::{Room, Start};
use crate::preempt::{TEAM, ThreadPool};
use crate::primitive::{per_thread, thread};
use crate::raw_task::{Paused, Runnable, destructor};
use crate::scheduler::{LeaseHolder, LoopExit, OwnedWorker, ThreadSource};
use crate::sys::interrupt::Interrupter;
use crate::sys::{self, Critical, Hint};

/// A poll that has ended without a worker: its task, unless that is complete, and whether it was slow.
type Ended = (Option<Paused>, bool);

/// What a carrier knows of itself.
struct Own<'a> {
    pool: &'a ThreadPool,
    carrier: &'a Carrier,
    holder: LeaseHolder<'a, OwnedWorker>,
    /// The current poll has said that it blocks, and has neither a worker nor a place.
    is_declared: Cell<bool>,
    /// The current poll is within [`count_as_blocking`].
    blocking: Cell<bool>,
}

per_thread! {
    /// Set within `run`. Atomic, because the signal handler reads it.
    static OWN: AtomicPtr<Own<'static>> = AtomicPtr::new(ptr::null_mut());
}

fn with_own(act: impl FnOnce(&Own<'_>)) {
    // SAFETY: the pointer is set only while `run`, further up this thread's stack, keeps its target.
    OWN.with(|own| unsafe { own.load(Relaxed).as_ref() }.map(act));
}

pub(crate) fn run(pool: &ThreadPool, index: usize) {
    struct Forget;

    impl Drop for Forget {
        fn drop(&mut self) {
            OWN.with(|own| own.store(ptr::null_mut(), Relaxed));
            compiler_fence(SeqCst);
        }
    }

    let carrier = pool.carriers.get(index);
    carrier.attach();
    carrier.give_if_new(pool.monitor.hint_for_workers());
    pool.interrupter.iter().for_each(|interrupter| interrupter.admit(&carrier.target));
    let (holder, is_declared, blocking) = (carrier.lease.hold(), false.into(), false.into());
    let own = Own { pool, carrier, holder, is_declared, blocking };
    OWN.with(|pointer| pointer.store(ptr::from_ref(&own).cast_mut().cast(), Release));
    let forget = Forget;
    let retired = own.serve();
    drop(forget);
    drop(own);
    // Only now may another thread have this entry.
    if retired {
        pool.carriers.spares.lock().release(index);
    }
}

impl Own<'_> {
    /// Does jobs until the carrier retires, which returns true, or the runtime ends.
    fn serve(&self) -> bool {
        let (pool, carriers, index) = (self.pool, &self.pool.carriers, self.carrier.index);
        let mut due = WakeList::new();
        let predecessor = carriers.spares.lock().started(index, thread::current());
        drop(predecessor);
        let mut called = true;
        // A task that was woken during the poll that has just ended, and the one that has its place.
        let (mut woken, mut next) = (None, None);
        // A worker that a spare is waiting to take over, or that has to make way for another.
        let mut recalled: Option<Box<OwnedWorker>> = None;
        loop {
            let mut spares = carriers.spares.lock();
            if std::mem::take(&mut called) {
                spares.arrived(index);
            }
            if spares.is_closed {
                return false;
            }
            if let Some(mut owned) = recalled.take() {
                carriers.assign(&mut spares, owned.index(), None);
                if let Some(other) = spares.needier(owned.index(), pool.workers()) {
                    std::mem::swap(other, &mut owned);
                }
                // The spare may have been called elsewhere meanwhile.
                match spares.successor(owned.index(), index) {
                    Some(spare) => spares.give(owned, spare),
                    None => recalled = Some(owned),
                }
            }
            let again = next.take_if(|_| spares.may_stay(index));
            let is_successor = again.is_some();
            let job = recalled.take().map(Job::Worker).or(again.map(Job::Poll));
            let job = job.or_else(|| spares.job_for(index));
            if let Some(Job::Worker(owned)) = &job {
                carriers.assign(&mut spares, owned.index(), Some(index));
            }
            // A new spare asks for the workers that it should take over.
            for &worker in spares.candidates_of(index).iter().filter(|_| job.is_none()) {
                if carriers.successor(&spares, worker) == Some(index) {
                    pool.scheduler.worker(worker).request_check_now();
                }
            }
            drop(spares);
            // Queued only now, so that this carrier is there to poll it again.
            woken.take().into_iter().for_each(|task| pool.scheduler.inject(task));
            next.take().into_iter().for_each(|start| staff(pool, start));

            let ended = match job {
                Some(Job::Worker(owned)) => {
                    self.carrier.set_team(owned.index() / TEAM);
                    pool.worker_awake(owned.index());
                    let probe = &self.carrier.probe;
                    match pool.scheduler.carry(owned, &self.holder, &mut due, probe, pool) {
                        LoopExit::HandedOff(paused) => Some((paused, true)),
                        LoopExit::Recalled(owned) => {
                            recalled = Some(owned);
                            None
                        }
                        LoopExit::Finished => {
                            pool.stop_threads();
                            return false;
                        }
                    }
                }
                Some(Job::Poll(start)) => Some(self.poll_in_lane(start, is_successor)),
                Some(Job::StandBy(team)) if carriers.spares.lock().is_first_thread(index) => {
                    pool.standbys.cancel(team);
                    None
                }
                Some(Job::StandBy(team)) => {
                    self.carrier.set_team(team);
                    (woken, next) = self.serve_as_standby(&mut due);
                    None
                }
                None if self.wait_as_spare() => {
                    called = true;
                    None
                }
                None => return true,
            };
            ended.into_iter().for_each(|ended| (woken, next) = self.finish(ended));
        }
    }

    /// Polls tasks that no worker is free for, until a poll is slow or the standby is no longer needed.
    /// Returns as [`Self::finish`] does.
    fn serve_as_standby(&self, due: &mut WakeList) -> (Option<Runnable>, Option<Start>) {
        let (pool, team) = (self.pool, self.carrier.team());
        self.carrier.give_if_new(Hint::Urgent);
        while let Some(start) = pool.standbys.wait(pool, team, due) {
            let (paused, was_slow) = self.poll_in_lane(start, false);
            let (woken, next) = self.finish((paused, was_slow));
            if was_slow || next.is_some() || !pool.standbys.has_room_for_another(pool, team) {
                return (woken, next);
            }
            woken.into_iter().for_each(|task| pool.scheduler.inject(task));
        }
        (None, None)
    }

    /// `is_successor` says that the poll takes over the core of one that has just ended.
    fn poll_in_lane(&self, Start { task, place }: Start, is_successor: bool) -> Ended {
        let Self { pool, carrier, .. } = *self;
        let (kind, group) = (task.poll_kind(), pool.groups.get(place.group));
        let (poll_id, thread) = (carrier.suspension.poll_id(), carrier.thread());
        let began = pool.now();
        if place.is_suspect {
            carrier.give_if_new(if is_successor { Hint::Patient } else { Hint::Prompt });
        } else {
            carrier.give_if_new(Hint::Urgent);
            group.note_unsuspected(kind);
        }
        let first_cpu = carrier.set_lane_poll(kind, place, began);
        carrier.enter_lane(poll_id, &pool.monitor);
        if place.is_suspect && !is_successor && pool.monitor.are_shares_taken.load(Relaxed) {
            // It may be owed another poll's share.
            pool.monitor.ask_for_shares();
        }
        carrier.probe.note_time(began.as_nanos() as u64);
        carrier.probe.count_poll();
        let is_only_dropped = task.is_cancelled();
        pool.park_hooks.iter().for_each(|hooks| hooks.before_lane_poll(pool));
        let paused = pool.scheduler.poll_without_worker(task, &carrier.probe, carrier.index);

        // Its age alone would make every poll slow on crowded cores, and treating them so would crowd
        // the cores further. So it has to have used the CPU, or have been seen blocked.
        let took = pool.now().saturating_sub(began);
        let is_measured = took >= pool.limits.long && sys::has_fine_cpu_time();
        let cpu = is_measured.then(|| thread.cpu_time()).flatten();
        let used = cpu.zip(first_cpu).map_or(took, |(last, first)| last.saturating_sub(first));
        let lasted = if carrier.is_known_slow(poll_id) { took } else { used };
        if self.is_declared.get() {
            return (paused, false);
        } else if lasted >= pool.limits.slice {
            carrier.note_slow(poll_id, group, kind);
        } else if place.is_suspect && !is_only_dropped {
            group.note_wrongly_suspected(kind);
        }
        if lasted >= pool.limits.long {
            pool.monitor.note_long_poll(carrier.team());
            pool.monitor.do_polls_compute.store(used >= pool.limits.long, Relaxed);
        }
        (paused, lasted >= pool.limits.slice)
    }

    /// Returns the task if it is ready again, and the poll that this carrier should make next.
    fn finish(&self, (paused, was_slow): Ended) -> (Option<Runnable>, Option<Start>) {
        let Self { pool, carrier, .. } = *self;
        let is_declared = self.is_declared.take();
        let was_slow = was_slow && !is_declared;
        let mut next = (!is_declared).then(|| self.leave_lane(was_slow)).flatten();
        if is_declared {
            pool.carriers.spares.lock().declared -= 1;
        }
        // Its next job may be a worker that has been stuck.
        carrier.give_if_new(pool.monitor.hint_for_workers());
        // A poll that was slow in a scope says nothing of those outside it.
        let class = carrier.lane_poll().0.class();
        let was_slow =
            was_slow && paused.as_ref().is_some_and(|it| it.task().poll_kind().class() == class);
        let mut woken = paused.and_then(|paused| {
            if was_slow {
                paused.task().set_has_been_slow();
            }
            paused.remember();
            paused.rest()
        });
        // Only a task that goes on at once is suspected for a slow poll. One that waits, as for its next
        // request, is likely to be quick next time.
        if let Some(task) = woken.take_if(|_| was_slow && pool.config.preempts()) {
            task.set_overran();
            let group = pool.groups.get(carrier.lane_poll().1.group);
            let earlier = queue(pool, group, task).and_then(|start| next.replace(start));
            earlier.into_iter().for_each(|start| staff(pool, start));
        }
        if next.is_none() && pool.monitor.any_is_suspended.load(Relaxed) {
            // A share of the CPU may be free.
            pool.monitor.ask_for_shares();
        }
        (woken, next)
    }

    /// Gives the current poll's place back, and returns the task that gets it.
    fn leave_lane(&self, was_slow: bool) -> Option<Start> {
        let Self { pool, carrier, .. } = *self;
        let place = carrier.lane_poll().1;
        if carrier.patient.end(&carrier.suspension) {
            carrier.give(Hint::Urgent);
        }
        carrier.count_stay(pool.now());
        carrier.charge(
            pool,
            pool.scheduler.classes().next().and_then(|_| carrier.thread().cpu_time()),
        );
        let next = pool.groups.get(place.group).leave(place, was_slow, pool);
        pool.park_hooks.iter().filter(|_| next.is_none()).for_each(|it| it.after_lane_poll(pool));
        next
    }

    /// Returns true when called, and false when the carrier is no longer needed.
    fn wait_as_spare(&self) -> bool {
        let (pool, index, since) = (self.pool, self.carrier.index, Instant::now());
        loop {
            let is_scarce = pool.carriers.spares.lock().holds_scarce_threads();
            let keep_alive = if is_scarce { Duration::ZERO } else { pool.config.keep_alive };
            let left = keep_alive.saturating_sub(since.elapsed());
            // The end of this thread would send its children their parent-death signal.
            let is_parent = left.is_zero() && sys::thread_has_children();
            let mut spares = pool.carriers.spares.lock();
            if !spares.is_spare(index) {
                return true;
            }
            if is_parent {
                pool.monitor.any_spare_has_children.store(true, Relaxed);
            }
            let surplus = !is_parent && spares.is_surplus(index);
            if spares.is_closed || (surplus && left.is_zero()) {
                spares.remove_spare(index);
                return false;
            }
            drop(spares);
            // Whoever makes a surplus has a timeout, so the warm spare needs none.
            if surplus { thread::park_timeout(left) } else { thread::park() }
        }
    }
}

/// Declares that the current poll blocks, if it is on a carrier. Its worker moves on at once, and it takes
/// no place and is not suspended. Beyond the limit on such polls it is a slow poll like any other.
pub(crate) fn leave_worker() {
    with_own(|own| {
        let Own { pool, carrier, .. } = *own;
        carrier.probe.mark_blocking();
        let (poll_id, owned) = (carrier.suspension.poll_id(), own.holder.surrender());
        // A worker that has just been taken leaves the poll a place, though it is not yet in the lane.
        let is_in_poll = carrier.is_in_lane() || own.holder.is_lost();
        if own.is_declared.get() || !is_in_poll {
            return;
        }
        let mut spares = pool.carriers.spares.lock();
        own.is_declared.set(spares.begin_declared());
        if let Some(owned) = owned {
            if !own.is_declared.get() {
                carrier.take_place(&pool.groups, pool.now());
                pool.config.preempts().then(|| pool.monitor.note_long_poll(carrier.team()));
                carrier.enter_lane(poll_id, &pool.monitor);
            }
            pass_on(pool, &mut spares, owned, carrier);
            drop(spares);
        } else if own.is_declared.get() {
            drop(spares);
            own.leave_lane(false).into_iter().for_each(|start| staff(pool, start));
        }
        if own.is_declared.get() && pool.config.preempts() {
            carrier.give_if_new(Hint::Patient);
        }
    });
}

/// Runs code that blocks on purpose. If it is within a poll on a carrier, the shutdown need not keep
/// for that poll what it may be waiting for. It does for a destructor.
pub(crate) fn count_as_blocking<R>(code: impl FnOnce() -> R) -> R {
    struct Counted;

    impl Drop for Counted {
        fn drop(&mut self) {
            with_own(|own| {
                own.blocking.set(false);
                own.pool.scheduler.end_blocking();
            });
        }
    }

    let mut _counted = None;
    with_own(|own| {
        if !destructor::is_running() && !own.blocking.replace(true) {
            own.pool.scheduler.begin_blocking();
            _counted = Some(Counted);
        }
    });
    code()
}

/// The means to interrupt threads with `signal`, or with the default one.
pub(crate) fn interrupter(signal: Option<i32>) -> io::Result<Interrupter> {
    Interrupter::new(signal, interrupted)
}

/// Runs in the signal handler, so everything that it reaches is async-signal-safe.
fn interrupted(in_libc: bool) {
    with_own(|own| {
        let suspension = &own.carrier.suspension;
        if suspension.is_requested() && !Critical::defer(|| interrupted(false)) {
            suspension.comply(in_libc);
        }
    });
}
