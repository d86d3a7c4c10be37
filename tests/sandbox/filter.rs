//! Seccomp filters for the tests' own processes.

// A build with a sanitizer uses only some of it.
#![cfg_attr(unstall_sanitize, allow(dead_code))]

use libc::c_long;

pub const ALLOW: u32 = libc::SECCOMP_RET_ALLOW;
pub const KILL: u32 = libc::SECCOMP_RET_KILL_PROCESS;
pub const KILL_THREAD: u32 = libc::SECCOMP_RET_KILL_THREAD;
pub const TRAP: u32 = libc::SECCOMP_RET_TRAP;
pub const EPERM: u32 = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;
pub const ENOSYS: u32 = libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32;

/// Allows every call that it has no rule for.
#[derive(Default)]
pub struct Filter(Vec<libc::sock_filter>);

fn instruction(code: u32, k: u32, jt: u8, jf: u8) -> libc::sock_filter {
    libc::sock_filter { code: code as u16, jt, jf, k }
}

fn load(offset: u32) -> libc::sock_filter {
    instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, offset, 0, 0)
}

fn skip_unless(value: u32, count: u8) -> libc::sock_filter {
    instruction(libc::BPF_JMP | libc::BPF_JEQ, value, 0, count)
}

fn finish(action: u32) -> libc::sock_filter {
    instruction(libc::BPF_RET, action, 0, 0)
}

const NUMBER: u32 = 0;
const FIRST_ARGUMENT: u32 = 16;

impl Filter {
    pub fn on(mut self, calls: &[c_long], action: u32) -> Self {
        for &call in calls {
            self.0.extend([load(NUMBER), skip_unless(call as u32, 1), finish(action)]);
        }
        self
    }

    pub fn on_timer_slack(self, action: u32) -> Self {
        self.on_prctl(libc::PR_SET_TIMERSLACK, action)
    }

    pub fn on_prctl(self, request: libc::c_int, action: u32) -> Self {
        self.on_argument(libc::SYS_prctl, skip_unless(request as u32, 1), action)
    }

    pub fn on_clone_with(self, flag: libc::c_int, action: u32) -> Self {
        let has_flag = instruction(libc::BPF_JMP | libc::BPF_JSET, flag as u32, 0, 1);
        self.on_argument(libc::SYS_clone, has_flag, action)
    }

    pub fn otherwise(mut self, action: u32) -> Self {
        self.0.push(finish(action));
        self
    }

    /// Threads stay allowed. `clone3` is said not to exist, since its flags cannot be seen.
    pub fn on_new_processes(self, action: u32) -> Self {
        let is_thread =
            instruction(libc::BPF_JMP | libc::BPF_JSET, libc::CLONE_THREAD as u32, 1, 0);
        self.on(&[libc::SYS_fork, libc::SYS_vfork], action)
            .on(&[libc::SYS_clone3], ENOSYS)
            .on_argument(libc::SYS_clone, is_thread, action)
    }

    fn on_argument(mut self, call: c_long, test: libc::sock_filter, action: u32) -> Self {
        let rule = [skip_unless(call as u32, 3), load(FIRST_ARGUMENT), test, finish(action)];
        self.0.extend([load(NUMBER)].into_iter().chain(rule));
        self
    }

    /// It also binds the threads and processes that this thread starts.
    pub fn apply_to_this_thread(self) {
        self.apply(0);
    }

    pub fn apply_to_all_threads(self) {
        self.apply(libc::SECCOMP_FILTER_FLAG_TSYNC);
    }

    fn apply(mut self, flags: libc::c_ulong) {
        self.0.push(finish(libc::SECCOMP_RET_ALLOW));
        let program = libc::sock_fprog { len: self.0.len() as u16, filter: self.0.as_mut_ptr() };
        // SAFETY: the program is valid for the read.
        unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize), 0);
            let mode = libc::SECCOMP_SET_MODE_FILTER;
            assert_eq!(libc::syscall(libc::SYS_seccomp, mode, flags, &program), 0);
        }
    }
}
