//! The task hooks and the histograms of tokio's unstable API.

use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::histogram::Histogram;
use crate::raw_task::{Id, Runnable, coop, unwind};

/// What a task hook is told of its task.
#[derive(Debug)]
pub struct TaskMeta<'a> {
    id: Id,
    spawned_at: &'static Location<'static>,
    schedule_latency: Option<Duration>,
    _hook: PhantomData<&'a ()>,
}

impl TaskMeta<'_> {
    pub(crate) fn new(id: Id, spawned_at: &'static Location<'static>) -> Self {
        Self { id, spawned_at, schedule_latency: None, _hook: PhantomData }
    }

    /// Returns the task's id.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Returns where the task was spawned.
    pub fn spawned_at(&self) -> &'static Location<'static> {
        self.spawned_at
    }

    /// Returns how long the task was ready before this poll began, wherever it waited. Only the two poll
    /// hooks get that, and only with
    /// `Builder::track_task_schedule_latency`, which needs the feature `schedule-latency`.
    pub fn schedule_latency(&self) -> Option<Duration> {
        self.schedule_latency
    }
}

#[derive(Clone, Default)]
pub(crate) struct TaskHook(Option<Arc<Function>>);

type Function = dyn Fn(&TaskMeta<'_>) + Send + Sync;

impl TaskHook {
    pub(crate) fn new(hook: impl Fn(&TaskMeta<'_>) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(hook)))
    }

    pub(crate) fn call(&self, meta: &TaskMeta<'_>) {
        if let Some(hook) = &self.0 {
            coop::with_unconstrained(|| unwind::contain(|| hook(meta)));
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct TaskHooks {
    pub(crate) spawn: TaskHook,
    pub(crate) before_poll: TaskHook,
    pub(crate) after_poll: TaskHook,
    pub(crate) terminate: TaskHook,
}

/// All that the user has asked to be done for each task and poll.
pub(crate) struct TaskWatch {
    pub(crate) hooks: TaskHooks,
    pub(crate) tracks_latency: bool,
    pub(crate) poll_times: Option<Histogram>,
    pub(crate) latencies: Option<Histogram>,
}

impl TaskWatch {
    pub(crate) fn is_on(&self) -> bool {
        let TaskHooks { spawn, before_poll, after_poll, terminate } = &self.hooks;
        [spawn, before_poll, after_poll, terminate].iter().any(|hook| hook.0.is_some())
            || self.tracks_latency
            || self.poll_times.is_some()
    }

    pub(super) fn begin_poll(&self, task: &Runnable, worker: usize) -> WatchedPoll<'_> {
        let schedule_latency = task.ready_since().elapsed();
        if let Some((histogram, latency)) = self.latencies.as_ref().zip(schedule_latency) {
            histogram.record(worker, latency);
        }
        let meta =
            TaskMeta { schedule_latency, ..TaskMeta::new(task.id(), task.origin().location()) };
        self.hooks.before_poll.call(&meta);
        WatchedPoll {
            watch: self,
            meta,
            worker,
            began: self.poll_times.as_ref().map(|_| Instant::now()),
        }
    }
}

pub(super) struct WatchedPoll<'a> {
    watch: &'a TaskWatch,
    meta: TaskMeta<'a>,
    worker: usize,
    began: Option<Instant>,
}

impl WatchedPoll<'_> {
    pub(super) fn end(&self, ends_task: bool) {
        if let Some((histogram, began)) = self.watch.poll_times.as_ref().zip(self.began) {
            histogram.record(self.worker, began.elapsed());
        }
        self.watch.hooks.after_poll.call(&self.meta);
        if ends_task {
            self.watch.hooks.terminate.call(&TaskMeta::new(self.meta.id, self.meta.spawned_at));
        }
    }
}

impl fmt::Debug for TaskWatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskWatch").finish_non_exhaustive()
    }
}
