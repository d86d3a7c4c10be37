//! The OS refuses threads.

use std::thread;

use unstall::runtime::Builder;
use unstall::task::yield_now;

use crate::refusal::{STACK, refuse_after};
use crate::slow::*;
use crate::support::*;

#[test]
fn refused_threads_are_counted_lose_no_work_and_come_later() {
    in_child(|| {
        on_preempting(|kind| {
            let runtime = kind.start_with(|b| b.worker_threads(1).thread_stack_size(STACK));
            let metrics = runtime.handle().metrics();
            let first = Slow::blocked(&runtime, 1);
            assert_serves(&runtime);
            first.finish(&runtime);

            let (refusal, release, blocked) = (refuse_after(0), Flag::new(), Counter::new());
            let _release = release.set_on_drop();
            let start = |_| {
                let (release, blocked) = (release.clone(), blocked.clone());
                runtime.spawn(async move { (blocked.bump(), release.wait()).0 })
            };
            let tasks: Vec<_> = (0..10).map(start).collect();
            wait_until("threads are refused", || metrics.refused_thread_count() >= 2);
            assert!(blocked.get() < 10);

            drop(refusal);
            blocked.wait_for(10);
            assert_serves(&runtime);
            release.set();
            assert_eq!(runtime.join_all(tasks).len(), 10);
            wait_until("the shortage is over", || !metrics.is_at_thread_cap());
        });
    });
}

#[test]
fn after_a_refusal_spares_are_given_back_at_once() {
    in_child(|| {
        on_preempting(|kind| {
            let runtime =
                kind.start_with(|b| b.thread_stack_size(STACK).thread_keep_alive(FOREVER));
            let (metrics, first) = (runtime.handle().metrics(), Slow::blocked(&runtime, 16));
            let (_refusal, most) = (refuse_after(0), metrics.num_threads());
            let more: Vec<_> =
                (0..16).map(|_| runtime.spawn(async { thread::sleep(ms(20)) })).collect();
            wait_until("a thread is refused", || metrics.refused_thread_count() > 0);
            first.finish(&runtime);
            runtime.join_all(more);
            wait_until("about half are left", || metrics.num_threads() <= most / 2 + 2);
        });
    });
}

#[test]
fn slow_work_finishes_though_threads_are_refused_for_good() {
    in_child(|| {
        on_all(|kind| {
            let runtime = kind.start_with(|b| b.worker_threads(1).thread_stack_size(STACK));
            let _refusal = refuse_after(0);
            let start = |number| {
                runtime.spawn(async move {
                    thread::sleep(ms(3));
                    yield_now().await;
                    unstall::task::spawn_blocking(move || number).await.unwrap()
                })
            };
            assert!(runtime.join_all((0..10).map(start)).into_iter().eq(0..10));
        });
    });
}

#[test]
fn a_blocking_function_that_gets_no_thread_runs_once_and_not_in_its_caller() {
    in_child(|| {
        on_all(|kind| {
            for has_bridge in [false, true] {
                let runtime = kind.start_with(|builder| {
                    builder.thread_stack_size(STACK);
                    if has_bridge { builder.enable_all() } else { builder }
                });
                let (refusal, has_returned) = (refuse_after(0), Flag::new());
                let (caller, seen) = (thread::current().id(), has_returned.clone());
                let refused = runtime
                    .handle()
                    .spawn_blocking(move || seen.is_set() || thread::current().id() != caller);
                has_returned.set();
                assert!(runtime.block_on(refused).unwrap(), "`spawn_blocking` ran it");

                drop(refusal);
                let later = runtime.handle().spawn_blocking(|| thread::current().id());
                assert_ne!(runtime.block_on(later).unwrap(), caller);
            }
        });
    });
}

#[test]
fn a_blocking_function_whose_thread_is_refused_waits_for_a_busy_one() {
    in_child(|| {
        on_all(|kind| {
            for has_bridge in [false, true] {
                let runtime = kind.start_with(|builder| {
                    builder.thread_stack_size(STACK);
                    if has_bridge { builder.enable_all() } else { builder }
                });
                let (started, release) = (Flag::new(), Flag::new());
                let (start, wait) = (started.clone(), release.clone());
                let busy = move || (start.set(), wait.wait(), thread::current().id()).2;
                let busy = runtime.handle().spawn_blocking(busy);
                started.wait();
                let _refusal = refuse_after(0);
                let queued = runtime.handle().spawn_blocking(|| thread::current().id());
                release.set();
                let threads = runtime.join_all([busy, queued]);
                assert_eq!(threads[0], threads[1]);
            }
        });
    });
}

#[test]
fn a_runtime_whose_threads_are_refused_fails_to_build_and_leaves_none() {
    in_child(|| {
        for (granted, has_bridge) in [(0, false), (3, false), (0, true), (3, true)] {
            let _refusal = refuse_after(granted);
            let mut builder = Builder::new_multi_thread();
            if has_bridge {
                builder.enable_all();
            }
            let built = builder.worker_threads(16).thread_stack_size(STACK).build();
            assert!(built.unwrap_err().to_string().contains("refused a thread"));
            wait_until("its threads are gone", || procfs::threads_named("unstall").is_empty());
        }
    });
}
