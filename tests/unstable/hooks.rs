use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::Duration;

use unstall::runtime::{Handle, TaskMeta};
use unstall::task::{Id, JoinSet, spawn_local, yield_now};

use crate::support::*;

type Log = Arc<Mutex<Vec<(&'static str, Id, ThreadId)>>>;

fn logged(kind: Kind) -> (AnyRuntime, Log) {
    let log = Log::default();
    let hook = |name| {
        let log = log.clone();
        move |task: &TaskMeta<'_>| {
            assert_eq!((task.spawned_at().file(), task.schedule_latency()), (file!(), None));
            // A hook may use the runtime.
            drop(Handle::try_current().map(|handle| drop(handle.enter())));
            log.lock().unwrap().push((name, task.id(), thread::current().id()));
        }
    };
    let runtime = kind.start_with(|builder| {
        builder.on_task_spawn(hook("spawn")).on_task_terminate(hook("end"));
        builder.on_before_task_poll(hook("before")).on_after_task_poll(hook("after"))
    });
    (runtime, log)
}

fn calls(log: &Log, task: Id) -> Vec<&'static str> {
    log.lock().unwrap().iter().filter(|call| call.1 == task).map(|call| call.0).collect()
}

#[test]
fn hooks_surround_each_poll_on_its_thread_even_if_it_is_slow() {
    on_all(|kind| {
        let (runtime, log) = logged(kind);
        let slow = async {
            thread::sleep(ms(20));
            yield_now().await;
            thread::sleep(ms(20));
            unstall::task::id()
        };
        let task = runtime.block_on(async { unstall::spawn(slow).await.unwrap() });
        assert_eq!(calls(&log, task), ["spawn", "before", "after", "before", "after", "end"]);
        let threads: Vec<_> = log.lock().unwrap().iter().map(|call| call.2).collect();
        assert_eq!((threads[1], threads[3]), (threads[2], threads[4]));
    });
}

#[test]
fn every_task_that_is_spawned_ends_once() {
    on_all(|kind| {
        let (runtime, log) = logged(kind);
        let (handle, waits) = (runtime.handle().clone(), std::future::pending::<()>);
        let tasks =
            [runtime.spawn(async { panic!() }), runtime.spawn(waits()), runtime.spawn(waits())];
        tasks[1].abort();
        let mut ids = tasks.each_ref().map(|task| task.id()).to_vec();
        tasks.into_iter().take(2).for_each(|task| assert!(runtime.block_on(task).is_err()));
        if kind == Kind::Local {
            ids.push(runtime.block_on(async { spawn_local(waits()).id() }));
        }
        drop(runtime);
        ids.push(handle.spawn(async {}).id());
        for id in ids {
            let calls = calls(&log, id).into_iter().filter(|call| ["spawn", "end"].contains(call));
            assert_eq!(calls.collect::<Vec<_>>(), ["spawn", "end"]);
        }
    });
}

#[test]
fn the_latency_is_the_wait_since_the_latest_wake() {
    on_single(|kind| {
        let waits = Arc::new(Mutex::new(Vec::<Duration>::new()));
        let log = waits.clone();
        let hook = move |task: &TaskMeta<'_>| log.lock().unwrap().extend(task.schedule_latency());
        let runtime =
            kind.start_with(|it| it.track_task_schedule_latency().on_before_task_poll(hook));
        let (wake, woken) = unstall::sync::oneshot::channel();
        let task = runtime.spawn(woken);
        thread::sleep(ms(20));
        runtime.block_on(yield_now());
        thread::sleep(ms(50));
        let sent = std::time::Instant::now();
        wake.send(()).unwrap();
        runtime.block_on(task).unwrap().unwrap();
        let waits = waits.lock().unwrap();
        assert!(waits.len() == 2 && waits[0] >= ms(20) && waits[1] <= sent.elapsed(), "{waits:?}");
    });
}

#[test]
fn a_hook_that_panics_loses_no_task() {
    on_all(|kind| {
        let fail = |_: &TaskMeta<'_>| panic!("in a hook");
        let runtime = kind.start_with(|builder| {
            builder.on_task_spawn(fail).on_task_terminate(fail);
            builder.on_before_task_poll(fail).on_after_task_poll(fail)
        });
        assert_eq!(runtime.run(async { 7 }), 7);
    });
}

#[test]
fn a_set_takes_named_tasks() {
    run_on_all(|| async {
        let mut set = JoinSet::new();
        let task = set.build_task().name("member").spawn(std::future::pending()).unwrap();
        set.build_task().spawn_blocking(|| 5).unwrap();
        assert_eq!(set.join_next().await.unwrap().unwrap(), 5);
        let dump = Handle::current().dump();
        assert!(dump.tasks().iter().any(|it| it.id() == task.id() && it.name() == Some("member")));
    });
}
