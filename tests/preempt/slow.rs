//! Tasks whose one poll lasts until the test ends it.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use unstall::runtime::Handle;
use unstall::task::JoinHandle;

use crate::support::*;

/// Dropping it lets the polls return.
pub struct Slow {
    pub tasks: Vec<JoinHandle<()>>,
    stop: Flag,
}

impl Slow {
    /// Returns when every poll has begun. Each runs `body` with its number and the flag to stop at.
    pub fn start(
        runtime: &AnyRuntime,
        count: usize,
        body: impl Fn(usize, &Flag) + Clone + Send + 'static,
    ) -> Self {
        let (stop, started) = (Flag::new(), Counter::new());
        let start = |number| {
            let (stop, started, body) = (stop.clone(), started.clone(), body.clone());
            runtime.spawn(async move {
                started.bump();
                body(number, &stop);
            })
        };
        let slow = Self { tasks: (0..count).map(start).collect(), stop };
        started.wait_for(count);
        slow
    }

    pub fn spinning(runtime: &AnyRuntime, count: usize) -> Self {
        Self::start(runtime, count, |_, stop| stop.spin())
    }

    pub fn blocked(runtime: &AnyRuntime, count: usize) -> Self {
        Self::start(runtime, count, |_, stop| stop.wait())
    }

    /// Lets the polls return, and checks that their tasks succeed.
    #[track_caller]
    pub fn finish(mut self, runtime: &AnyRuntime) {
        self.release();
        runtime.join_all(self.tasks.drain(..));
    }

    pub fn release(&self) {
        self.stop.set();
    }
}

impl Drop for Slow {
    fn drop(&mut self) {
        self.release();
    }
}

/// Waits for `count` more suspensions.
#[track_caller]
pub fn await_suspensions(handle: &Handle, count: u64) {
    let metrics = handle.metrics();
    let target = metrics.suspension_count() + count;
    wait_until("polls are suspended", || metrics.suspension_count() >= target);
}

/// Checks that a new task, and a timer of its own, are served.
#[track_caller]
pub fn assert_serves(runtime: &AnyRuntime) {
    let nested = async {
        unstall::time::sleep(ms(1)).await;
        unstall::spawn(async { 42 }).await
    };
    assert_eq!(runtime.run(nested).unwrap(), 42);
}

/// Counts what is under way at once.
#[derive(Clone, Default)]
pub struct Peak(Arc<[AtomicUsize; 2]>);

impl Peak {
    pub fn during(&self, work: impl FnOnce()) {
        let [now, most] = &*self.0;
        most.fetch_max(now.fetch_add(1, SeqCst) + 1, SeqCst);
        work();
        now.fetch_sub(1, SeqCst);
    }

    pub fn get(&self) -> usize {
        self.0[1].load(SeqCst)
    }
}

/// Wine has no thread states, and counts CPU time in ticks. On crowded cores a poll that computes then
/// passes for blocked.
pub fn can_weigh_polls() -> bool {
    !is_wine()
}
