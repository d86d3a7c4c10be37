//! The rules for one worker, on a simulated clock.

use std::time::Duration;

use super::rules::{Action, History, InspectWorker, Limits, Sample, Watch};
use crate::preempt::simulated::{Doing, SimulatedThread, us};
use crate::preempt::{Inspect, Time};

const SLICE: Duration = us(1000);
const GRACE: Duration = us(100);

struct Simulation {
    now: Time,
    history: History,
    watch: Watch,
    worker: Worker,
    sample: Sample,
    /// The polls in the long lane that want a CPU.
    computing: usize,
    looks: usize,
    hold_ups: usize,
}

#[derive(Default)]
struct Worker {
    thread: SimulatedThread,
    has_waiting_work: bool,
}

impl InspectWorker for Worker {
    fn thread(&self) -> &impl Inspect {
        &self.thread
    }

    fn has_waiting_work(&self) -> bool {
        self.has_waiting_work
    }
}

impl Simulation {
    fn calm() -> Self {
        Self {
            now: Time::from_secs(1),
            history: History::new(Limits::new(SLICE)),
            watch: Watch::default(),
            worker: Worker::default(),
            sample: Sample { carrier: Some(0), ..Sample::default() },
            computing: 0,
            looks: 0,
            hold_ups: 0,
        }
    }

    /// Polls have lately been long, and other work waits.
    fn in_demand() -> Self {
        let mut simulation = Self::calm();
        simulation.history.note_long_poll(simulation.now);
        simulation.worker.has_waiting_work = true;
        simulation
    }

    fn begin_poll(&mut self, doing: Doing) {
        self.worker.thread.doing = doing;
        self.sample.polls += 1;
        (self.sample.is_polling, self.sample.read_clock_at) = (true, self.now);
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.worker.thread.pass(time);
    }

    fn look(&mut self) -> (Option<Action>, Option<Duration>) {
        let conditions = self.history.conditions(self.now, 1, self.computing);
        let decision = self.watch.decide(self.sample, &self.worker, &conditions);
        decision.finding.into_iter().for_each(|finding| self.history.note(finding, self.now));
        self.looks += 1;
        self.hold_ups += usize::from(self.watch.is_new_hold_up(&decision, &conditions));
        (decision.action, decision.look_within)
    }

    /// The age at which a new poll is handed off, if the monitor first sees it at a third of a slice.
    fn hand_off_age(&mut self, doing: Doing) -> Option<Duration> {
        let began = self.now;
        self.begin_poll(doing);
        self.pass(SLICE / 3);
        while self.now - began < 100 * SLICE {
            match self.look() {
                (Some(Action::HandOff), _) => return Some(self.now - began),
                (_, next) => self.pass(next.expect("the monitor sleeps during a poll")),
            }
        }
        None
    }

    fn is_lately_long(&self) -> bool {
        self.history.long_until(self.now).is_some()
    }
}

#[track_caller]
fn assert_at_the_slice(age: Option<Duration>) {
    assert!(age.is_some_and(|age| (SLICE..=3 * SLICE).contains(&age)), "{age:?}");
}

#[track_caller]
fn assert_at_once(age: Option<Duration>) {
    assert!(age.is_some_and(|age| (SLICE / 3..=SLICE / 3 + GRACE).contains(&age)), "{age:?}");
}

#[test]
fn the_first_long_poll_has_its_whole_slice() {
    for doing in [Doing::Computing, Doing::Sleeping] {
        let mut simulation = Simulation::calm();
        simulation.worker.has_waiting_work = true;
        assert_at_the_slice(simulation.hand_off_age(doing));
    }
}

#[test]
fn after_a_long_poll_waiting_work_cuts_the_next_short() {
    for doing in [Doing::Computing, Doing::Sleeping] {
        assert_at_once(Simulation::in_demand().hand_off_age(doing));
    }
}

#[test]
fn a_poll_that_nobody_waits_for_keeps_its_worker_until_somebody_does() {
    let mut simulation = Simulation::in_demand();
    simulation.worker.has_waiting_work = false;
    assert_at_the_slice(simulation.hand_off_age(Doing::Computing));

    simulation.begin_poll(Doing::Computing);
    for _ in 0..3 {
        simulation.look();
        simulation.pass(GRACE);
    }
    assert_eq!(simulation.look().0, Some(Action::WatchEvents));
    simulation.worker.has_waiting_work = true;
    assert_eq!(simulation.look().0, Some(Action::HandOff));
}

#[test]
fn a_carrier_that_waits_for_a_cpu_is_replaced_only_if_long_polls_have_that_cpu() {
    assert_eq!(Simulation::calm().hand_off_age(Doing::WaitingForCpu), None);
    assert_eq!(Simulation::in_demand().hand_off_age(Doing::WaitingForCpu), None);
    let mut simulation = Simulation::in_demand();
    simulation.computing = 1;
    assert_at_once(simulation.hand_off_age(Doing::WaitingForCpu));
}

#[test]
fn a_full_lane_takes_only_blocked_polls_early() {
    let mut simulation = Simulation::in_demand();
    simulation.computing = 10;
    assert_at_the_slice(simulation.hand_off_age(Doing::Computing));
    assert_at_once(simulation.hand_off_age(Doing::Sleeping));
}

#[test]
fn hand_offs_of_brief_polls_are_limited_and_recover() {
    let mut simulation = Simulation::in_demand();
    simulation.history.note_brief_polls(100, 1, simulation.now);
    assert_at_the_slice(simulation.hand_off_age(Doing::Computing));
    simulation.pass(100 * SLICE);
    assert_at_once(simulation.hand_off_age(Doing::Computing));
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
fn a_worker_that_is_busy_with_quick_polls_is_looked_at_every_other_slice() {
    let mut simulation = Simulation::in_demand();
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
fn a_swamped_worker_is_handed_off_only_at_the_slice() {
    let mut simulation = Simulation::in_demand();
    simulation.sample.is_swamped = true;
    assert_at_the_slice(simulation.hand_off_age(Doing::Computing));
}

#[test]
fn a_worker_that_stays_parked_needs_no_look() {
    let mut simulation = Simulation::in_demand();
    simulation.sample.is_parked = true;
    simulation.look();
    assert_eq!(simulation.look(), (None, None));
}

#[test]
fn a_poll_that_lasts_is_remembered_by_its_length_and_not_by_the_looks_at_it() {
    let remembered = |length: u32, step: Duration| {
        let mut simulation = Simulation::in_demand();
        let end = simulation.now + length * SLICE;
        while simulation.now < end {
            simulation.pass(step);
            simulation.history.note_lasting_poll(simulation.now - step, simulation.now);
        }
        simulation.history.long_until(end).unwrap() - end
    };
    assert_eq!(remembered(20, GRACE), remembered(20, SLICE));
    assert!((100 * SLICE..200 * SLICE).contains(&remembered(20, SLICE)));
    assert_eq!(remembered(5000, SLICE), 2000 * SLICE);
}

#[test]
fn a_poll_holds_its_worker_up_once_from_when_it_is_known_to_be_a_slice_old() {
    for (first_look, length, hold_ups) in [(300, 600, 0), (1500, 1800, 1), (1500, 9000, 1)] {
        let mut simulation = Simulation::calm();
        simulation.begin_poll(Doing::Computing);
        let end = simulation.now + us(length);
        simulation.pass(us(first_look));
        while simulation.now < end {
            let next = simulation.look().1.unwrap();
            simulation.pass(next);
        }
        assert_eq!(simulation.hold_ups, hold_ups, "a poll of {length} µs");
    }
}
