//! One budget, for this crate's operations and for tokio's.
//!
//! These tests also pin what tokio does not promise: that dropping the guard of its `poll_proceed`
//! sets the thread's budget, and when the wake of an operation without budget is held back. The
//! runtime would fall back to a budget of its own, and these tests would fail.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::mpsc::{Sender, channel};
use std::task::{Context, Poll, Waker};
use std::thread;

use unstall::io::{AsyncReadExt, repeat};
use unstall::runtime::Handle;
use unstall::spawn;
use unstall::sync::{Semaphore, mpsc, watch};
use unstall::task::{LocalSet, block_in_place, coop, spawn_blocking, spawn_local, yield_now};
use unstall::time::{sleep, timeout};

use crate::support::*;

/// Far more operations than one poll may complete.
const MANY: usize = 1000;

fn is_ready(future: impl Future) -> bool {
    pin!(future).poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

/// Spends what is left on one of tokio's types, and returns how much that was, up to `MANY`.
fn spend_all() -> usize {
    let always_free = Semaphore::new(1);
    (0..MANY).take_while(|_| is_ready(always_free.acquire())).count()
}

fn full_channel() -> mpsc::UnboundedReceiver<usize> {
    let (sender, receiver) = mpsc::unbounded_channel();
    (0..MANY).for_each(|number| sender.send(number).unwrap());
    receiver
}

async fn drain() {
    let mut receiver = full_channel();
    while receiver.recv().await.is_some() {}
}

async fn never_waits() {
    let mut closed = watch::channel(()).1;
    loop {
        let _ = closed.changed().await;
    }
}

/// Needs a budget: without one the other task never runs on a single thread.
async fn wait_for_another_task() {
    let other = spawn(async {});
    while !other.is_finished() {
        coop::consume_budget().await;
    }
}

/// An executor that knows nothing of budgets.
fn foreign_block_on<F: Future>(future: F) -> F::Output {
    let (mut future, this) = (pin!(future), thread::current());
    let waker = waker_from(move || this.unpark());
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

#[test]
fn every_poll_begins_with_a_full_budget_that_both_crates_spend() {
    run_on_all(|| async {
        for ours in [0, 1, 100, 128] {
            yield_now().await;
            assert!((0..ours).all(|_| is_ready(coop::consume_budget())));
            assert_eq!(spend_all(), 128 - ours);
            assert!(!coop::has_budget_remaining() && !tokio::task::coop::has_budget_remaining());
        }
    });
}

#[test]
fn a_loop_over_what_is_always_ready_can_be_timed_out_and_aborted() {
    run_on_all(|| async {
        assert!(timeout(ms(1), never_waits()).await.is_err());
        let read = async { while repeat(0).read_u8().await.is_ok() {} };
        assert!(timeout(ms(1), read).await.is_err());
        let task = spawn(never_waits());
        sleep(ms(1)).await;
        task.abort();
        assert!(task.await.unwrap_err().is_cancelled());
    });
}

#[test]
fn a_biased_select_never_passes_over_a_branch_that_is_ready() {
    run_on_all(|| async {
        for _ in 0..MANY {
            unstall::select! {
                biased;
                () = coop::consume_budget() => {}
                () = async {} => panic!("the second branch won"),
            }
        }
    });
}

#[test]
fn code_that_may_block_has_no_limit() {
    run_on_all(|| async {
        assert_eq!(spawn_blocking(spend_all).await.unwrap(), MANY);
        spend_all();
        assert_eq!(coop::unconstrained(async { spend_all() }).await, MANY);
        let ours = async { is_ready(coop::consume_budget()) };
        assert!(tokio::task::coop::unconstrained(ours).await);
        foreign_block_on(coop::unconstrained(drain()));
        assert_eq!(spend_all(), 0);
    });
    on_multi(|kind| kind.start().run(async { assert_eq!(block_in_place(spend_all), MANY) }));
}

#[test]
fn no_limit_is_left_on_a_thread_that_has_run_tasks() {
    on_all(|kind| {
        let runtime = kind.start();
        runtime.spawn(never_waits());
        runtime.run(async { spend_all() });
        runtime.block_on(async { spend_all() });
        assert_eq!(spend_all(), MANY);
        let set = LocalSet::new();
        set.spawn_local(async { assert_eq!(spend_all(), 128) });
        foreign_block_on(set);
        let handle = runtime.handle().clone();
        drop(runtime);
        handle.spawn(async {});
        assert_eq!(spend_all(), MANY);
    });
}

#[test]
fn polls_within_a_poll_have_budgets_of_their_own() {
    on_all(|kind| {
        kind.start().block_on(LocalSet::new().run_until(async {
            for task in [(); 2].map(|()| spawn_local(async { spend_all() })) {
                assert_eq!(task.await.unwrap(), 128);
            }
        }));
    });
    on_multi(|kind| {
        kind.start().run(async {
            spend_all();
            let mut receiver = full_channel();
            assert_eq!(std::iter::from_fn(|| receiver.blocking_recv()).count(), MANY);
            Handle::current().block_on(drain());
            Kind::Local.start().block_on(drain());
            tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(drain());
            assert_eq!(spend_all(), 0);
        });
    });
}

#[test]
fn another_executor_within_a_poll_gets_through_the_operations_of_this_crate() {
    run_on_all(|| async {
        foreign_block_on(async {
            for _ in 0..MANY {
                coop::consume_budget().await;
            }
        });
    });
}

#[test]
fn a_runtime_that_blocks_a_tokio_task_loses_no_wake_and_still_has_a_budget() {
    on_all(|kind| {
        // The thread has used tokio's budget before.
        kind.start().block_on(drain());
        let outer = tokio::runtime::Builder::new_current_thread().build().unwrap();
        outer.block_on(poll_fn(|_| {
            let runtime = kind.start();
            runtime.block_on(drain());
            runtime.run(drain());
            runtime
                .block_on(LocalSet::new().run_until(async { spawn_local(drain()).await }))
                .unwrap();
            runtime.block_on(wait_for_another_task());
            assert_eq!(spend_all(), 128, "the tokio task's own budget has changed");
            Poll::Ready(())
        }));
        assert_eq!(kind.start().block_on(async { spend_all() }), 128);
    });
}

#[test]
fn a_local_set_that_has_no_budget_left_for_its_future_still_runs_its_tasks() {
    on_all(|kind| {
        let (set, done) = (LocalSet::new(), Flag::new());
        set.spawn_local(never_waits());
        let _sets = set.spawn_local({
            let done = done.clone();
            async move { (drain().await, done.set()) }
        });
        kind.start().block_on(set.run_until(async {
            while !done.is_set() {
                coop::consume_budget().await;
            }
        }));
    });
}

#[test]
fn a_thread_that_is_ending_can_run_a_local_set_with_a_budget() {
    struct RunsTasks(Sender<usize>);

    impl Drop for RunsTasks {
        fn drop(&mut self) {
            let set = LocalSet::new();
            let count = || (0..MANY).take_while(|_| is_ready(coop::consume_budget())).count();
            let mut task = set.spawn_local(async move { count() });
            let mut cx = Context::from_waker(Waker::noop());
            assert!(pin!(set).poll(&mut cx).is_ready());
            if let Poll::Ready(Ok(spent)) = pin!(&mut task).poll(&mut cx) {
                self.0.send(spent).unwrap();
            }
        }
    }

    thread_local!(static LAST: RefCell<Option<RunsTasks>> = const { RefCell::new(None) });
    let (sender, spent) = channel();
    thread::spawn(|| {
        // Set before tokio's thread-local is first used, so that it is destroyed after that one.
        LAST.set(Some(RunsTasks(sender)));
        Kind::Local.start().block_on(drain());
    });
    assert_eq!(spent.recv_timeout(PATIENCE), Ok(128));
}
