use std::hint::black_box;
use std::io::{PipeReader, Read, Write};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use unstall::runtime::{Builder, Frame, Stall, StallKind};
use unstall::{task, time};

use crate::support::{
    AnyRuntime, Counter, Flag, Kind, PATIENCE, assert_misuse, is_wine, ms, on_all, on_multi,
    wait_until,
};

/// Whether this system can read another thread's stack.
const BACKTRACES: bool = cfg!(target_os = "linux");

fn watched_runtime(kind: Kind) -> (AnyRuntime, Receiver<Stall>) {
    let (reports, reported) = mpsc::channel();
    let runtime = kind.start_with(|builder| {
        let hook = move |stall: &Stall| drop(reports.send(stall.clone()));
        builder.on_stall(hook).stall_threshold(ms(20)).stall_backtraces(true)
    });
    (runtime, reported)
}

/// On a crowded machine, any poll may be slow once.
fn next_of(reported: &Receiver<Stall>, wanted: impl Fn(&Stall) -> bool) -> Stall {
    std::iter::repeat_with(|| reported.recv_timeout(PATIENCE).expect("no report"))
        .find(wanted)
        .unwrap()
}

enum Trap {
    Loop(Flag),
    Read(PipeReader),
}

#[inline(never)]
fn first_call(trap: Trap) {
    black_box(second_call(trap));
}

#[inline(never)]
fn second_call(trap: Trap) -> bool {
    black_box(match trap {
        Trap::Loop(flag) => hidden_loop(&flag),
        Trap::Read(pipe) => hidden_read(pipe),
    })
}

#[inline(never)]
fn hidden_loop(flag: &Flag) -> bool {
    flag.spin();
    black_box(true)
}

#[inline(never)]
fn hidden_read(mut pipe: PipeReader) -> bool {
    // One call, so that an interruption would show.
    assert_eq!(pipe.read(&mut [0]).unwrap(), 1);
    black_box(true)
}

/// Returns the report on a poll that falls into `trap`, and does not return before `release`.
fn report_on(kind: Kind, trap: Trap, release: impl FnOnce() + Send + 'static) -> Stall {
    let (runtime, reported) = watched_runtime(kind);
    let stop = Flag::new();
    let healthy = |stop: Flag| async move {
        while !stop.is_set() {
            time::sleep(ms(50)).await;
        }
    };
    let mut tasks: Vec<_> = (0..500).map(|_| runtime.spawn(healthy(stop.clone()))).collect();
    let builder = task::Builder::new().name("culprit");
    let (culprit, line) = (builder.spawn_on(async { first_call(trap) }, runtime.handle()), line!());
    let culprit = culprit.unwrap();
    let id = culprit.id();
    tasks.push(culprit);
    tasks.extend((0..500).map(|_| runtime.spawn(healthy(stop.clone()))));
    let observer = thread::spawn(move || {
        let stall = next_of(&reported, |stall| stall.id() == Some(id));
        stop.set();
        release();
        stall
    });
    runtime.join_all(tasks);

    let stall = observer.join().unwrap();
    assert_eq!((stall.location().file(), stall.location().line()), (file!(), line));
    assert_eq!(stall.name(), Some("culprit"));
    assert!(stall.elapsed() >= ms(20));
    stall
}

#[track_caller]
fn assert_kind(stall: &Stall, kind: StallKind) {
    // Wine does not tell whether a thread is blocked, and counts its CPU time in steps of 10 ms.
    if !is_wine() {
        assert_eq!(stall.kind(), kind);
    }
}

fn assert_calls(stall: &Stall, innermost: &str) {
    if !BACKTRACES {
        return;
    }
    let frames = stall.backtrace().expect("no backtrace");
    // Depending on the debug information, a name may lack its path.
    let name = |frame: &'_ Frame| {
        frame.function().map(|name| name.rsplit("::").collect::<Vec<_>>()[0].to_owned())
    };
    let ours: Vec<_> =
        frames.iter().skip_while(|frame| name(frame).as_deref() != Some(innermost)).collect();
    let names: Vec<_> = ours.iter().filter_map(|frame| name(frame)).take(3).collect();
    assert_eq!(names, [innermost, "second_call", "first_call"], "{stall}");
    assert!(ours[0].file().is_none_or(|file| file.ends_with(file!())), "{stall}");
    assert!(stall.to_string().contains(innermost));
    assert!(!stall.to_string().contains("unstall::scheduler"), "{stall}");
}

#[test]
fn a_hidden_loop_is_found_among_healthy_tasks() {
    on_all(|kind| {
        let flag = Flag::new();
        let stall = report_on(kind, Trap::Loop(flag.clone()), move || flag.set());
        assert_kind(&stall, StallKind::Computing);
        assert_calls(&stall, "hidden_loop");
    });
}

#[test]
fn a_hidden_read_is_found_among_healthy_tasks() {
    on_all(|kind| {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let stall = report_on(kind, Trap::Read(reader), move || writer.write_all(b"x").unwrap());
        assert_kind(&stall, StallKind::Blocked);
        assert_calls(&stall, "hidden_read");
    });
}

#[test]
fn the_future_in_block_on_is_watched() {
    on_all(|kind| {
        let (runtime, reported) = watched_runtime(kind);
        let wait = async { next_of(&reported, |_| true) };
        let (stall, line) = (runtime.block_on(wait), line!());
        assert_eq!((stall.id(), stall.name(), stall.location().line()), (None, None, line));
        assert!(stall.to_string().starts_with("the future in `block_on` at "), "{stall}");
    });
}

#[test]
fn reports_from_one_site_are_limited_and_the_rest_counted() {
    let (runtime, reported) = watched_runtime(Kind::HAND_OFF);
    let release = Flag::new();
    let _release = release.set_on_drop();
    let stall_here = || {
        let release = release.clone();
        runtime.spawn(async move { release.wait() }).id()
    };
    let mut stalls = 10;
    (0..stalls).for_each(|_| _ = stall_here());
    let mut reports = vec![next_of(&reported, |_| true)];
    let mut last = None;
    // One stall at a time, until the limit lets the latest through.
    while reports.last().unwrap().id() != last || last.is_none() {
        (last, stalls) = (Some(stall_here()), stalls + 1);
        reports.extend(reported.recv_timeout(ms(400)));
    }
    assert!(reports.len() < 10, "{} reports", reports.len());
    assert_eq!(reports.iter().map(|stall| 1 + stall.omitted()).sum::<u64>(), stalls);
}

#[test]
fn a_stuck_or_panicking_hook_holds_up_nothing() {
    let (calls, release) = (Counter::new(), Flag::new());
    let hook = {
        let (calls, release) = (calls.clone(), release.clone());
        move |_: &Stall| match calls.bump() {
            0 => panic!("the hook fails"),
            _ => release.wait(),
        }
    };
    let runtime = Kind::HAND_OFF.start_with(|builder| builder.worker_threads(1).on_stall(hook));
    let _release = release.set_on_drop();
    let stall = || {
        let release = release.clone();
        async move { release.wait() }
    };
    runtime.spawn(stall());
    calls.wait_for(1);
    runtime.spawn(stall());
    calls.wait_for(2);
    runtime.spawn(stall());
    wait_until("all three are handed off", || runtime.handle().metrics().num_long_polls() == 3);
    runtime.run(async { time::sleep(ms(1)).await });
}

#[test]
fn block_in_place_is_no_stall() {
    on_multi(|kind| {
        let (runtime, reported) = watched_runtime(kind);
        let (entered, release) = (Flag::new(), Flag::new());
        let _release = release.set_on_drop();
        let (inside, wait) = (entered.clone(), release.clone());
        let excused =
            runtime.spawn(async move { task::block_in_place(|| (inside.set(), wait.wait())) });
        entered.wait();
        // It began later, so it would be reported later.
        let guilty = runtime.spawn(async move { release.wait() });
        let wanted = [Some(excused.id()), Some(guilty.id())];
        assert_eq!(next_of(&reported, |stall| wanted.contains(&stall.id())).id(), wanted[1]);
    });
}

#[test]
fn a_future_in_block_on_may_block_in_place_or_within_a_blocking_function() {
    on_multi(|kind| {
        let (runtime, reported) = watched_runtime(kind);
        let (handle, line) = (runtime.handle().clone(), line!() + 1);
        runtime.block_on(async { task::block_in_place(|| thread::sleep(ms(100))) });
        let job = move || handle.block_on(async { thread::sleep(ms(100)) });
        runtime.block_on(runtime.handle().spawn_blocking(job)).unwrap();
        drop(runtime);
        // On a crowded machine, either may be slow before it has said so.
        let is_asleep = |frame: &Frame| frame.function().is_some_and(|it| it.contains("sleep"));
        let mut of_ours =
            reported.iter().filter(|it| (line..line + 2).contains(&it.location().line()));
        assert!(!of_ours.any(|stall| stall.backtrace().unwrap_or_default().iter().any(is_asleep)));
    });
}

/// A new thread of the blocking pool gets its name under the pool's lock.
#[test]
#[cfg(target_os = "linux")]
fn a_wait_for_the_runtimes_own_lock_is_not_laid_to_the_task() {
    crate::support::on_each(&[Kind::HAND_OFF], |kind| {
        let ((reports, reported), [is_naming, stop]) =
            (mpsc::channel(), [(); 2].map(|()| Flag::new()));
        let (has_begun, ends, _stop) = (is_naming.clone(), stop.clone(), stop.set_on_drop());
        thread_local!(static HOLDS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
        let runtime = kind.start_with(|builder| {
            builder.on_stall(move |stall| drop(reports.send(stall.clone()))).stall_backtraces(true);
            builder.enable_all().thread_name_fn(move || {
                HOLDS.take().then(|| (has_begun.set(), ends.wait()));
                "worker".into()
            })
        });
        let holder = runtime.spawn(async { (HOLDS.set(true), unstall::fs::metadata(".").await).1 });
        is_naming.wait();
        // By the time that the second is counted, the first has had its stack read.
        let spawn = |name| {
            task::Builder::new().name(name).spawn_on(unstall::fs::metadata("."), runtime.handle())
        };
        let waiters = ["first", "second"].map(|name| {
            let waiter = spawn(name).unwrap();
            wait_until("it is seen", || {
                runtime.handle().prometheus_text().contains(&format!("task=\"{name}\""))
            });
            waiter
        });
        stop.set();
        runtime.join_all(waiters.into_iter().chain([holder]));
        drop(runtime);
        let is_blamed = |stall: &Stall| {
            let in_lock = |frame: &Frame| frame.function().is_some_and(|it| it.contains("lock"));
            stall.name() == Some("first")
                && stall.kind() == StallKind::Blocked
                && stall.backtrace().unwrap_or_default().iter().any(in_lock)
        };
        let stalls = Vec::from_iter(reported.iter());
        assert!(
            !stalls.iter().any(is_blamed) && stalls.iter().any(|it| it.name().is_none()),
            "{stalls:#?}"
        );
    });
}

#[test]
fn a_name_cannot_forge_a_line_of_a_report() {
    let (reports, reported) = mpsc::channel();
    let hook = move |stall: &Stall| drop(reports.send(stall.to_string()));
    let runtime = Builder::new_multi_thread().on_stall(hook).build().unwrap();
    let named = task::Builder::new().name("a\"\n\u{1b}[2J");
    let task = named.spawn_on(async move { reported.recv_timeout(PATIENCE) }, runtime.handle());
    let report = runtime.block_on(task.unwrap()).unwrap().unwrap();
    assert!(report.contains(r#" "a\"\n\u{1b}[2J" spawned at "#), "{report}");
    assert_eq!(report.lines().count(), 1);
}

// Reads the threads' context switches from `/proc`.
#[cfg(target_os = "linux")]
#[test]
fn the_watchdog_sleeps_while_nothing_is_polled() {
    crate::support::in_child(|| {
        let runtimes = [Kind::FULL, Kind::OFF].map(watched_runtime);
        runtimes.iter().for_each(|(runtime, _)| runtime.run(task::yield_now()));
        let switches = || {
            let threads = std::fs::read_dir("/proc/self/task").unwrap();
            let status = threads.map(|thread| {
                std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap()
            });
            let ours = status.filter(|status| status.starts_with("Name:\tunstall-watchd"));
            ours.map(|status| {
                status.lines().filter(|line| line.contains("ctxt_switches")).collect()
            })
            .collect::<Vec<String>>()
        };
        wait_until("both watchdogs rest", || {
            let before = switches();
            thread::sleep(ms(300));
            before.len() == 2 && before == switches()
        });
    });
}

#[test]
fn zero_settings_are_refused() {
    assert_misuse(&["stall_threshold"], || _ = Builder::new_multi_thread().stall_threshold(ms(0)));
    assert_misuse(&["record_trace"], || _ = Builder::new_multi_thread().record_trace(0));
}
