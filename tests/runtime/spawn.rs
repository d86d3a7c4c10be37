//! Starting tasks, waking them and taking their output.

use std::collections::HashSet;
use std::future::{pending, poll_fn};
use std::pin::Pin;
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::task::{Context, Poll, Waker};
use std::thread;

use unstall::runtime::{Handle, RuntimeFlavor};
use unstall::sync::oneshot;
use unstall::task::{self, JoinHandle, yield_now};
use unstall::{spawn, task_local};

use crate::support::*;

#[test]
fn every_task_of_a_burst_runs_once() {
    // Far more than a worker's own queue holds.
    const TASKS: usize = 3000;
    run_on_all(|| async {
        let runs = Counter::new();
        let start = |number| {
            let runs = runs.clone();
            spawn(async move {
                yield_now().await;
                runs.bump();
                number
            })
        };
        for (number, task) in (0..TASKS).map(start).collect::<Vec<_>>().into_iter().enumerate() {
            assert_eq!(task.await.unwrap(), number);
        }
        assert_eq!(runs.get(), TASKS);
    });
}

#[test]
fn tasks_spawn_trees_of_tasks() {
    fn leaves(depth: u32) -> JoinHandle<u32> {
        spawn(async move {
            let Some(below) = depth.checked_sub(1) else { return 1 };
            let (left, right) = (leaves(below), leaves(below));
            left.await.unwrap() + right.await.unwrap()
        })
    }
    run_on_all(|| async { assert_eq!(leaves(9).await.unwrap(), 512) });
}

#[test]
fn a_task_never_runs_within_spawn() {
    run_on_all(|| async {
        thread_local!(static SPAWNING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
        SPAWNING.set(true);
        let task = spawn(async { SPAWNING.get() });
        SPAWNING.set(false);
        assert!(!task.await.unwrap());
    });
}

#[test]
fn other_threads_spawn_through_a_handle() {
    on_all(|kind| {
        let runtime = kind.start();
        let (sender, mut receiver) = unstall::sync::mpsc::unbounded_channel();
        let start = |_| {
            let (handle, sender) = (runtime.handle().clone(), sender.clone());
            thread::spawn(move || {
                for number in 0..300 {
                    let sender = sender.clone();
                    handle.spawn(async move { sender.send(number).unwrap() });
                }
            })
        };
        let threads: Vec<_> = (0..3).map(start).collect();
        drop(sender);
        let mut sum = 0;
        while let Some(number) = runtime.block_on(receiver.recv()) {
            sum += number;
        }
        assert_eq!(sum, 3 * (0..300).sum::<u32>());
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}

#[test]
fn a_detached_task_runs_on_and_drops_its_output() {
    run_on_all(|| async {
        let (go, wait) = oneshot::channel();
        let (output, dropped) = oneshot::channel::<()>();
        drop(spawn(async move { wait.await.map(|()| output) }));
        go.send(()).unwrap();
        assert!(dropped.await.is_err());
    });
}

#[test]
fn an_output_that_is_never_taken_is_dropped_with_the_handle() {
    run_on_all(|| async {
        let drops = Counter::new();
        let task = spawn(std::future::ready(drops.bump_on_drop()));
        while !task.is_finished() {
            yield_now().await;
        }
        assert_eq!(drops.get(), 0);
        drop(task);
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn the_future_is_dropped_before_the_handle_resolves() {
    run_on_all(|| async {
        let drops = Counter::new();
        let owned = drops.bump_on_drop();
        // Unlike an async block, this keeps what it owns after it has returned.
        let future = poll_fn(move |_| {
            let _owned = &owned;
            Poll::Ready(())
        });
        spawn(future).await.unwrap();
        assert_eq!(drops.get(), 1);
    });
}

#[test]
fn a_join_handle_wakes_only_its_latest_waker() {
    run_on_all(|| async {
        let (go, wait) = oneshot::channel();
        let mut task = spawn(wait);
        let stale = Counter::new();
        let count = stale.clone();
        let waker = waker_from(move || _ = count.bump());
        assert!(Pin::new(&mut task).poll(&mut Context::from_waker(&waker)).is_pending());
        let (output, ()) = unstall::join!(biased; task, async { go.send(5).unwrap() });
        assert_eq!((output.unwrap(), stale.get()), (Ok(5), 0));
    });
}

#[test]
fn a_task_is_awaited_from_another_runtime() {
    on_all(|kind| {
        let other = Kind::HAND_OFF.start();
        let task = other.spawn(async { unstall::time::sleep(ms(1)).await });
        assert!(kind.start().run(task).is_ok());
    });
}

#[test]
fn no_wake_from_another_thread_is_lost() {
    const ROUNDS: usize = 300;
    run_on_all(|| async {
        let (wakers, to_wake) = mpsc::channel::<Waker>();
        let waking = thread::spawn(move || to_wake.into_iter().map(Waker::wake).count());
        let mut polls = 0;
        poll_fn(move |cx| {
            polls += 1;
            if polls > ROUNDS {
                return Poll::Ready(());
            }
            wakers.send(cx.waker().clone()).unwrap();
            Poll::Pending
        })
        .await;
        assert_eq!(waking.join().unwrap(), ROUNDS);
    });
}

#[test]
fn many_wakes_before_a_poll_make_one_poll() {
    on_single(|kind| {
        let (runtime, polls) = (kind.start(), Counter::new());
        let (count, (wakers, waker)) = (polls.clone(), mpsc::channel());
        runtime.spawn(poll_fn(move |cx| {
            count.bump();
            wakers.send(cx.waker().clone()).unwrap();
            Poll::<()>::Pending
        }));
        runtime.run(async {});
        let waker = waker.recv().unwrap();
        (0..10).for_each(|_| waker.wake_by_ref());
        runtime.run(yield_now());
        assert_eq!(polls.get(), 2);
    });
}

#[test]
fn a_waker_outlives_its_task_and_its_runtime() {
    on_all(|kind| {
        let runtime = kind.start();
        let (polls, kept) = (Counter::new(), Arc::new(Mutex::new(Vec::new())));
        for outcome in [Poll::Pending, Poll::Ready(())] {
            let (polls, kept) = (polls.clone(), kept.clone());
            runtime.spawn(poll_fn(move |cx| {
                polls.bump();
                kept.lock().unwrap().push(cx.waker().clone());
                outcome
            }));
        }
        let root = runtime.block_on(async {
            while kept.lock().unwrap().len() < 2 {
                yield_now().await;
            }
            poll_fn(|cx| Poll::Ready(cx.waker().clone())).await
        });
        drop(runtime);
        let mut wakers = std::mem::take(&mut *kept.lock().unwrap());
        wakers.push(root);
        wakers.iter().for_each(Waker::wake_by_ref);
        thread::spawn(move || wakers.into_iter().for_each(Waker::wake)).join().unwrap();
        assert_eq!(polls.get(), 2);
    });
}

#[test]
fn an_over_aligned_future_keeps_its_alignment() {
    #[repr(align(256))]
    struct Aligned(u8);

    run_on_all(|| async {
        let task = spawn(async {
            let value = Aligned(7);
            yield_now().await;
            (std::ptr::from_ref(&value).addr() % 256, value)
        });
        let (offset, value) = task.await.unwrap();
        assert_eq!((offset, value.0), (0, 7));
    });
}

#[test]
fn ids_are_distinct_and_agree_everywhere() {
    on_all(|kind| {
        let runtime = kind.start();
        assert_eq!(runtime.block_on(async { task::try_id() }), None);
        let mut seen = HashSet::new();
        for _ in 0..20 {
            let outer = runtime.spawn(async { (task::id(), spawn(async { task::id() }).await) });
            let blocking = runtime.handle().spawn_blocking(task::id);
            let (outer_id, blocking_id) = (outer.id(), blocking.id());
            assert_eq!(outer.abort_handle().id(), outer_id);
            let (own, inner) = runtime.block_on(outer).unwrap();
            assert_eq!((own, runtime.block_on(blocking).unwrap()), (outer_id, blocking_id));
            assert!([own, inner.unwrap(), blocking_id].into_iter().all(|id| seen.insert(id)));
        }
    });
}

#[test]
fn a_destructor_sees_its_tasks_id() {
    run_on_all(|| async {
        let (sender, seen) = oneshot::channel();
        let task = spawn(OnDrop::new(move || sender.send(task::try_id()).unwrap()).hold());
        task.abort();
        assert_eq!(seen.await.unwrap(), Some(task.id()));
    });
}

#[test]
fn task_locals_follow_their_task() {
    task_local!(static NUMBER: usize);

    run_on_all(|| async {
        let check = |number| async move {
            for _ in 0..10 {
                yield_now().await;
                assert_eq!(NUMBER.get(), number);
            }
            assert!(spawn(async { NUMBER.try_with(|_| ()).is_err() }).await.unwrap());
        };
        let tasks: Vec<_> = (0..20).map(|n| spawn(NUMBER.scope(n, check(n)))).collect();
        for task in tasks {
            task.await.unwrap();
        }
    });
}

#[test]
fn a_handle_tells_its_flavor() {
    on_all(|kind| {
        let flavor = kind.start().run(async { Handle::current().runtime_flavor() });
        assert_eq!(flavor == RuntimeFlavor::MultiThread, kind.is_multi());
    });
}

#[test]
fn a_pending_task_is_not_finished() {
    run_on_all(|| async {
        let task = spawn(pending::<()>());
        yield_now().await;
        assert!(!task.is_finished() && !task.abort_handle().is_finished());
    });
}

#[test]
fn tasks_from_another_thread_reach_every_worker_wherever_it_is_on_its_way_to_sleep() {
    const WORKERS: usize = 3;
    // No other thread comes to the rescue here. The hooks widen the gaps around each sleep.
    on_each(&[Kind::OFF], |kind| {
        let runtime = kind.start_with(|builder| {
            builder.worker_threads(WORKERS);
            builder.on_thread_park(thread::yield_now).on_thread_unpark(thread::yield_now)
        });
        for _ in 0..200 {
            let all = Arc::new(Barrier::new(WORKERS));
            runtime.spawn(async {});
            let meet = |all: Arc<Barrier>| async move { _ = all.wait() };
            runtime.join_all((0..WORKERS).map(|_| runtime.spawn(meet(all.clone()))));
        }
    });
}
