//! The signal that suspends polls, and the rest of a program's signals.

use std::io::{self, ErrorKind, Read};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::{mem, net, ptr, thread};

use libc::c_int;
use unstall::runtime::Builder;

use crate::slow::*;
use crate::support::*;

/// Calls of the test's own handler, by signal.
static CALLS: [AtomicUsize; 65] = [const { AtomicUsize::new(0) }; 65];

fn calls(signal: c_int) -> usize {
    CALLS[signal as usize].load(SeqCst)
}

extern "C" fn plain(signal: c_int) {
    CALLS[signal as usize].fetch_add(1, SeqCst);
}

extern "C" fn with_info(_: c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the handler is installed with `SA_SIGINFO`.
    plain(unsafe { (*info).si_signo });
}

fn install(signal: c_int, handler: libc::sighandler_t, flags: c_int) {
    // SAFETY: zeroes are a valid `sigaction`. Each caller's handler suits its flags, and only counts.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, flags | libc::SA_RESTART);
        assert_eq!(libc::sigaction(signal, &action, ptr::null_mut()), 0);
    }
}

fn count(signal: c_int) {
    install(signal, plain as *const () as libc::sighandler_t, 0);
}

fn mask(how: c_int, signal: c_int) {
    // SAFETY: the set is initialised before it is used.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, signal);
        assert_eq!(libc::pthread_sigmask(how, &set, ptr::null_mut()), 0);
    }
}

/// Calls that a signal cuts short even with `SA_RESTART`. Each blocks for 150 ms.
const BLOCKING_CALLS: [fn() -> io::Result<()>; 3] = [
    // SAFETY: with no descriptors, the pointer is not used.
    || check(unsafe { libc::poll(ptr::null_mut(), 0, 150) }),
    || {
        let time = libc::timespec { tv_sec: 0, tv_nsec: 150_000_000 };
        // SAFETY: `time` is valid for a read, and the remainder may be null.
        check(unsafe { libc::nanosleep(&time, ptr::null_mut()) })
    },
    || {
        let listener = net::TcpListener::bind("127.0.0.1:0")?;
        let mut silent = net::TcpStream::connect(listener.local_addr()?)?;
        silent.set_read_timeout(Some(ms(150)))?;
        let error = silent.read(&mut [0]).unwrap_err();
        if error.kind() == ErrorKind::WouldBlock { Ok(()) } else { Err(error) }
    },
];

fn check(result: c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[test]
fn a_blocked_poll_sees_no_eintr_while_others_are_suspended() {
    on_preempting(|kind| {
        let runtime = kind.start_with(|builder| builder.worker_threads(1).time_slice(ms(5)));
        let slow = Slow::spinning(&runtime, 3);
        let tasks = BLOCKING_CALLS.map(|call| runtime.spawn(async move { call() }));
        runtime.join_all(tasks).into_iter().for_each(Result::unwrap);
        slow.finish(&runtime);
    });
}

#[test]
fn no_signal_is_sent_until_computing_polls_outnumber_the_workers() {
    in_child(|| {
        count(libc::SIGURG);
        // Under qemu the first poll of any code computes for milliseconds, while it is translated.
        let slice = if is_emulated() { ms(20) } else { ms(1) };
        let runtime = Kind::FULL.start_with(|builder| builder.time_slice(slice));
        let (_blocked, _spinning) = (Slow::blocked(&runtime, 5), Slow::spinning(&runtime, 2));
        assert_serves(&runtime);
        thread::sleep(ms(60));
        assert_eq!(calls(libc::SIGURG), 0);
        let _one_more = Slow::spinning(&runtime, 1);
        wait_until("a signal is sent", || calls(libc::SIGURG) > 0);
    });
}

#[test]
fn a_poll_that_has_only_blocked_still_has_its_first_slice() {
    in_child(|| {
        count(libc::SIGURG);
        let runtime = Kind::FULL.start_with(|builder| builder.time_slice(ms(20)));
        // qemu translates code when it first runs, which must not count against the slice.
        compute_for(ms(1));
        let (_spinning, go, done) = (Slow::spinning(&runtime, 2), Flag::new(), Counter::new());
        let (started, counted) = (go.clone(), done.clone());
        let _brief = Slow::start(&runtime, 8, move |number, stop| {
            started.wait();
            thread::sleep(ms(20) * (number as u32 + 1));
            compute_for(ms(2));
            counted.bump();
            stop.wait();
        });
        go.set();
        done.wait_for(8);
        assert_eq!(calls(libc::SIGURG), 0);
    });
}

#[test]
fn an_earlier_handler_still_runs() {
    in_child(|| {
        count(libc::SIGURG);
        install(libc::SIGUSR1, with_info as *const () as libc::sighandler_t, libc::SA_SIGINFO);
        for signal in [libc::SIGURG, libc::SIGUSR1] {
            // The second runtime must not chain the first one's handler to itself.
            let [runtime, _] = [(); 2].map(|()| {
                Kind::FULL.start_with(|builder| builder.worker_threads(1).preemption_signal(signal))
            });
            // SAFETY: the call takes no pointer.
            assert_eq!(unsafe { libc::raise(signal) }, 0);
            assert_eq!(calls(signal), 1);
            let slow = Slow::spinning(&runtime, 3);
            await_suspensions(runtime.handle(), 3);
            slow.finish(&runtime);
        }
    });
}

#[test]
fn a_chosen_signal_leaves_the_default_one_alone() {
    in_child(|| {
        count(libc::SIGURG);
        let signal = libc::SIGRTMIN() + 3;
        let runtime = Kind::FULL.start_with(|b| b.worker_threads(1).preemption_signal(signal));
        let slow = Slow::spinning(&runtime, 3);
        await_suspensions(runtime.handle(), 3);
        slow.finish(&runtime);
        assert_eq!(calls(libc::SIGURG), 0);
    });
}

#[test]
fn a_signal_that_cannot_serve_is_refused() {
    for signal in [0, -1, libc::SIGKILL, libc::SIGSEGV, libc::SIGINT, 1000] {
        let error = Builder::new_multi_thread().preemption_signal(signal).build().unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidInput && error.to_string().contains("SIGURG"));
    }
}

#[test]
fn a_signal_that_is_taken_over_later_is_no_longer_sent() {
    in_child(|| {
        let signal = libc::SIGUSR2;
        let runtime = Kind::FULL.start_with(|b| b.worker_threads(1).preemption_signal(signal));
        // The default action would end the process.
        for handler in [plain as *const () as libc::sighandler_t, libc::SIG_DFL] {
            install(signal, handler, 0);
            let slow = Slow::spinning(&runtime, 3);
            (0..10).for_each(|_| assert_serves(&runtime));
            slow.finish(&runtime);
        }
        assert_eq!((calls(signal), runtime.handle().metrics().suspension_count()), (0, 0));
    });
}

#[test]
fn an_inherited_mask_does_not_stop_suspension() {
    in_child(|| {
        mask(libc::SIG_BLOCK, libc::SIGURG);
        let runtime = Kind::FULL.with_workers(1);
        let slow = Slow::spinning(&runtime, 3);
        await_suspensions(runtime.handle(), 3);
        slow.finish(&runtime);
    });
}

#[test]
fn polls_that_mask_the_signal_do_not_hang_the_monitor() {
    in_child(|| {
        let runtime = Kind::FULL.with_workers(1);
        let masked = Slow::start(&runtime, 3, |_, stop| {
            mask(libc::SIG_BLOCK, libc::SIGURG);
            stop.spin();
            mask(libc::SIG_UNBLOCK, libc::SIGURG);
        });
        (0..10).for_each(|_| assert_serves(&runtime));
        let others = Slow::spinning(&runtime, 3);
        await_suspensions(runtime.handle(), 3);
        masked.finish(&runtime);
        assert_serves(&runtime);
        others.finish(&runtime);
    });
}

#[test]
fn a_profilers_signals_reach_it_and_disturb_nothing() {
    in_child(|| {
        count(libc::SIGPROF);
        let runtime = Kind::FULL.with_workers(1);
        let slow = Slow::spinning(&runtime, 4);
        let (timer, suspensions) = (runtime.spawn(timed_sleep()), runtime.handle().metrics());
        let target = suspensions.suspension_count() + 10;
        wait_until("polls are suspended under the profiler", || {
            for thread in procfs::threads_named("unstall") {
                // SAFETY: the calls take no pointer, and can only reach a thread of this process.
                unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, libc::SIGPROF) };
            }
            suspensions.suspension_count() >= target && timer.is_finished()
        });
        assert!(runtime.block_on(timer).unwrap() >= ms(20) && calls(libc::SIGPROF) > 0);
        slow.finish(&runtime);
    });
}

async fn timed_sleep() -> std::time::Duration {
    let start = std::time::Instant::now();
    unstall::time::sleep(ms(20)).await;
    start.elapsed()
}

#[test]
fn a_suspension_keeps_errno() {
    watched(|| {
        let runtime = Kind::FULL.with_workers(1);
        let slow = Slow::start(&runtime, 3, |_, stop| {
            // SAFETY: this is no descriptor, so the call only sets `errno`.
            unsafe { libc::close(-1) };
            stop.spin();
            assert_eq!(io::Error::last_os_error().raw_os_error(), Some(libc::EBADF));
        });
        await_suspensions(runtime.handle(), 6);
        slow.finish(&runtime);
    });
}
