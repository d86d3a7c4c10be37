//! Starting tasks that have names.

use std::io;

use super::LocalSet;
use super::spawn::{submit, submit_local};
use crate::raw_task::{JoinHandle, NewTask, Origin, SendTask};
use crate::runtime::Handle;

/// Starts a task with a name, which stall reports, dumps and traces show.
///
/// Its methods return a `Result` as tokio's do, and never an error.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() -> std::io::Result<()> {
/// let task = unstall::task::Builder::new().name("indexer").spawn(async { 1 })?;
/// assert_eq!(task.await?, 1);
/// # Ok(()) }
/// ```
#[derive(Debug, Default)]
pub struct Builder<'a> {
    name: Option<&'a str>,
}

impl<'a> Builder<'a> {
    /// Begins a task without a name.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the task. Any text will do.
    pub fn name(&self, name: &'a str) -> Self {
        Self { name: Some(name) }
    }

    #[track_caller]
    fn origin(&self) -> Origin {
        match self.name {
            Some(name) => Origin::caller_named(name),
            None => Origin::caller(),
        }
    }

    /// As [`spawn`](crate::spawn), with its panics.
    #[track_caller]
    pub fn spawn<Fut>(self, future: Fut) -> io::Result<JoinHandle<Fut::Output>>
    where
        Fut: Future + Send + 'static,
        Fut::Output: Send + 'static,
    {
        let (task, join) = SendTask::new(future, self.origin());
        submit(task);
        Ok(join)
    }

    /// As [`Handle::spawn`].
    #[track_caller]
    pub fn spawn_on<Fut>(self, future: Fut, handle: &Handle) -> io::Result<JoinHandle<Fut::Output>>
    where
        Fut: Future + Send + 'static,
        Fut::Output: Send + 'static,
    {
        let (task, join) = SendTask::new(future, self.origin());
        handle.start(task);
        Ok(join)
    }

    /// As [`spawn_local`](crate::task::spawn_local), with its panics.
    #[track_caller]
    pub fn spawn_local<Fut>(self, future: Fut) -> io::Result<JoinHandle<Fut::Output>>
    where
        Fut: Future + 'static,
        Fut::Output: 'static,
    {
        let (task, join) = NewTask::local(future, self.origin());
        submit_local(task);
        Ok(join)
    }

    /// As [`LocalSet::spawn_local`].
    #[track_caller]
    pub fn spawn_local_on<Fut>(
        self,
        future: Fut,
        local_set: &LocalSet,
    ) -> io::Result<JoinHandle<Fut::Output>>
    where
        Fut: Future + 'static,
        Fut::Output: 'static,
    {
        let _entered = local_set.enter();
        self.spawn_local(future)
    }

    /// As [`spawn_blocking`](crate::task::spawn_blocking), with its panics.
    #[track_caller]
    pub fn spawn_blocking<Function, Output>(
        self,
        function: Function,
    ) -> io::Result<JoinHandle<Output>>
    where
        Function: FnOnce() -> Output + Send + 'static,
        Output: Send + 'static,
    {
        self.spawn_blocking_on(function, &Handle::current())
    }

    /// As [`Handle::spawn_blocking`].
    #[track_caller]
    pub fn spawn_blocking_on<Function, Output>(
        self,
        function: Function,
        handle: &Handle,
    ) -> io::Result<JoinHandle<Output>>
    where
        Function: FnOnce() -> Output + Send + 'static,
        Output: Send + 'static,
    {
        Ok(handle.spawn_blocking_from(function, self.origin()))
    }
}
