//! What the seccomp trial needs, when it runs, and its switch.

use std::process::Command;
use std::{fs, io, mem};

use libc::{c_long, *};
use unstall::runtime::PreemptionPart::{ProcessBarrier, Suspension};

use crate::filter::{self, ALLOW, Filter, KILL};
use crate::reason;
use crate::seccomp::{assert_nothing_is_missing, exercise, in_children, start, started_under};
use crate::support::{Child, Kind, in_child, is_child, ms, wait_until};

/// What this test would need on tokio and glibc.
#[rustfmt::skip]
const WITHOUT_UNSTALL: &[c_long] = &[
    SYS_read, SYS_write, SYS_close, SYS_futex, SYS_sched_yield, SYS_clock_nanosleep, SYS_getrandom,
    SYS_mmap, SYS_munmap, SYS_mprotect, SYS_madvise, SYS_mremap, SYS_brk, SYS_exit, SYS_exit_group,
    SYS_set_robust_list, SYS_rseq, SYS_sched_getaffinity, SYS_restart_syscall,
    SYS_epoll_create1, SYS_epoll_ctl, SYS_epoll_wait, SYS_eventfd2, SYS_fcntl, SYS_ioctl,
    SYS_socket, SYS_bind, SYS_listen, SYS_accept4, SYS_connect, SYS_getsockname, SYS_setsockopt,
    SYS_getsockopt, SYS_sendto, SYS_recvfrom, SYS_shutdown,
];

fn allow(filter: Filter, name: &str) -> Filter {
    let call = match name {
        "prctl(PR_GET_SECCOMP)" => return filter.on_prctl(PR_GET_SECCOMP, ALLOW),
        "prctl(PR_SET_TIMERSLACK)" => return filter.on_prctl(PR_SET_TIMERSLACK, ALLOW),
        "clock_gettime" => SYS_clock_gettime,
        "clone" => SYS_clone,
        "clone3" => SYS_clone3,
        "getpid" => SYS_getpid,
        "gettid" => SYS_gettid,
        "membarrier" => SYS_membarrier,
        "openat" => SYS_openat,
        "ppoll" => SYS_ppoll,
        "pread64" => SYS_pread64,
        "prlimit64" => SYS_prlimit64,
        "rt_sigaction" => SYS_rt_sigaction,
        "rt_sigprocmask" => SYS_rt_sigprocmask,
        "rt_sigreturn" => SYS_rt_sigreturn,
        "sched_getattr" => SYS_sched_getattr,
        "sched_setattr" => SYS_sched_setattr,
        "sigaltstack" => SYS_sigaltstack,
        "tgkill" => SYS_tgkill,
        "timer_create" => SYS_timer_create,
        "timer_delete" => SYS_timer_delete,
        "timer_settime" => SYS_timer_settime,
        "timerfd_create" => SYS_timerfd_create,
        "timerfd_settime" => SYS_timerfd_settime,
        "waitid" => SYS_waitid,
        _ => panic!("the manual lists {name}, whose number this test lacks"),
    };
    filter.on(&[call], ALLOW)
}

fn has_children() -> bool {
    // SAFETY: all zeros is a `siginfo_t`, which is valid for a write.
    unsafe { waitid(P_ALL, 0, &mut mem::zeroed(), WEXITED | WNOHANG | WNOWAIT | __WALL) == 0 }
}

/// It grows with each child that has been reaped, since each touches some page.
fn faults_of_children() -> c_long {
    // SAFETY: all zeros is a `rusage`, which is valid for a write.
    unsafe {
        let mut usage: rusage = mem::zeroed();
        assert_eq!(getrusage(RUSAGE_CHILDREN, &mut usage), 0);
        usage.ru_minflt
    }
}

#[test]
fn a_filter_that_allows_only_what_the_manual_lists_costs_nothing() {
    in_child(|| {
        let manual = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/production.md"));
        let manual = manual.unwrap();
        let rows = ["| Required |", "| May fail, but must not kill |", "| For all of preemption |"];
        let rows = rows.map(|row| manual.lines().find(|line| line.starts_with(row)).unwrap());
        let names = rows.iter().flat_map(|row| row.split('`').skip(1).step_by(2));
        let filter = Filter::default().on(WITHOUT_UNSTALL, ALLOW).on_prctl(PR_SET_NAME, ALLOW);
        names.fold(filter, allow).otherwise(KILL).apply_to_all_threads();
        exercise(&start());
        assert_nothing_is_missing();
        assert!(!has_children());
    });
}

#[test]
fn either_way_to_wait_is_enough() {
    in_children(4, |case| {
        let (call, action) = ([SYS_wait4, SYS_waitid][case % 2], [KILL, filter::EPERM][case / 2]);
        Filter::default().on(&[call], action).apply_to_all_threads();
        let runtime = start();
        exercise(&runtime);
        assert_eq!(reason(runtime.handle(), Suspension), None);
        // SAFETY: the status may be null.
        let by_wait4 = || unsafe { waitpid(-1, std::ptr::null_mut(), WNOHANG | __WALL) } != -1;
        assert!(!if call == SYS_wait4 { has_children() } else { by_wait4() });
    });
}

#[test]
fn it_runs_only_for_preemption_and_not_for_each_thread() {
    in_child(|| {
        Filter::default().apply_to_all_threads();
        for kind in [Kind::OFF, Kind::CurrentThread, Kind::Local] {
            kind.start().run(async { unstall::time::sleep(ms(1)).await });
        }
        // That feature turns on the watchdog, which needs the calls.
        assert_eq!(faults_of_children() > 0, cfg!(feature = "tracing"));
        let runtime = start();
        let after_build = faults_of_children();
        assert!(after_build > 0);
        (0..3).for_each(|_| exercise(&runtime));
        assert_eq!(faults_of_children(), after_build);
    });
}

#[test]
fn its_child_is_one_that_valgrind_knows() {
    let shares_files_with_a_process = || {
        let filter = Filter::default().on(&[SYS_clone3], filter::ENOSYS);
        filter.on_clone_with(CLONE_THREAD, ALLOW).on_clone_with(CLONE_FILES, KILL)
    };
    started_under(shares_files_with_a_process, assert_nothing_is_missing);
}

#[test]
fn its_child_does_not_use_up_a_new_pid_namespace() {
    in_child(|| {
        let runtime = Kind::CurrentThread.start();
        Filter::default().apply_to_this_thread();
        // SAFETY: the call takes no pointer.
        if unsafe { unshare(CLONE_NEWPID) } != 0 {
            return println!("not tested: unshare: {}", io::Error::last_os_error());
        }
        // A dump would like the barrier.
        runtime.handle().dump();
        assert_eq!(Command::new("sh").args(["-c", "echo $$"]).output().unwrap().stdout, b"1\n");
    });
}

#[test]
fn the_switch_does_without_it() {
    if !is_child() {
        let start = |policy| Child::start(&[("UNSTALL_SECCOMP", policy)]);
        return ["trust", "avoid"].map(start).into_iter().for_each(Child::succeeds);
    }
    let trusts = std::env::var("UNSTALL_SECCOMP").unwrap() == "trust";
    let forbidden: &[_] = if trusts { &[] } else { &[SYS_membarrier, SYS_sched_setattr] };
    Filter::default().on(forbidden, KILL).apply_to_all_threads();
    let runtime = start();
    exercise(&runtime);
    let why = reason(runtime.handle(), ProcessBarrier);
    assert_eq!(why.map(|why| why.contains("UNSTALL_SECCOMP")), (!trusts).then_some(true));
    assert_eq!(faults_of_children(), 0);
}

#[test]
fn a_trial_that_the_system_had_no_room_for_is_made_later() {
    in_child(|| {
        let runtime = start();
        exercise(&runtime);
        let set = |rlim_cur| {
            let limit = rlimit { rlim_cur, rlim_max: RLIM_INFINITY };
            // SAFETY: the limit is valid for the read.
            assert_eq!(unsafe { setrlimit(RLIMIT_AS, &limit) }, 0);
        };
        Filter::default().apply_to_all_threads();
        set(0);
        let missing = runtime.handle().missing_preemption();
        set(RLIM_INFINITY);
        assert!(missing.iter().any(|it| it.part() == ProcessBarrier), "{missing:?}");
        wait_until("the barrier is back", || reason(runtime.handle(), ProcessBarrier).is_none());
    });
}

#[test]
fn inspection_makes_no_call_under_a_filter_of_the_programs_own() {
    if !is_child() {
        let folder = std::env::temp_dir().join(format!("unstall-filtered-{}", std::process::id()));
        fs::create_dir(&folder).unwrap();
        let child =
            Child::start(&[("UNSTALL_INSPECT", "on"), ("TMPDIR", folder.to_str().unwrap())]);
        let output = child.output_on_success();
        fs::remove_dir_all(folder).unwrap();
        return assert!(output.contains("its seccomp filter may forbid a socket"), "{output}");
    }
    let before = Kind::FULL.start();
    Filter::default().on(&[SYS_socket, SYS_shutdown], KILL).otherwise(ALLOW).apply_to_all_threads();
    drop(before);
    drop(Kind::FULL.start());
}
