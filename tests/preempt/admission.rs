//! Preemption keeps the back-pressure of a fixed pool, and adds no deadlock by that.
//!
//! Tests that measure memory have a process of their own.

use std::hint::black_box;
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::time::Instant;
use std::{env, fs, process, thread};

use unstall::runtime::TaskState;
use unstall::task::{JoinSet, yield_now};

use crate::bound::Site;
use crate::slow::*;
use crate::support::*;

fn holding(megabytes: usize, work: impl FnOnce()) {
    let buffer = black_box(vec![1u8; megabytes << 20]);
    work();
    drop(black_box(buffer));
}

/// Any memory at all is too much.
fn over_budget(kind: Kind) -> AnyRuntime {
    kind.start_with(|builder| builder.memory_budget(0))
}

/// Runs the test again with these files as its control group.
fn in_mock_cgroup(files: &[(&str, &str)], test: impl FnOnce() + Send + 'static) {
    if is_child() {
        return watched(test);
    }
    let folder =
        env::temp_dir().join(format!("unstall-{}-{:?}", process::id(), thread::current().id()));
    fs::create_dir_all(&folder).unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
    Child::start(&[("UNSTALL_CGROUP", folder.to_str().unwrap())]).succeeds();
    fs::remove_dir_all(folder).unwrap();
}

#[test]
fn few_jobs_of_a_batch_hold_memory_at_once_whichever_poll_is_long() {
    // An emulator shows its own memory, or none.
    if is_emulated() {
        return;
    }
    in_child(|| {
        for quick_polls in [0, 2] {
            let (runtime, site) = (Kind::FULL.start(), Site::new());
            let shared = site.clone();
            runtime.run(async move {
                let mut jobs = JoinSet::new();
                for site in std::iter::repeat_n(shared, 60) {
                    jobs.spawn(async move {
                        for _ in 0..quick_polls {
                            yield_now().await;
                        }
                        site.slow_poll(|| holding(40, || use_cpu(5)));
                    });
                }
                jobs.join_all().await;
            });
            site.assert_within(20);
        }
    });
}

#[test]
fn tasks_that_meet_at_a_barrier_all_start() {
    on_preempting(|kind| {
        for runtime in [kind.start(), over_budget(kind)] {
            let barrier = Arc::new(Barrier::new(40));
            Slow::start(&runtime, 40, move |_, _| _ = barrier.wait()).finish(&runtime);
        }
    });
}

#[test]
fn finite_polls_end_beside_endless_ones_that_wait_for_them() {
    on_preempting(|kind| {
        for runtime in [kind.start(), over_budget(kind)] {
            let ended = Counter::new();
            let slow = Slow::start(&runtime, 12, move |number, _| {
                if number < 4 {
                    while ended.get() < 8 {}
                } else {
                    compute_for(ms(3));
                    ended.bump();
                }
            });
            slow.finish(&runtime);
        }
    });
}

#[test]
fn waiting_tasks_are_visible_hold_up_no_others_and_end_with_the_runtime() {
    on_preempting(|kind| {
        let (runtime, stop, drops) = (over_budget(kind), Flag::new(), Counter::new());
        let (metrics, release) = (runtime.handle().metrics(), stop.set_on_drop());
        for _ in 0..400 {
            let (stop, owned) = (stop.clone(), drops.bump_on_drop());
            runtime.spawn(async move { (stop.wait(), owned.hold().await) });
        }
        wait_until("most wait", || metrics.num_polls_awaiting_admission() > 200);
        let dump = runtime.handle().dump();
        let waiting = dump.tasks().iter().filter(|it| it.state() == TaskState::AwaitingAdmission);
        assert!(waiting.count() > 100 && dump.to_string().contains(": awaiting admission"));
        assert_serves(&runtime);

        runtime.shutdown_timeout(ms(0));
        drops.wait_for(100);
        drop(release);
        drops.wait_for(400);
    });
}

#[test]
fn a_quick_task_from_the_line_of_endless_ones_is_served() {
    on_preempting(|kind| {
        let (runtime, stop) = (kind.start(), Flag::new());
        let _release = stop.set_on_drop();
        let spawn = |is_slow: bool| {
            let stop = stop.clone();
            runtime.spawn(async move { _ = is_slow.then(|| stop.spin()) })
        };
        let mut tasks: Vec<_> = (0..12).map(|number| spawn(number != 8)).collect();
        runtime.join_all([tasks.remove(8), spawn(false)]);
    });
}

#[test]
fn polls_that_queue_for_one_lock_take_a_bounded_number_of_threads() {
    on_preempting(|kind| {
        let (runtime, peak, lock) = (kind.start(), Peak::default(), Arc::new(Mutex::new(())));
        let job = |(peak, lock): (Peak, Arc<Mutex<()>>)| {
            runtime.spawn(async move {
                peak.during(|| {
                    let _held = lock.lock().unwrap();
                    thread::sleep(ms(3));
                })
            })
        };
        runtime
            .join_all(std::iter::repeat_n((peak.clone(), lock), 250).map(job).collect::<Vec<_>>());
        assert!(is_emulated() || peak.get() < 126, "{} at once", peak.get());
    });
}

#[test]
fn a_task_on_a_blocking_channel_does_not_switch_suspension_off() {
    watched(|| {
        let (runtime, (sender, receiver)) = (Kind::FULL.start(), mpsc::channel());
        runtime.spawn(async move { while receiver.recv().is_ok() {} });
        let _slow = Slow::spinning(&runtime, 16);
        await_suspensions(runtime.handle(), 14);
        let mut suspended = Vec::from_iter((0..101).map(|_| {
            sender.send(()).unwrap();
            thread::sleep(ms(5));
            let dump = runtime.handle().dump();
            dump.tasks().iter().filter(|task| task.state() == TaskState::Suspended).count()
        }));
        suspended.sort();
        assert!(suspended[50] >= 10, "{suspended:?}");
        drop(sender);
    });
}

#[test]
fn hand_offs_stop_before_the_memory_limit() {
    const LIMIT_IN_JOBS: usize = 50;
    // Each takes more memory of its own than the limit.
    if is_emulated() || cfg!(unstall_sanitize) {
        return;
    }
    // The jobs are small, so that their memory shows before more start, also on crowded cores.
    in_mock_cgroup(&[("memory.max", "209715200\n"), ("memory.current", "0\n")], || {
        // No budget holds them back, and none ends, so only the limit can.
        let runtime = Kind::FULL.start_with(|it| it.memory_budget(usize::MAX));
        let (started, stop) = (Counter::new(), Flag::new());
        let release = stop.set_on_drop();
        let job = |(started, stop): (Counter, Flag)| {
            runtime.spawn(async move { holding(4, || (started.bump(), stop.wait()).1) })
        };
        let jobs = Vec::from_iter(vec![(started.clone(), stop.clone()); 70].into_iter().map(job));
        let metrics = runtime.handle().metrics();
        wait_until("a job is held back", || metrics.withheld_hand_off_count() > 0);
        assert!((5..LIMIT_IN_JOBS).contains(&started.get()), "{} at once", started.get());
        drop(release);
        runtime.join_all(jobs);
    });
}

#[test]
fn with_no_memory_left_a_long_poll_keeps_its_worker_and_that_is_counted() {
    if is_emulated() {
        return;
    }
    in_mock_cgroup(
        &[("memory.limit_in_bytes", "1000000000\n"), ("memory.usage_in_bytes", "990000000\n")],
        || {
            let (runtime, stop) = (Kind::FULL.start(), Flag::new());
            let (metrics, release) = (runtime.handle().metrics(), stop.set_on_drop());
            let job = |quick_polls| {
                let stop = stop.clone();
                runtime.spawn(async move {
                    for _ in 0..quick_polls {
                        yield_now().await;
                    }
                    stop.wait();
                })
            };
            let tasks: Vec<_> = (0..15).map(job).collect();
            wait_until("a hand-off is withheld", || metrics.withheld_hand_off_count() > 0);
            assert!(metrics.num_long_polls() < 13);
            drop(release);
            runtime.join_all(tasks);
        },
    );
}

fn keeps_below_a_cpu_quota(work: fn()) {
    in_mock_cgroup(&[("cpu.max", "20000 100000\n")], move || {
        let runtime = Kind::FULL.start();
        let start = Instant::now();
        Slow::start(&runtime, 2, move |_, _| work()).finish(&runtime);
        // The quota allows 400 ms of CPU time in two seconds. A busy machine only adds to that.
        assert!(start.elapsed() > ms(1000), "{:?}", start.elapsed());
    });
}

#[test]
fn long_polls_keep_below_a_cpu_quota() {
    keeps_below_a_cpu_quota(|| use_cpu(200));
}

#[test]
fn long_polls_that_block_first_keep_below_a_cpu_quota() {
    keeps_below_a_cpu_quota(|| {
        thread::sleep(ms(100));
        use_cpu(200);
    });
}
