//! The report on a poll that took too long.

use std::fmt;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::time::Duration;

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

/// One call in the backtrace of a [`Stall`].
#[derive(Clone, Debug)]
pub struct Frame {
    address: usize,
    function: Option<String>,
    file: Option<PathBuf>,
    line: Option<u32>,
}

impl Stall {
    /// Returns the task's id, or `None` for the future in `block_on` of a single-threaded runtime.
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

impl Frame {
    /// Looks up the calls at these addresses, down to where the runtime began the poll.
    pub(super) fn resolve(addresses: &[usize]) -> Vec<Frame> {
        let starts_polls = |frame: &Frame| {
            let runtime =
                ["unstall::raw_task::cell::", "unstall::probe::", "unstall::local::event_loop::"];
            // With the v0 mangling scheme, the name of a method begins `<path::Type>::`.
            let name = frame.function().map(|name| name.trim_start_matches('<'));
            // Line tables give an inlined function's name without its path, so the file must tell.
            let files = [crate::raw_task::POLL_SOURCE_FILE, crate::probe::ROOT_POLL_SOURCE_FILE];
            name.is_some_and(|name| runtime.iter().any(|path| name.starts_with(path)))
                || frame.file().is_some_and(|file| files.iter().any(|own| file.ends_with(own)))
        };
        let frames = addresses.iter().flat_map(|&address| Self::at(address));
        frames.take_while(|frame| !starts_polls(frame)).collect()
    }

    /// More than one, where calls were inlined.
    fn at(address: usize) -> Vec<Frame> {
        let mut frames = Vec::new();
        crate::sys::stack::resolve(address, |function, file, line| {
            frames.push(Frame { address, function, file, line });
        });
        if frames.is_empty() {
            frames.push(Frame { address, function: None, file: None, line: None });
        }
        frames
    }

    /// Returns the function's name, unless the program's symbols were stripped.
    pub fn function(&self) -> Option<&str> {
        self.function.as_deref()
    }

    /// Returns the source file, if the program has debug information.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// Returns the line in that file.
    pub fn line(&self) -> Option<u32> {
        self.line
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

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.function {
            Some(function) => f.write_str(function)?,
            None => write!(f, "{:#x}", self.address)?,
        }
        let place = self.file.as_ref().zip(self.line);
        place.map_or(Ok(()), |(file, line)| write!(f, " at {}:{line}", file.display()))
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
