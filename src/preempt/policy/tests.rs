//! The rules of the policy together, on a simulated clock.

use std::collections::HashMap;
use std::time::Duration;

use super::bound::PATIENCE;
use super::shares::LONGEST_WAIT;
use super::simulated::{Workers, task};
use super::{
    Bound, Group, InspectSystem, Joined, LongPoll, MemoryWatch, Pacer, Shares, Start, Status,
    Supply,
};
use crate::preempt::simulated::{Doing, SimulatedThread, us};
use crate::preempt::{Inspect, Time};
use crate::raw_task::Id;
use crate::sys::Activity;
use crate::sys::resources::{CpuQuota, Memory};

const WORKERS: usize = 2;
const BOUND: usize = 8;
const GROUPS: usize = 3;
const STEP: Duration = us(500);
const MEGABYTE: u64 = 1 << 20;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Holds its memory throughout. Computes, and then does something else.
#[derive(Clone, Copy, Default)]
struct Job {
    group: usize,
    computes: Duration,
    then: (Doing, Duration),
    megabytes: u64,
}

fn computing(time: Duration) -> Job {
    Job { computes: time, ..Job::default() }
}

fn blocking(doing: Doing, time: Duration) -> Job {
    Job { then: (doing, time), ..Job::default() }
}

const ENDLESS: Duration = Duration::MAX;

#[derive(Default)]
struct Running {
    /// In the order of submission.
    number: usize,
    job: Job,
    thread: SimulatedThread,
    blocked_for: Duration,
}

impl Inspect for Running {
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

#[derive(Default)]
struct Machine {
    total: u64,
    /// What the polls hold, and what the rest of the program does.
    held: u64,
    other: u64,
    quota: Option<CpuQuota>,
    cpu: Duration,
}

impl InspectSystem for Machine {
    fn resident(&self) -> Option<u64> {
        Some(self.held + self.other)
    }

    fn memory(&self) -> Option<Memory> {
        Some(Memory { total: self.total, left: self.total.saturating_sub(self.resident()?) })
    }

    fn cpu_quota(&self) -> Option<CpuQuota> {
        self.quota
    }

    fn process_cpu_time(&self) -> Option<Duration> {
        Some(self.cpu)
    }
}

/// The polls that are not suspended share as many cores as there are workers.
struct Simulation {
    now: Time,
    machine: Machine,
    room: Workers,
    threads: usize,
    groups: [(Group, Bound); GROUPS],
    polls: Vec<LongPoll<Running>>,
    shares: Shares,
    memory: MemoryWatch,
    pacer: Pacer,
    waiting: HashMap<Id, Running>,
    submitted: usize,
    /// Each job's number and its end, in the order of those.
    ends: Vec<(usize, Time)>,
    most_polls: usize,
    most_held: u64,
}

impl Drop for Simulation {
    fn drop(&mut self) {
        self.groups.iter().flat_map(|(group, _)| group.close()).for_each(|task| task.cancel());
    }
}

impl Simulation {
    fn with(count: usize, job: Job) -> Self {
        let mut simulation = Self {
            now: Time::from_secs(1),
            machine: Machine { total: 1 << 40, ..Machine::default() },
            room: Workers::new(WORKERS, BOUND),
            threads: 500,
            groups: std::array::from_fn(|index| {
                (Group::new(index, Default::default()), Bound::default())
            }),
            polls: Vec::new(),
            shares: Shares::new(ms(1)),
            memory: MemoryWatch::new(32 * MEGABYTE),
            pacer: Pacer::default(),
            waiting: HashMap::new(),
            submitted: 0,
            ends: Vec::new(),
            most_polls: 0,
            most_held: 0,
        };
        simulation.submit(count, job);
        simulation
    }

    /// Queues suspects.
    fn submit(&mut self, count: usize, job: Job) {
        for _ in 0..count {
            let task = task();
            self.waiting
                .insert(task.id(), Running { number: self.submitted, job, ..Running::default() });
            self.submitted += 1;
            if let Joined::Starts(start) = self.groups[job.group].0.join(task, true, &self.room) {
                self.start(start);
            }
        }
    }

    fn start(&mut self, Start { task, place }: Start) {
        let running = self.waiting.remove(&task.id()).unwrap();
        task.cancel();
        self.machine.held += running.job.megabytes * MEGABYTE;
        let mut poll = LongPoll::new(running.number, running, place, self.now);
        self.groups[place.group].1.note_started(&mut poll);
        self.polls.push(poll);
        self.most_polls = self.most_polls.max(self.polls.len());
        self.most_held = self.most_held.max(self.machine.held);
    }

    /// What the monitor does.
    fn look(&mut self) {
        let Self { polls, machine, now, .. } = self;
        let now = *now;
        let used = self.shares.observe(polls, false, now);
        self.pacer.refresh(machine, now);
        let shares = self.pacer.shares(machine, WORKERS, used, now);
        self.shares.assign(polls, shares, now);
        let due = polls.iter_mut().filter(|poll| poll.is_due_to_suspend(now));
        due.for_each(|poll| poll.set(Status::Waiting, now));
        let free =
            shares.saturating_sub(polls.iter().filter(|it| it.status == Status::Computing).count());
        let due = polls.iter_mut().filter(|poll| poll.is_due_to_resume());
        due.take(free).for_each(|poll| poll.note_resumed(now));

        polls.sort_by_key(|poll| poll.place.group);
        self.memory.look(machine, polls, WORKERS, now);
        let (threads, memory) =
            (self.threads as isize - polls.len() as isize, self.memory.pressure);
        let supply = Supply { workers: WORKERS, usual_bound: BOUND, threads, memory };
        let mut starts = Vec::new();
        for (group, bound) in &mut self.groups {
            let first = polls.partition_point(|poll| poll.place.group < group.index);
            let end = polls.partition_point(|poll| poll.place.group <= group.index);
            bound.review(group, &mut polls[first..end], supply, now);
            let mut frees = Bound::frees_newest_place(&polls[first..end]);
            starts.extend(std::iter::from_fn(|| {
                group.try_next(std::mem::take(&mut frees), &self.room)
            }));
        }
        starts.into_iter().for_each(|start| self.start(start));
    }

    fn step(&mut self) {
        self.now += STEP;
        let computes = |it: &Running| it.thread.cpu < it.job.computes;
        let awake = self.polls.iter().filter(|poll| poll.status != Status::Waiting);
        let runnable = awake.filter(|poll| computes(&poll.thread)).count().max(WORKERS);
        for poll in self.polls.iter_mut().filter(|poll| poll.status != Status::Waiting) {
            let it = &mut poll.thread;
            if computes(it) {
                let time = STEP * WORKERS as u32 / runnable as u32;
                it.thread.pass(time);
                self.machine.cpu += time;
            } else {
                (it.thread.doing, it.blocked_for) = (it.job.then.0, it.blocked_for + STEP);
            }
        }
        let has_ended = |it: &Running| !computes(it) && it.blocked_for >= it.job.then.1;
        for poll in self.polls.extract_if(.., |it| has_ended(&it.thread)).collect::<Vec<_>>() {
            let (group, bound) = &mut self.groups[poll.place.group];
            bound.note_ended(&poll);
            let next = group.leave(poll.place, self.now - poll.arrived_at >= ms(1), &self.room);
            self.machine.held -= poll.thread.job.megabytes * MEGABYTE;
            self.ends.push((poll.thread.number, self.now));
            next.into_iter().for_each(|start| self.start(start));
        }
        self.look();
    }

    fn run(&mut self, time: Duration) {
        let end = self.now + time;
        self.run_until(|it| it.now >= end);
    }

    /// Returns how long it took.
    #[track_caller]
    fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        while !is_done(self) {
            assert!(self.now - start < Duration::from_secs(100), "it never happened");
            self.step();
        }
        self.now - start
    }

    /// Submits one job, and returns how long it took to end.
    #[track_caller]
    fn time(&mut self, job: Job) -> Duration {
        let number = self.submitted;
        self.submit(1, job);
        self.run_until(|it| it.ends.iter().any(|&(ended, _)| ended == number))
    }

    fn cpu_of_group(&self, group: usize) -> Duration {
        self.polls.iter().filter(|it| it.place.group == group).map(|it| it.thread.thread.cpu).sum()
    }
}

#[test]
fn a_batch_that_computes_runs_as_in_a_fixed_pool() {
    for (jobs, millis) in [(200, 30), (600, 5), (30, 200)] {
        let mut simulation = Simulation::with(jobs, computing(ms(millis)));
        let start = simulation.now;
        let last = simulation.run_until(|it| it.ends.len() == jobs);
        let mean = simulation.ends.iter().map(|&(_, at)| at - start).sum::<Time>() / jobs as u32;
        let in_a_pool = ms(millis) * (jobs / WORKERS) as u32;
        assert!(last <= in_a_pool * 108 / 100, "{jobs} of {millis} ms: {last:?}");
        assert!(
            mean <= (in_a_pool + ms(millis)) / 2 * 115 / 100,
            "{jobs} of {millis} ms: {mean:?}"
        );
        assert!(simulation.most_polls <= 2 * WORKERS + 1, "{millis} ms: {}", simulation.most_polls);
    }
}

#[test]
fn polls_that_block_fill_the_bound_and_no_more() {
    for doing in [Doing::Sleeping, Doing::WaitingForLock] {
        let mut simulation = Simulation::with(100, blocking(doing, ms(100)));
        simulation.run_until(|it| it.ends.len() == 100);
        assert!((BOUND - 1..=BOUND).contains(&simulation.most_polls), "{}", simulation.most_polls);
    }
}

#[test]
fn the_bound_grows_while_no_poll_ends_and_falls_back_as_they_do() {
    let mut simulation = Simulation::with(40, blocking(Doing::WaitingForLock, ms(2000)));
    simulation.run(PATIENCE - ms(10));
    assert!(simulation.most_polls <= BOUND);
    assert!(simulation.run_until(|it| it.polls.len() == 40) <= 6 * PATIENCE);
    simulation.run_until(|it| it.ends.len() == 40);
    simulation.most_polls = 0;
    simulation.submit(40, blocking(Doing::Sleeping, ms(50)));
    simulation.run_until(|it| it.ends.len() == 80);
    assert!(simulation.most_polls <= BOUND);
}

#[test]
fn very_long_jobs_stop_multiplying_once_one_has_ended() {
    let mut simulation = Simulation::with(100, computing(ms(1000)));
    simulation.run_until(|it| it.ends.len() == 40);
    assert!(simulation.polls.len() <= 2 * WORKERS, "{}", simulation.polls.len());
}

#[test]
fn every_task_starts_in_the_end_whatever_the_bound_and_the_budget() {
    for (bound, megabytes) in [(BOUND, 0), (BOUND, 50), (WORKERS, 0)] {
        for job in [computing(ENDLESS), blocking(Doing::WaitingForLock, ENDLESS)] {
            let mut simulation = Simulation::with(0, job);
            simulation.room = Workers::new(WORKERS, bound);
            simulation.submit(30, Job { megabytes, ..job });
            assert!(simulation.run_until(|it| it.waiting.is_empty()) <= 16 * PATIENCE);
        }
    }
}

#[test]
fn endless_polls_keep_no_suspect_waiting_while_others_of_their_group_end() {
    let mut simulation = Simulation::with(WORKERS + 3, computing(ENDLESS));
    for _ in 0..10 {
        let group = &simulation.groups[0].0;
        let next = group.leave(group.take_place(), true, &simulation.room);
        next.into_iter().for_each(|start| simulation.start(start));
        simulation.run(ms(100));
    }
    assert!(simulation.waiting.is_empty());
}

#[test]
fn a_group_that_never_ends_leaves_threads_for_the_others() {
    let mut simulation = Simulation::with(100, blocking(Doing::WaitingForLock, ENDLESS));
    simulation.threads = 20;
    for _ in 0..50 {
        simulation.submit(1, blocking(Doing::WaitingForLock, ENDLESS));
        simulation.run(ms(100));
    }
    assert!((20..=21).contains(&simulation.polls.len()), "{}", simulation.polls.len());
    assert!(simulation.time(Job { group: 1, ..computing(ms(5)) }) <= ms(6));
}

#[test]
fn the_newest_task_has_a_place_and_the_oldest_is_not_passed_for_ever() {
    let mut simulation = Simulation::with(30, blocking(Doing::Sleeping, ms(200)));
    simulation.run(ms(650));
    assert!(simulation.time(Job::default()) <= ms(1));

    // All other places stay taken, and slow polls keep ending.
    let mut simulation = Simulation::with(0, Job::default());
    for _ in 0..BOUND - 1 {
        simulation.submit(1, blocking(Doing::Sleeping, ENDLESS));
        simulation.run(ms(5));
    }
    for _ in 0..200 {
        simulation.submit(1, blocking(Doing::Sleeping, ms(20)));
        simulation.run(ms(5));
    }
    assert!(simulation.ends.iter().filter(|&&(number, _)| number < BOUND + 10).count() >= 10);
}

#[test]
fn groups_share_the_cores_evenly_whatever_their_numbers() {
    let mut simulation = Simulation::with(20, computing(ENDLESS));
    simulation.submit(2, Job { group: 1, ..computing(ENDLESS) });
    simulation.submit(5, Job { group: 2, ..computing(ENDLESS) });
    simulation.run(ms(20_000));
    let parts = [0, 1, 2].map(|group| simulation.cpu_of_group(group));
    assert!(parts.iter().all(|&part| part > ms(20_000) * WORKERS as u32 / 4), "{parts:?}");
}

#[test]
fn a_short_step_never_waits_for_a_batch() {
    let mut simulation = Simulation::with(100, computing(ms(100)));
    for _ in 0..50 {
        simulation.run(ms(37));
        assert!(simulation.time(Job { group: 1, ..computing(ms(5)) }) <= ms(9));
    }
}

#[test]
fn a_poll_that_nobody_expected_to_be_slow_passes_the_older_ones_of_its_group() {
    let mut simulation = Simulation::with(WORKERS, computing(ms(200)));
    simulation.run(ms(20));
    let (task, job) = (task(), computing(ms(5)));
    simulation.waiting.insert(task.id(), Running { number: WORKERS, job, ..Running::default() });
    simulation.start(Start { task, place: simulation.groups[0].0.take_place() });
    assert!(simulation.run_until(|it| it.ends.len() == 1) <= ms(7));
}

#[test]
fn no_poll_stays_suspended_for_long_and_no_more_compute_than_there_are_shares() {
    let mut simulation = Simulation::with(12, computing(ENDLESS));
    simulation.run(ms(3000));
    for _ in 0..2000 {
        simulation.step();
        let waiting = || simulation.polls.iter().filter(|poll| poll.status == Status::Waiting);
        assert_eq!(waiting().count(), 12 - WORKERS);
        assert!(waiting().all(|poll| simulation.now - poll.since <= LONGEST_WAIT * 6 / 5));
    }
}

#[test]
fn a_wait_for_a_lock_soon_runs_every_possible_holder() {
    let mut simulation = Simulation::with(12, computing(ENDLESS));
    simulation.run(ms(3000));
    let cpu = |it: &Simulation| -> HashMap<_, _> {
        it.polls.iter().map(|poll| (poll.thread.number, poll.thread.thread.cpu)).collect()
    };
    let before = cpu(&simulation);
    simulation.submit(1, Job { group: 1, ..blocking(Doing::WaitingForLock, ENDLESS) });
    let took = simulation.run_until(|it| before.iter().all(|(number, &was)| cpu(it)[number] > was));
    assert!(took <= ms(15), "{took:?}");
}

#[test]
fn the_budget_lowers_the_bound_but_not_for_what_the_rest_of_the_program_took() {
    let large = Job { megabytes: 50, ..blocking(Doing::Sleeping, ms(20)) };
    let mut simulation = Simulation::with(400, large);
    simulation.run_until(|it| it.ends.len() == 400);
    assert!(simulation.most_polls <= 2 * WORKERS + 1, "{}", simulation.most_polls);

    let mut simulation = Simulation::with(1000, blocking(Doing::Sleeping, ms(20)));
    simulation.run(ms(100));
    simulation.machine.other = 100 * MEGABYTE;
    simulation.run(ms(200));
    assert!(simulation.polls.len() >= BOUND - 1);
}

#[test]
fn polls_that_never_end_stop_short_of_the_memory_limit() {
    let mut simulation = Simulation::with(0, Job::default());
    simulation.machine.total = 1000 * MEGABYTE;
    simulation.submit(200, Job { megabytes: 20, ..blocking(Doing::Sleeping, ENDLESS) });
    simulation.run(ms(30_000));
    assert!((400..1000).contains(&(simulation.most_held / MEGABYTE)), "{}", simulation.most_held);
}

#[test]
fn memory_that_the_rest_of_the_program_takes_stops_no_task_for_good() {
    let mut simulation = Simulation::with(3, blocking(Doing::WaitingForLock, ENDLESS));
    simulation.machine.total = 1000 * MEGABYTE;
    simulation.run(ms(200));
    simulation.machine.other = 600 * MEGABYTE;
    simulation.run(ms(20));
    simulation.submit(5, computing(ms(20)));
    simulation.run_until(|it| it.ends.len() == 5);
}

#[test]
fn slow_polls_leave_some_of_a_cpu_quota_in_every_period_and_use_the_rest() {
    for quota in [ms(20), ms(50), ms(150)] {
        let mut simulation = Simulation::with(6, computing(ENDLESS));
        simulation.machine.quota = Some(CpuQuota { time: quota, period: ms(100) });
        simulation.run(ms(2000));
        for _ in 0..20 {
            let before = simulation.machine.cpu;
            simulation.run(ms(100));
            let used = simulation.machine.cpu - before;
            assert!((quota * 8 / 10..quota).contains(&used), "{used:?} of {quota:?}");
        }
    }
}
