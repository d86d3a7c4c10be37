//! The life of a carrier.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, compiler_fence};
use std::time::{Duration, Instant};

use super::admission::Suspect;
use super::carrier::{Arrival, Beginning, Carrier};
use super::spare_pool::Job;
use super::{ThreadPool, VACANT};
use crate::driver::WakeList;
use crate::primitive::{per_thread, thread};
use crate::raw_task::{Paused, Runnable, destructor};
use crate::scheduler::{LeaseHolder, LoopExit, OwnedWorker, ThreadSource};
use crate::sys::{self, Critical, Hint, hints};

/// What a poll that ended without a worker says about its task.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    Quick,
    /// The poll was quick, though others of its kind have been long.
    WronglySuspected,
    /// Only a task that goes on at once is suspected for it. One that waits, as for its next request,
    /// is likely to be quick next time.
    Slow,
}

/// What a carrier knows of itself.
struct Own<'a> {
    pool: &'a ThreadPool,
    index: usize,
    carrier: &'a Carrier,
    holder: LeaseHolder<'a, OwnedWorker>,
    /// The current poll gave its worker away, so losing it was no overrun.
    left_worker: Cell<bool>,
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

pub(super) fn run(pool: &ThreadPool, index: usize) {
    struct Forget;

    impl Drop for Forget {
        fn drop(&mut self) {
            OWN.with(|own| own.store(ptr::null_mut(), Relaxed));
            compiler_fence(SeqCst);
        }
    }

    let carrier = pool.carrier(index);
    carrier.attach();
    if pool.lately_long.load(Relaxed) {
        carrier.give(Hint::Urgent);
    }
    pool.interrupter.iter().for_each(|interrupter| interrupter.admit(&carrier.target));
    let holder = carrier.lease.hold();
    let own = Own {
        pool,
        index,
        carrier,
        holder,
        left_worker: Cell::new(false),
        blocking: Cell::new(false),
    };
    OWN.with(|pointer| pointer.store(ptr::from_ref(&own).cast_mut().cast(), Release));
    let forget = Forget;
    let retired = own.serve();
    drop(forget);
    drop(own);
    // Only now may another thread have this entry.
    if retired {
        pool.spare_pool.lock().release(index);
    }
}

impl Own<'_> {
    /// Does jobs until the carrier retires, which returns true, or the runtime ends.
    fn serve(&self) -> bool {
        let Self { pool, index, carrier, .. } = *self;
        let mut due = WakeList::new();
        let predecessor = pool.spare_pool.lock().started(index, thread::current());
        drop(predecessor);
        let mut called = true;
        // A task that was woken during the long poll that has just ended, and the suspect that has
        // been given that poll's place.
        let (mut woken, mut next) = (None, None);
        // A worker that a spare is waiting to take over.
        let mut recalled: Option<Box<OwnedWorker>> = None;
        loop {
            let mut spare_pool = pool.spare_pool.lock();
            if std::mem::take(&mut called) {
                spare_pool.arrived(index);
            }
            if spare_pool.is_closed() {
                return false;
            }
            // A first thread is wanted for its worker.
            let stays = spare_pool.has_threads_to_spare() && !spare_pool.is_first_thread(index);
            let again = next.take_if(|_| stays);
            let kept =
                recalled.take().and_then(|owned| pool.give_back(&mut spare_pool, owned, index));
            let job = kept.map(Job::Worker).or(again.map(Job::Poll));
            let job = job.or_else(|| spare_pool.job_for(index));
            match &job {
                Some(Job::Worker(owned)) => {
                    pool.carrier_indices[owned.index()].store(index, Release)
                }
                Some(_) => {}
                None => pool.recall_for(&spare_pool, index),
            }
            drop(spare_pool);
            // Queued only now, so that this carrier is there to poll it again.
            woken.take().into_iter().for_each(|task| pool.scheduler.inject(task));
            let unstaffed = next.take().and_then(|suspect| pool.find_carrier(suspect));
            unstaffed.into_iter().for_each(|task| pool.leave_to_workers(task));

            let (paused, pace) = match job {
                Some(Job::Worker(owned)) => {
                    pool.worker_awake();
                    match pool.scheduler.carry(owned, &self.holder, &mut due, &carrier.probe, pool)
                    {
                        LoopExit::HandedOff(paused) => (paused, self.judge_hand_off()),
                        LoopExit::Recalled(owned) => {
                            recalled = Some(owned);
                            continue;
                        }
                        LoopExit::Finished => {
                            pool.stop_threads();
                            return false;
                        }
                    }
                }
                Some(Job::Poll(suspect)) => self.poll_apart(suspect, Hint::Patient),
                Some(Job::Admit(pick)) => match pool.admission.pop(pick) {
                    // It may be on trial, and then has to take the CPU from others.
                    Some(suspect) => self.poll_apart(suspect, Hint::Prompt),
                    None => continue,
                },
                Some(Job::StandBy) if pool.spare_pool.lock().is_first_thread(index) => {
                    pool.standbys.cancel();
                    continue;
                }
                Some(Job::StandBy) => match self.serve_as_standby(&mut due) {
                    Some(ended) => ended,
                    None => continue,
                },
                None if self.wait_as_spare() => {
                    called = true;
                    continue;
                }
                None => return true,
            };
            woken = self.leave_lane(paused, pace);
            pool.admission.give_place_back(pace);
            next = pool.next_suspect(woken.take_if(|task| task.overran() && pool.diverts()));
            if next.is_none() && pool.any_suspended.load(Relaxed) {
                // A share of the CPU may be free.
                let core = pool.config.hints.then(hints::current_core).flatten();
                pool.freed_core.store(core.unwrap_or(VACANT), Relaxed);
                pool.wake_monitor();
            }
        }
    }

    /// Polls tasks that no worker is free for, until it is no longer needed. A poll that was slow or the
    /// last is returned, still in the lane.
    fn serve_as_standby(&self, due: &mut WakeList) -> Option<(Option<Paused>, Pace)> {
        let Self { pool, carrier, .. } = *self;
        carrier.give_if_new(Hint::Urgent);
        loop {
            let task = pool.stand_by(due)?;
            carrier.set_arrival(Some(task.poll_kind()), Arrival::Unsuspected);
            let (paused, beginning) = self.poll_in_lane(task, || ());
            let pace = if self.was_long(beginning) { Pace::Slow } else { Pace::Quick };
            if pace == Pace::Slow || !pool.stays_on_standby() {
                return Some((paused, pace));
            }
            self.leave_lane(paused, pace).into_iter().for_each(|task| pool.scheduler.inject(task));
        }
    }

    /// For a poll that has lost its worker, and has now ended.
    fn judge_hand_off(&self) -> Pace {
        let Self { pool, carrier, .. } = *self;
        if self.left_worker.take() {
            return Pace::Quick;
        }
        let Some(beginning) = carrier.beginning() else { return Pace::Slow };
        if self.was_long(beginning) {
            return Pace::Slow;
        }
        pool.brief_polls.fetch_add(1, Relaxed);
        Pace::Quick
    }

    /// Whether the poll that has just ended used a slice of CPU time, or was seen blocked. Its age alone
    /// would make every poll long on crowded cores, and treating them so would crowd the cores further.
    fn was_long(&self, beginning: Beginning) -> bool {
        let Self { pool, carrier, .. } = *self;
        let (poll_id, slice) = (carrier.suspension.poll_id(), pool.limits.slice);
        let took = pool.now().saturating_sub(beginning.time);
        if took < pool.limits.long {
            return false;
        }
        let used = carrier
            .thread()
            .cpu_time()
            .zip(beginning.cpu)
            .map(|(to, from)| to.saturating_sub(from));
        let has_lasted = |least| carrier.is_known_long(poll_id) || used.unwrap_or(took) >= least;
        if has_lasted(pool.limits.long) {
            pool.long_polls.fetch_add(1, Relaxed);
        }
        used.filter(|&used| used >= pool.limits.long)
            .into_iter()
            .for_each(|used| pool.note_computing(used));
        let is_long = took >= slice && has_lasted(slice);
        if is_long {
            pool.note_long(carrier, poll_id);
        }
        is_long
    }

    /// Returns the task, if it is ready again.
    fn leave_lane(&self, paused: Option<Paused>, pace: Pace) -> Option<Runnable> {
        let Self { pool, carrier, .. } = *self;
        if carrier.patient.end(&carrier.suspension) || carrier.arrival().1.is_suspect() {
            // Its next job may be a worker that has been stuck.
            carrier.give(Hint::Urgent);
        }
        pool.standbys.in_lane.fetch_sub(1, Relaxed);
        let paused = paused?;
        paused.remember();
        paused.rest().inspect(|task| {
            if pace == Pace::Slow {
                task.set_overran();
            }
        })
    }

    /// Polls a task without a worker.
    fn poll_apart(&self, Suspect { task, repeats }: Suspect, hint: Hint) -> (Option<Paused>, Pace) {
        let Self { pool, carrier, .. } = *self;
        let (kind, is_for_its_kind) = (task.poll_kind(), !task.overran());
        carrier.give(hint);
        carrier.set_arrival(Some(kind), if repeats { Arrival::Repeat } else { Arrival::Admitted });
        let (paused, beginning) = self.poll_in_lane(task, || pool.admission.end_start());
        if self.was_long(beginning) {
            return (paused, Pace::Slow);
        }
        pool.sites.note_wrongly_suspected(kind);
        (paused, if is_for_its_kind { Pace::WronglySuspected } else { Pace::Quick })
    }

    fn poll_in_lane(&self, task: Runnable, entered: impl FnOnce()) -> (Option<Paused>, Beginning) {
        let Self { pool, carrier, .. } = *self;
        let beginning = Beginning { time: pool.now(), cpu: carrier.thread().cpu_time() };
        pool.enter_lane(carrier, carrier.suspension.poll_id());
        entered();
        carrier.probe.note_time(beginning.time.as_nanos() as u64);
        carrier.probe.count_poll();
        (pool.scheduler.poll(task, &carrier.probe), beginning)
    }

    /// Returns true when called, and false when the carrier is no longer needed.
    fn wait_as_spare(&self) -> bool {
        let since = Instant::now();
        loop {
            let is_scarce = self.pool.spare_pool.lock().holds_scarce_threads();
            let keep_alive = if is_scarce { Duration::ZERO } else { self.pool.config.keep_alive };
            let left = keep_alive.saturating_sub(since.elapsed());
            // The end of this thread would send its children their parent-death signal.
            let is_parent = left.is_zero() && sys::thread_has_children();
            let mut spare_pool = self.pool.spare_pool.lock();
            if !spare_pool.is_spare(self.index) {
                return true;
            }
            if is_parent {
                self.pool.any_spare_has_children.store(true, Relaxed);
                // The workers may be keeping it asleep.
                self.pool.wake_monitor();
            }
            let surplus = !is_parent && spare_pool.is_surplus(self.index);
            if spare_pool.is_closed() || (surplus && left.is_zero()) {
                spare_pool.remove_spare(self.index);
                return false;
            }
            drop(spare_pool);
            // Whoever makes a surplus has a timeout, so the warm spare needs none.
            if surplus { thread::park_timeout(left) } else { thread::park() }
        }
    }
}

/// Hands this thread's worker off at once, if it carries one.
pub(crate) fn leave_worker() {
    with_own(|own| {
        own.carrier.probe.mark_blocking();
        let poll_id = own.carrier.suspension.poll_id();
        let Some(owned) = own.holder.surrender() else { return };
        own.left_worker.set(true);
        own.carrier.set_arrival(None, Arrival::Other);
        own.pool.pass_on(&mut own.pool.spare_pool.lock(), owned, own.carrier);
        own.pool.enter_lane(own.carrier, poll_id);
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

/// Runs in the signal handler, so everything that it reaches is async-signal-safe.
pub(super) fn interrupted(in_libc: bool) {
    with_own(|own| {
        let suspension = &own.carrier.suspension;
        if suspension.is_requested() && !Critical::defer(|| interrupted(false)) {
            suspension.comply(in_libc);
        }
    });
}
