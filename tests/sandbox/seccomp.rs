//! Seccomp filters on the calls that only preemption needs.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::{env, fs, io, mem, process, ptr, thread};

use libc::c_long;
use unstall::runtime::PreemptionPart::{self, *};

use crate::filter::*;
use crate::slow::*;
use crate::support::*;
use crate::{kernel_takes_hints, long_polls_are_hinted, reason};

const SIGNALLING: [c_long; 2] = [libc::SYS_tgkill, libc::SYS_timer_create];

/// What a filter may forbid, and what is then missing.
const CASES: [(&[c_long], Option<PreemptionPart>); 11] = [
    (&[libc::SYS_sched_setattr], Some(SchedulerHints)),
    (&[libc::SYS_sched_getattr], Some(SchedulerHints)),
    (&[libc::SYS_sched_setaffinity], None),
    (&[libc::SYS_membarrier], Some(ProcessBarrier)),
    (&[libc::SYS_tgkill], None),
    (&[libc::SYS_timer_create], Some(UninterruptedCalls)),
    (&[libc::SYS_timer_settime], Some(UninterruptedCalls)),
    (&[libc::SYS_timer_delete], None),
    (&SIGNALLING, Some(Suspension)),
    (&[libc::SYS_waitid], None),
    (&[], None),
];

/// Runs `body` for each number below `count`, each in a process of its own.
pub fn in_children(count: usize, body: impl FnOnce(usize) + Send + 'static) {
    match env::var("CASE").ok().filter(|_| is_child()) {
        Some(case) => watched(move || body(case.parse().unwrap())),
        None => (0..count).for_each(|case| {
            println!("case {case}");
            Child::start(&[("CASE", &case.to_string())]).succeeds();
        }),
    }
}

pub fn start() -> AnyRuntime {
    Kind::FULL.start_with(|builder| builder.worker_threads(1).thread_keep_alive(ms(1)))
}

/// Goes through hand-offs, suspensions and the end of spare threads, as far as they are there.
pub fn exercise(runtime: &AnyRuntime) {
    let (blocked, spinning) = (Slow::blocked(runtime, 1), Slow::spinning(runtime, 3));
    assert_serves(runtime);
    if reason(runtime.handle(), Suspension).is_none() {
        await_suspensions(runtime.handle(), 4);
    }
    [blocked, spinning].into_iter().for_each(|slow| slow.finish(runtime));
    assert_serves(runtime);
    assert_eq!(reason(runtime.handle(), HandOff), None);
}

fn survives_each_case(action: u32, late: bool) {
    in_children(CASES.len(), move |case| {
        let (calls, lost) = CASES[case];
        let mut filter = Filter::default().on(calls, action);
        if calls.is_empty() {
            filter = filter.on_timer_slack(action);
        }
        let earlier = late.then(start);
        filter.apply_to_all_threads();
        for runtime in earlier.into_iter().chain(std::iter::once_with(start)) {
            exercise(&runtime);
            assert!(lost.is_none_or(|part| reason(runtime.handle(), part).is_some()));
            assert_eq!(reason(runtime.handle(), Suspension).is_some(), lost == Some(Suspension));
        }
        assert_serves(&Kind::Local.start());
    });
}

#[test]
fn a_filter_that_kills_is_survived() {
    survives_each_case(KILL, false);
}

#[test]
fn a_filter_that_kills_the_thread_is_survived() {
    survives_each_case(KILL_THREAD, false);
}

#[test]
fn a_filter_that_traps_is_survived() {
    survives_each_case(TRAP, false);
}

#[test]
fn a_filter_that_returns_errors_is_survived() {
    survives_each_case(EPERM, false);
}

#[test]
fn a_filter_that_kills_is_survived_when_it_comes_after_the_runtime() {
    survives_each_case(KILL, true);
}

#[test]
fn a_filter_that_returns_errors_is_survived_when_it_comes_after_the_runtime() {
    survives_each_case(EPERM, true);
}

#[test]
fn a_late_filter_may_kill_on_opening_files() {
    if !is_child() {
        // With more arenas, glibc's allocator opens files of its own.
        return Child::start(&[("MALLOC_ARENA_MAX", "1")]).succeeds();
    }
    watched(|| {
        let runtime = start();
        Filter::default().on(&[libc::SYS_openat, libc::SYS_open], KILL).apply_to_all_threads();
        exercise(&runtime);
        assert!(reason(runtime.handle(), ThreadStates).unwrap().contains("openat"));
    });
}

#[test]
fn a_second_filter_is_noticed() {
    in_child(|| {
        Filter::default().on(&[libc::SYS_reboot], KILL).apply_to_all_threads();
        let runtime = start();
        exercise(&runtime);
        drop(runtime);
        let runtime = start();
        let calls = [libc::SYS_membarrier, libc::SYS_sched_setattr];
        Filter::default().on(&calls, KILL).apply_to_all_threads();
        exercise(&runtime);
        let why = reason(runtime.handle(), ProcessBarrier);
        assert_eq!(why.as_deref(), Some("a seccomp filter forbids membarrier"));
    });
}

#[test]
fn a_poll_that_was_under_way_when_the_barrier_went_is_handed_off() {
    in_children(4, |case| {
        let (kind, computes) = ([Kind::HAND_OFF, Kind::FULL][case % 2], case < 2);
        // So long that only `interrupt_worker` hands off.
        let runtime = kind.start_with(|builder| builder.worker_threads(1).time_slice(FOREVER));
        let slow = if computes { Slow::spinning(&runtime, 1) } else { Slow::blocked(&runtime, 1) };
        let calls = [libc::SYS_membarrier, libc::SYS_tgkill, libc::SYS_openat];
        Filter::default().on(&calls, EPERM).apply_to_all_threads();
        assert!(runtime.handle().interrupt_worker(0));
        assert_serves(&runtime);
        slow.finish(&runtime);
    });
}

pub fn assert_nothing_is_missing() {
    let runtime = start();
    assert_eq!(long_polls_are_hinted(&runtime), kernel_takes_hints());
    let mut missing = runtime.handle().missing_preemption();
    missing.retain(|missing| missing.part() != SchedulerHints || kernel_takes_hints());
    assert_eq!(missing, []);
}

#[test]
fn nothing_is_lost_under_a_filter_that_allows_it() {
    in_child(|| {
        Filter::default().on(&[libc::SYS_reboot], KILL).apply_to_all_threads();
        assert_nothing_is_missing();
    });
}

/// Runs `body` in a program that was started under `filter`.
pub fn started_under(filter: impl FnOnce() -> Filter + Send + 'static, body: fn()) {
    watched(move || {
        if is_child() {
            return body();
        }
        filter().apply_to_this_thread();
        Child::start(&[]).succeeds();
    });
}

#[test]
fn nothing_is_lost_under_a_container_filter_that_hides_clone3() {
    started_under(|| Filter::default().on(&[libc::SYS_clone3], ENOSYS), assert_nothing_is_missing);
}

#[test]
fn a_service_managers_filter_costs_only_the_hints() {
    let calls = [libc::SYS_sched_setattr, libc::SYS_sched_setaffinity, libc::SYS_setrlimit];
    let filter = move || Filter::default().on(&[libc::SYS_clone3], ENOSYS).on(&calls, KILL);
    started_under(filter, || {
        let runtime = start();
        exercise(&runtime);
        let missing = runtime.handle().missing_preemption();
        assert!(missing.iter().map(|missing| missing.part()).eq([SchedulerHints]), "{missing:?}");
        assert!(missing[0].reason().contains("sched_setattr"));
    });
}

#[test]
fn a_filter_may_forbid_new_processes_too() {
    in_children(4, |case| {
        let filter = Filter::default().on(&[libc::SYS_sched_setattr, libc::SYS_tgkill], KILL);
        let filter = match case {
            0 => filter.on_new_processes(KILL),
            1 => filter.on_new_processes(EPERM),
            2 => filter.on(&[libc::SYS_fork, libc::SYS_vfork, libc::SYS_clone], KILL),
            _ => filter.on(&[libc::SYS_wait4, libc::SYS_waitid], KILL),
        };
        filter.apply_to_all_threads();
        let runtime = start();
        exercise(&runtime);
        assert!(reason(runtime.handle(), SchedulerHints).unwrap().contains("seccomp"));
    });
}

#[test]
fn each_thread_is_judged_by_its_own_filters() {
    in_child(|| {
        let under = |calls: &'static [c_long], body: fn()| {
            let filtered = move || {
                Filter::default().on(calls, KILL).apply_to_this_thread();
                body();
            };
            thread::spawn(filtered).join().unwrap();
        };
        under(&[libc::SYS_reboot], assert_nothing_is_missing);
        under(&[libc::SYS_sched_setattr, libc::SYS_membarrier], || exercise(&start()));
        assert_nothing_is_missing();
    });
}

#[test]
fn the_program_sees_nothing_of_the_trials() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);

    extern "C" fn forked() {
        CALLS.fetch_add(1, SeqCst);
    }

    extern "C" fn signalled(_: libc::c_int) {
        forked();
    }

    in_children(2, |case| {
        let folder = env::temp_dir().join(format!("unstall-no-core-{}", process::id()));
        fs::create_dir(&folder).unwrap();
        env::set_current_dir(&folder).unwrap();
        // SAFETY: the limit is valid for both calls, and the handlers only count.
        unsafe {
            let mut limit: libc::rlimit = mem::zeroed();
            libc::getrlimit(libc::RLIMIT_CORE, &mut limit);
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_CORE, &limit);
            libc::pthread_atfork(Some(forked), Some(forked), Some(forked));
            libc::signal(libc::SIGCHLD, signalled as *const () as libc::sighandler_t);
            libc::signal(libc::SIGSYS, signalled as *const () as libc::sighandler_t);
        }
        let calls = [libc::SYS_sched_setattr, libc::SYS_membarrier];
        Filter::default().on(&calls, [KILL, TRAP][case]).apply_to_all_threads();
        let runtime = start();
        exercise(&runtime);
        assert!(reason(runtime.handle(), ProcessBarrier).unwrap().contains("forbids"));
        drop(runtime);
        assert_eq!(CALLS.load(SeqCst), 0);
        // SAFETY: the status may be null, and the other call takes no pointer.
        unsafe {
            assert_eq!(libc::waitpid(-1, ptr::null_mut(), libc::WNOHANG | libc::__WALL), -1);
            assert_eq!(io::Error::last_os_error().raw_os_error(), Some(libc::ECHILD));
            assert_eq!(libc::prctl(libc::PR_GET_DUMPABLE), 1);
        }
        fs::remove_dir(&folder).expect("a core was dumped");
    });
}
