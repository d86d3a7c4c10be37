//! What a task waits for, as told by the stack on which its waker was kept.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::observe::Frame;
use crate::observe::frame::Author;
use crate::raw_task::Id;
use crate::raw_task::inquiry::{Leaf, Mark};
use crate::sys::Symbol;

/// One thing that a task waits for. A task in a `select!` or a `join!` has one for each arm.
#[derive(Clone, Debug)]
pub struct Wait {
    kind: WaitKind,
    pub(super) stack: Arc<Stack>,
}

/// What a [`Wait`] is for. Without the program's symbols only tasks, timers, sockets and yields are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WaitKind {
    /// A `sync::Mutex`.
    Mutex,
    /// A `sync::RwLock`.
    RwLock,
    /// Permits of a `sync::Semaphore`.
    Semaphore,
    /// One of those three, or room in a channel, where inlining has left no name that tells which.
    Lock,
    /// A message, or the other end's closing, on a channel of any kind.
    Channel,
    /// Room in a channel that is full.
    FullChannel,
    /// A `Notify`, a `Barrier` or a `OnceCell`.
    Notification,
    /// A timer, which has so much time left.
    Timer(Duration),
    /// A socket, a pipe or another descriptor.
    Socket,
    /// The end of that task or blocking function.
    Task(Id),
    /// The tasks of a `JoinSet` or a `LocalSet`.
    TaskSet,
    /// A signal.
    Signal,
    /// A child process.
    Process,
    /// A file, or standard I/O.
    File,
    /// Only its next turn.
    Yield,
    /// Something else, such as a `FuturesUnordered`, whose futures have wakers of their own.
    Other,
}

/// By the runtime's modules, and tokio's.
const KINDS: [(&str, WaitKind); 18] = [
    ("sync/mutex", WaitKind::Mutex),
    ("sync/rwlock", WaitKind::RwLock),
    ("sync/semaphore", WaitKind::Semaphore),
    ("sync/mpsc", WaitKind::Channel),
    ("sync/oneshot", WaitKind::Channel),
    ("sync/broadcast", WaitKind::Channel),
    ("sync/watch", WaitKind::Channel),
    ("channel", WaitKind::Channel),
    ("sync/notify", WaitKind::Notification),
    ("sync/barrier", WaitKind::Notification),
    ("sync/once_cell", WaitKind::Notification),
    ("sync/set_once", WaitKind::Notification),
    ("task/join_set", WaitKind::TaskSet),
    ("local/executor", WaitKind::TaskSet),
    ("signal", WaitKind::Signal),
    ("process", WaitKind::Process),
    ("fs", WaitKind::File),
    ("io/blocking", WaitKind::File),
];

#[derive(Debug)]
pub(super) struct Stack {
    /// With those of the runtime.
    #[cfg(tokio_unstable)]
    pub(super) all: Vec<Frame>,
    pub(super) shown: Arc<[Frame]>,
    kind: Option<WaitKind>,
}

impl Wait {
    /// Returns what it is for.
    pub fn kind(&self) -> WaitKind {
        self.kind
    }

    /// Returns the chain of calls that waits, innermost first, without those of the runtime and the
    /// standard library. It is empty if the program has no symbols.
    pub fn frames(&self) -> &[Frame] {
        &self.stack.shown
    }
}

/// The outermost of the runtime's own calls says most, since a mutex waits in a semaphore, for instance.
fn kind_of(frames: &[Frame]) -> Option<WaitKind> {
    let own = frames.split(|frame| frame.author() == Author::Program).next()?;
    let kind = |frame: &Frame| KINDS.iter().find(|(module, _)| frame.is_in(module)).map(|it| it.1);
    let is_in = |module| own.iter().any(|frame| frame.is_in(module));
    let needs_permit = is_in("sync/batch_semaphore") || is_in("channel/capacity");
    match own.iter().rev().find_map(kind) {
        Some(WaitKind::Channel) if needs_permit => Some(WaitKind::FullChannel),
        kind => kind.or(needs_permit.then_some(WaitKind::Lock)),
    }
}

/// Looks each stack up once. Stacks that read the same are one allocation, so their addresses compare them.
#[derive(Default)]
pub(super) struct Stacks {
    by_addresses: HashMap<Vec<usize>, Arc<Stack>>,
    by_text: HashMap<Vec<Symbol>, Arc<[Frame]>>,
}

impl Stacks {
    pub(super) fn wait(&mut self, mark: &Mark) -> Wait {
        let stack = self.by_addresses.get(&mark.addresses).cloned().unwrap_or_else(|| {
            let all = Frame::resolve(&mark.addresses);
            let stack = Arc::new(Stack {
                shown: self.share(all.iter().filter(|frame| frame.author() == Author::Program)),
                kind: kind_of(&all),
                #[cfg(tokio_unstable)]
                all,
            });
            self.by_addresses.insert(mark.addresses.clone(), stack.clone());
            stack
        });
        let kind = match mark.leaf {
            Some(Leaf::Task(id)) => WaitKind::Task(id),
            Some(Leaf::Timer(left)) => WaitKind::Timer(left),
            Some(Leaf::Yield) => WaitKind::Yield,
            Some(Leaf::Socket) => stack.kind.unwrap_or(WaitKind::Socket),
            None => stack.kind.unwrap_or(WaitKind::Other),
        };
        Wait { kind, stack }
    }

    /// The program's calls, after the one that it is making into the system or the runtime.
    pub(super) fn of_poll(&mut self, addresses: &[usize]) -> Arc<[Frame]> {
        let all = Frame::resolve(addresses);
        let is_programs = |frame: &&Frame| frame.author() == Author::Program;
        let callee = all.iter().take_while(|frame| !is_programs(frame)).last();
        let callee = callee.filter(|frame| frame.function().is_some());
        self.share(callee.into_iter().chain(all.iter().filter(is_programs)))
    }

    fn share<'a>(&mut self, frames: impl Iterator<Item = &'a Frame> + Clone) -> Arc<[Frame]> {
        let text = |frame: &Frame| Symbol { raw_name: None, column: None, ..frame.symbol.clone() };
        let entry = self.by_text.entry(frames.clone().map(text).collect());
        entry.or_insert_with(|| frames.cloned().collect()).clone()
    }
}

impl WaitKind {
    /// Its name in the JSON, and in words.
    pub(super) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Mutex => ("mutex", "a mutex"),
            Self::RwLock => ("rwlock", "a read-write lock"),
            Self::Semaphore => ("semaphore", "a semaphore"),
            Self::Lock => ("lock", "a lock, a semaphore or room in a channel"),
            Self::Channel => ("channel", "a channel"),
            Self::FullChannel => ("full_channel", "room in a full channel"),
            Self::Notification => ("notification", "a notification"),
            Self::Timer(_) => ("timer", "a timer"),
            Self::Socket => ("socket", "a socket"),
            Self::Task(_) => ("task", "another task"),
            Self::TaskSet => ("task_set", "a set of tasks"),
            Self::Signal => ("signal", "a signal"),
            Self::Process => ("process", "a child process"),
            Self::File => ("file", "a file"),
            Self::Yield => ("yield", "its next turn"),
            Self::Other => ("other", "something that keeps its waker"),
        }
    }
}

impl fmt::Display for WaitKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timer(left) => write!(f, "a timer that is due in {left:.1?}"),
            Self::Task(id) => write!(f, "task {id}"),
            kind => f.write_str(kind.names().1),
        }
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "waits for {}", self.kind)?;
        self.frames().iter().try_for_each(|frame| write!(f, "\n    in {frame}"))
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;
    use crate::observe::frame::example;

    #[test]
    fn names_alone_tell_the_kind_and_only_the_innermost_wait_counts() {
        let cases: [(&[_], _); 5] = [
            (
                &[
                    "<tokio::sync::batch_semaphore::Acquire as core::future::Future>::poll",
                    "tokio::sync::mutex::Mutex<T>::lock",
                ],
                Some(WaitKind::Mutex),
            ),
            (
                &["tokio::sync::batch_semaphore::poll", "tokio::sync::mpsc::bounded::send"],
                Some(WaitKind::FullChannel),
            ),
            (
                &["tokio::sync::notify::poll", "core::pin::poll", "tokio::sync::watch::changed"],
                Some(WaitKind::Channel),
            ),
            (&["app::Leaf::poll", "tokio::sync::once_cell::get_or_init"], None),
            (&["app::sync::mutex::lock"], None),
        ];
        for (names, kind) in cases {
            assert_eq!(kind_of(&Vec::from_iter(names.iter().map(|it| example(it, None)))), kind);
        }
    }
}
