//! The report on a poll that took too long.

use std::fmt;
use std::panic::Location;
use std::time::Duration;

use super::Frame;
use super::frame::Author;
use crate::raw_task::{Class, Id, Origin};

/// A poll that outlasted the threshold, as [`on_stall`](crate::runtime::Builder::on_stall) gets it.
/// It displays as one line, followed by the backtrace if there is one.
#[derive(Clone, Debug)]
pub struct Stall {
    pub(super) future: StalledFuture,
    pub(super) class: Class,
    pub(super) elapsed: Duration,
    pub(super) kind: StallKind,
    pub(super) omitted: u64,
    pub(super) backtrace: Option<Vec<Frame>>,
}

#[derive(Clone, Debug)]
pub(super) enum StalledFuture {
    Task(Id, Origin),
    /// The future that was given to `block_on` there.
    Root(&'static Location<'static>),
}

impl StalledFuture {
    pub(super) fn location(&self) -> &'static Location<'static> {
        match self {
            Self::Task(_, origin) => origin.location(),
            Self::Root(location) => location,
        }
    }
}

/// Why a poll does not return.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StallKind {
    /// It is using the CPU.
    Computing,
    /// It is asleep in the kernel: on a lock, in a read, or for a time.
    Blocked,
}

impl Stall {
    /// Returns the task's id, or `None` for the future in `block_on`.
    pub fn id(&self) -> Option<Id> {
        match self.future {
            StalledFuture::Task(id, _) => Some(id),
            StalledFuture::Root(_) => None,
        }
    }

    /// Returns the name that [`task::Builder`](crate::task::Builder) gave the task.
    pub fn name(&self) -> Option<&str> {
        match &self.future {
            StalledFuture::Task(_, origin) => origin.name(),
            StalledFuture::Root(_) => None,
        }
    }

    /// Returns where the task was spawned, or else where `block_on` was called.
    pub fn location(&self) -> &'static Location<'static> {
        self.future.location()
    }

    /// Returns the class that the poll counts for.
    pub fn class(&self) -> &Class {
        &self.class
    }

    /// Returns how long the poll had taken when it was noticed. It may still be under way.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// Returns what the poll was doing then.
    pub fn kind(&self) -> StallKind {
        self.kind
    }

    /// Returns the number of stalls from the same location that went unreported since its last report.
    pub fn omitted(&self) -> u64 {
        self.omitted
    }

    /// Returns the calls that the poll was in, innermost first, if
    /// [`stall_backtraces`](crate::runtime::Builder::stall_backtraces) is on and the stack could be
    /// read before the poll ended.
    pub fn backtrace(&self) -> Option<&[Frame]> {
        self.backtrace.as_deref()
    }
}

impl Stall {
    /// Whether the poll is blocked on a lock of the runtime's own, which is no fault of its code.
    pub(super) fn is_runtimes_own(&self) -> bool {
        const MODULES: [&str; 6] =
            ["runtime/blocking", "runtime/bridge", "scheduler", "preempt", "driver", "primitive"];
        let frames = self.backtrace.iter().flatten();
        let mut within =
            frames.take_while(|it| it.author() != Author::Program || it.is_of_lock_crate());
        self.kind == StallKind::Blocked
            && within.any(|frame| MODULES.iter().any(|module| frame.is_in(module)))
    }
}

impl fmt::Display for StallKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Computing => "computing",
            Self::Blocked => "blocked",
        })
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.future {
            StalledFuture::Task(id, origin) => write!(f, "task {id} {origin}")?,
            StalledFuture::Root(location) => write!(f, "the future in `block_on` at {location}")?,
        }
        self.class.write_suffix(f)?;
        write!(f, " is {}, {:.1?} into one poll", self.kind, self.elapsed)?;
        if self.omitted > 0 {
            write!(f, " ({} more from there since the last report)", self.omitted)?;
        }
        let frames = self.backtrace.iter().flatten();
        frames.enumerate().try_for_each(|(depth, frame)| write!(f, "\n{depth:4}: {frame}"))
    }
}
