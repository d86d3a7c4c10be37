//! A list of a runtime's tasks and workers.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::panic::Location;
use std::time::Duration;

use super::RuntimeView;
use crate::raw_task::{Class, Id, Origin};

/// The tasks and workers of a runtime, from [`Handle::dump`](crate::runtime::Handle::dump). It
/// displays as one line for each.
///
/// The runtime runs on while the dump is taken, so the lines are not of one single instant.
#[derive(Clone, Debug)]
pub struct Dump {
    tasks: Vec<TaskDump>,
    workers: Vec<WorkerDump>,
}

/// One task of a [`Dump`].
#[derive(Clone, Debug)]
pub struct TaskDump {
    id: Id,
    origin: Origin,
    class: Class,
    state: TaskState,
    poll_age: Option<Duration>,
}

/// What a task is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TaskState {
    /// It waits to be woken.
    Idle,
    /// It has been woken, and waits to be polled.
    Ready,
    /// It is being polled.
    Running,
    /// Its poll is suspended, and waits for its turn.
    Suspended,
    /// It has been woken, and waits until slow polls of its spawn site end.
    AwaitingAdmission,
}

/// One worker of a [`Dump`].
#[derive(Clone, Debug)]
pub struct WorkerDump {
    index: usize,
    parked: bool,
    permit: bool,
    retired: bool,
    vacant: bool,
    queue_depth: usize,
    ready_partitions: u64,
    task: Option<Id>,
}

impl Dump {
    pub(crate) fn take(view: &RuntimeView) -> Self {
        let polls = view.polling_threads().filter_map(|polling| {
            let poll = view.current_poll(polling.probe)?;
            let age = Duration::from_nanos(view.now().saturating_sub(poll.sample.began));
            let state =
                if polling.is_suspended { TaskState::Suspended } else { TaskState::Running };
            Some((poll.task?.id(), (state, Some(age))))
        });
        let awaiting = view.pool().into_iter().flat_map(|pool| pool.tasks_awaiting_admission());
        let awaiting = awaiting.map(|id| (id, (TaskState::AwaitingAdmission, None)));
        let polls: HashMap<_, _> = awaiting.chain(polls).collect();
        let tasks = view.tasks().into_iter().map(|task| {
            let waiting = if task.is_scheduled() { TaskState::Ready } else { TaskState::Idle };
            let (state, poll_age) = polls.get(&task.id()).copied().unwrap_or((waiting, None));
            TaskDump {
                id: task.id(),
                origin: task.origin().clone(),
                class: task.class(),
                state,
                poll_age,
            }
        });
        let mut tasks: Vec<_> = tasks.collect();
        tasks.sort_by_key(|task| (Reverse(task.poll_age), task.id));
        let workers = (0..view.drivers()).map(|index| WorkerDump::take(view, index));
        Self { tasks, workers: workers.collect() }
    }

    /// Returns the tasks, those with the oldest polls first. Blocking tasks and the tasks of a
    /// `LocalSet` are not among them.
    pub fn tasks(&self) -> &[TaskDump] {
        &self.tasks
    }

    /// Returns the workers, by index.
    pub fn workers(&self) -> &[WorkerDump] {
        &self.workers
    }
}

impl TaskDump {
    /// Returns the task's id.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Returns the name that [`task::Builder`](crate::task::Builder) gave it.
    pub fn name(&self) -> Option<&str> {
        self.origin.name()
    }

    /// Returns where it was spawned.
    pub fn location(&self) -> &'static Location<'static> {
        self.origin.location()
    }

    /// Returns the class that its polls count for now: its own, or that of a scope.
    pub fn class(&self) -> &Class {
        &self.class
    }

    /// Returns what it is doing.
    pub fn state(&self) -> TaskState {
        self.state
    }

    /// Returns how long its current poll has taken, if it is in one.
    ///
    /// This is exact if the runtime reports stalls, or records poll times or a trace. Otherwise it
    /// counts from the worker's last look at the clock, and so includes the few polls since.
    pub fn poll_age(&self) -> Option<Duration> {
        self.poll_age
    }
}

impl WorkerDump {
    fn take(view: &RuntimeView, index: usize) -> Self {
        let (parker, pool) = (&view.driver(index).parker, view.pool());
        let probe = match view {
            RuntimeView::Workers(pool) => pool.probe_of(index),
            RuntimeView::EventLoop(remote, _) => Some(remote.probe()),
        };
        let poll = probe.and_then(|probe| view.current_poll(probe));
        Self {
            index,
            parked: parker.is_parked(),
            permit: parker.has_permit(),
            retired: pool.is_some_and(|pool| index >= pool.scheduler().active_workers()),
            vacant: probe.is_none(),
            queue_depth: view.queue_depth(index),
            ready_partitions: pool.map_or(0, |pool| pool.scheduler().ready_partitions(index)),
            task: poll.and_then(|poll| poll.task).map(|task| task.id()),
        }
    }

    /// Returns the worker's index.
    pub fn index(&self) -> usize {
        self.index
    }

    /// Returns whether it sleeps.
    pub fn is_parked(&self) -> bool {
        self.parked
    }

    /// Returns whether it has been told to wake, and has yet to act on that.
    pub fn has_permit(&self) -> bool {
        self.permit
    }

    /// Returns whether [`set_worker_threads`](crate::runtime::Handle::set_worker_threads) has taken
    /// it out of service.
    pub fn is_retired(&self) -> bool {
        self.retired
    }

    /// Returns whether it was handed off, and waits for a thread.
    pub fn is_vacant(&self) -> bool {
        self.vacant
    }

    /// Returns the number of ready tasks in its own queue.
    pub fn queue_depth(&self) -> usize {
        self.queue_depth
    }

    /// Returns its summary of the shared queue: a bit for each of its partitions that may hold ready
    /// tasks.
    pub fn ready_partitions(&self) -> u64 {
        self.ready_partitions
    }

    /// Returns the task that it is polling.
    pub fn current_task(&self) -> Option<Id> {
        self.task
    }
}

impl fmt::Display for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.workers.iter().try_for_each(|worker| writeln!(f, "{worker}"))?;
        self.tasks.iter().try_for_each(|task| writeln!(f, "{task}"))
    }
}

impl fmt::Display for TaskDump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match self.state {
            TaskState::Idle => "idle",
            TaskState::Ready => "ready",
            TaskState::Running => "running",
            TaskState::Suspended => "suspended",
            TaskState::AwaitingAdmission => "awaiting admission",
        };
        write!(f, "task {} {}", self.id, self.origin)?;
        self.class.write_suffix(f)?;
        write!(f, ": {state}")?;
        self.poll_age.map_or(Ok(()), |age| write!(f, ", {age:.1?} into its poll"))
    }
}

impl fmt::Display for WorkerDump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "worker {}: ", self.index)?;
        match self.task {
            Some(task) => write!(f, "polling task {task}")?,
            None if self.vacant => f.write_str("waiting for a thread")?,
            None => f.write_str(if self.parked { "parked" } else { "awake" })?,
        }
        let flags = [(self.retired, ", retired"), (self.permit, ", has a permit")];
        flags.iter().filter(|(set, _)| *set).try_for_each(|(_, flag)| f.write_str(flag))?;
        write!(f, ", {} queued, ready partitions {:#x}", self.queue_depth, self.ready_partitions)
    }
}
