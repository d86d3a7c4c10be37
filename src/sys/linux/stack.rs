//! Reading another thread's stack.
//!
//! The thread's signal handler does nothing but write its registers and the top of its stack to a
//! pipe. The kernel does the copying, so an unmapped page is an error and not a fault. The asker
//! then walks the copy, in `unwind.rs`.

use std::ffi::c_int;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::atomic::{AtomicI32, AtomicU32};
use std::time::Duration;

use super::Thread;
use super::interrupt::{self, Interrupter};
use super::process_lock::ProcessLock;
use super::stack_request::{NOBODY, StackRequest};
use super::unwind::{self, Registers};
use crate::sys::Symbol;

pub(crate) const SUPPORTED: bool = true;

/// The most stack that is copied. Where the kernel refuses a pipe this large, it is 64 KiB.
const MOST_BYTES: usize = 512 * 1024;
/// No larger than a page, so each write is either wholly mapped or not at all.
const STEP: usize = 4096;
/// A thread that has not answered by then has the signal masked, or is suspended.
const PATIENCE: Duration = Duration::from_millis(500);

static REQUEST: StackRequest =
    StackRequest { asked: AtomicU32::new(NOBODY), pipe: AtomicI32::new(-1) };

/// Readies this thread for [`capture`], whose signal must take no room on its stack.
pub(crate) fn prepare() {
    super::signal_stack::provide();
}

/// Returns the address of the current instruction in each of `thread`'s calls, innermost first.
/// Gives up unless `wanted` is still true after the stack was copied.
pub(crate) fn capture(
    interrupter: Interrupter,
    thread: Thread,
    wanted: impl FnOnce() -> bool,
) -> Option<Vec<usize>> {
    static ASKING: ProcessLock = ProcessLock::new();

    let (mut reader, writer) = io::pipe().ok()?;
    // SAFETY: the calls take no pointer.
    unsafe {
        libc::fcntl(writer.as_raw_fd(), libc::F_SETPIPE_SZ, MOST_BYTES as c_int);
        (libc::fcntl(writer.as_raw_fd(), libc::F_SETFL, libc::O_NONBLOCK) == 0).then_some(())?;
        (libc::fcntl(reader.as_raw_fd(), libc::F_SETFL, libc::O_NONBLOCK) == 0).then_some(())?;
    }
    let answered = ASKING.with(|| {
        REQUEST.ask(
            thread.id() as u32,
            writer.as_raw_fd(),
            || interrupter.send(thread),
            |word, value| interrupt::wait(word, value, PATIENCE),
        )
    });
    (answered && wanted()).then_some(())?;
    let mut bytes = Vec::new();
    // It ends with `WouldBlock`, having read all that is there.
    let _ = reader.read_to_end(&mut bytes);
    let (registers, stack) = bytes.split_first_chunk()?;
    Some(unwind::walk(Registers::from_bytes(registers), stack))
}

/// Names this thread for [`capture`], at no cost.
pub(crate) fn this_thread() -> Thread {
    Thread::without_call()
}

/// As [`capture`], for the caller's own stack, up to the frame that holds the address `end`.
pub(crate) fn of_this_thread(end: usize) -> Vec<usize> {
    let (mut addresses, mut was_below) = (Vec::with_capacity(16), false);
    let visit = |frame: &backtrace::Frame| {
        // On a stack of another kind, the address may lie on either side of all frames.
        let is_below = frame.sp().addr() <= end;
        let goes_on = is_below || !was_below;
        was_below = is_below;
        addresses.extend(frame.ip().addr().checked_sub(1).filter(|_| goes_on));
        goes_on && addresses.len() < unwind::MOST_FRAMES
    };
    // SAFETY: on Linux this only calls the system's unwinder, which threads may share. The crate's lock
    // is for symbols, and a thread that loads them keeps it for seconds.
    unsafe { backtrace::trace_unsynchronized(visit) };
    addresses
}

/// Reads the debug information of the program and of libc, which takes long and is done once.
pub(crate) fn load_symbols() {
    for function in [load_symbols as *const (), libc::nanosleep as *const ()] {
        resolve(function.addr(), |_| ());
    }
}

/// Gives `found` each call at `address`, innermost first.
pub(crate) fn resolve(address: usize, mut found: impl FnMut(Symbol)) {
    // It takes a return address, and looks at the byte before.
    backtrace::resolve(std::ptr::without_provenance_mut(address + 1), |symbol| {
        found(Symbol {
            function: symbol.name().map(|name| format!("{name:#}")),
            raw_name: symbol.name().map(|name| name.as_bytes().to_vec()),
            file: symbol.filename().map(PathBuf::from),
            line: symbol.lineno(),
            column: symbol.colno(),
        });
    });
}

/// Answers, if this thread is asked. Async-signal-safe.
pub(super) fn answer(context: &libc::ucontext_t) {
    let id = Thread::current().id() as u32;
    REQUEST.answer(id, |pipe| write_stack(context, pipe), interrupt::wake);
}

fn write_stack(context: &libc::ucontext_t, pipe: c_int) {
    // SAFETY: the kernel checks the range, and no memory is written. The raw call keeps sanitizers
    // from taking this for an access.
    let send = |from: usize, length: usize| unsafe {
        libc::syscall(libc::SYS_write, pipe, from, length) == length as libc::c_long
    };
    if let Some(registers) = Registers::of(context) {
        let header = registers.to_bytes();
        let (mut at, end) = (registers.stack, registers.stack.saturating_add(MOST_BYTES));
        let mut sent = send(header.as_ptr().expose_provenance(), header.len());
        while sent && at < end {
            let length = STEP - at % STEP;
            sent = send(at, length);
            at += length;
        }
    }
}
