//! Dumps that say where each task waits.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::task::{Poll, Waker};

use unstall::runtime::{Concern, Dump, Frame, Handle, TaskDump, WaitKind};
use unstall::sync::{Mutex, oneshot};
use unstall::task::{Id, JoinHandle, LocalSet, spawn_local, yield_now};
use unstall::time::sleep;

use crate::support::*;

pub const HAS_STACKS: bool = cfg!(all(target_os = "linux", feature = "backtrace"));

fn task(dump: &Dump, id: Id) -> &TaskDump {
    dump.tasks().iter().find(|task| task.id() == id).unwrap_or_else(|| panic!("no {id} in {dump}"))
}

/// A dump gives up on a runtime that a crowded machine keeps from the CPU, so this waits for a whole one.
async fn answered() -> Dump {
    loop {
        let dump = Handle::current().dump().await;
        let is_open =
            |task: &TaskDump| matches!(task.concern(), Some(Concern::NoAnswer | Concern::LongPoll));
        if !dump.tasks().iter().chain(dump.block_ons()).any(is_open) {
            return dump;
        }
    }
}

async fn until_all_wait() {
    let is_idle = |task: &TaskDump| task.state() == unstall::runtime::TaskState::Idle;
    while !Handle::current().dump().tasks().iter().all(is_idle) {
        sleep(ms(1)).await;
    }
}

fn kinds(task: &TaskDump) -> Vec<WaitKind> {
    let without_time =
        |kind| if let WaitKind::Timer(_) = kind { WaitKind::Timer(ms(0)) } else { kind };
    task.waits().iter().map(|wait| without_time(wait.kind())).collect()
}

/// Line tables give an `async fn` no name, so this takes it from the source if it can.
fn name_of(frame: &Frame) -> String {
    let line = frame.line().filter(|_| frame.file().is_some_and(|file| file.ends_with(file!())));
    let above = include_str!("stacks.rs").lines().take(line.unwrap_or(0) as usize);
    let function = above.filter_map(|line| line.split_once("fn ")).last();
    let name = function.map(|(_, rest)| format!("stacks::{rest}"));
    format!("{} {}", frame.function().unwrap_or_default(), name.unwrap_or_default())
}

#[track_caller]
fn assert_calls(frames: &[Frame], names: &[&str]) {
    let mut rest = frames.iter().map(name_of);
    let has_all = names.iter().all(|name| rest.any(|function| function.contains(name)));
    assert!(has_all || !HAS_STACKS, "{names:?} are not in {frames:#?}");
}

async fn charge(account: Arc<Mutex<u32>>) {
    *account.lock().await += 1;
}

async fn checkout(account: Arc<Mutex<u32>>) {
    charge(account).await;
}

#[test]
fn a_task_shows_its_chain_of_calls_and_goes_on_unharmed() {
    on_all(|kind| {
        kind.start().block_on(async {
            let account = Arc::new(Mutex::new(0));
            let held = account.lock().await;
            let tasks = [(); 100].map(|()| unstall::spawn(checkout(account.clone())));
            let dump = answered().await;
            for task in tasks.iter().map(|it| task(&dump, it.id())) {
                let [wait] = task.waits() else { panic!("{task}") };
                assert!(
                    task.concern().is_none() && (wait.kind() == WaitKind::Mutex || !HAS_STACKS),
                    "{task}"
                );
                assert_calls(wait.frames(), &["stacks::charge", "stacks::checkout"]);
                let is_own = |frame: &Frame| name_of(frame).contains("stacks::");
                assert!(wait.frames().iter().all(is_own), "{task}");
            }
            drop(held);
            for task in tasks {
                task.await.unwrap();
            }
            assert_eq!(*account.lock().await, 100);
        });
    });
}

#[test]
#[cfg(all(target_os = "linux", feature = "backtrace"))]
fn each_kind_of_wait_is_named() {
    use WaitKind::*;
    use unstall::sync::{Notify, mpsc, watch};
    use unstall::task::JoinSet;

    Kind::CurrentThread.start().block_on(async {
        let listener = unstall::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let ((full, _unread), (_silent, mut empty)) = (mpsc::channel(1), mpsc::channel::<()>(1));
        let ((_once, once), (_watched, mut watched)) =
            (oneshot::channel::<()>(), watch::channel(()));
        let (lock, other) = (unstall::sync::RwLock::new(()), unstall::spawn(sleep(FOREVER)));
        let id = other.id();
        let waiter = unstall::spawn(async move {
            let (permits, notify) = (unstall::sync::Semaphore::new(0), Notify::new());
            let (_read, mut set) = (lock.read().await, JoinSet::from_iter([sleep(FOREVER)]));
            full.send(()).await.unwrap();
            unstall::select! {
                biased;
                _ = listener.accept() => {}
                _ = full.send(()) => {}
                _ = empty.recv() => {}
                _ = once => {}
                _ = watched.changed() => {}
                _ = lock.write() => {}
                _ = permits.acquire() => {}
                _ = notify.notified() => {}
                _ = set.join_next() => {}
                _ = other => {}
            }
        });
        let expected = [
            Socket,
            FullChannel,
            Channel,
            Channel,
            Channel,
            RwLock,
            Semaphore,
            Notification,
            TaskSet,
            Task(id),
        ];
        assert_eq!(kinds(task(&answered().await, waiter.id())), expected);
    });
}

#[test]
fn every_arm_is_shown_and_a_timer_has_its_deadline() {
    on_all(|kind| {
        kind.start().block_on(async {
            let other = unstall::spawn(sleep(FOREVER));
            let id = other.id();
            let waiter = unstall::spawn(async { unstall::join!(other, sleep(FOREVER)) });
            let busy = unstall::spawn(async {
                loop {
                    yield_now().await;
                }
            });
            let dump = answered().await;
            let (waiter, busy) = (task(&dump, waiter.id()), task(&dump, busy.id()));
            let arms = kinds(waiter);
            assert!(arms.len() == 2 && arms.contains(&WaitKind::Task(id)), "{waiter}");
            let is_day = |kind| matches!(kind, WaitKind::Timer(left) if left <= FOREVER && left > FOREVER / 2);
            assert!(waiter.waits().iter().any(|wait| is_day(wait.kind())), "{waiter}");
            assert_eq!((kinds(busy), busy.concern()), (vec![WaitKind::Yield], None));
        });
    });
}

async fn pause() {
    sleep(FOREVER).await;
}

#[test]
fn the_future_in_block_on_and_the_tasks_of_a_local_set_are_asked_too() {
    on_all(|kind| {
        let (runtime, line) = (kind.start(), line!() + 1);
        runtime.block_on(LocalSet::new().run_until(async {
            let local = spawn_local(pause());
            yield_now().await;
            let dump =
                unstall::select! { dump = answered() => dump, () = pause() => unreachable!() };
            assert_calls(task(&dump, local.id()).waits()[0].frames(), &["pause"]);
            let [root] = dump.block_ons() else { panic!("{dump}") };
            assert_eq!(root.location().line(), line);
            let timer = root.waits().iter().find(|it| matches!(it.kind(), WaitKind::Timer(_)));
            assert_calls(timer.unwrap().frames(), &["pause", "the_future_in_block_on"]);
        }));
        assert!(runtime.handle().dump().with_stacks().block_ons().is_empty());
    });
}

/// Keeps its waker if it is told to, and never uses it.
async fn careless(flag: Flag, keeps_waker: bool) {
    let mut _kept: Option<Waker> = None;
    poll_fn(|cx| {
        _kept = keeps_waker.then(|| cx.waker().clone());
        if flag.is_set() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

#[test]
fn a_task_that_is_forgotten_or_has_lost_a_wake_is_pointed_out() {
    // On one thread, a dump that has not been answered leaves the tasks asked. So it gets one try.
    on_single(|kind| {
        kind.start().block_on(async {
            let (flag, (sender, receiver)) = (Flag::new(), oneshot::channel::<()>());
            let [first, second] = [flag.clone(), flag.clone()];
            let lost = [
                unstall::spawn(careless(flag.clone(), true)),
                unstall::spawn(async { (careless(first, true).await, sleep(FOREVER).await).1 }),
                unstall::spawn(async { _ = (careless(second, false).await, receiver.await) }),
            ];
            let (forgotten, fine) =
                (unstall::spawn(pending::<()>()), unstall::spawn(sleep(FOREVER)));
            until_all_wait().await;
            flag.set();
            let dump = Handle::current().dump().await;
            let has = |id, concern| {
                [concern, Some(Concern::NoAnswer)].contains(&task(&dump, id).concern())
            };
            let mut listed =
                lost.iter().filter(|it| dump.tasks().iter().any(|task| task.id() == it.id()));
            assert!(listed.all(|it| has(it.id(), Some(Concern::MovedWhenAsked))), "{dump}");
            assert!(
                has(forgotten.id(), Some(Concern::NothingCanWake)) && has(fine.id(), None),
                "{dump}"
            );
            assert_eq!(dump.tasks().len(), 5, "{dump}");
            drop(sender);
        });
    });
}

#[test]
fn a_cycle_of_join_handles_is_pointed_out_and_not_those_who_wait_for_it() {
    on_all(|kind| {
        kind.start().block_on(async {
            let wait_for = |handle: oneshot::Receiver<JoinHandle<()>>| {
                unstall::spawn(async { _ = handle.await.unwrap().await })
            };
            let ((to_first, first), (to_second, second)) = (oneshot::channel(), oneshot::channel());
            let (first, second) = (wait_for(first), wait_for(second));
            let (ids, leaf) = ([first.id(), second.id()], unstall::spawn(sleep(FOREVER)));
            let chain = unstall::spawn(leaf);
            to_first.send(second).and(to_second.send(first)).unwrap();
            let dump = answered().await;
            assert_eq!(ids.map(|id| task(&dump, id).concern()), [Some(Concern::JoinCycle); 2]);
            assert_eq!(task(&dump, chain.id()).concern(), None);
        });
    });
}

#[inline(never)]
fn stuck_here(started: &Counter, stop: &Flag) {
    started.bump();
    stop.wait();
    std::hint::black_box(());
}

#[test]
fn stuck_polls_show_their_stacks_and_the_tasks_behind_them_are_listed_as_unasked() {
    on_each(&[Kind::OFF, Kind::FULL, Kind::CurrentThread], |kind| {
        let (runtime, started, stop) = (kind.start(), Counter::new(), Flag::new());
        let (handle, _stop) = (runtime.handle().clone(), stop.set_on_drop());
        let behind = runtime.spawn(async { sleep(FOREVER).await });
        runtime.block_on(until_all_wait());
        let stuck = Vec::from_iter((0..handle.metrics().num_workers()).map(|_| {
            let (started, stop) = (started.clone(), stop.clone());
            runtime.spawn(async move { stuck_here(&started, &stop) })
        }));
        let ids = Vec::from_iter(stuck.iter().map(JoinHandle::id));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let _stop = stop.set_on_drop();
                started.wait_for(ids.len());
                wait_until("the stacks are read", || {
                    let dump = handle.dump().with_stacks();
                    let is_read = |id: &Id| !task(&dump, *id).poll_stack().is_empty();
                    ids.iter().for_each(|&id| {
                        assert_eq!(task(&dump, id).concern(), Some(Concern::LongPoll))
                    });
                    let is_asked = task(&dump, behind.id()).concern() != Some(Concern::NoAnswer);
                    assert!(kind == Kind::FULL || !is_asked, "{dump}");
                    let is_whole = (ids.iter().all(is_read) || !HAS_STACKS)
                        && is_asked == (kind == Kind::FULL);
                    is_whole
                        && (assert_calls(task(&dump, ids[0]).poll_stack(), &["stuck_here"]), true).1
                });
            });
            runtime.join_all(stuck);
        });
    });
}

#[test]
fn a_dump_outlasts_its_runtime_and_dumps_may_overlap() {
    on_multi(|kind| {
        let runtime = kind.start();
        let ids = [(); 200].map(|()| runtime.spawn(async { sleep(FOREVER).await }).id());
        let (one, other) = runtime.block_on(async { unstall::join!(answered(), answered()) });
        assert!(
            ids.iter().all(|&id| [&one, &other].iter().all(|it| task(it, id).waits().len() == 1))
        );
        let (handle, late) = (runtime.handle().clone(), runtime.handle().dump());
        let asker = std::thread::spawn(move || handle.dump().with_stacks());
        drop(runtime);
        assert!(asker.join().unwrap().tasks().len() <= ids.len());
        assert!(late.with_stacks().tasks().iter().all(|task| task.waits().is_empty()));
    });
}

#[test]
fn a_paused_clock_stands_still_and_a_timer_that_each_poll_renews_is_no_lost_wake() {
    let runtime = Kind::CurrentThread.start_with(|builder| builder.start_paused(true));
    runtime.block_on(async {
        let (start, mut idle) = (unstall::time::Instant::now(), Box::pin(sleep(FOREVER)));
        let renews =
            unstall::spawn(poll_fn(move |cx| (idle.set(sleep(FOREVER)), idle.as_mut().poll(cx)).1));
        yield_now().await;
        let dump = answered().await;
        assert_eq!((task(&dump, renews.id()).concern(), start.elapsed()), (None, ms(0)));
    });
}

#[test]
fn a_dump_keeps_no_slot_of_a_slab() {
    let runtime = Kind::Local.start_with(|builder| builder.slab_bounded(512, 1));
    let (handle, [is_asking, goes_on]) = (runtime.handle().clone(), [(); 2].map(|()| Flag::new()));
    let (asks, waits, _goes_on) = (is_asking.clone(), goes_on.clone(), goes_on.set_on_drop());
    runtime.block_on(async {
        // The asker stays in this set's waker, with its list of tasks.
        let (mut set, waker) = (LocalSet::new(), waker_from(move || (asks.set(), waits.wait()).1));
        set.spawn_local(pending::<()>());
        assert!(
            std::pin::Pin::new(&mut set)
                .poll(&mut std::task::Context::from_waker(&waker))
                .is_pending()
        );
        let first = unstall::task::spawn_slab(pending::<()>());
        yield_now().await;
        let asker = std::thread::spawn(move || handle.dump().with_stacks());
        is_asking.wait();
        first.abort();
        first.await.unwrap_err();
        assert!(unstall::task::try_claim_slab().is_some());
        goes_on.set();
        asker.join().unwrap();
    });
}
