//! The bound on slow polls, which the README states, and what it is for.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use unstall::runtime::{Builder, Runtime};
use unstall::task::{block_in_place, yield_now};

use crate::slow::*;
use crate::support::*;

/// The workers of the runtimes here, times four.
const BOUND: usize = 8;
const PATIENCE_OF_A_SITE: Duration = ms(250);

/// Counts the slow polls of one spawn site, and the times that none has ended for 250 ms.
#[derive(Clone)]
pub struct Site {
    peak: Peak,
    last_end: Arc<Mutex<Instant>>,
    pauses: Arc<AtomicUsize>,
}

impl Site {
    pub fn new() -> Self {
        let last_end = Arc::new(Instant::now().into());
        Self { peak: Peak::default(), last_end, pauses: Arc::default() }
    }

    pub fn slow_poll(&self, work: impl FnOnce()) {
        self.peak.during(work);
        let pause =
            std::mem::replace(&mut *self.last_end.lock().unwrap(), Instant::now()).elapsed();
        // The runtime learns of an end a little later than this.
        let pauses = pause.div_duration_f64(PATIENCE_OF_A_SITE * 9 / 10);
        self.pauses.fetch_add(pauses as usize, SeqCst);
    }

    #[track_caller]
    pub fn assert_within(&self, bound: usize) {
        let (peak, pauses) = (self.peak.get(), self.pauses.load(SeqCst));
        assert!(peak <= bound * (1 + pauses), "{peak} at once, with {pauses} pauses");
    }
}

#[test]
fn the_readme_states_the_bound() {
    let readme = include_str!("../../README.md").split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(readme.contains("at most four times as many slow polls under way as on tokio"));
    assert!(readme.contains("none of them ends for 250 ms"));
    on_preempting(|kind| assert_eq!(kind.start().handle().metrics().slow_poll_bound(), BOUND));
}

#[test]
fn a_site_has_at_most_four_slow_polls_per_worker_however_they_come() {
    on_preempting(|kind| {
        let sleeps: fn() = || thread::sleep(ms(8));
        let computes: fn() = || compute_for(ms(4));
        // With quick polls among them, and many kinds of slow one, few are suspected.
        for (work, kinds, slow_one_in) in [(sleeps, 1, 1), (computes, 1, 1), (sleeps, 20, 4)] {
            let (runtime, site) = (kind.start(), Site::new());
            let job = |number: usize| {
                let site = site.clone();
                runtime.spawn(async move {
                    for _ in 0..number / slow_one_in % kinds {
                        yield_now().await;
                    }
                    if number.is_multiple_of(slow_one_in) {
                        site.slow_poll(work);
                    }
                })
            };
            runtime.join_all((0..100 * slow_one_in).map(job).collect::<Vec<_>>());
            site.assert_within(BOUND);
        }
    });
}

#[test]
fn the_builder_sets_the_bound_and_it_follows_the_workers() {
    on_preempting(|kind| {
        for (per_worker, workers) in [(1, 2), (10, 2), (2, 3)] {
            let runtime = kind.start_with(|builder| builder.slow_polls_per_worker(per_worker));
            runtime.handle().set_worker_threads(workers).unwrap();
            let (bound, site) = (per_worker * workers, Site::new());
            assert_eq!(runtime.handle().metrics().slow_poll_bound(), bound);
            // Until enough are under way, each leaves the others as much time to start as it may.
            let length = move |site: &Site| ms(if site.peak.get() > bound / 2 { 40 } else { 200 });
            let job = |site: Site| {
                runtime.spawn(async move { site.slow_poll(|| thread::sleep(length(&site))) })
            };
            runtime
                .join_all(vec![site.clone(); 8 * bound].into_iter().map(job).collect::<Vec<_>>());
            site.assert_within(bound);
            assert!(site.peak.get() > bound / 2, "only {} of {bound} at once", site.peak.get());
        }
    });
}

#[test]
fn the_environment_sets_the_bound() {
    const VARIABLE: &str = "UNSTALL_SLOW_POLLS_PER_WORKER";
    if !is_child() {
        return ["7", "0"].into_iter().for_each(|it| Child::start(&[(VARIABLE, it)]).succeeds());
    }
    let bound = |runtime: Runtime| runtime.metrics().slow_poll_bound();
    let build = |builder: &mut Builder| builder.worker_threads(3).build().map(bound);
    assert_eq!(build(Builder::new_multi_thread().slow_polls_per_worker(2)).unwrap(), 6);
    match (std::env::var(VARIABLE).unwrap().as_str(), build(&mut Builder::new_multi_thread())) {
        ("7", bound) => assert_eq!(bound.unwrap(), 21),
        (_, refusal) => assert!(refusal.unwrap_err().to_string().contains(VARIABLE)),
    }
}

#[test]
fn polls_that_wait_for_each_other_start_even_with_a_bound_of_one() {
    on_preempting(|kind| {
        let runtime = kind.start_with(|builder| builder.worker_threads(1).slow_polls_per_worker(1));
        let barrier = Arc::new(Barrier::new(5));
        Slow::start(&runtime, 5, move |_, _| _ = barrier.wait()).finish(&runtime);
    });
}

#[test]
fn most_of_an_aborted_batch_never_starts() {
    on_preempting(|kind| {
        let (runtime, site, started) = (kind.start(), Site::new(), Counter::new());
        let job = |_| {
            let (site, started) = (site.clone(), started.clone());
            runtime.spawn(async move { (started.bump(), site.slow_poll(|| thread::sleep(ms(50)))) })
        };
        let batch: Vec<_> = (0..2000).map(job).collect();
        started.wait_for(2 * BOUND);
        batch.iter().for_each(|task| task.abort());
        let before = started.get();
        runtime.run(async {
            for task in batch {
                let _ = task.await;
            }
        });
        site.assert_within(BOUND);
        assert!(started.get() <= before + site.peak.get() && before < 1000, "{before} had started");
    });
}

#[test]
fn a_costly_thread_local_is_built_on_few_threads() {
    thread_local!(static IS_BUILT: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    on_preempting(|kind| {
        let (runtime, site, builds) = (kind.start(), Site::new(), Counter::new());
        let request = |_| {
            let (site, builds) = (site.clone(), builds.clone());
            thread::sleep(ms(1) / 2);
            runtime.spawn(async move {
                if !IS_BUILT.replace(true) {
                    builds.bump();
                    site.slow_poll(|| compute_for(ms(30)));
                }
            })
        };
        runtime.join_all((0..600).map(request).collect::<Vec<_>>());
        site.assert_within(BOUND);
        assert!(builds.get() <= 4 * site.peak.get().max(BOUND), "{} builds", builds.get());
    });
}

#[test]
fn a_slow_step_does_not_wait_for_the_batch_of_another_site() {
    on_preempting(|kind| {
        let (runtime, ended) = (kind.start(), Counter::new());
        let job = |ended: Counter| runtime.spawn(async move { (use_cpu(3), ended.bump()) });
        let _batch: Vec<_> = vec![ended.clone(); 20_000].into_iter().map(job).collect();
        ended.wait_for(20);
        runtime.run(async {
            for _ in 0..5 {
                compute_for(ms(5));
                yield_now().await;
            }
        });
        assert!(ended.get() < 10_000, "{} jobs went first", ended.get());
    });
}

#[test]
fn a_site_whose_polls_never_end_leaves_threads_for_the_others() {
    on_preempting(|kind| {
        let runtime = kind.start_with(|builder| builder.max_threads(96).slow_polls_per_worker(24));
        let (stop, started) = (Flag::new(), Counter::new());
        let _release = stop.set_on_drop();
        for _ in 0..200 {
            let (stop, started) = (stop.clone(), started.clone());
            runtime.spawn(async move { (started.bump(), stop.wait()) });
        }
        started.wait_for(85);
        thread::sleep(3 * PATIENCE_OF_A_SITE);
        assert_serves(&runtime);
        assert!(started.get() < 96);
    });
}

#[test]
fn block_in_place_has_the_threads_that_max_blocking_threads_allows() {
    const CALLS: usize = 60;
    on_multi(|kind| {
        let runtime = kind.start_with(|builder| builder.max_threads(4).max_blocking_threads(CALLS));
        let barrier = Arc::new(Barrier::new(CALLS));
        Slow::start(&runtime, CALLS, move |_, _| _ = block_in_place(|| barrier.wait()))
            .finish(&runtime);
    });
}

#[test]
fn beyond_that_block_in_place_counts_against_the_bound() {
    on_preempting(|kind| {
        let (runtime, site) =
            (kind.start_with(|builder| builder.max_blocking_threads(3)), Site::new());
        let job = |site: Site| {
            runtime
                .spawn(async move { block_in_place(|| site.slow_poll(|| thread::sleep(ms(10)))) })
        };
        runtime.join_all(vec![site.clone(); 200].into_iter().map(job).collect::<Vec<_>>());
        site.assert_within(BOUND + 3);
    });
}

#[test]
fn block_in_place_takes_no_place_and_is_not_suspended() {
    on_preempting(|kind| {
        let runtime = kind.with_workers(1);
        let slow = Slow::start(&runtime, 6, |_, stop| block_in_place(|| stop.spin()));
        let metrics = runtime.handle().metrics();
        wait_until("all have left the worker", || metrics.num_long_polls() == 6);
        thread::sleep(ms(20));
        let before = metrics.suspension_count();
        runtime.run(async { compute_for(ms(50)) });
        assert_eq!(
            (metrics.suspension_count(), metrics.num_polls_awaiting_admission()),
            (before, 0)
        );
        slow.finish(&runtime);
    });
}
