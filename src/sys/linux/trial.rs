//! Makes system calls in a short-lived child process, to see which one a seccomp filter kills it for.
//!
//! The program notices nothing. The child runs no code but the loop below, with all signals blocked,
//! so no handler runs. It ends without a `SIGCHLD`, `wait` does not find it, and it dumps no core.
//! It shares the process's memory, as the child of `vfork` does, which tools such as valgrind know.
//!
//! Starting it must not be fatal either. Filters cannot see the arguments of `clone3`, so where the
//! C library starts threads with that call, they cannot tell this one apart. They can with `clone`,
//! and a program that sandboxes itself may well forbid processes. So `clone` is used only under the
//! filters of whatever started the program, such as Docker or systemd.

use std::os::fd::AsFd;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::procfs;
use crate::sys::SignalMask;

const MOST_STEPS: usize = 16;

/// A system call's number, and its first four arguments.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(super) struct Step([isize; 5]);

impl Step {
    /// The call must write no memory. Arguments that are left out are zero.
    pub(super) fn new(number: libc::c_long, arguments: &[isize]) -> Self {
        let mut words = [number as isize, 0, 0, 0, 0];
        words[1..=arguments.len()].copy_from_slice(arguments);
        Self(words)
    }
}

/// Before Linux 5.16, a process that is killed as by a filter takes along all that share its memory.
/// The child then gets a copy.
static MAY_SHARE_MEMORY: AtomicBool = AtomicBool::new(false);

pub(super) fn note_kernel_version() {
    let Ok(file) = procfs::open(c"/proc/sys/kernel/osrelease") else { return };
    let version = procfs::read_at(file.as_fd(), 0, &mut [0; 16]).ok().and_then(procfs::version);
    MAY_SHARE_MEMORY.store(version >= Some((5, 16)), Relaxed);
}

/// Why there is no safe way to try the steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Failure {
    /// The system is short of something.
    Passing,
    Lasting,
}

/// The calls that reap a child. The second is for filters that forbid the first.
const WAITS: [fn(isize) -> Step; 2] = [
    |child| {
        let options = (libc::WEXITED | libc::__WCLONE) as isize;
        Step::new(libc::SYS_waitid, &[libc::P_PID as isize, child, 0, options])
    },
    |child| Step::new(libc::SYS_wait4, &[child, 0, libc::__WCLONE as isize]),
];

/// Returns how many of `steps` the child survived.
pub(super) fn run(
    steps: impl Iterator<Item = Step> + Clone,
    may_use_clone: bool,
) -> Result<usize, Failure> {
    SignalMask::all().during(|| run_with(steps, may_use_clone, MAY_SHARE_MEMORY.load(Relaxed)))
}

fn run_with(
    steps: impl Iterator<Item = Step> + Clone,
    may_use_clone: bool,
    share: bool,
) -> Result<usize, Failure> {
    /// Too small for a core file, and the one limit that also keeps the kernel from piping a core.
    static NO_CORE: [u64; 2] = [1, 1];
    let limit = NO_CORE.as_ptr().expose_provenance() as isize;
    let no_core = Step::new(libc::SYS_prlimit64, &[0, libc::RLIMIT_CORE as isize, limit]);
    let reap = |Step([call, a, b, c, d]): Step| {
        // SAFETY: neither of the waits is given a pointer.
        unsafe { libc::syscall(call as _, a, b, c, d, 0usize) >= 0 }
    };
    let (mut children, mut outcome) = ([None; WAITS.len()], Err(Failure::Lasting));
    for (attempt, wait) in WAITS.into_iter().enumerate() {
        // The child finds out whether this thread may wait for it.
        let steps = [no_core, wait(1)].into_iter().chain(steps.clone());
        let (child, survived) = run_child(steps, may_use_clone, share)?;
        children[attempt] = Some(child);
        if let Some(survived) = survived.checked_sub(2) {
            outcome = Ok(survived);
            if children.iter().flatten().all(|&child| reap(wait(child))) {
                break;
            }
        }
    }
    outcome
}

/// Returns the child, which has ended, and how many of `steps` it survived.
fn run_child(
    steps: impl Iterator<Item = Step>,
    may_use_clone: bool,
    share: bool,
) -> Result<(isize, usize), Failure> {
    let mut table = [Step::new(libc::SYS_exit_group, &[]); MOST_STEPS];
    let mut count = 0;
    for step in steps {
        table[..MOST_STEPS - 1][count] = step;
        count += 1;
    }

    let flags = libc::CLONE_VFORK | if share { libc::CLONE_VM } else { 0 };
    // A `clone_args`. It names no stack, and no signal for the child's end.
    let arguments = [flags as u64, 0, 0, 0, 0, 0, 0, 0];
    let clone3 = [arguments.as_ptr().expose_provenance(), size_of_val(&arguments)];
    let progress = SharedWord::new().ok_or(Failure::Passing)?;
    // SAFETY: both calls have `CLONE_VFORK`, no step writes memory, and the table ends in an exit.
    let start = |call, arguments| unsafe { start_child(call, arguments, &table, progress.0) };
    let mut child = -libc::ENOSYS as isize;
    if threads_start_with_clone3() {
        child = start(libc::SYS_clone3, clone3);
    }
    if child == -libc::ENOSYS as isize && may_use_clone {
        child = start(libc::SYS_clone, [flags as usize, 0]);
    }
    match -child as libc::c_int {
        // SAFETY: the word is mapped, and the child is gone.
        ..0 => Ok((child, unsafe { progress.0.read_volatile() }.min(count))),
        libc::EAGAIN | libc::ENOMEM => Err(Failure::Passing),
        _ => Err(Failure::Lasting),
    }
}

fn threads_start_with_clone3() -> bool {
    cfg_select! {
        target_env = "gnu" => {
            // SAFETY: the call returns a C string that lives for ever.
            let version = unsafe { std::ffi::CStr::from_ptr(libc::gnu_get_libc_version()) };
            let first = if cfg!(target_arch = "x86_64") { (2, 34) } else { (2, 39) };
            procfs::version(version.to_bytes()) >= Some(first)
        }
        _ => { false }
    }
}

/// Makes the call that starts the child, and returns its result. The child makes the calls of
/// `steps`, and adds one to `progress` after each. It never touches the stack, which it may share.
///
/// # Safety
/// The call holds this thread until the child has ended. The steps write no memory and end in an
/// exit, and `progress` is valid for writes.
#[allow(unused_variables, reason = "other processors make no trial")]
unsafe fn start_child(
    call: libc::c_long,
    arguments: [usize; 2],
    steps: &[Step],
    progress: *mut usize,
) -> isize {
    let result;
    cfg_select! {
        all(target_arch = "x86_64", target_pointer_width = "64") => {
            // SAFETY: this thread only makes the call. The caller vouches for what the child does.
            unsafe {
                std::arch::asm!(
                    "syscall",
                    "test rax, rax",
                    "jnz 3f",
                    "2:",
                    "mov rax, [r12]",
                    "mov rdi, [r12 + 8]",
                    "mov rsi, [r12 + 16]",
                    "mov rdx, [r12 + 24]",
                    "mov r10, [r12 + 32]",
                    "syscall",
                    "inc qword ptr [r13]",
                    "add r12, 40",
                    "dec r14",
                    "jnz 2b",
                    "ud2",
                    "3:",
                    inlateout("rax") call as isize => result,
                    in("rdi") arguments[0],
                    in("rsi") arguments[1],
                    in("rdx") 0usize,
                    in("r10") 0usize,
                    in("r8") 0usize,
                    in("r12") steps.as_ptr(),
                    in("r13") progress,
                    in("r14") steps.len(),
                    out("rcx") _,
                    out("r11") _,
                    options(nostack),
                );
            }
        }
        all(target_arch = "aarch64", target_pointer_width = "64") => {
            // SAFETY: this thread only makes the call. The caller vouches for what the child does.
            unsafe {
                std::arch::asm!(
                    "svc 0",
                    "cbnz x0, 3f",
                    "2:",
                    "ldr x8, [x9]",
                    "ldp x0, x1, [x9, 8]",
                    "ldp x2, x3, [x9, 24]",
                    "svc 0",
                    "ldr x0, [x10]",
                    "add x0, x0, 1",
                    "str x0, [x10]",
                    "add x9, x9, 40",
                    "sub x11, x11, 1",
                    "cbnz x11, 2b",
                    "udf 0",
                    "3:",
                    inlateout("x0") arguments[0] as isize => result,
                    in("x1") arguments[1],
                    in("x2") 0usize,
                    in("x3") 0usize,
                    in("x4") 0usize,
                    in("x8") call,
                    in("x9") steps.as_ptr(),
                    in("x10") progress,
                    in("x11") steps.len(),
                    options(nostack),
                );
            }
        }
        _ => { result = -libc::ENOSYS as isize; }
    }
    result
}

/// A zero that a child shares even if it has a copy of all other memory.
struct SharedWord(*mut usize);

impl SharedWord {
    fn new() -> Option<Self> {
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANON);
        // SAFETY: the kernel chooses the address.
        let word = unsafe { libc::mmap(ptr::null_mut(), size_of::<usize>(), access, kind, -1, 0) };
        (word != libc::MAP_FAILED).then(|| Self(word.cast()))
    }
}

impl Drop for SharedWord {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours.
        unsafe { libc::munmap(self.0.cast(), size_of::<usize>()) };
    }
}

// qemu starts no such child.
#[cfg(all(test, not(unstall_loom), target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn the_steps_before_the_childs_end_are_counted_with_shared_memory_and_with_a_copy() {
        let (harmless, last) = (Step::new(libc::SYS_getpid, &[]), Step::new(libc::SYS_exit, &[]));
        for share in [true, false] {
            let survived = |steps: &[Step]| run_with(steps.iter().copied(), true, share);
            assert_eq!(survived(&[harmless; 3]), Ok(3));
            assert_eq!(survived(&[harmless, last, harmless]), Ok(1));
            assert_eq!(survived(&[last]), Ok(0));
        }
    }
}
