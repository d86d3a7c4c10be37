//! What other threads see of a carrier, and may do to it. `carrier_loop.rs` is its own side.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};
use std::time::Duration;

use super::patient::PatientHint;
use super::suspension::{LongPollId, State, Suspension};
use crate::driver::Counter;
use crate::preempt::policy::{Group, Groups, Place};
use crate::preempt::watch::MonitorLink;
use crate::preempt::{Config, ThreadPool, Time};
use crate::probe::Probe;
use crate::raw_task::PollKind;
use crate::scheduler::{Lease, OwnedWorker};
use crate::sys::fence::Fence;
use crate::sys::interrupt::{Interrupter, Target};
use crate::sys::{self, Hint, Stop, hints};

/// On a cache line of its own, for it is written every poll.
#[repr(align(128))]
pub(crate) struct Carrier {
    pub(crate) index: usize,
    pub(crate) lease: Lease<OwnedWorker>,
    pub(crate) suspension: Suspension,
    pub(crate) probe: Probe,
    thread: AtomicU64,
    pub(crate) target: Target,
    /// That of the worker or the standby that it last was. Its long polls count there.
    team: AtomicU8,
    takes_hints: bool,
    /// The last hint that the thread was given.
    hint: AtomicU8,
    pub(crate) patient: PatientHint,
    /// See [`Self::lane_poll`].
    lane_poll: AtomicU64,
    /// When that poll entered the lane, and how long those before it stayed, in nanoseconds.
    entered_at: AtomicU64,
    lane_time: Counter,
    /// The thread's CPU time up to which that poll's class has been charged.
    charged: AtomicU64,
    /// The latest poll that is known to be slow.
    known_slow: AtomicU32,
}

impl Carrier {
    pub(crate) fn new(index: usize, config: &Config) -> Self {
        Self {
            index,
            lease: Lease::new(Fence::new()),
            suspension: Suspension::default(),
            probe: Probe::new(config.instruments.clone()),
            thread: AtomicU64::new(0),
            target: Target::default(),
            team: AtomicU8::new(0),
            takes_hints: config.hints,
            hint: AtomicU8::new(Hint::Normal as u8),
            patient: PatientHint::default(),
            lane_poll: AtomicU64::new(0),
            entered_at: AtomicU64::new(0),
            lane_time: Counter::default(),
            charged: AtomicU64::new(0),
            known_slow: AtomicU32::new(u32::MAX),
        }
    }

    pub(crate) fn is_in_lane(&self) -> bool {
        self.suspension.load().1 != State::Out
    }

    /// Whether the carrier is suspended, or about to be.
    pub(crate) fn is_held(&self) -> bool {
        matches!(self.suspension.load().1, State::Requested | State::Suspended)
    }

    /// The lease is read first, so the count is never too high. It may be too low for a moment.
    pub(crate) fn polls(&self) -> u64 {
        (self.lease.progress().polls().wrapping_add(self.probe.polls()) as i64).max(0) as u64
    }

    /// Meaningful while the carrier has a worker or is in the long lane.
    pub(crate) fn thread(&self) -> sys::Thread {
        sys::Thread(self.thread.load(Relaxed))
    }

    /// Makes the calling thread, which is new, this carrier's.
    pub(crate) fn attach(&self) {
        self.thread.store(sys::Thread::current().0, Relaxed);
        self.hint.store(Hint::Normal as u8, Relaxed);
        self.probe.attach(None);
    }

    pub(crate) fn team(&self) -> usize {
        self.team.load(Relaxed).into()
    }

    pub(crate) fn set_team(&self, team: usize) {
        self.team.store(team as u8, Relaxed);
    }

    pub(crate) fn give(&self, hint: Hint) {
        if self.takes_hints {
            self.hint.store(hint as u8, Relaxed);
            hints::give(self.thread(), hint);
        }
    }

    /// Saves the system calls if the hint was the last. A race with another hint may lose this one.
    pub(crate) fn give_if_new(&self, hint: Hint) {
        if !self.has_hint(hint) {
            self.give(hint);
        }
    }

    pub(crate) fn has_hint(&self, hint: Hint) -> bool {
        self.hint.load(Relaxed) == hint as u8
    }

    /// The kind and the place of the latest poll in the lane.
    pub(crate) fn lane_poll(&self) -> (PollKind, Place) {
        let word = self.lane_poll.load(Relaxed);
        let (is_suspect, is_for_newest) = (word & 1 != 0, word & 2 != 0);
        let place = Place { group: word as u32 as usize >> 2, is_suspect, is_for_newest };
        (PollKind::from_bits((word >> 32) as u32), place)
    }

    /// Comes before the poll enters the lane. Returns the thread's CPU time.
    pub(crate) fn set_lane_poll(
        &self,
        kind: PollKind,
        place: Place,
        now: Time,
    ) -> Option<Duration> {
        let cpu = self.thread().cpu_time();
        self.charged.store(cpu.map_or(u64::MAX, |cpu| cpu.as_nanos() as u64), Relaxed);
        self.entered_at.store(now.as_nanos() as u64, Relaxed);
        let flags = u64::from(place.is_for_newest) << 1 | u64::from(place.is_suspect);
        self.lane_poll
            .store(u64::from(kind.bits()) << 32 | (place.group as u64) << 2 | flags, Relaxed);
        cpu
    }

    /// Charges the class of the poll in the lane up to the thread's `cpu` time. The carrier and the monitor
    /// may both do so, and no time counts twice.
    pub(crate) fn charge(&self, pool: &ThreadPool, cpu: Option<Duration>) {
        if let Some((class, cpu)) = pool.scheduler.class(self.lane_poll().0.class()).zip(cpu) {
            let cpu = cpu.as_nanos() as u64;
            class
                .cpu_nanos
                .fetch_add(cpu.saturating_sub(self.charged.fetch_max(cpu, Relaxed)), Relaxed);
        }
    }

    /// Gives a place to the poll that is about to lose its worker. Hooks and wakers share one group.
    pub(crate) fn take_place<'a>(&self, groups: &'a Groups, now: Time) -> (&'a Group, PollKind) {
        let kind = self.probe.kind().unwrap_or(PollKind::from_bits(0));
        let group = groups.find_or_add(kind);
        self.set_lane_poll(kind, group.take_place(), now);
        (group, kind)
    }

    pub(crate) fn enter_lane(&self, poll_id: LongPollId, monitor: &MonitorLink) {
        self.suspension.enter(poll_id);
        monitor.note_arrival(self.index);
    }

    /// For the carrier, once its poll has left the lane.
    pub(crate) fn count_stay(&self, now: Time) {
        self.lane_time.add(self.stay(now));
    }

    fn stay(&self, now: Time) -> u64 {
        (now.as_nanos() as u64).saturating_sub(self.entered_at.load(Relaxed))
    }

    /// How long its polls have been in the lane, in nanoseconds. It may be too low for a moment.
    pub(crate) fn lane_time(&self, now: Time) -> u64 {
        self.lane_time.get() + if self.is_in_lane() { self.stay(now) } else { 0 }
    }

    pub(crate) fn is_known_slow(&self, poll_id: LongPollId) -> bool {
        self.known_slow.load(Relaxed) == poll_id.bits()
    }

    /// Holds it against the polls of its kind, once, that this one is slow.
    pub(crate) fn note_slow(&self, poll_id: LongPollId, group: &Group, kind: PollKind) {
        if self.known_slow.swap(poll_id.bits(), Relaxed) != poll_id.bits() {
            group.note_slow(kind);
        }
    }

    /// Lets the poll that `poll_id` names wait for others.
    pub(crate) fn make_patient(&self, poll_id: LongPollId) {
        self.patient.begin(&self.suspension, poll_id, |hint| self.give(hint));
    }

    /// Suspends the poll that `poll_id` names, if it is running and can be stopped.
    pub(crate) fn suspend(
        &self,
        poll_id: LongPollId,
        interrupter: Interrupter,
        may_be_in_a_call: bool,
    ) -> Stop {
        if !self.suspension.request(poll_id) {
            return Stop::Declined;
        }
        let wanted = || self.suspension.load() == (poll_id, State::Requested);
        // SAFETY: a thread records itself and is admitted before it enters the lane, and it changes
        // the poll id before it ends.
        let stop =
            unsafe { interrupter.stop(self.thread(), &self.target, may_be_in_a_call, wanted) };
        match stop {
            Stop::Asked => {}
            Stop::Held(_) => self.suspension.count_hold(),
            Stop::Declined | Stop::Failed => self.suspension.resume(poll_id),
        }
        stop
    }
}
