//! A list of a runtime's tasks and workers.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, Location};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::inspect::Findings;
use super::{Concern, Frame, Inspector, RuntimeView, Wait};
use crate::raw_task::{Class, Id, Origin, TaskRef};

/// The tasks and workers of a runtime, from [`Handle::dump`](crate::runtime::Handle::dump). It
/// displays as one line for each, with [the stacks](Self::with_stacks) below.
///
/// The runtime runs on while the dump is taken, so the lines are not of one single instant.
#[derive(Clone, Debug)]
pub struct Dump {
    pub(super) tasks: Vec<TaskDump>,
    pub(super) block_ons: Vec<TaskDump>,
    workers: Vec<WorkerDump>,
    runtime: Source,
}

/// The runtime that a dump is of. The assertion keeps the dump's auto traits.
#[derive(Debug)]
struct Source(AssertUnwindSafe<Weak<Inspector>>);

impl Clone for Source {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.clone()))
    }
}

/// One task of a [`Dump`].
#[derive(Clone, Debug)]
pub struct TaskDump {
    pub(super) id: Id,
    origin: Origin,
    class: Class,
    pub(super) state: TaskState,
    poll_age: Option<Duration>,
    pub(super) findings: Findings,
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
    pub(crate) fn take(inspector: &Arc<Inspector>) -> Self {
        let tasks = TaskDump::of_all(&inspector.view).map(|(task, _)| task).collect();
        let mut dump = Self { tasks, ..Self::of_workers(inspector) };
        dump.sort();
        dump
    }

    pub(super) fn of_workers(inspector: &Arc<Inspector>) -> Self {
        let view = &inspector.view;
        let workers = (0..view.drivers()).map(|index| WorkerDump::take(view, index)).collect();
        let runtime = Source(AssertUnwindSafe(Arc::downgrade(inspector)));
        Self { tasks: Vec::new(), block_ons: Vec::new(), workers, runtime }
    }

    pub(super) fn sort(&mut self) {
        self.tasks.sort_by_key(|task| (Reverse(task.poll_age), task.id));
    }

    pub(super) fn inspector(&self) -> Option<Arc<Inspector>> {
        self.runtime.0.upgrade()
    }

    /// Takes a new dump that also says where each task waits, and for what. Awaiting a dump does the same.
    ///
    /// Each waiting task is asked by one spurious poll, a few at a time. A poll that is under way has its
    /// thread's stack read, with [one signal](crate::runtime::Builder::stall_backtraces). Stacks need Linux and
    /// the feature `backtrace`, and their lines need debug information.
    ///
    /// This blocks, but not for a runtime that is stuck: tasks that it has not polled after half a second
    /// have [`Concern::NoAnswer`]. So within a single-threaded runtime, await the dump instead.
    ///
    /// # Examples
    /// ```
    /// use unstall::runtime::{Handle, WaitKind};
    ///
    /// # #[unstall::main] async fn main() {
    /// unstall::spawn(unstall::time::sleep(std::time::Duration::from_secs(60)));
    /// let dump = Handle::current().dump().await;
    /// for wait in dump.tasks()[0].waits() {
    ///     assert!(matches!(wait.kind(), WaitKind::Timer(_)));
    /// }
    /// println!("{dump}");
    /// # }
    /// ```
    #[must_use]
    pub fn with_stacks(self) -> Dump {
        self.inspector().map_or(self, |inspector| inspector.ask())
    }

    /// Returns the tasks, those with the oldest polls first. Blocking tasks are not among them, and those
    /// of a `LocalSet` only [with stacks](Self::with_stacks).
    pub fn tasks(&self) -> &[TaskDump] {
        &self.tasks
    }

    /// Returns the futures that are in `block_on`, if the dump [has stacks](Self::with_stacks). Each has an
    /// id that no task has, and the location of its call.
    pub fn block_ons(&self) -> &[TaskDump] {
        &self.block_ons
    }

    /// Returns the workers, by index.
    pub fn workers(&self) -> &[WorkerDump] {
        &self.workers
    }
}

impl TaskState {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Ready => "ready",
            Self::Running => "running",
            Self::Suspended => "suspended",
            Self::AwaitingAdmission => "awaiting admission",
        }
    }
}

impl TaskDump {
    pub(super) fn of_all(view: &RuntimeView) -> impl Iterator<Item = (Self, TaskRef)> {
        let polls = view.polling_threads().filter_map(|polling| {
            let poll = view.current_poll(polling.probe)?;
            // The probe of a set is never told the time.
            let began = Some(poll.sample.began).filter(|&began| began > 0);
            let age = began.map(|began| Duration::from_nanos(view.now().saturating_sub(began)));
            Some((poll.task?.id(), (polling.state(), age)))
        });
        let awaiting = view.pool().into_iter().flat_map(|pool| pool.tasks_awaiting_admission());
        let awaiting = awaiting.map(|id| (id, (TaskState::AwaitingAdmission, None)));
        let polls: HashMap<_, _> = awaiting.chain(polls).collect();
        view.tasks().into_iter().map(move |task| {
            let waiting = if task.is_scheduled() { TaskState::Ready } else { TaskState::Idle };
            let (state, poll_age) = polls.get(&task.id()).copied().unwrap_or((waiting, None));
            let (id, origin, class) = (task.id(), task.origin().clone(), task.class());
            (Self { id, origin, class, state, poll_age, findings: Findings::default() }, task)
        })
    }

    pub(super) fn of_root(id: Id, location: &'static Location<'static>) -> Self {
        let (origin, class, findings) =
            (Origin::at(location), Class::default(), Findings::default());
        Self { id, origin, class, state: TaskState::Idle, poll_age: None, findings }
    }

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

    /// Returns what it waits for, if the dump [has stacks](Dump::with_stacks).
    pub fn waits(&self) -> &[Wait] {
        &self.findings.waits
    }

    /// Returns the calls that its poll is in, innermost first, if it has [`Concern::LongPoll`].
    pub fn poll_stack(&self) -> &[Frame] {
        self.findings.stack.as_deref().unwrap_or_default()
    }

    /// Returns what looks wrong about it, if the dump [has stacks](Dump::with_stacks).
    pub fn concern(&self) -> Option<Concern> {
        self.findings.concern
    }

    /// All that follows its name.
    fn write_state(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.class.write_suffix(f)?;
        write!(f, ": {}", self.state.name())?;
        self.poll_age.map_or(Ok(()), |age| write!(f, ", {age:.1?} into its poll"))?;
        self.concern().map_or(Ok(()), |concern| write!(f, "; {concern}"))?;
        self.poll_stack().iter().try_for_each(|frame| write!(f, "\n    in {frame}"))?;
        self.waits().iter().try_for_each(|wait| write!(f, "\n  {wait}"))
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
        for root in &self.block_ons {
            write!(f, "the future in `block_on` at {}", root.location())?;
            root.write_state(f).and_then(|()| writeln!(f))?;
        }
        self.tasks.iter().try_for_each(|task| writeln!(f, "{task}"))
    }
}

impl fmt::Display for TaskDump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "task {} {}", self.id, self.origin)?;
        self.write_state(f)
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
