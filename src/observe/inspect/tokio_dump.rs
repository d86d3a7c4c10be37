//! tokio's task dumps, which `handle.dump().await` returns. They need `--cfg tokio_unstable`.
//!
//! Unlike tokio's, a dump [ends while a worker is stuck](Dump::with_stacks). `Trace::capture`, `Trace::root`
//! and `trace_with` are absent: they poll in a mode that only tokio's own futures know.
//!
//! # Examples
//! ```
//! # #[unstall::main] async fn main() {
//! unstall::spawn(unstall::time::sleep(std::time::Duration::from_secs(60)));
//! for task in unstall::runtime::Handle::current().dump().await.tasks().iter() {
//!     println!("task {}:\n{}", task.id(), task.trace());
//! }
//! # }
//! ```

use std::ffi::c_void;
use std::fmt;
use std::path::Path;

pub use super::entry::Findings as Trace;
use crate::observe::Frame;
pub use crate::observe::{Dump, TaskDump as Task};

/// The tasks of a [`Dump`].
pub type Tasks = [Task];

/// One stack of a [`Trace`].
#[derive(Clone, Debug)]
pub struct Backtrace(Vec<BacktraceFrame>);

/// One frame of a [`Backtrace`].
#[derive(Clone, Debug)]
pub struct BacktraceFrame(Vec<BacktraceSymbol>);

/// One call of a [`BacktraceFrame`], which has several where calls were inlined.
#[derive(Clone, Debug)]
pub struct BacktraceSymbol(Frame);

impl Task {
    /// Returns its stacks, if the dump was awaited.
    pub fn trace(&self) -> &Trace {
        &self.findings
    }
}

impl Trace {
    fn stacks(&self) -> impl Iterator<Item = &[Frame]> {
        self.waits.iter().map(|wait| &wait.stack.all[..]).chain(self.stack.as_deref())
    }

    /// Returns the stacks. Those of waits have the runtime's own frames too.
    pub fn resolve_backtraces(&self) -> Vec<Backtrace> {
        let frame =
            |calls: &[Frame]| BacktraceFrame(calls.iter().cloned().map(BacktraceSymbol).collect());
        let frames =
            |stack: &[Frame]| stack.chunk_by(|a, b| a.address == b.address).map(frame).collect();
        self.stacks().map(frames).map(Backtrace).collect()
    }
}

/// Each stack from its outermost call inwards.
impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.stacks().flat_map(|stack| stack.iter().rev().enumerate());
        lines.enumerate().try_for_each(|(at, (depth, frame))| {
            write!(f, "{}{:depth$}{frame}", if at == 0 { "" } else { "\n" }, "")
        })
    }
}

impl Backtrace {
    /// Returns the frames, innermost first.
    pub fn frames(&self) -> impl Iterator<Item = &BacktraceFrame> {
        self.0.iter()
    }
}

impl BacktraceFrame {
    /// Returns an address within the instruction that the frame is at.
    pub fn ip(&self) -> *mut c_void {
        std::ptr::without_provenance_mut(self.0[0].0.address)
    }

    /// Returns its calls, innermost first.
    pub fn symbols(&self) -> impl Iterator<Item = &BacktraceSymbol> {
        self.0.iter()
    }
}

impl BacktraceSymbol {
    /// Returns the function's mangled name.
    pub fn name_raw(&self) -> Option<&[u8]> {
        self.0.symbol.raw_name.as_deref()
    }

    /// Returns the function's name.
    pub fn name_demangled(&self) -> Option<&str> {
        self.0.function()
    }

    /// Returns the address that was looked up, if a function was found there.
    pub fn addr(&self) -> Option<*mut c_void> {
        self.0.function().map(|_| std::ptr::without_provenance_mut(self.0.address))
    }

    /// Returns the source file.
    pub fn filename(&self) -> Option<&Path> {
        self.0.file()
    }

    /// Returns the line in that file.
    pub fn lineno(&self) -> Option<u32> {
        self.0.line()
    }

    /// Returns the column in that line.
    pub fn colno(&self) -> Option<u32> {
        self.0.symbol.column
    }
}
