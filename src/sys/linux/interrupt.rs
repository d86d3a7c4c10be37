//! Stopping another thread where it stands, with a signal whose handler waits.

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Acquire};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;
use std::{io, mem, ptr};

pub(crate) use super::futex::wake;
use super::{Thread, futex, read_clock};
use crate::sys::Stop;

pub(crate) const BY_DEFAULT: bool = true;

/// The handler runs on the thread itself, so it needs nothing published.
#[derive(Debug, Default)]
pub(crate) struct Target(());

/// A thread only ever waits by itself.
#[derive(Debug)]
pub(crate) enum Held {}

/// What the handler of one signal needs. Set before the handler is installed, and never changed.
struct Installed {
    earlier: libc::sigaction,
    action: fn(bool),
    libc_code: Range<usize>,
}

/// By signal number. Reading a `OnceLock` is one atomic load, so the handler may.
static INSTALLED: [OnceLock<Installed>; 65] = [const { OnceLock::new() }; 65];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Interrupter {
    signal: c_int,
}

impl Interrupter {
    /// Installs the handler, once per process and signal. On an interrupted thread it calls
    /// `action`, which must be async-signal-safe, with whether the thread was inside libc.
    pub(crate) fn install(signal: Option<i32>, action: fn(bool)) -> io::Result<Self> {
        static INSTALLING: Mutex<()> = Mutex::new(());

        let signal = signal.unwrap_or(libc::SIGURG);
        let spare = [libc::SIGURG, libc::SIGUSR1, libc::SIGUSR2, libc::SIGWINCH, libc::SIGIO];
        let real_time = libc::SIGRTMIN()..=libc::SIGRTMAX().min(64);
        if !spare.contains(&signal) && !real_time.contains(&signal) {
            let message = format!(
                "signal {signal} cannot suspend polls; \
                 use SIGURG, SIGUSR1, SIGUSR2, SIGWINCH, SIGIO or a real-time signal"
            );
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let _installing = INSTALLING.lock().unwrap_or_else(PoisonError::into_inner);
        let cell = &INSTALLED[signal as usize];
        if cell.get().is_none() {
            let earlier = disposition(signal)?;
            cell.get_or_init(|| Installed { earlier, action, libc_code: libc_code() });
            let mut ours = earlier;
            ours.sa_sigaction = handler_address();
            // The earlier handler runs inside ours, so it keeps its mask and its choice of stack.
            ours.sa_flags =
                libc::SA_SIGINFO | libc::SA_RESTART | (earlier.sa_flags & libc::SA_ONSTACK);
            // SAFETY: `ours` is valid, and `handler` is async-signal-safe.
            if unsafe { libc::sigaction(signal, &ours, ptr::null_mut()) } != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(Self { signal })
    }

    /// Unblocks the signal on this thread, which may have inherited a full mask.
    pub(crate) fn admit(self, _: &Target) {
        // SAFETY: the set is initialised before it is used.
        unsafe {
            let mut set = mem::zeroed();
            libc::sigemptyset(&mut set);
            libc::sigaddset(&mut set, self.signal);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
        }
    }

    /// # Safety
    /// None here. Other backends need what `wanted` promises.
    pub(crate) unsafe fn stop(
        self,
        thread: Thread,
        _: &Target,
        _wanted: impl Fn() -> bool,
    ) -> Stop {
        if self.send(thread) { Stop::Asked } else { Stop::Failed }
    }

    /// Returns false, having sent nothing, if something else has taken the signal over: its
    /// handler would not wait, and the default action may end the process.
    pub(crate) fn send(self, thread: Thread) -> bool {
        disposition(self.signal).is_ok_and(|now| now.sa_sigaction == handler_address())
            // SAFETY: the calls take no pointer, and can only reach a thread of this process.
            && unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread.id(), self.signal) } == 0
    }
}

/// Waits until `word` differs from `value`, for at most `limit`. Async-signal-safe, and keeps
/// `errno`.
pub(crate) fn wait(word: &AtomicU32, value: u32, limit: Duration) {
    let now = || read_clock(libc::CLOCK_MONOTONIC);
    let Some(deadline) = now().map(|start| start + limit) else { return };
    while word.load(Acquire) == value {
        let Some(left) = now().and_then(|now| deadline.checked_sub(now)) else { return };
        futex::wait(word, value, Some(left));
    }
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

fn handler_address() -> usize {
    // A static, because a function may have a different address in each unit of compilation.
    static HANDLER: Handler = handler;
    HANDLER as usize
}

extern "C" fn handler(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(installed) = INSTALLED.get(signal as usize).and_then(OnceLock::get) else { return };
    // SAFETY: `errno` is this thread's. With `SA_SIGINFO` the kernel passes a valid `info` and
    // `context`; a later handler that chains to this one may pass null. The earlier handler is
    // called with the signature that its flags declare.
    unsafe {
        let errno = *libc::__errno_location();
        // Pending signals merge, so even one that we sent may stand for somebody else's too.
        match installed.earlier.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {}
            earlier if installed.earlier.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, Handler>(earlier)(signal, info, context);
            }
            earlier => mem::transmute::<usize, extern "C" fn(c_int)>(earlier)(signal),
        }
        // In a shared library, a thread's first use of a thread-local may allocate. Carriers are
        // past that, so `action` runs only for signals that were aimed at one thread.
        if !info.is_null() && (*info).si_code == libc::SI_TKILL && !context.is_null() {
            #[cfg(feature = "backtrace")]
            super::stack::answer(&*context.cast());
            let at = program_counter(&*context.cast());
            (installed.action)(installed.libc_code.contains(&at));
        }
        *libc::__errno_location() = errno;
    }
}

fn disposition(signal: c_int) -> io::Result<libc::sigaction> {
    // SAFETY: zeroes are a valid `sigaction`, and a null new action only reads the current one.
    unsafe {
        let mut current = mem::zeroed();
        match libc::sigaction(signal, ptr::null(), &mut current) {
            0 => Ok(current),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Zero on architectures where we do not know its place.
fn program_counter(_context: &libc::ucontext_t) -> usize {
    cfg_select! {
        target_arch = "x86_64" => { _context.uc_mcontext.gregs[libc::REG_RIP as usize] as usize }
        target_arch = "aarch64" => { _context.uc_mcontext.pc as usize }
        _ => { 0 }
    }
}

/// Where the C library's code is mapped. Empty if it is linked statically.
fn libc_code() -> Range<usize> {
    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, out: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid record, whose name is null or a C string and whose
        // headers are `dlpi_phnum` long. `out` is the range in `libc_code`.
        unsafe {
            let info = &*info;
            let path = if info.dlpi_name.is_null() { c"" } else { CStr::from_ptr(info.dlpi_name) };
            let name = path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
            if !name.starts_with(b"libc.so") && !name.starts_with(b"ld-musl") {
                return 0;
            }
            for header in std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) {
                if header.p_type == libc::PT_LOAD && header.p_flags & libc::PF_X != 0 {
                    let start = (info.dlpi_addr + header.p_vaddr) as usize;
                    *out.cast::<Range<usize>>() = start..start + header.p_memsz as usize;
                }
            }
            1
        }
    }
    let mut code = 0..0;
    // SAFETY: `visit` treats its last argument as this range, which outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut code).cast()) };
    code
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_wait_that_times_out_keeps_errno() {
        let error = std::fs::metadata("").unwrap_err();
        wait(&AtomicU32::new(0), 0, Duration::from_millis(5));
        assert_eq!(io::Error::last_os_error().raw_os_error(), error.raw_os_error());
    }
}
