//! The long lane: the polls that hold a place. The monitor observes them here, and does as the policy says.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::classes::ClassWatch;
use crate::preempt::policy::{
    Bound, GROUPS, Group, InspectSystem, LongPoll, MemoryWatch, Pacer, Pressure, Room, Shares,
    Status, Supply, TURN,
};
use crate::preempt::threads::Job;
use crate::preempt::threads::suspension::{LONGEST_SUSPENSION, LongPollId, State};
use crate::preempt::{Config, Inspect, ThreadPool, Time};
use crate::probe::Kind;
use crate::sys::interrupt::{Held, Interrupter};
use crate::sys::resources::{self, CpuQuota, Memory};
use crate::sys::{self, Activity, Hint, Stop, Thread};

/// None of its vectors outgrows its first capacity.
pub(super) struct Lane {
    /// Between looks, in the order of their groups.
    polls: Vec<LongPoll<Member>>,
    /// By carrier: its latest poll in the lane.
    seen: Vec<Option<LongPollId>>,
    looked_at: Time,
    observed_at: Time,
    /// By group.
    bounds: Vec<Bound>,
    /// The tasks that wait for a place, and the threads that polls may have, when those were last known.
    waiting: usize,
    threads: usize,
    shares: Shares,
    classes: ClassWatch,
    memory: MemoryWatch,
    pacer: Pacer,
}

/// What it takes to act on a poll.
#[derive(Default)]
pub(super) struct Member {
    pub(super) thread: Thread,
    poll_id: LongPollId,
    /// Keeps the poll suspended, where the system does that from outside.
    held: Option<Held>,
}

impl Inspect for Member {
    fn cpu_time(&self) -> Option<Duration> {
        self.thread.cpu_time()
    }

    fn activity(&self) -> Activity {
        self.thread.activity()
    }

    fn may_wait_for_lock(&self) -> bool {
        self.thread.may_wait_for_lock()
    }
}

impl InspectSystem for Config {
    fn resident(&self) -> Option<u64> {
        resources::resident()
    }

    fn memory(&self) -> Option<Memory> {
        resources::memory(self.cgroup.as_deref())
    }

    fn cpu_quota(&self) -> Option<CpuQuota> {
        resources::cpu_quota(self.cgroup.as_deref())
    }

    fn process_cpu_time(&self) -> Option<Duration> {
        resources::process_cpu_time()
    }
}

impl Lane {
    pub(super) fn new(pool: &ThreadPool) -> Self {
        let most = pool.config.max_carriers;
        Self {
            polls: Vec::with_capacity(most),
            seen: Vec::with_capacity(most),
            looked_at: Time::ZERO,
            observed_at: Time::ZERO,
            bounds: Vec::with_capacity(GROUPS),
            waiting: 0,
            threads: pool.config.max_threads,
            shares: Shares::new(pool.limits.slice),
            classes: ClassWatch::new(pool),
            memory: MemoryWatch::new(pool.config.memory_budget),
            pacer: Pacer::default(),
        }
    }

    fn count(&self, status: Status) -> usize {
        self.polls.iter().filter(|poll| poll.status == status).count()
    }

    /// A bit for each team that has a poll here, if some slow poll computes or some group may be at its bound.
    pub(super) fn teams_in_use(&self, pool: &ThreadPool) -> u64 {
        let is_full = self.polls.len() + pool.workers() > pool.site_bound();
        let is_in_use = is_full || self.waiting > 0 || self.polls.iter().any(LongPoll::wants_share);
        let teams = self.polls.iter().map(|poll| 1 << pool.carriers.get(poll.carrier).team());
        // Tasks may wait for a moment in which there is no poll.
        if is_in_use { teams.fold(0, |all, team| all | team).max(1) } else { 0 }
    }

    /// Whether memory has run out, so that no more polls may lose their workers.
    pub(super) fn is_at_limit(&self) -> bool {
        self.memory.pressure == Pressure::AtLimit
    }

    /// `is_held_up` says that a thread outside the lane may be waiting for a suspended poll.
    pub(super) fn look(
        &mut self,
        pool: &ThreadPool,
        now: Time,
        is_held_up: bool,
        next: &mut Duration,
    ) {
        let rest = Shares::rest(&self.polls, self.looked_at, now);
        pool.monitor.owes_a_look.store(rest.is_some(), Relaxed);
        if let Some(rest) = rest {
            *next = rest.min(*next);
            return;
        }
        self.looked_at = now;
        let workers = pool.workers();
        let mut has_changed = self.remove_ended(pool, now) | self.add_new(pool, now);
        // Before any poll is seen to compute, for without a quota there may be no later look.
        if pool.interrupter.is_some() && !self.polls.is_empty() {
            self.pacer.refresh(&pool.config, now);
        }
        let waiting = pool.groups.iter().map(Group::waiting).sum();
        has_changed |= std::mem::replace(&mut self.waiting, waiting) == 0 && waiting > 0;
        let is_crowded = self.polls.len() > workers || waiting > 0;
        let has_new_order = self.classes.look(pool, &mut self.polls, now, next);
        if (is_crowded && (has_changed || is_held_up))
            || has_new_order
            || now - self.observed_at >= self.tick(now) * 3 / 4
        {
            self.observe(pool, is_held_up, now);
        }
        self.polls.sort_unstable_by_key(|poll| poll.place.group);
        self.memory.look(&pool.config, &self.polls, workers, now);
        self.apply_bounds(pool, now);
        let are_taken = self.count(Status::Computing) >= workers && pool.interrupter.is_some();
        pool.monitor.are_shares_taken.store(are_taken, Relaxed);
        pool.monitor.any_is_suspended.store(self.count(Status::Waiting) > 0, Relaxed);

        // A few polls that are known to be slow need no more looks, and let the monitor sleep.
        let is_open = |poll: &LongPoll<Member>| {
            let is_known = pool.carriers.get(poll.carrier).is_known_slow(poll.thread.poll_id);
            !is_known || poll.status == Status::Waiting || self.pacer.has_quota()
        };
        if is_crowded || self.polls.iter().any(is_open) {
            *next = self.tick(now).saturating_sub(now - self.observed_at).min(*next);
        }
    }

    fn tick(&self, now: Time) -> Duration {
        let is_paced = self.pacer.has_quota() && self.polls.iter().any(LongPoll::wants_share);
        self.shares.tick(&self.polls, now).min(if is_paced { TURN / 5 } else { TURN })
    }

    /// Returns whether a poll has ended, or has resumed by itself.
    fn remove_ended(&mut self, pool: &ThreadPool, now: Time) -> bool {
        let mut has_changed = false;
        self.polls.retain_mut(|poll| {
            let (member, since) = (&mut poll.thread, poll.since);
            let suspension = &pool.carriers.get(poll.carrier).suspension;
            if member.held.is_some() && now - since >= LONGEST_SUSPENSION {
                suspension.resume(member.poll_id);
                member.held = None;
            }
            let (poll_id, state) = suspension.load();
            let goes_on = poll_id == member.poll_id;
            if !goes_on {
                bound_of(&mut self.bounds, poll.place.group).note_ended(poll);
            } else if poll.status == Status::Waiting && state == State::Running {
                poll.note_running(now);
            }
            has_changed |= !goes_on || poll.since != since;
            goes_on
        });
        has_changed
    }

    /// Returns whether there was a new poll.
    fn add_new(&mut self, pool: &ThreadPool, now: Time) -> bool {
        let mut has_changed = false;
        for index in pool.monitor.arrivals.iter(0, pool.carriers.count()) {
            pool.monitor.arrivals.remove(index);
            let carrier = pool.carriers.get(index);
            let (poll_id, state) = carrier.suspension.load();
            self.seen.resize(self.seen.len().max(index + 1), None);
            if state != State::Out && self.seen[index].replace(poll_id) != Some(poll_id) {
                // The carrier's last poll may have ended since it was looked at.
                self.polls.retain(|poll| poll.carrier != index);
                let member = Member { thread: carrier.thread(), poll_id, held: None };
                let mut poll = LongPoll::new(index, member, carrier.lane_poll().1, now);
                bound_of(&mut self.bounds, poll.place.group).note_started(&mut poll);
                self.polls.push(poll);
                has_changed = true;
            }
        }
        has_changed
    }

    fn observe(&mut self, pool: &ThreadPool, is_held_up: bool, now: Time) {
        self.observed_at = now;
        let used = self.shares.observe(&mut self.polls, is_held_up, now);
        // A poll that began without a worker may be quick, so it has a slice before it waits for others.
        for poll in self.polls.iter().filter(|poll| poll.is_slow(pool.limits.slice)) {
            let (carrier, poll_id) = (pool.carriers.get(poll.carrier), poll.thread.poll_id);
            let (kind, place) = carrier.lane_poll();
            if !carrier.is_known_slow(poll_id) && carrier.suspension.poll_id() == poll_id {
                carrier.note_slow(poll_id, pool.groups.get(place.group), kind);
                if !carrier.has_hint(Hint::Patient) {
                    carrier.make_patient(poll_id);
                }
            }
        }
        let any_computes = self.polls.iter().any(LongPoll::wants_share);
        pool.monitor.do_polls_compute.fetch_or(any_computes, Relaxed);
        if let Some(interrupter) = pool.interrupter.filter(|_| any_computes) {
            let shares = self.pacer.shares(&pool.config, pool.workers(), used, now);
            self.share(pool, interrupter, shares, now);
        }
    }

    /// Tells each group what it is allowed, and starts the tasks for which that makes room.
    fn apply_bounds(&mut self, pool: &ThreadPool, now: Time) {
        let is_idle = self.polls.is_empty() && self.waiting == 0;
        let mut spares = (!is_idle).then(|| pool.carriers.spares.try_lock()).flatten();
        self.threads =
            spares.as_ref().map_or(self.threads, |it| it.threads_for_polls(pool.workers()));
        let supply = Supply {
            workers: pool.workers(),
            usual_bound: pool.site_bound(),
            threads: self.threads as isize - self.polls.len() as isize,
            memory: self.memory.pressure,
        };
        for group in pool.groups.iter() {
            let first = self.polls.partition_point(|poll| poll.place.group < group.index);
            let end = self.polls.partition_point(|poll| poll.place.group <= group.index);
            let polls = &mut self.polls[first..end];
            let supply = Supply { usual_bound: pool.usual_bound(group.class), ..supply };
            if bound_of(&mut self.bounds, group.index).review(group, polls, supply, now) {
                pool.monitor.withheld_hand_offs.fetch_add(1, Relaxed);
            }
            let mut frees = Bound::frees_newest_place(polls);
            while let Some(spares) = spares.as_mut().filter(|it| it.has_room_for_a_job())
                && group.waiting() > 0
                && let Some(start) = group.try_next(std::mem::take(&mut frees), pool)
            {
                spares.push_job(Job::Poll(start));
            }
        }
    }

    pub(super) fn resume_all(&mut self, pool: &ThreadPool) {
        for poll in self.polls.iter_mut().filter(|poll| poll.status == Status::Waiting) {
            resume(pool, poll, pool.now());
        }
    }

    /// Suspends the computing polls that have no share, and resumes those that have one.
    fn share(&mut self, pool: &ThreadPool, interrupter: Interrupter, shares: usize, now: Time) {
        let ranks = self.polls.iter().filter(|it| it.wants_share()).map(|it| it.own_standing.rank);
        let has_choice = ranks.clone().count() > shares && ranks.clone().min() != ranks.max();
        for poll in &mut self.polls {
            let known = poll.core.filter(|_| poll.status == Status::Waiting);
            let is_asked = has_choice && poll.wants_share();
            poll.core =
                is_asked.then(|| known.or_else(|| sys::core_of(poll.thread.thread))).flatten();
        }
        self.shares.assign(&mut self.polls, shares, now);
        for poll in self.polls.iter_mut().filter(|poll| poll.is_due_to_suspend(now)) {
            // A signal would cut some system calls short, so this is checked at the last moment.
            let (activity, poll_id) = (poll.thread.activity(), poll.thread.poll_id);
            if activity == Activity::Blocked {
                poll.note_blocked(now);
                continue;
            }
            let may_be_in_a_call = activity == Activity::Unknown || poll.makes_blocking_calls;
            match pool.carriers.get(poll.carrier).suspend(poll_id, interrupter, may_be_in_a_call) {
                Stop::Held(held) => poll.thread.held = Some(held),
                // The next look finds a poll that declined running, and others get their turn meanwhile.
                Stop::Asked | Stop::Declined => {}
                Stop::Failed => break,
            }
            poll.set(Status::Waiting, now);
        }
        let free = shares.saturating_sub(self.count(Status::Computing));
        for poll in self.polls.iter_mut().filter(|poll| poll.is_due_to_resume()).take(free) {
            resume(pool, poll, now);
        }
    }
}

fn bound_of(bounds: &mut Vec<Bound>, group: usize) -> &mut Bound {
    bounds.resize(bounds.len().max(group + 1), Bound::default());
    &mut bounds[group]
}

fn resume(pool: &ThreadPool, poll: &mut LongPoll<Member>, now: Time) {
    let (member, suspension) = (&mut poll.thread, &pool.carriers.get(poll.carrier).suspension);
    if member.held.is_some() || suspension.load() == (member.poll_id, State::Suspended) {
        pool.record(Kind::Suspension, member.thread, pool.now() - poll.since);
    }
    suspension.resume(member.poll_id);
    member.held = None;
    poll.note_resumed(now);
}
