//! The rules for one worker, on a simulated clock.

use std::time::Duration;

use super::rules::{Finding, History, Limits, Sample, Watch};
use crate::preempt::Time;
use crate::preempt::simulated::{Doing, SimulatedThread, us};

const SLICE: Duration = us(1000);

struct Simulation {
    now: Time,
    history: History,
    watch: Watch,
    thread: SimulatedThread,
    sample: Sample,
    looks: usize,
}

impl Simulation {
    fn calm() -> Self {
        Self {
            now: Time::from_secs(1),
            history: History::new(Limits::new(SLICE)),
            watch: Watch::default(),
            thread: SimulatedThread::default(),
            sample: Sample { carrier: Some(0), ..Sample::default() },
            looks: 0,
        }
    }

    /// Polls have lately been long.
    fn after_a_long_poll() -> Self {
        let mut simulation = Self::calm();
        simulation.history.note_long_poll(simulation.now);
        simulation
    }

    fn begin_poll(&mut self, doing: Doing) {
        self.thread.doing = doing;
        self.sample.polls += 1;
        (self.sample.is_polling, self.sample.read_clock_at) = (true, self.now);
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.thread.pass(time);
    }

    fn look(&mut self) -> (Option<Finding>, Option<Duration>) {
        let (limits, wants_sighting) = (Limits::new(SLICE), self.history.wants_sighting(self.now));
        let found = self.watch.look(self.sample, &self.thread, limits, self.now, wants_sighting);
        if found.0 == Some(Finding::LongPoll) {
            self.history.note_sighting(self.now);
        }
        self.looks += 1;
        found
    }

    /// The age at which a new poll is handed off, if the monitor first sees it at a third of a slice.
    fn hand_off_age(&mut self, doing: Doing) -> Option<Duration> {
        let began = self.now;
        self.begin_poll(doing);
        self.pass(SLICE / 3);
        while self.now - began < 100 * SLICE {
            match self.look() {
                (Some(Finding::Overrun), _) => return Some(self.now - began),
                (_, next) => self.pass(next.expect("the monitor sleeps during a poll")),
            }
        }
        None
    }

    fn is_lately_long(&self) -> bool {
        self.now < self.history.long_until
    }
}

#[track_caller]
fn assert_at_the_slice(age: Option<Duration>) {
    assert!(age.is_some_and(|age| (SLICE..=3 * SLICE).contains(&age)), "{age:?}");
}

#[test]
fn a_poll_has_its_whole_slice_and_little_more() {
    for doing in [Doing::Computing, Doing::Sleeping] {
        assert_at_the_slice(Simulation::calm().hand_off_age(doing));
        assert_at_the_slice(Simulation::after_a_long_poll().hand_off_age(doing));
    }
}

#[test]
fn a_carrier_that_waits_for_a_cpu_is_not_replaced() {
    assert_eq!(Simulation::calm().hand_off_age(Doing::WaitingForCpu), None);
    assert_eq!(Simulation::after_a_long_poll().hand_off_age(Doing::WaitingForCpu), None);
}

#[test]
fn two_long_polls_within_the_slice_are_noticed_and_then_forgotten() {
    for (doing, counts) in [(Doing::Computing, true), (Doing::WaitingForCpu, false)] {
        let mut simulation = Simulation::calm();
        for is_second in [false, true] {
            simulation.begin_poll(doing);
            simulation.pass(SLICE / 3);
            let next = simulation.look().1.unwrap();
            simulation.pass(next);
            simulation.look();
            assert_eq!(simulation.is_lately_long(), is_second && counts);
        }
        simulation.pass(Duration::from_secs(3));
        assert!(!simulation.is_lately_long());
    }
}

#[test]
fn long_polls_that_keep_coming_are_never_forgotten_and_cost_few_extra_looks() {
    for doing in [Doing::Computing, Doing::Sleeping] {
        let mut simulation = Simulation::after_a_long_poll();
        for poll in 0..1000 {
            simulation.begin_poll(doing);
            simulation.pass(SLICE / 3);
            let next = simulation.look().1.unwrap();
            if next < SLICE / 2 {
                simulation.pass(next);
                simulation.look();
            }
            simulation.pass(3 * SLICE);
            assert!(simulation.is_lately_long(), "after poll {poll}");
        }
        assert!(simulation.looks < 1050, "{} looks", simulation.looks);
    }
}

#[test]
fn a_worker_that_is_busy_with_quick_polls_is_looked_at_every_other_slice() {
    let mut simulation = Simulation::after_a_long_poll();
    let end = simulation.now + 100 * SLICE;
    while simulation.now < end {
        simulation.sample.polls += 10;
        simulation.begin_poll(Doing::Computing);
        let (action, next) = simulation.look();
        assert_eq!(action, None);
        simulation.pass(next.unwrap());
    }
    assert!((50..55).contains(&simulation.looks), "{} looks", simulation.looks);
}

#[test]
fn a_worker_that_stays_parked_needs_no_look() {
    let mut simulation = Simulation::after_a_long_poll();
    simulation.sample.is_parked = true;
    simulation.look();
    assert_eq!(simulation.look(), (None, None));
}

#[test]
fn a_poll_that_lasts_is_remembered_by_its_length_and_not_by_the_looks_at_it() {
    let remembered = |length: u32, step: Duration| {
        let mut simulation = Simulation::after_a_long_poll();
        let end = simulation.now + length * SLICE;
        while simulation.now < end {
            simulation.pass(step);
            simulation.history.note_lasting_poll(simulation.now - step, simulation.now);
        }
        simulation.history.long_until - end
    };
    assert_eq!(remembered(20, us(100)), remembered(20, SLICE));
    assert!((100 * SLICE..200 * SLICE).contains(&remembered(20, SLICE)));
    assert_eq!(remembered(5000, SLICE), 2000 * SLICE);
}
