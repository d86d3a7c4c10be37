//! tokio's unstable settings, and what a runtime does for them.

mod builder;

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;

pub(super) use builder::Settings;
#[doc(no_inline)]
pub use tokio::runtime::RngSeed;

use super::handle::Shared;
use super::{Handle, bridge};
use crate::local::Remote;
use crate::observe::{BlockingStats, Surroundings};
use crate::probe::task_hooks::{TaskMeta, TaskWatch};
use crate::raw_task::NewTask;

/// What a panic in a spawned task does, besides ending that task.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum UnhandledPanic {
    /// Nothing. This is the default.
    Ignore,
    /// All other tasks are cancelled, as are later ones, and `block_on` panics from then on.
    ShutdownRuntime,
}

impl UnhandledPanic {
    pub(crate) fn apply_to(&self, executor: &Remote) {
        executor.ends_on_panic.store(matches!(self, Self::ShutdownRuntime), Relaxed);
    }
}

pub(super) struct State {
    pub(super) forced_yields: Arc<AtomicU64>,
    /// A tokio runtime that has shut down, and still gives out seeds.
    seeds: Option<tokio::runtime::Handle>,
}

impl State {
    /// Runs `code` with `select!` seeded. tokio does that only for the length of its own `block_on`.
    pub(super) fn seeded<R>(&self, code: impl FnOnce() -> R) -> R {
        let Some(seeds) = &self.seeds else { return code() };
        let (outer, mut code) = (tokio::runtime::Handle::try_current().ok(), Some(code));
        seeds.block_on(poll_fn(|_| {
            let _entered = outer.as_ref().and_then(bridge::enter);
            Poll::Ready(code.take().expect("it is polled once")())
        }))
    }
}

impl Handle {
    #[inline]
    pub(super) fn task_watch(&self) -> Option<&TaskWatch> {
        self.shared.task_watch()
    }

    #[inline]
    pub(super) fn note_spawn(&self, task: &NewTask) {
        if let Some(watch) = self.task_watch() {
            watch.hooks.spawn.call(&TaskMeta::new(task.id(), task.origin().location()));
            if watch.tracks_latency {
                task.track_latency();
            }
        }
    }

    pub(super) fn note_refusal(&self, task: &NewTask) {
        if let Some(watch) = self.task_watch() {
            watch.hooks.terminate.call(&TaskMeta::new(task.id(), task.origin().location()));
        }
    }
}

impl Surroundings for Shared {
    #[inline]
    fn task_watch(&self) -> Option<&TaskWatch> {
        self.instruments.as_ref().map(|it| &it.tasks).filter(|tasks| tasks.is_on())
    }

    fn forced_yields(&self) -> u64 {
        self.unstable.forced_yields.load(Relaxed)
    }

    fn blocking(&self) -> BlockingStats {
        let Some(bridge) = &self.bridge else { return self.blocking.stats() };
        let pool = bridge.handle().metrics();
        BlockingStats {
            threads: pool.num_blocking_threads(),
            idle: pool.num_idle_blocking_threads(),
            queued: pool.blocking_queue_depth(),
        }
    }
}
