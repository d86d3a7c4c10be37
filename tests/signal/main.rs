//! Signals. Each test has a process of its own, which signals only itself.

// A Windows console event goes to every process on the console, the test runner included.
#![cfg(unix)]

#[path = "../support/mod.rs"]
mod support;

use std::fs::File;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::mpsc;
use std::task::{Context, Poll};
use std::thread;

use support::{Counter, Kind, OnDrop, assert_misuse, in_child, on_all, run_on_all, waker_from};
use unstall::shutdown_signal;
use unstall::signal::ctrl_c;
use unstall::signal::unix::{SignalKind, signal};

const USR1: SignalKind = SignalKind::user_defined1();

/// Returns when the handler has run.
fn raise(kind: SignalKind) {
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::raise(kind.into()) }, 0);
}

async fn is_pending(mut future: Pin<&mut impl Future>) -> bool {
    poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx).is_pending())).await
}

/// Reports on `waits` when `future` has had to wait, so that only a wake-up can complete it.
async fn reporting<F: Future>(future: F, waits: mpsc::Sender<()>) -> F::Output {
    let mut future = pin!(future);
    assert!(is_pending(future.as_mut()).await);
    waits.send(()).unwrap();
    future.await
}

/// Awaits `future`, while another thread raises `kind` as soon as it waits.
async fn raising<F: Future>(kind: SignalKind, future: F) -> F::Output {
    let (waits, waiting) = mpsc::channel();
    thread::spawn(move || waiting.recv().map(|()| raise(kind)));
    reporting(future, waits).await
}

#[test]
fn each_signal_wakes_the_listener() {
    in_child(|| {
        run_on_all(|| async {
            let mut listener = signal(USR1).unwrap();
            for _ in 0..20 {
                assert_eq!(raising(USR1, listener.recv()).await, Some(()));
            }
            raising(SignalKind::interrupt(), ctrl_c()).await.unwrap();
        });
    });
}

#[test]
fn a_listener_hears_its_own_signal_since_it_was_made_once() {
    in_child(|| {
        run_on_all(|| async {
            let (mut early, mut other) =
                (signal(USR1).unwrap(), signal(SignalKind::hangup()).unwrap());
            // More than the socket between the handler and the runtime holds.
            (0..1000).for_each(|_| raise(USR1));
            let mut late = signal(USR1).unwrap();
            early.recv().await;
            for listener in [&mut early, &mut other, &mut late] {
                assert!(is_pending(pin!(listener.recv())).await);
            }
            raising(USR1, late.recv()).await;
            assert!(!is_pending(pin!(early.recv())).await);
        });
    });
}

/// Waits for a future on one runtime of each kind, and raises `kind` once.
fn one_signal_reaches_all<F: Future + 'static>(kind: SignalKind, wait: fn() -> F) {
    let (waits, waiting) = mpsc::channel();
    let threads = [Kind::OFF, Kind::HAND_OFF, Kind::CurrentThread, Kind::Local].map(|kind| {
        let waits = waits.clone();
        let thread = thread::spawn(move || drop(kind.start().block_on(reporting(wait(), waits))));
        waiting.recv().unwrap();
        thread
    });
    raise(kind);
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

#[test]
fn every_runtime_hears_a_signal() {
    in_child(|| {
        // This one polls for signals too, but is not running.
        let dormant = Kind::Local.start();
        let _listener = dormant.block_on(async { signal(USR1).unwrap() });
        for _ in 0..10 {
            one_signal_reaches_all(USR1, || async { signal(USR1).unwrap().recv().await });
        }
    });
}

#[test]
fn a_listener_outlives_its_runtime() {
    in_child(|| {
        on_all(|kind| {
            let mut listener = kind.start().block_on(async { signal(USR1).unwrap() });
            for _ in 0..3 {
                assert_eq!(kind.start().block_on(raising(USR1, listener.recv())), Some(()));
            }
        });
    });
}

#[test]
fn sigterm_ends_every_shutdown_signal_and_is_remembered() {
    in_child(|| {
        let made_outside = shutdown_signal();
        let runtime = Kind::OFF.start();
        let (waits, waiting) = mpsc::channel();
        let spawn = |_| runtime.spawn(reporting(shutdown_signal(), waits.clone()));
        let tasks: Vec<_> = (0..2000).map(spawn).collect();
        waiting.iter().take(tasks.len()).for_each(drop);
        one_signal_reaches_all(SignalKind::terminate(), shutdown_signal);
        runtime.join_all(tasks);
        runtime.block_on(made_outside);
        assert!(!runtime.block_on(is_pending(pin!(shutdown_signal()))));
    });
}

#[test]
fn sigint_ends_a_shutdown_signal() {
    in_child(|| one_signal_reaches_all(SignalKind::interrupt(), shutdown_signal));
}

#[test]
fn an_earlier_handler_still_runs() {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    static RAN: AtomicBool = AtomicBool::new(false);
    extern "C" fn handler(_: libc::c_int) {
        RAN.store(true, SeqCst);
    }
    in_child(|| {
        // SAFETY: the handler is async-signal-safe.
        unsafe { libc::signal(USR1.into(), handler as *const () as libc::sighandler_t) };
        Kind::Local.start().block_on(async { raising(USR1, signal(USR1).unwrap().recv()).await });
        assert!(RAN.load(SeqCst));
    });
}

#[test]
fn some_signals_are_refused() {
    in_child(|| {
        assert_misuse(&["runtime"], || signal(USR1));
        run_on_all(|| async {
            for number in [libc::SIGKILL, libc::SIGSTOP, libc::SIGSEGV, -1, 0, 128, i32::MAX] {
                assert!(signal(SignalKind::from_raw(number)).is_err(), "signal {number}");
            }
        });
    });
}

#[test]
fn a_lack_of_descriptors_fails_only_the_calls_that_meet_it() {
    in_child(|| {
        support::set_descriptor_limit(256);
        Kind::Local.start().block_on(async {
            let hoard: Vec<_> = std::iter::from_fn(|| File::open("/dev/null").ok()).collect();
            assert_eq!(signal(USR1).unwrap_err().raw_os_error(), Some(libc::EMFILE));
            assert_eq!(ctrl_c().await.unwrap_err().raw_os_error(), Some(libc::EMFILE));
            assert_misuse(&["shutdown signals", "open files"], || drop(shutdown_signal()));
            drop(hoard);
            raising(USR1, signal(USR1).unwrap().recv()).await;
            raising(SignalKind::terminate(), shutdown_signal()).await;
        });
    });
}

#[test]
fn a_wakers_destructor_may_listen() {
    in_child(|| {
        Kind::Local.start().block_on(async {
            let (mut listener, drops) = (signal(USR1).unwrap(), Counter::new());
            // The first is replaced, and the second goes with the listener.
            for drops in [drops.clone(), drops.clone()] {
                let on_drop = OnDrop::new(move || _ = (signal(USR1).unwrap(), drops.bump()));
                let waker = waker_from(move || _ = &on_drop);
                assert!(listener.poll_recv(&mut Context::from_waker(&waker)).is_pending());
            }
            assert_eq!(drops.get(), 1);
            drop(listener);
            assert_eq!(drops.get(), 2);
        });
    });
}

// It reads procfs.
#[cfg(target_os = "linux")]
#[test]
fn waiting_takes_no_thread_no_wake_up_and_no_descriptor_for_good() {
    use support::{ms, procfs, wait_until};

    let descriptors = || std::fs::read_dir("/proc/self/fd").unwrap().count();
    in_child(move || {
        let threads = procfs::threads_named("").len();
        let local = Kind::Local.start();
        let _listener = local.block_on(async { signal(USR1).unwrap() });
        // With that feature every runtime reports stalls, from two threads.
        let reporters = if cfg!(feature = "tracing") { 2 } else { 0 };
        assert_eq!(procfs::threads_named("").len(), threads + reporters);

        let before = descriptors();
        let runtime = Kind::HAND_OFF.start();
        runtime.run(async { raising(USR1, signal(USR1).unwrap().recv()).await });
        runtime.spawn(shutdown_signal());
        let switches =
            || procfs::threads_named("unstall").into_iter().map(procfs::context_switches);
        wait_until("the runtime's threads stay asleep", || {
            let before: u64 = switches().sum();
            thread::sleep(ms(300));
            switches().sum::<u64>() == before
        });
        drop(runtime);
        assert_eq!(descriptors(), before);
    });
}
