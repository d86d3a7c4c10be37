//! The monitor's rules and the policy with a core for each of many workers, on a simulated clock that each
//! of the monitor's actions moves on by its cost. The loop around them is a copy of the monitor's.
//!
//! No action gets dearer with the cores, except the barrier. Linux interrupts the cores all at once, so each
//! adds three cache misses: to see what it runs, to queue the call, and to see it done. Contention in the
//! kernel and for the spare pool's lock is left out. To measure the costs on this machine, and print the
//! figures that follow:
//!
//! ```sh
//! cargo test --release --lib many_cores -- --ignored --nocapture
//! ```

mod costs;

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use costs::{Costs, RECORDED};

use super::rules::{Finding, Limits, MOST_HAND_OFFS, Sample, Watch};
use crate::preempt::policy::{LongPoll, Place, Shares, Status};
use crate::preempt::simulated::us;
use crate::preempt::{Inspect, TEAM, Time};
use crate::sys::Activity;

const SLICE: Duration = us(1000);
const START: Time = Duration::from_secs(1);

/// The monitor's clock.
#[derive(Default)]
struct Clock {
    costs: Costs,
    now: Cell<Time>,
    busy: Cell<Duration>,
}

impl Clock {
    fn new(costs: Costs) -> Rc<Self> {
        Rc::new(Self { costs, now: START.into(), ..Self::default() })
    }

    fn spend(&self, time: Duration) {
        self.now.set(self.now.get() + time);
        self.busy.set(self.busy.get() + time);
    }

    fn sleep(&self, time: Duration) {
        self.now.set(self.now.get() + time);
        self.spend(self.costs.sleep);
    }

    /// The part of a core that the monitor has used.
    fn load(&self) -> f64 {
        self.busy.get().div_duration_f64(self.now.get() - START)
    }
}

#[derive(Default)]
struct Thread {
    clock: Rc<Clock>,
    /// Its CPU time when it last began or ceased to compute, and since when it does.
    used: Duration,
    computes_since: Option<Time>,
}

impl Thread {
    fn used(&self) -> Duration {
        self.used + self.computes_since.map_or(Duration::ZERO, |since| self.clock.now.get() - since)
    }

    fn set_computing(&mut self, computes: bool) {
        (self.used, self.computes_since) = (self.used(), computes.then(|| self.clock.now.get()));
    }

    fn computing(clock: &Rc<Clock>) -> Self {
        Self { clock: clock.clone(), used: Duration::ZERO, computes_since: Some(clock.now.get()) }
    }
}

impl Inspect for Thread {
    fn cpu_time(&self) -> Option<Duration> {
        self.clock.spend(self.clock.costs.cpu_time);
        Some(self.used())
    }

    fn activity(&self) -> Activity {
        self.clock.spend(self.clock.costs.activity);
        if self.computes_since.is_some() { Activity::Runnable } else { Activity::Blocked }
    }

    fn may_wait_for_lock(&self) -> bool {
        self.clock.spend(self.clock.costs.activity);
        false
    }
}

/// What the workers do. Most polls take 20 µs.
#[derive(Clone, Copy, Default)]
struct Load {
    /// One in twenty takes 700 µs.
    has_long_polls: bool,
    /// When every worker begins a poll that never ends, and whether that computes.
    stall: Option<(Time, bool)>,
}

struct Worker {
    thread: Thread,
    watch: Watch,
    sample: Sample,
    poll_ends_at: Time,
    random: u64,
}

impl Worker {
    fn catch_up(&mut self, load: Load) {
        // After a hand-off the next carrier's polls are quick.
        let stall = load.stall.filter(|_| self.sample.carrier == Some(0));
        while self.poll_ends_at <= self.thread.clock.now.get() {
            self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let is_long = load.has_long_polls && (self.random >> 33).is_multiple_of(20);
            let began = self.poll_ends_at;
            (self.sample.polls, self.sample.read_clock_at) = (self.sample.polls + 1, began);
            self.poll_ends_at = began + us(if is_long { 700 } else { 20 });
            if let Some((_, computes)) = stall.filter(|&(at, _)| began >= at) {
                self.poll_ends_at = Time::MAX;
                self.thread.set_computing(computes);
            }
        }
    }
}

struct Machine {
    clock: Rc<Clock>,
    load: Load,
    workers: Vec<Worker>,
    first: usize,
    shares: Shares,
    lane: Vec<LongPoll<Thread>>,
    lane_looked_at: Time,
    observed_at: Time,
    /// Polls have come or gone since the lane's last look.
    has_news: bool,
    owes_a_look: bool,
    hand_offs: Vec<Time>,
    /// The real time in the policy's code, and the polls that it was for.
    in_policy: (Duration, u32),
}

impl Machine {
    fn new(workers: usize, costs: Costs, load: Load) -> Self {
        let clock = Clock::new(costs);
        let worker = |index| Worker {
            thread: Thread::computing(&clock),
            watch: Watch::default(),
            sample: Sample { carrier: Some(0), is_polling: true, ..Sample::default() },
            poll_ends_at: START,
            random: index as u64,
        };
        Self {
            workers: (0..workers).map(worker).collect(),
            clock,
            load,
            first: 0,
            shares: Shares::new(SLICE),
            lane: Vec::new(),
            lane_looked_at: Time::ZERO,
            observed_at: Time::ZERO,
            has_news: false,
            owes_a_look: false,
            hand_offs: Vec::new(),
            in_policy: Default::default(),
        }
    }

    /// Returns the time to the next.
    fn look(&mut self) -> Duration {
        let now = self.clock.now.get();
        self.look_at_workers(now).min(self.look_at_lane(now))
    }

    fn look_at_workers(&mut self, now: Time) -> Duration {
        let (limits, costs, count) = (Limits::new(SLICE), self.clock.costs, self.workers.len());
        let (mut next, mut overruns) = (Duration::MAX, Vec::new());
        for index in (self.first..count).chain(0..self.first) {
            let it = &mut self.workers[index];
            let within = it.watch.rest(now).or_else(|| {
                // Its lease, its probe and its parker.
                self.clock.spend(3 * costs.cache_miss);
                it.catch_up(self.load);
                let (finding, within) =
                    it.watch.look(it.sample, &it.thread, limits, now, !self.load.has_long_polls);
                overruns.extend((finding == Some(Finding::Overrun)).then_some(index));
                within
            });
            next = within.unwrap_or(next).min(next);
            if overruns.len() == MOST_HAND_OFFS {
                self.first = index + 1;
                break;
            }
        }
        if !overruns.is_empty() {
            self.clock.spend(costs.barrier + 3 * costs.cache_miss * count as u32);
        }
        for index in overruns {
            self.clock.spend(costs.cpu_time + costs.hint + costs.wake);
            let it = &mut self.workers[index];
            (it.sample.carrier, it.poll_ends_at) = (Some(1), self.clock.now.get());
            let thread = std::mem::replace(&mut it.thread, Thread::computing(&self.clock));
            self.hand_offs.push(self.clock.now.get());
            self.add_poll(thread, now);
        }
        next.max(limits.tick / 2)
    }

    fn add_poll(&mut self, thread: Thread, now: Time) {
        self.lane.push(LongPoll::new(self.lane.len(), thread, Place::default(), now));
        self.has_news = true;
    }

    fn look_at_lane(&mut self, now: Time) -> Duration {
        let (costs, cores) = (self.clock.costs, self.workers.len());
        let rest = Shares::rest(&self.lane, self.lane_looked_at, now);
        self.owes_a_look = rest.is_some();
        if let Some(rest) = rest {
            return rest;
        }
        self.lane_looked_at = now;
        self.clock.spend((costs.cache_miss + costs.policy) * self.lane.len() as u32);
        let has_news = std::mem::take(&mut self.has_news) && self.lane.len() > cores;
        if has_news || now - self.observed_at >= self.shares.tick(&self.lane, now) * 3 / 4 {
            let began = Instant::now();
            self.observed_at = now;
            self.shares.observe(&mut self.lane, false, now);
            self.shares.assign(&mut self.lane, cores, now);
            self.in_policy.0 += began.elapsed();
            self.in_policy.1 += self.lane.len() as u32;
            for poll in self.lane.iter_mut().filter(|poll| poll.is_due_to_suspend(now)) {
                self.clock.spend(costs.activity + costs.wake);
                poll.thread.set_computing(false);
                poll.set(Status::Waiting, now);
            }
            let computing = self.lane.iter().filter(|it| it.status == Status::Computing).count();
            let due = self.lane.iter_mut().filter(|poll| poll.is_due_to_resume());
            for poll in due.take(cores.saturating_sub(computing)) {
                self.clock.spend(costs.wake);
                poll.thread.set_computing(true);
                poll.note_resumed(now);
            }
        }
        self.shares.tick(&self.lane, now).saturating_sub(now - self.observed_at)
    }

    fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        while !is_done(self) {
            let next = self.look();
            self.clock.sleep(next);
        }
    }
}

const RUN: Duration = Duration::from_millis(200);

fn monitor_load(workers: usize, costs: Costs, load: Load) -> f64 {
    let mut machine = Machine::new(workers, costs, load);
    machine.run_until(|it| it.clock.now.get() > START + RUN);
    machine.clock.load()
}

/// There are always `per_core` polls for each core, which compute for 30 ms. Each end asks for shares.
fn crowded(workers: usize, costs: Costs, per_core: usize) -> Machine {
    let (mut machine, length) = (Machine::new(workers, costs, Load::default()), us(30_000));
    let clock = machine.clock.clone();
    for index in 0..(workers * per_core) as u32 {
        let used = length * (index % workers as u32) / workers as u32;
        machine.add_poll(Thread { used, ..Thread::computing(&clock) }, START);
    }
    while clock.now.get() < START + RUN {
        let before = machine.lane.len();
        machine.lane.retain(|poll| poll.thread.used() < length);
        for _ in machine.lane.len()..before {
            machine.add_poll(Thread::computing(&clock), clock.now.get());
        }
        let next = machine.look();
        let calls =
            |it: &&LongPoll<Thread>| it.thread.computes_since.is_some() && !machine.owes_a_look;
        let computing = machine.lane.iter().filter(calls);
        clock.sleep(
            computing.map(|it| length.saturating_sub(it.thread.used())).fold(next, Ord::min),
        );
    }
    machine
}

/// How long after all workers have stalled the last is handed off, and has a new thread. The worst of
/// twenty moments between two looks.
fn stall(workers: usize, costs: Costs, computes: bool) -> [Duration; 2] {
    let at_moment = |step: u32| {
        let at = START + 10 * SLICE + SLICE / 8 * step;
        let load = Load { stall: Some((at, computes)), ..Load::default() };
        let mut machine = Machine::new(workers, costs, load);
        machine.run_until(|it| it.hand_offs.len() == workers);
        let mut starters = vec![Time::ZERO; workers.div_ceil(TEAM)];
        let started = machine.hand_offs.iter().map(|&wanted| {
            let free = starters.iter_mut().min().unwrap();
            *free = wanted.max(*free) + costs.start;
            *free - costs.start + costs.start_delay
        });
        [machine.hand_offs[workers - 1] - at, started.max().unwrap() - at]
    };
    (0..20).map(at_moment).max().unwrap()
}

fn loads(workers: usize, costs: Costs) -> [(&'static str, f64); 6] {
    let stalled = |computes| Load { stall: Some((START + SLICE, computes)), ..Load::default() };
    let load = |load| monitor_load(workers, costs, load);
    [
        ("quick polls", load(Load::default())),
        ("one poll in 20 takes 700 µs", load(Load { has_long_polls: true, ..Load::default() })),
        ("all stall, and compute", load(stalled(true))),
        ("all stall, and block", load(stalled(false))),
        ("a poll of 30 ms for each core", crowded(workers, costs, 1).clock.load()),
        ("two such polls for each core", crowded(workers, costs, 2).clock.load()),
    ]
}

/// The aim is five slices at any width. With 192 workers the calls that each hand-off takes add up to more.
#[test]
fn when_all_workers_stall_the_last_is_handed_off_within_a_few_slices() {
    for (workers, computes, slices) in
        [(64, true, 5), (64, false, 5), (192, true, 7), (192, false, 10)]
    {
        let [handed_off, _] = stall(workers, RECORDED, computes);
        let expected = SLICE..=slices * SLICE;
        assert!(expected.contains(&handed_off), "{workers}, {computes}: {handed_off:?}");
    }
}

#[test]
fn the_monitor_needs_under_a_quarter_of_a_core_unless_it_suspends_hundreds_of_polls() {
    for workers in [64, 192] {
        let [others @ .., (_, suspending)] = loads(workers, RECORDED);
        for (name, load) in others {
            assert!(load > 0.0 && load < 0.25, "{workers} workers, {name}: {load}");
        }
        assert!(suspending < if workers == 64 { 0.25 } else { 0.5 }, "{workers}: {suspending}");
    }
}

#[test]
#[ignore = "measures this machine, and only prints"]
fn print_the_figures() {
    let (time, polls) = crowded(192, RECORDED, 2).in_policy;
    let costs = Costs { policy: time / polls, ..Costs::measure() };
    for (name, costs) in [("that are recorded", RECORDED), ("of this machine", costs)] {
        println!("With the costs {name}: {costs:#?}");
        print_with(costs);
    }
}

fn print_with(costs: Costs) {
    for workers in [64, 192] {
        for (computes, name) in [(true, "compute"), (false, "block")] {
            let [handed_off, running] = stall(workers, costs, computes);
            println!(
                "{workers}: all {name}: handed off in {handed_off:.1?}, running in {running:.1?}"
            );
        }
        for (name, load) in loads(workers, costs) {
            println!("{workers}: {name}: {:.0}% of a core", load * 100.0);
        }
    }
}
