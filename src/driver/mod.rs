//! A worker's link to the outside: its poller, reactor, timers and parker. Both runtimes use it.
//!
//! The driver runs no user code. It collects wakers, and the caller wakes them.

pub(crate) mod batch;
mod hooks;
#[cfg(tokio_unstable)]
mod hosted;
pub(crate) mod io;
mod pacer;
mod parker;
pub(crate) mod time;
mod usage;
mod watcher_parker;

#[cfg(all(test, unstall_loom))]
mod models;

use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use crossbeam_utils::CachePadded;

pub(crate) use hooks::ParkHooks;
use pacer::Pacer;
pub(crate) use pacer::WAKE_UP;
pub(crate) use parker::Parker;
use parker::WaitPlace;
pub(crate) use usage::{Counter, SharedCounter, Usage};
pub(crate) use watcher_parker::WatcherParker;

use self::io::Reactor;
use self::time::{Clock, Timers};
use crate::primitive::UNSTABLE;
use crate::raw_task::{coop, is_of_task, unwind};
use crate::sys::{Poller, Registry, poller_set};

/// Room for the wakers of one turn: two for each event, and a batch of timers.
const WAKERS: usize = 768;

/// The half that any thread may use.
#[derive(Clone)]
pub(crate) struct DriverHandle {
    pub(crate) parker: Arc<Parker>,
    pub(crate) timers: Arc<Timers>,
    pub(crate) reactor: Arc<Reactor>,
    pub(crate) usage: Arc<CachePadded<Usage>>,
}

/// The half that only the worker's holder may use.
#[derive(Debug)]
pub(crate) struct Driver {
    pacer: Pacer,
    poller: Poller,
    handle: DriverHandle,
    spins: bool,
    looked_at: u64,
    last_sleep: u64,
    has_polled_since_park: bool,
}

/// What came of [`DriverHandle::take_event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Taken {
    /// The event was to end the worker's park, and has been passed on.
    Wake,
    Other,
}

/// Wakers that a driver has collected.
#[derive(Debug)]
pub(crate) struct WakeList(Vec<Waker>);

impl WakeList {
    pub(crate) fn new() -> Self {
        Self(Vec::with_capacity(WAKERS))
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[cfg(all(test, unstall_loom))]
    pub(crate) fn extend(&mut self, wakers: impl IntoIterator<Item = Waker>) {
        self.0.extend(wakers);
    }

    /// Whether [`Self::wake`] would run no user code.
    pub(crate) fn has_only_tasks(&self) -> bool {
        self.0.iter().all(is_of_task)
    }

    /// Runs user code, if a waker is not one of ours. Never unwinds.
    pub(crate) fn wake(&mut self) {
        coop::with_unconstrained(|| self.0.drain(..).for_each(unwind::wake));
    }
}

impl DriverHandle {
    /// Takes one event in the worker's place, and collects its wakers.
    pub(crate) fn take_event(&self, due: &mut WakeList) -> Taken {
        let event = poller_set::take_event(self.reactor.registry());
        if event.is_none_or(|event| self.reactor.dispatch_one(event, &mut due.0)) {
            return Taken::Other;
        }
        // It was the poller's own waker or timer. The permit keeps the worker from waiting for that, and
        // shows us whether it already does: it counts its park before it looks for a permit.
        self.parker.unpark();
        if self.usage.parks_and_unparks.get() % 2 == 1 {
            self.parker.repeat_wake();
            return Taken::Wake;
        }
        self.timers.expire(self.timers.clock().both_nanos().0, &mut due.0);
        Taken::Other
    }

    fn dispatch(&self, events: &mio::Events, due: &mut WakeList) {
        if !events.is_empty() {
            self.reactor.dispatch(events, &mut due.0);
        }
    }

    /// From now on only destructors may wait for a timer or a socket. Whoever waits is due.
    pub(crate) fn end_waits(&self, due: &mut WakeList) {
        self.timers.end_waits(&mut due.0);
        self.reactor.end_waits(&mut due.0);
    }

    /// Ends all timers and sockets. Whoever waits for one is due, and will find it closed.
    pub(crate) fn close(&self, due: &mut WakeList) {
        self.timers.close(&mut due.0);
        self.reactor.close(&mut due.0);
    }
}

impl fmt::Debug for DriverHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DriverHandle").field("parker", &self.parker).finish_non_exhaustive()
    }
}

impl Driver {
    /// A driver that can take sockets.
    pub(crate) fn new(clock: Arc<Clock>, event_interval: u32) -> std::io::Result<Self> {
        Self::build(clock, event_interval, Registry::open)
    }

    /// A driver that holds no descriptor, and takes no socket, before [`Reactor::try_open`].
    pub(crate) fn unopened(clock: Arc<Clock>, event_interval: u32) -> std::io::Result<Self> {
        Self::build(clock, event_interval, |_| Ok(()))
    }

    fn build(
        clock: Arc<Clock>,
        event_interval: u32,
        prepare: fn(&Registry) -> std::io::Result<()>,
    ) -> std::io::Result<Self> {
        let explain = |error: std::io::Error| {
            std::io::Error::new(error.kind(), format!("cannot create a worker's poller: {error}"))
        };
        let (poller, waker, registry) = Poller::new().map_err(explain)?;
        prepare(&registry).map_err(explain)?;
        let parker = Arc::new(Parker::new(waker));
        let timers = Arc::new(Timers::new(clock, parker.clone()));
        let reactor = Arc::new(Reactor::new(registry, parker.clone()));
        let looked_at = timers.clock().system_nanos();
        let handle = DriverHandle { parker, timers, reactor, usage: Arc::default() };
        let pacer = Pacer::new(event_interval);
        let (spins, last_sleep, has_polled_since_park) = (false, u64::MAX, false);
        Ok(Self { pacer, poller, handle, spins, looked_at, last_sleep, has_polled_since_park })
    }

    /// Says whether the worker spins instead of parking.
    #[inline]
    pub(crate) fn set_spinning(&mut self, spins: bool) {
        if std::mem::replace(&mut self.spins, spins) != spins {
            self.handle.timers.set_spinning(spins);
        }
    }

    pub(crate) fn handle(&self) -> &DriverHandle {
        &self.handle
    }

    /// The latest reading of the system's clock.
    #[inline]
    pub(crate) fn looked_at(&self) -> u64 {
        self.looked_at
    }

    /// How long the worker's last sleep was.
    pub(crate) fn last_sleep(&self) -> u64 {
        self.last_sleep
    }

    /// The worker was not running since its last look at the clock.
    pub(crate) fn resume(&mut self) {
        self.read_clock(false);
        self.open_send_queue();
    }

    /// The worker will not run for a while.
    pub(crate) fn pause(&mut self, due: &mut WakeList) {
        self.send_deferred(false, due);
    }

    #[inline]
    fn send_deferred(&self, defers_more: bool, due: &mut WakeList) {
        if let Some(queue) = self.handle.reactor.send_queue() {
            queue.take_turn(defers_more, &mut due.0);
        }
    }

    #[inline]
    fn open_send_queue(&self) {
        self.handle.reactor.send_queue().into_iter().for_each(|queue| queue.open());
    }

    /// Counts one poll. Returns whether it is time for [`Self::maintain`].
    #[inline]
    pub(crate) fn tick(&mut self) -> bool {
        self.pacer.tick()
    }

    /// Comes right before a [`Self::tick`] that is for no poll of a task.
    #[inline]
    pub(crate) fn note_no_task(&mut self) {
        if UNSTABLE {
            self.pacer.leave_uncounted();
        }
    }

    /// The polls since the last look at the clock, once [`Self::tick`] has returned true.
    pub(crate) fn polls_per_tick(&self) -> u32 {
        self.pacer.stride()
    }

    /// Whether the worker's latest polls took longer than waking another worker does.
    #[inline]
    pub(crate) fn polls_outlast_a_wake_up(&self) -> bool {
        self.pacer.polls_outlast_a_wake_up()
    }

    /// Collects due timers, and ready sockets if it is their turn.
    pub(crate) fn maintain(&mut self, due: &mut WakeList) {
        let now = self.read_clock(true);
        self.expire(now, due);
        // A paused clock makes every poll look quick, so sockets then go by the count alone.
        if self.pacer.review(now) && self.handle.reactor.must_poll() {
            self.send_deferred(true, due);
            self.handle.dispatch(self.poller.check(), due);
        }
    }

    /// Makes the next timer show in the poller when it is due, though the worker does not park.
    pub(crate) fn set_timer(&mut self) {
        let timers = &self.handle.timers;
        let next = Some(timers.none_due_before()).filter(|&next| next != u64::MAX);
        if let Some(deadline) = next.and_then(|next| timers.clock().system_time(next)) {
            self.poller.set_timer(deadline);
        }
    }

    /// Whether the driver has looked at everything since the last poll.
    pub(crate) fn is_fresh(&self) -> bool {
        self.pacer.is_fresh()
    }

    /// Collects all that is ready, without waiting.
    pub(crate) fn check(&mut self, due: &mut WakeList) {
        self.check_sockets(due);
        self.restart(true, due);
    }

    /// Sleeps until the parker is notified, a socket is ready or a timer is due. May return sooner.
    ///
    /// `awake` is called as soon as the parker shows that the sleep is over.
    pub(crate) fn park(&mut self, due: &mut WakeList, awake: impl FnOnce()) {
        self.park_until(None, due, awake);
    }

    /// As [`Self::park`], for no longer than `time`.
    pub(crate) fn doze(&mut self, due: &mut WakeList, time: Duration, awake: impl FnOnce()) {
        let latest = self.handle.timers.clock().nanos() + time.as_nanos() as u64;
        self.park_until(Some(latest), due, awake);
    }

    fn park_until(&mut self, latest: Option<u64>, due: &mut WakeList, awake: impl FnOnce()) {
        let collected = due.0.len();
        self.pause(due);
        if due.0.len() > collected {
            // Somebody was waiting for a flush.
            self.handle.parker.unpark();
        }
        self.read_clock(true);
        let DriverHandle { parker, timers, reactor, usage } = &self.handle;
        usage.idle_parks.add_if_unstable((!std::mem::take(&mut self.has_polled_since_park)).into());
        usage.parks_and_unparks.add(1);
        let clock = timers.clock();
        let next = timers.before_park().into_iter().chain(latest).min();
        let skip_to = next.filter(|_| clock.may_skip());
        // An open poller's timer is the more precise, and need not be set for each wait.
        let in_poller = (next.is_some() || reactor.must_poll()) && self.poller.is_open();
        let place = if in_poller { WaitPlace::Poller } else { WaitPlace::WakeFlag };
        let deadline = || clock.system_time(next?);
        let slept = parker.park(place, || match place {
            _ if skip_to.is_some() => self.poller.check(),
            WaitPlace::WakeFlag => self.poller.wait_for_flag(deadline()),
            WaitPlace::Poller => self.poller.wait(deadline()),
        });
        awake();
        usage.parks_and_unparks.add(1);
        timers.after_park();
        match slept {
            Some((events, notified)) => {
                self.handle.dispatch(events, due);
                if let Some(next) = skip_to.filter(|_| !notified && due.is_empty()) {
                    clock.skip_to(next);
                }
            }
            // A steady stream of notifications must not keep the sockets waiting.
            None => self.check_sockets(due),
        }
        self.open_send_queue();
        self.restart(false, due);
    }

    fn check_sockets(&mut self, due: &mut WakeList) {
        if self.handle.reactor.must_poll() {
            self.send_deferred(true, due);
            self.handle.dispatch(self.poller.check(), due);
        }
    }

    /// Returns the runtime's time. `busy` says how the worker has spent that since the last reading.
    fn read_clock(&mut self, busy: bool) -> u64 {
        let (now, system) = self.handle.timers.clock().both_nanos();
        let passed = system.saturating_sub(std::mem::replace(&mut self.looked_at, system));
        if busy {
            self.handle.usage.busy_nanos.add(passed);
            if UNSTABLE {
                let polls = self.pacer.take_uncounted();
                self.has_polled_since_park |= polls > 0;
                self.handle.usage.note_polls(polls, passed);
            }
        } else {
            self.last_sleep = passed;
        }
        now
    }

    fn restart(&mut self, busy: bool, due: &mut WakeList) {
        let now = self.read_clock(busy);
        self.expire(now, due);
        self.pacer.restart(now, busy);
    }

    fn expire(&mut self, now: u64, due: &mut WakeList) {
        let timers = &self.handle.timers;
        timers.expire(now, &mut due.0);
        timers.clock().passive_timer.expire(self.looked_at, &mut due.0);
    }
}
