//! User code that panics, wherever the runtime calls it. There is one worker, so losing it would show.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, panic_any};
use std::pin::Pin;
use std::task::{Context, Poll};

use unstall::spawn;
use unstall::sync::oneshot;
use unstall::task::{spawn_blocking, yield_now};
use unstall::time::sleep;

use crate::support::*;

fn bomb() -> OnDrop {
    OnDrop::new(|| panic!("in a destructor"))
}

fn assert_alive(runtime: &AnyRuntime) {
    let answer = runtime.run(async {
        sleep(ms(1)).await;
        spawn(async { 42 }).await
    });
    assert_eq!(answer.unwrap(), 42);
}

/// Runs `test` as a task, and checks that the runtime still works afterwards.
#[track_caller]
fn survives<F: Future<Output = ()> + Send + 'static>(test: fn() -> F) {
    on_each(&Kind::ALL, move |kind| {
        let runtime = kind.with_workers(1);
        runtime.run(test());
        assert_alive(&runtime);
    });
}

#[test]
fn a_panic_in_a_poll_reaches_the_handle() {
    survives(|| async {
        let drops = Counter::new();
        let owned = drops.bump_on_drop();
        let task = spawn(async move {
            let _owned = owned;
            yield_now().await;
            panic!("number {}", drops.get());
        });
        let id = task.id();
        let error = task.await.unwrap_err();
        assert!(error.is_panic() && !error.is_cancelled() && error.id() == id);
        assert!(error.to_string().contains("number 0"), "{error}");
        assert_eq!(panic_message(error.into_panic()), "number 0");
    });
}

#[test]
fn a_panic_in_a_blocking_function_reaches_the_handle() {
    survives(|| async {
        let error = spawn_blocking(|| panic_any(7_u8)).await.unwrap_err();
        assert_eq!(error.into_panic().downcast_ref(), Some(&7_u8));
        assert_eq!(spawn_blocking(|| 1).await.unwrap(), 1);
    });
}

#[test]
fn a_panic_in_the_futures_destructor_reaches_the_handle() {
    survives(|| async {
        let aborted = spawn(bomb().hold());
        aborted.abort();
        let owned = bomb();
        let finished = spawn(poll_fn(move |_| {
            let _owned = &owned;
            Poll::Ready(())
        }));
        for task in [aborted, finished] {
            assert_eq!(panic_message(task.await.unwrap_err().into_panic()), "in a destructor");
        }
    });
}

#[test]
fn the_polls_panic_wins_over_the_destructors() {
    survives(|| async {
        let owned = bomb();
        let task = spawn(poll_fn(move |_| -> Poll<()> {
            let _owned = &owned;
            panic!("in a poll")
        }));
        assert_eq!(panic_message(task.await.unwrap_err().into_panic()), "in a poll");
    });
}

#[test]
fn the_destructor_of_an_unclaimed_output_or_payload_may_panic() {
    survives(|| async {
        let tasks = [spawn(async { bomb() }), spawn(async { panic_any(bomb()) })];
        for task in tasks.map(|task| task.abort_handle()) {
            while !task.is_finished() {
                yield_now().await;
            }
        }
    });
}

#[test]
fn a_waker_that_a_timer_or_a_finished_task_calls_may_panic() {
    survives(|| async {
        let (calls, (go, wait)) = (Counter::new(), oneshot::channel::<()>());
        let count = calls.clone();
        let waker = waker_from(move || panic!("in waker {}", count.bump()));
        let (mut timer, mut task) = (Box::pin(sleep(FOREVER)), spawn(wait));
        assert!(timer.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        assert!(Pin::new(&mut task).poll(&mut Context::from_waker(&waker)).is_pending());
        drop(go);
        timer.as_mut().reset(unstall::time::Instant::now() + ms(5));
        while calls.get() < 2 {
            yield_now().await;
        }
    });
}

#[test]
fn every_hook_may_panic() {
    on_all(|kind| {
        let calls = [(); 5].map(|()| Counter::new());
        let hook = |index: usize| {
            let calls = calls[index].clone();
            move || panic!("in hook {index}, call {}", calls.bump())
        };
        let name = hook(4);
        let runtime = kind.start_with(|builder| {
            builder.worker_threads(1).on_thread_start(hook(0)).on_thread_stop(hook(1));
            builder.on_thread_park(hook(2)).on_thread_unpark(hook(3));
            builder.thread_name_fn(move || (name(), String::new()).1)
        });
        while calls[3].get() == 0 {
            assert_alive(&runtime);
        }
        assert_eq!(runtime.block_on(runtime.handle().spawn_blocking(|| 1)).unwrap(), 1);
        assert_alive(&runtime);
        drop(runtime);
        assert!(calls.iter().all(|calls| calls.get() > 0), "{calls:?}");
    });
}

#[test]
fn a_panic_in_block_on_reaches_the_caller_and_spares_the_tasks() {
    on_all(|kind| {
        let (runtime, (go, wait)) = (kind.with_workers(1), oneshot::channel());
        let task = runtime.spawn(wait);
        let root = async {
            yield_now().await;
            panic!("in the root")
        };
        let panic = catch_unwind(AssertUnwindSafe(|| runtime.block_on(root))).unwrap_err();
        assert_eq!(panic_message(panic), "in the root");
        assert!(unstall::runtime::Handle::try_current().is_err());
        go.send(2).unwrap();
        assert_eq!(runtime.block_on(task).unwrap(), Ok(2));
    });
}

#[test]
fn destructors_that_panic_do_not_stop_a_shutdown() {
    on_all(|kind| {
        let (runtime, drops) = (kind.with_workers(1), Counter::new());
        for _ in 0..5 {
            runtime.spawn(bomb().hold());
            runtime.spawn(drops.bump_on_drop().hold());
        }
        drop(runtime);
        assert_eq!(drops.get(), 5);
    });
}

#[test]
fn a_poll_may_panic_after_losing_its_worker() {
    on_preempting(|kind| {
        let runtime = kind.with_workers(1);
        let error = runtime.block_on(runtime.spawn(async {
            let served = Flag::new();
            let flag = served.clone();
            spawn(async move { flag.set() });
            served.spin();
            panic!("late")
        }));
        assert_eq!(panic_message(error.unwrap_err().into_panic()), "late");
        assert_alive(&runtime);
    });
}

#[test]
fn a_join_error_debugs_as_tokios_does() {
    crate::support::run_on_all(|| async {
        let cancelled = spawn(std::future::pending::<()>());
        cancelled.abort();
        for (task, expected) in [
            (cancelled, "JoinError::Cancelled(Id(#))"),
            (spawn(async { panic!("why") }), r#"JoinError::Panic(Id(#), "why", ...)"#),
            (spawn(async { panic_any(7) }), "JoinError::Panic(Id(#), ...)"),
        ] {
            let expected = expected.replace('#', &task.id().to_string());
            assert_eq!(format!("{:?}", task.await.unwrap_err()), expected);
        }
    });
}
