//! The long lane: the polls that have no worker. This file observes them and acts on them, and the
//! others decide.
//!
//! | File | Decides |
//! |---|---|
//! | `intake.rs` | When a suspect may start, and whether polls may still be handed off |
//! | `turns.rs` | Which polls compute, and which are suspended |
//! | `memory.rs` | Whether the polls hold too much memory |
//! | `quota.rs` | Whether they have to pause for a CPU quota |

mod intake;
mod memory;
mod poll;
mod quota;
#[cfg(all(test, not(unstall_loom)))]
mod tests;
mod turns;

use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::Duration;

use intake::{Intake, Supply};
use memory::{InspectMemory, MemoryWatch, Pressure};
use poll::{LongPoll, Status};
use quota::{InspectQuota, Pacer};
use turns::{SHORT_TURN, TICK, Turns};

use super::admission::{Backlog, Pick};
use super::carrier::Arrival;
use super::monitor::NextLook;
use super::spare_pool::Job;
use super::suspension::{LONGEST_SUSPENSION, LongPollId, State};
use super::{Config, ThreadPool, Time, VACANT};
use crate::probe::Kind;
use crate::sys::interrupt::{Held, Interrupter};
use crate::sys::resources::{self, CpuQuota, Memory};
use crate::sys::{Activity, Stop, Thread, hints};

pub(super) struct Lane {
    turns: Turns,
    intake: Intake,
    memory: MemoryWatch,
    pacer: Pacer,
    /// By carrier: its latest poll in the lane. Never outgrows its first capacity.
    members: Vec<Option<Member>>,
    /// The cores of the polls that this look has suspended. Never outgrows its first capacity.
    vacated: Vec<usize>,
    arrivals: u64,
    /// The threads that suspects could take, when that was last known.
    threads: usize,
    /// How many more polls may be handed off before the next look.
    hand_offs: usize,
    looks_soon: bool,
}

/// What the lane holds, and can take.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// The polls that compete for the cores, as far as is known, and those that do not.
    pub(super) computing: usize,
    pub(super) resting: usize,
    /// Some long poll computes, or some suspect waits.
    pub(super) is_in_use: bool,
    /// Every share is taken by a poll that has been computing for a while.
    pub(super) is_full: bool,
    /// How many more polls the memory allows.
    pub(super) hand_offs: usize,
}

/// What it takes to act on a poll.
struct Member {
    poll_id: LongPollId,
    thread: Thread,
    is_patient: bool,
    is_known_long: bool,
    /// The poll as it ended, if it was computing then, and the look that found that.
    ended: Option<(LongPoll, Time)>,
    /// Keeps the poll suspended, where the system does that from outside.
    held: Option<Held>,
}

fn member(members: &mut [Option<Member>], carrier: usize) -> &mut Member {
    members[carrier].as_mut().expect("every poll in the lane is a member")
}

impl InspectMemory for Config {
    fn resident(&self) -> Option<u64> {
        resources::resident()
    }

    fn memory(&self) -> Option<Memory> {
        resources::memory(self.cgroup.as_deref())
    }
}

impl InspectQuota for Config {
    fn cpu_quota(&self) -> Option<CpuQuota> {
        resources::cpu_quota(self.cgroup.as_deref())
    }

    fn process_cpu_time(&self) -> Option<Duration> {
        resources::process_cpu_time()
    }
}

impl Lane {
    pub(super) fn new(pool: &ThreadPool) -> Self {
        let most = pool.config.max_threads;
        Self {
            turns: Turns::new(most, pool.limits),
            intake: Intake::new(pool.limits),
            memory: MemoryWatch::new(pool.config.memory_budget),
            pacer: Pacer::default(),
            members: Vec::with_capacity(most),
            vacated: Vec::with_capacity(most + 1),
            arrivals: 0,
            threads: most,
            hand_offs: usize::MAX,
            looks_soon: false,
        }
    }

    pub(super) fn room(&self, pool: &ThreadPool, now: Time) -> Room {
        let polls =
            || self.turns.polls.iter().filter(|poll| pool.carrier(poll.carrier).is_in_lane());
        let runs = |poll: &&LongPoll| matches!(poll.status, Status::Arriving | Status::Computing);
        let is_steady = |poll: &&LongPoll| {
            poll.status != Status::Blocked
                && (poll.arrival.is_suspect() || now - poll.arrived_at >= 10 * SHORT_TURN)
        };
        let computing = polls().filter(runs).count();
        Room {
            computing,
            resting: polls().count().saturating_sub(computing),
            is_in_use: polls().any(LongPoll::wants_share) || pool.admission.waiting() > 0,
            is_full: polls().filter(is_steady).count() >= pool.scheduler.active_workers(),
            hand_offs: self.hand_offs,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.turns.polls.is_empty()
    }

    pub(super) fn has_suspended(&self) -> bool {
        self.turns.count(Status::Waiting) > 0
    }

    /// `held_up` says that a thread outside the lane may be waiting for a suspended poll. Returns the
    /// count of arrivals that it has caught up with.
    pub(super) fn look(
        &mut self,
        pool: &ThreadPool,
        now: Time,
        held_up: bool,
        next: &mut NextLook,
    ) -> u64 {
        // In this order, a suspect that is starting is counted at least once.
        let backlog = pool.admission.backlog();
        let arrivals = pool.arrivals.load(Acquire);
        let mut changed = self.remove_ended(pool, now);
        if std::mem::replace(&mut self.arrivals, arrivals) != arrivals {
            changed |= self.add_new(pool, now);
        }
        // Before any poll is seen to compute, for without a quota there may be no later look.
        if pool.interrupter.is_some() && !self.turns.polls.is_empty() {
            self.pacer.refresh(&pool.config, now);
        }
        let workers = pool.scheduler.active_workers();
        let is_crowded = self.turns.polls.len() > workers || backlog.waiting > 0;
        let is_urgent = is_crowded && (changed || held_up || backlog.arrived > 0);
        if is_urgent || now - self.turns.looked_at() >= self.tick(pool, now) * 3 / 4 {
            self.observe_and_share(pool, held_up, workers, now);
        }
        if self.turns.polls.iter().any(LongPoll::wants_share) {
            pool.note_computing(pool.limits.grace);
        }
        self.make_patient(pool, now, next);
        self.memory.look(&pool.config, &self.turns.polls, backlog.waiting > 0, workers, now);
        self.start_suspects(pool, backlog, workers, now);

        // A few polls that are known to be long need no more looks, and let the monitor sleep.
        let is_open = |poll: &LongPoll| {
            let is_known = self.members[poll.carrier].as_ref().is_some_and(|it| it.is_known_long);
            !is_known || poll.status == Status::Waiting || self.pacer.has_quota()
        };
        if is_crowded || self.turns.polls.iter().any(is_open) {
            next.within(self.tick(pool, now).saturating_sub(now - self.turns.looked_at()));
        }
        arrivals
    }

    fn tick(&self, pool: &ThreadPool, now: Time) -> Duration {
        let tick = self.turns.tick(now);
        if self.looks_soon {
            tick.min(pool.limits.grace)
        } else if self.pacer.has_quota() && self.turns.polls.iter().any(LongPoll::wants_share) {
            tick.min(TICK)
        } else {
            tick
        }
    }

    fn observe_and_share(&mut self, pool: &ThreadPool, held_up: bool, workers: usize, now: Time) {
        let thread = |carrier: usize| self.members[carrier].as_ref().map(|it| it.thread);
        let is_memory_short = self.memory.pressure != Pressure::Low;
        let used =
            self.turns.observe(|it| thread(it).unwrap_or_default(), held_up, is_memory_short, now);
        for poll in self.turns.polls.iter().filter(|poll| poll.is_long(pool.limits.slice)) {
            let member = member(&mut self.members, poll.carrier);
            if !std::mem::replace(&mut member.is_known_long, true) {
                pool.note_long(pool.carrier(poll.carrier), member.poll_id);
            }
        }
        let Some(interrupter) = pool.interrupter else { return };
        if self.turns.polls.iter().any(LongPoll::wants_share) {
            let may_run = self.pacer.allows(&pool.config, used, now);
            self.share(pool, interrupter, if may_run { self.pacer.limit(workers) } else { 0 }, now);
        }
    }

    fn start_suspects(&mut self, pool: &ThreadPool, backlog: Backlog, workers: usize, now: Time) {
        let is_needed = backlog.waiting > 0 || !self.turns.polls.is_empty();
        let mut spare_pool = is_needed.then(|| pool.spare_pool.try_lock()).flatten();
        self.threads =
            spare_pool.as_ref().map_or(self.threads, |it| it.threads_for_suspects(workers));
        let supply =
            Supply { places: workers, threads: self.threads, memory: self.memory.pressure };
        let plan = self.intake.plan(&self.turns.polls, backlog, supply, now);
        (self.hand_offs, self.looks_soon) = (plan.hand_offs, plan.look_soon);
        pool.admission.set_places(plan.places, plan.is_short);
        let Some(spare_pool) = &mut spare_pool else {
            self.looks_soon |= plan.oldest + plan.newest > 0;
            return self.intake.give_back(plan);
        };
        for (pick, count) in [(Pick::Newest, plan.newest), (Pick::Oldest, plan.oldest)] {
            for _ in 0..count {
                pool.admission.begin_start();
                spare_pool.push_job(Job::Admit(pick));
            }
        }
    }

    /// Returns whether a poll has ended, or has resumed by itself.
    fn remove_ended(&mut self, pool: &ThreadPool, now: Time) -> bool {
        let mut changed = false;
        for at in (0..self.turns.polls.len()).rev() {
            let poll = &mut self.turns.polls[at];
            let member = member(&mut self.members, poll.carrier);
            let suspension = &pool.carrier(poll.carrier).suspension;
            if member.held.is_some() && now - poll.since >= LONGEST_SUSPENSION {
                suspension.resume(member.poll_id);
                member.held = None;
            }
            let (poll_id, state) = suspension.load();
            if poll.status == Status::Waiting && state == State::Running {
                poll.note_running(now);
                changed = true;
            }
            if poll_id != member.poll_id {
                let poll = self.turns.polls.remove(at);
                member.ended = (poll.status == Status::Computing).then_some((poll, now));
                (member.held, changed) = (None, true);
                self.turns.note_ended(&poll, now);
            }
        }
        changed
    }

    /// Returns whether there was a new poll.
    fn add_new(&mut self, pool: &ThreadPool, now: Time) -> bool {
        let mut changed = false;
        for (index, carrier) in pool.carriers().enumerate() {
            let ((poll_id, state), last) =
                (carrier.suspension.load(), self.members.get(index).and_then(Option::as_ref));
            if state == State::Out || last.is_some_and(|last| last.poll_id == poll_id) {
                continue;
            }
            let (thread, (kind, arrival)) = (carrier.thread(), carrier.arrival());
            let cpu = thread.cpu_time().unwrap_or_default();
            let mut poll = LongPoll::new(index, kind.site(), arrival, cpu, now);
            let ended = last.and_then(|last| last.ended).filter(|&(_, at)| at == now);
            if let Some((ended, _)) = ended.filter(|_| arrival == Arrival::Repeat) {
                poll.take_over(&ended);
            }
            // The carrier's last poll may have ended since it was looked at.
            self.turns.polls.retain(|poll| poll.carrier != index);
            self.turns.polls.push(poll);
            let (is_patient, is_known_long) =
                (carrier.is_patient(), carrier.is_known_long(poll_id));
            self.members.resize_with(self.members.len().max(index + 1), || None);
            self.members[index] = Some(Member {
                poll_id,
                thread,
                is_patient,
                is_known_long,
                ended: None,
                held: None,
            });
            changed = true;
        }
        changed
    }

    /// A poll that began without a worker may be quick, so it has a slice before it waits for others.
    fn make_patient(&mut self, pool: &ThreadPool, now: Time, next: &mut NextLook) {
        for poll in &self.turns.polls {
            let member = member(&mut self.members, poll.carrier);
            if member.is_patient {
                continue;
            }
            member.is_patient =
                poll.status != Status::Arriving || now - poll.since >= pool.limits.slice;
            if member.is_patient {
                pool.carrier(poll.carrier).make_patient(member.poll_id);
            } else {
                next.within(pool.limits.slice);
            }
        }
    }

    pub(super) fn resume_all(&mut self, pool: &ThreadPool, now: Time) {
        for poll in self.turns.polls.iter_mut().filter(|poll| poll.status == Status::Waiting) {
            member(&mut self.members, poll.carrier).resume(pool, poll, None, now);
        }
    }

    /// Suspends the computing polls that have no share, and resumes those that have one.
    fn share(&mut self, pool: &ThreadPool, interrupter: Interrupter, shares: usize, now: Time) {
        self.vacated.clear();
        self.vacated.extend(Some(pool.freed_core.swap(VACANT, Relaxed)).filter(|&it| it != VACANT));
        self.turns.assign(shares, now);
        for poll in self.turns.due_to_suspend() {
            let member = member(&mut self.members, poll.carrier);
            let core = hints::core_of(member.thread);
            // A signal would cut some system calls short, so this is checked at the last moment.
            if core.is_none() && member.thread.activity() == Activity::Blocked {
                poll.note_blocked(&member.thread, now);
                continue;
            }
            let may_be_in_a_call = core.is_none() || poll.makes_blocking_calls;
            match pool.carrier(poll.carrier).suspend(member.poll_id, interrupter, may_be_in_a_call)
            {
                Stop::Held(held) => member.held = Some(held),
                // The next look finds a poll that declined running, and others get their turn meanwhile.
                Stop::Asked | Stop::Declined => {}
                Stop::Failed => break,
            }
            poll.note_suspended(now);
            self.vacated.extend(core.filter(|_| pool.config.hints));
        }
        for poll in self.turns.due_to_resume(shares) {
            member(&mut self.members, poll.carrier).resume(pool, poll, self.vacated.pop(), now);
        }
    }
}

impl Member {
    /// Sends the poll to `core`, which is about to be free. The kernel sees only busy cores, so it would
    /// often queue the poll behind another, and leave that core idle for a clock tick.
    fn resume(&mut self, pool: &ThreadPool, poll: &mut LongPoll, core: Option<usize>, now: Time) {
        let (since, suspension) = (poll.note_resumed(now), &pool.carrier(poll.carrier).suspension);
        let is_suspended = suspension.load() == (self.poll_id, State::Suspended);
        let waited = pool.now() - since;
        // It must stay suspended meanwhile, so its own timeout has to be far off.
        if let Some(core) = core.filter(|_| is_suspended && waited < LONGEST_SUSPENSION / 2) {
            hints::steer(self.thread, core, || suspension.wake_briefly());
        }
        if self.held.is_some() || is_suspended {
            pool.record(Kind::Suspension, self.thread, waited);
        }
        suspension.resume(self.poll_id);
        self.held = None;
    }
}
