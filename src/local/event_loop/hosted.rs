//! The loop, cut into turns for a *host*: a loop of the user's that does the waiting.
//!
//! Between turns the parker counts as parked in the host, so whatever would end a park tells the host.
//! What arrives during a turn tells nobody, and shows in [`Host::next_sleep`] instead.

use std::sync::Arc;
use std::time::Duration;

use super::{EventLoop, Events};
use crate::driver::{DriverHandle, Parker};
use crate::local::{Executor, Remote};
use crate::raw_task::current;
use crate::threads::Hook;

/// What the host asks of one turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turn {
    /// How long to wait if nothing is ready. `None` for as long as it takes.
    pub(crate) timeout: Option<Duration>,
    /// `None` leaves out the tasks, and with them a paused clock's skip past the timeout.
    pub(crate) max_tasks: Option<usize>,
}

/// What the host knows of its loop between turns. Once it is dropped, the host is told no more.
#[derive(Debug)]
pub(crate) struct Host {
    driver: DriverHandle,
    remote: Arc<Remote>,
    /// The last turn left a notification or events unanswered.
    is_behind: bool,
    /// In the clock's nanoseconds.
    next_timer: Option<u64>,
    /// The last turn had nothing to do but skip a paused clock, and found it held. The holder will
    /// notify the parker. Some holds end only in the park hook, so asking the clock would not do.
    awaits_clock: bool,
}

impl Host {
    pub(crate) fn new(event_loop: &mut EventLoop, callback: Option<Hook>) -> Self {
        let (driver, remote) = (event_loop.driver().clone(), event_loop.remote().clone());
        callback.into_iter().for_each(|callback| driver.parker.set_host_callback(callback));
        let (is_behind, next_timer) = event_loop.events.driver.end_turn();
        Self { driver, remote, is_behind, next_timer, awaits_clock: false }
    }

    pub(crate) fn parker(&self) -> &Arc<Parker> {
        &self.driver.parker
    }

    #[cfg(unix)]
    pub(crate) fn event_fd(&self) -> Option<std::os::fd::RawFd> {
        self.driver.reactor.registry().event_fd()
    }

    pub(crate) fn next_sleep(&self) -> Option<Duration> {
        // A task in the inbox has given a permit, or is about to.
        if self.is_behind || self.parker().has_permit() || self.remote.queue_depth() > 0 {
            return Some(Duration::ZERO);
        }
        let (next, clock) = (self.next_timer?, self.driver.timers.clock());
        let skips = clock.is_paused() && !self.awaits_clock;
        Some(Duration::from_nanos(if skips { 0 } else { next.saturating_sub(clock.nanos()) }))
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.parker().return_from_host();
    }
}

/// A turn that is under way. However it is left, the host is in charge again.
struct Turning<'a> {
    host: &'a mut Host,
    events: &'a mut Events,
    executor: &'a Executor,
    /// The turn began with something to answer, so it must not wait, nor skip time.
    was_notified: bool,
}

impl<'a> Turning<'a> {
    fn begin(host: &'a mut Host, events: &'a mut Events, executor: &'a Executor) -> Self {
        let was_notified = events.driver.begin_turn() || host.is_behind;
        host.awaits_clock = false;
        executor.remote().probe().note_time(events.driver.looked_at());
        Self { host, events, executor, was_notified }
    }

    fn run(&mut self, Turn { timeout, max_tasks }: Turn) -> usize {
        if timeout != Some(Duration::ZERO) && self.is_idle() {
            self.park(|events| events.driver.park_for(timeout, &mut events.due));
        } else {
            self.events.driver.drain(&mut self.events.due);
            self.events.wake_due(self.executor.remote());
            if max_tasks.is_some() {
                self.skip_idle_time();
            }
        }
        let polls = self.executor.poll_batch(max_tasks.unwrap_or(0));
        self.host.awaits_clock &= polls == 0;
        polls
    }

    fn is_idle(&self) -> bool {
        !self.was_notified && self.executor.gather() == 0
    }

    /// Calls `wait` between the park hooks, unless the first of them makes a task ready.
    fn park(&mut self, wait: impl FnOnce(&mut Events)) {
        self.events.hooks.before_park();
        if self.is_idle() {
            wait(self.events);
            self.events.wake_due(self.executor.remote());
        }
        self.events.hooks.after_park();
    }

    /// This counts as a park, because a park hook is what holds the clock for the bridge's jobs.
    fn skip_idle_time(&mut self) {
        let DriverHandle { timers, parker, .. } = &self.host.driver;
        let has_paused_timer = timers.clock().is_paused() && timers.none_due_before() != u64::MAX;
        let is_quiet = !parker.has_permit() && !self.events.driver.has_backlog();
        if has_paused_timer && is_quiet && self.is_idle() {
            self.park(|events| events.driver.skip_to_timer(&mut events.due));
            self.host.awaits_clock = !self.host.driver.timers.clock().may_skip();
        }
    }
}

impl Drop for Turning<'_> {
    fn drop(&mut self) {
        let Self { host, events, executor, .. } = self;
        events.driver.pause(&mut events.due);
        events.wake_due(executor.remote());
        let (was_notified, next_timer) = events.driver.end_turn();
        host.is_behind = was_notified || events.driver.has_backlog();
        host.next_timer = next_timer;
    }
}

impl EventLoop {
    /// Calls `first`, looks at timers and sockets, and polls tasks. Returns the number of polls.
    pub(crate) fn turn<R>(
        &mut self,
        host: &mut Host,
        turn: Turn,
        first: impl FnOnce() -> R,
    ) -> (usize, R) {
        let Self { executor, events, .. } = self;
        // Outside `enter`, so that the inbox is emptied after the permit is taken.
        let mut turning = Turning::begin(host, events, executor);
        current::around_block_on(|_| {
            executor.enter(|| {
                executor.check_failure();
                let output = first();
                let polls = turning.run(turn);
                executor.check_failure();
                (polls, output)
            })
        })
    }
}
