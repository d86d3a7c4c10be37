//! Event loops, driven in each of the ways that a host can.

#![cfg(tokio_unstable)]

#[path = "support/mod.rs"]
mod support;

use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::rc::Rc;
use std::thread;
use std::time::Duration;

use support::{Counter, FOREVER, Flag, PATIENCE, assert_misuse, ms, watched};
use unstall::runtime::Builder;
use unstall::runtime::event_loop::{EventLoop, LocalEventLoop, Unparker};
use unstall::sync::oneshot;
use unstall::task::{spawn_local, yield_now};
use unstall::time::{Instant, sleep};

const NOW: Option<Duration> = Some(Duration::ZERO);

fn plain() -> EventLoop {
    Builder::new_current_thread().build_event_loop().unwrap()
}

fn paused() -> EventLoop {
    Builder::new_current_thread().enable_all().start_paused(true).build_event_loop().unwrap()
}

/// The counter has the calls of `on_work_available`.
fn counted() -> (EventLoop, Counter) {
    let calls = Counter::new();
    let theirs = calls.clone();
    let mut builder = Builder::new_current_thread();
    (builder.on_work_available(move || _ = theirs.bump()).build_event_loop().unwrap(), calls)
}

fn settle(event_loop: &mut EventLoop) {
    while event_loop.next_sleep() == NOW {
        event_loop.tick(16);
    }
}

fn now(event_loop: &EventLoop) -> Instant {
    let _entered = event_loop.enter();
    Instant::now()
}

#[test]
fn the_types_have_tokios_auto_traits() {
    fn local<T: Unpin + UnwindSafe + RefUnwindSafe>() {}
    fn shared<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    shared::<EventLoop>();
    shared::<Unparker>();
    local::<LocalEventLoop>();
}

#[test]
fn a_tick_polls_no_more_than_it_is_asked_to() {
    let mut event_loop = plain();
    assert_eq!(event_loop.next_sleep(), None);
    let tasks = [(); 3].map(|()| event_loop.handle().spawn(async {}));
    assert_eq!((event_loop.tick(0), event_loop.tick(2)), (0, 2));
    assert_eq!(tasks.each_ref().map(|task| task.is_finished()), [true, true, false]);
    assert_eq!(event_loop.next_sleep(), NOW);
    assert_eq!(event_loop.tick(usize::MAX), 1);
    assert_eq!(event_loop.next_sleep(), None);
}

#[test]
fn a_woken_task_runs_in_the_same_tick_and_a_yielding_one_in_the_next() {
    let mut event_loop = plain();
    let yielder = event_loop.handle().spawn(yield_now());
    let parent = event_loop.handle().spawn(async { unstall::spawn(async {}).await });
    assert_eq!(event_loop.tick(usize::MAX), 4);
    assert!(parent.is_finished() && !yielder.is_finished());
    assert_eq!(event_loop.tick(usize::MAX), 1);
}

#[test]
fn the_host_is_called_once_between_turns_and_never_during_one() {
    let (mut event_loop, calls) = counted();
    let unparker = event_loop.unparker();
    event_loop.handle().spawn(async {});
    event_loop.handle().spawn(async move { unparker.unpark() });
    assert_eq!((event_loop.tick(16), calls.get()), (2, 1));
    assert_eq!(event_loop.next_sleep(), NOW);
    event_loop.unparker().unpark();
    assert_eq!(calls.get(), 2);
    assert_eq!(event_loop.tick_with(16, || drop(unstall::spawn(async {}))).0, 1);
    assert_eq!((event_loop.next_sleep(), calls.get()), (None, 2));
}

#[test]
fn an_earlier_timer_from_outside_calls_the_host() {
    let (mut event_loop, calls) = counted();
    event_loop.handle().spawn(async { sleep(FOREVER).await });
    settle(&mut event_loop);
    assert!(event_loop.next_sleep() > Some(FOREVER / 2));
    let handle = event_loop.handle().clone();
    let _entered = handle.enter();
    let mut timer = Box::pin(sleep(FOREVER / 4));
    let _ = timer.as_mut().poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
    assert_eq!(calls.get(), 2);
    settle(&mut event_loop);
    assert!(event_loop.next_sleep().unwrap() < FOREVER / 2);
}

#[test]
fn shutdown_drops_the_tasks_and_does_not_call_the_host() {
    for end in [drop, EventLoop::shutdown_background] {
        let ((mut event_loop, calls), drops) = (counted(), Counter::new());
        event_loop.handle().spawn(drops.bump_on_drop().hold());
        settle(&mut event_loop);
        let unparker = event_loop.unparker();
        end(event_loop);
        unparker.unpark();
        assert_eq!((drops.get(), calls.get()), (1, 1));
    }
}

#[test]
fn a_host_that_trusts_the_callback_misses_no_wake() {
    watched(|| {
        let host = thread::current();
        let mut builder = Builder::new_current_thread();
        builder.on_work_available(move || host.unpark());
        let mut event_loop = builder.build_event_loop().unwrap();
        let (sender, mut receiver) = unstall::sync::mpsc::channel(1);
        thread::spawn(move || (0..5000).for_each(|n| sender.blocking_send(n).unwrap()));
        let task = event_loop.handle().spawn(async move {
            while receiver.recv().await.is_some() {}
            sleep(ms(2)).await;
        });
        while !task.is_finished() {
            event_loop.next_sleep().map_or_else(thread::park, thread::park_timeout);
            event_loop.tick(1);
        }
    });
}

#[test]
fn a_park_ends_for_an_unpark_a_timeout_or_a_timer_and_polls_nothing() {
    watched(|| {
        let mut event_loop = plain();
        let unparker = event_loop.unparker();
        let thread = thread::spawn(move || unparker.unpark());
        event_loop.park(Some(Duration::MAX));
        thread.join().unwrap();
        event_loop.park(Some(ms(1)));
        let task = event_loop.handle().spawn(async { sleep(ms(2)).await });
        event_loop.park(None);
        assert_eq!(event_loop.handle().metrics().poll_count(), 0);
        while !task.is_finished() {
            event_loop.park_and_tick(None, 1);
        }
    });
}

#[test]
fn a_paused_clock_skips_to_the_timeout_of_a_park_and_the_timer_of_a_tick() {
    let mut event_loop = paused();
    let start = now(&event_loop);
    let task = event_loop.handle().spawn(async { sleep(FOREVER).await });
    event_loop.tick(1);
    event_loop.park(Some(ms(7)));
    assert_eq!((now(&event_loop) - start, event_loop.next_sleep()), (ms(7), NOW));
    assert_eq!(event_loop.tick(1), 1);
    assert!(task.is_finished());
    assert_eq!(now(&event_loop) - start, FOREVER);
}

#[test]
fn a_blocking_job_holds_a_paused_clock_but_not_a_timeout() {
    watched(|| {
        let (host, release) = (thread::current(), Flag::new());
        let mut builder = Builder::new_current_thread();
        builder.enable_all().start_paused(true).on_work_available(move || host.unpark());
        let mut event_loop = builder.build_event_loop().unwrap();
        let theirs = release.clone();
        event_loop.handle().spawn_blocking(move || theirs.wait());
        let task = event_loop.handle().spawn(async { sleep(FOREVER).await });
        settle(&mut event_loop);
        event_loop.park_and_tick(Some(ms(1)), 16);
        assert!(!task.is_finished());
        release.set();
        while !task.is_finished() {
            thread::park_timeout(event_loop.next_sleep().unwrap());
            event_loop.tick(16);
        }
    });
}

#[test]
fn a_panic_in_tick_with_keeps_what_was_woken() {
    let mut event_loop = plain();
    let (sender, receiver) = oneshot::channel();
    let task = event_loop.handle().spawn(receiver);
    settle(&mut event_loop);
    let fail = || panic!("{:?}", sender.send(()));
    assert!(catch_unwind(AssertUnwindSafe(|| event_loop.tick_with(1, fail))).is_err());
    assert_eq!((event_loop.next_sleep(), event_loop.tick(1)), (NOW, 1));
    assert!(task.is_finished());
}

#[test]
fn a_local_loop_runs_tasks_that_are_not_send() {
    let mut builder = Builder::new_current_thread();
    let mut event_loop = builder.build_local_event_loop(Default::default()).unwrap();
    let shared = Rc::new(());
    let (first, second) = (shared.clone(), shared.clone());
    event_loop.spawn_local(async move { drop(first) });
    assert_eq!(event_loop.tick_with(16, || spawn_local(async move { drop(second) })).0, 2);
    assert_eq!(Rc::strong_count(&shared), 1);
}

#[test]
fn misuse_is_blamed_on_its_caller() {
    let mut multi = Builder::new_multi_thread();
    assert_misuse(&["one thread"], || multi.build_event_loop());
    assert_misuse(&["one thread"], || multi.build_local_event_loop(Default::default()));
    let mut hosted = Builder::new_current_thread();
    hosted.on_work_available(|| ());
    assert_misuse(&["on_work_available"], || hosted.build());
    assert_misuse(&["on_work_available"], || hosted.build_local(Default::default()));
    plain().tick_with(0, || assert_misuse(&["event loop"], || plain().tick(1)));
}

#[cfg(all(unix, feature = "net", not(mio_unsupported_force_poll_poll)))]
mod descriptor {
    use std::sync::Arc;

    use unstall::net::UnixStream;

    use super::*;

    fn is_readable(event_loop: &EventLoop, within: Duration) -> bool {
        let fd = event_loop.event_fd().unwrap();
        let mut entry = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
        // SAFETY: there is one entry, valid for the call.
        unsafe { libc::poll(&mut entry, 1, within.as_millis() as i32) == 1 }
    }

    #[test]
    fn a_spawn_makes_it_readable_until_the_next_tick() {
        let mut event_loop = plain();
        assert!(!is_readable(&event_loop, ms(0)));
        event_loop.handle().spawn(async { sleep(ms(1)).await });
        assert!(is_readable(&event_loop, PATIENCE));
        event_loop.tick(1);
        assert!(!is_readable(&event_loop, ms(5)), "a timer is for `next_sleep` to report");
    }

    #[test]
    fn one_wait_is_enough_for_more_events_than_one_look_takes() {
        let mut event_loop = plain();
        // Both ends are in the poller, to stay within a low limit on descriptors.
        let pairs = event_loop.tick_with(0, || [(); 70].map(|()| UnixStream::pair().unwrap())).1;
        let ends: Vec<_> = pairs.into_iter().flat_map(<[_; 2]>::from).map(Arc::new).collect();
        let read = |end: Arc<UnixStream>| async move {
            while end.try_read(&mut [0]).is_err() {
                end.readable().await.unwrap();
            }
        };
        let tasks: Vec<_> =
            ends.iter().map(|end| event_loop.handle().spawn(read(end.clone()))).collect();
        settle(&mut event_loop);
        ends.iter().for_each(|end| assert_eq!(end.try_write(&[1]).unwrap(), 1));
        assert!(is_readable(&event_loop, PATIENCE));
        event_loop.tick(usize::MAX);
        while event_loop.next_sleep() == NOW {
            event_loop.tick(usize::MAX);
        }
        assert!(tasks.iter().all(|task| task.is_finished()));
    }
}
