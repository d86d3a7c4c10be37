//! One view of both kinds of runtime.

use std::sync::Arc;

use super::TaskState;
use crate::driver::DriverHandle;
use crate::local::Remote;
use crate::preempt::ThreadPool;
use crate::probe::{PollSample, Probe};
use crate::raw_task::TaskRef;

#[derive(Clone)]
pub(crate) enum RuntimeView {
    Workers(Arc<ThreadPool>),
    /// Or a `LocalSet`, with the driver of its runtime.
    EventLoop(Arc<Remote>, DriverHandle),
}

/// A thread that polls tasks: a carrier, or an event loop.
#[derive(Clone, Copy)]
pub(super) struct PollingThread<'a> {
    pub(super) probe: &'a Probe,
    pub(super) is_suspended: bool,
}

impl PollingThread<'_> {
    /// That of the task which it is polling.
    pub(super) fn state(&self) -> TaskState {
        if self.is_suspended { TaskState::Suspended } else { TaskState::Running }
    }
}

/// A poll that is under way.
pub(super) struct CurrentPoll {
    pub(super) sample: PollSample,
    /// `None` for the future given to `block_on`.
    pub(super) task: Option<TaskRef>,
}

impl RuntimeView {
    pub(super) fn pool(&self) -> Option<&ThreadPool> {
        match self {
            Self::Workers(pool) => Some(pool),
            Self::EventLoop(..) => None,
        }
    }

    pub(super) fn polling_threads(&self) -> impl Iterator<Item = PollingThread<'_>> {
        let carriers = self.pool().into_iter().flat_map(ThreadPool::probes);
        let event_loop = match self {
            Self::Workers(_) => None,
            Self::EventLoop(remote, _) => Some((remote.probe(), false)),
        };
        carriers
            .chain(event_loop)
            .map(|(probe, is_suspended)| PollingThread { probe, is_suspended })
    }

    /// Workers that exist, the retired ones included.
    pub(super) fn drivers(&self) -> usize {
        self.pool().map_or(1, |pool| pool.scheduler().workers().len())
    }

    pub(super) fn driver(&self, worker: usize) -> &DriverHandle {
        match self {
            Self::Workers(pool) => pool.scheduler().worker(worker).driver(),
            Self::EventLoop(_, driver) => driver,
        }
    }

    pub(super) fn queue_depth(&self, worker: usize) -> usize {
        match self {
            Self::Workers(pool) => pool.scheduler().worker(worker).queue_depth(),
            Self::EventLoop(remote, _) => remote.queue_depth(),
        }
    }

    /// On the same scale as [`PollSample::began`].
    pub(super) fn now(&self) -> u64 {
        self.driver(0).timers.clock().system_nanos()
    }

    pub(super) fn tasks(&self) -> Vec<TaskRef> {
        match self {
            Self::Workers(pool) => pool.scheduler().tasks().collect(),
            Self::EventLoop(remote, _) => remote.tasks(),
        }
    }

    pub(super) fn current_poll(&self, probe: &Probe) -> Option<CurrentPoll> {
        let sample = probe.sample()?;
        let task = match (sample.slot(), self) {
            (None, _) => None,
            (Some(slot), Self::Workers(pool)) => Some(pool.scheduler().task_in(slot)?),
            (Some(slot), Self::EventLoop(remote, _)) => Some(remote.task_in(slot)?),
        };
        probe.shows(sample).then_some(CurrentPoll { sample, task })
    }
}
