//! The loop of the single-threaded runtime.

#[cfg(tokio_unstable)]
pub(super) mod hosted;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::root::Root;
use super::{Executor, Notifier, Remote, ThreadKey};
use crate::driver::{Driver, DriverHandle, ParkHooks, WakeList};
use crate::primitive::hint;
use crate::probe::Probe;
use crate::raw_task::current;

/// What the loop does when nothing is ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    Park,
    Spin,
}

#[derive(Debug)]
pub(crate) struct EventLoop {
    executor: Executor,
    root: Arc<Root>,
    events: Events,
    tasks_per_cycle: usize,
}

/// The loop's timers and sockets.
#[derive(Debug)]
struct Events {
    driver: Driver,
    due: WakeList,
    hooks: ParkHooks,
}

impl Events {
    /// Counts one poll or spin, and looks at timers and sockets when it is their turn.
    #[inline(always)]
    fn tick(&mut self, remote: &Remote) {
        if self.driver.tick() {
            self.maintain(remote);
        }
    }

    /// Whoever is polled next has yielded, and nothing else is ready. A yield must let I/O be seen,
    /// and there is no better use for the time.
    #[inline(always)]
    fn after_lone_yield(&mut self, remote: &Remote) {
        if self.driver.handle().reactor.must_poll() {
            self.check(remote);
        }
    }

    #[cold]
    fn check(&mut self, remote: &Remote) {
        self.driver.check(&mut self.due);
        self.wake_due(remote);
    }

    #[cold]
    fn maintain(&mut self, remote: &Remote) {
        self.driver.maintain(&mut self.due);
        self.wake_due(remote);
    }

    fn wake_due(&mut self, remote: &Remote) {
        remote.probe().note_time(self.driver.looked_at());
        if !self.due.is_empty() {
            self.due.wake();
        }
    }

    fn park(&mut self, remote: &Remote, still_idle: impl FnOnce() -> bool) {
        self.hooks.before_park();
        if still_idle() {
            self.driver.park(&mut self.due, || ());
            self.wake_due(remote);
        }
        self.hooks.after_park();
    }
}

/// The events of a loop that is running. However the loop is left, nothing is held back until the next.
struct Running<'a> {
    events: &'a mut Events,
    remote: &'a Remote,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.events.driver.pause(&mut self.events.due);
        self.events.wake_due(self.remote);
    }
}

impl EventLoop {
    pub(crate) fn new(
        driver: Driver,
        hooks: ParkHooks,
        tasks_per_cycle: usize,
        capacity: usize,
        probe: Probe,
        thread: Option<ThreadKey>,
    ) -> Self {
        let parker = &driver.handle().parker;
        let executor = Executor::new(Notifier::Parker(parker.clone()), capacity, probe, thread);
        let root = Root::new(executor.remote().clone(), parker.clone());
        Self {
            executor,
            root,
            events: Events { driver, due: WakeList::new(), hooks },
            tasks_per_cycle,
        }
    }

    pub(crate) fn remote(&self) -> &Arc<Remote> {
        self.executor.remote()
    }

    pub(crate) fn driver(&self) -> &DriverHandle {
        self.events.driver.handle()
    }

    pub(crate) fn block_on<F: Future>(&mut self, mut future: Pin<&mut F>, wait: Wait) -> F::Output {
        let Self { executor, root, events, tasks_per_cycle } = self;
        let waker = Waker::from(root.clone());
        let mut cx = Context::from_waker(&waker);
        let (remote, root) = (&**executor.remote(), &**root);
        events.driver.set_spinning(wait == Wait::Spin);
        events.driver.resume();
        let running = Running { events, remote };
        let events = &mut *running.events;
        remote.probe().note_time(events.driver.looked_at());
        let mut run = |call: &current::BlockOn| {
            waker.wake_by_ref();
            loop {
                executor.check_failure();
                let mut root_yielded = false;
                if root.is_woken() {
                    root.begin_poll();
                    let polled =
                        call.poll(|| remote.probe().run_root(|| future.as_mut().poll(&mut cx)));
                    if let Poll::Ready(output) = polled {
                        return output;
                    }
                    root_yielded = root.is_woken();
                    events.driver.note_no_task();
                    events.tick(remote);
                }
                // Tasks that become ready from here on wait for the next cycle.
                let ready = executor.gather();
                executor.poll(ready.min(*tasks_per_cycle), |lone_yield| {
                    events.tick(remote);
                    if lone_yield && !root.is_woken() {
                        events.after_lone_yield(remote);
                    }
                });
                if root_yielded && remote.queue_depth() == 0 {
                    events.after_lone_yield(remote);
                }
                if ready > 0 || root.is_woken() {
                    continue;
                }
                // Spinning would never move a paused clock.
                if wait == Wait::Spin && !events.driver.handle().timers.clock().is_paused() {
                    hint::spin_loop();
                    events.driver.note_no_task();
                    events.tick(remote);
                } else {
                    events.park(remote, || executor.gather() == 0 && !root.is_woken());
                }
            }
        };
        current::around_block_on(|call| executor.enter(|| run(call)))
    }

    /// Ends the tasks, and then the timers and sockets.
    pub(crate) fn shut_down(&mut self) {
        self.executor.shut_down();
        self.events.driver.handle().close(&mut self.events.due);
        self.events.due.wake();
    }
}
