use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use unstall::runtime::{Builder, Handle, Preemption};
use unstall::task;

use crate::samples;
use crate::support::{AnyRuntime, Counter, Flag, Kind, ms, on_all, on_multi, wait_until};

/// The samples of one scrape, each under its name and labels as they are written, less the prefix.
struct Scrape {
    text: String,
    values: BTreeMap<String, f64>,
}

impl Scrape {
    fn of(handle: &Handle) -> Self {
        let (text, mut values) = (handle.prometheus_text(), BTreeMap::new());
        assert!(text.ends_with('\n'));
        for line in text.lines().filter(|line| !line.starts_with("# ")) {
            let (series, value) = line.strip_prefix("unstall_").unwrap().rsplit_once(' ').unwrap();
            let earlier = values.insert(series.to_owned(), value.parse().unwrap());
            assert!(earlier.is_none(), "{series} is there twice");
        }
        Self { text, values }
    }

    #[track_caller]
    fn get(&self, series: &str) -> f64 {
        *self.values.get(series).unwrap_or_else(|| panic!("no {series} in\n{}", self.text))
    }

    /// The sum of the series in which `part` occurs.
    fn sum(&self, part: &str) -> f64 {
        self.values.iter().filter(|(series, _)| series.contains(part)).map(|(_, value)| value).sum()
    }

    fn polls_up_to(&self, bound: &str) -> f64 {
        self.get(&format!("poll_duration_seconds_bucket{{le=\"{bound}\"}}"))
    }
}

fn with_everything(builder: &mut Builder) -> &mut Builder {
    builder.record_poll_times(true).on_stall(|_| ())
}

/// Runs a task that blocks until another stall has been counted. Rarely, that is the last task's.
fn stall(runtime: &AnyRuntime, name: &str) {
    let handle = runtime.handle().clone();
    let until_counted = async move {
        let stalls = || Scrape::of(&handle).sum(&format!("spawned_at=\"{}", site()));
        let before = stalls();
        // Reading the count may itself be the stall, so only a second poll can be waited for.
        task::yield_now().await;
        wait_until("the stall is counted", || stalls() > before);
    };
    let task = task::Builder::new().name(name).spawn_on(until_counted, runtime.handle());
    runtime.block_on(task.unwrap()).unwrap();
}

fn site() -> String {
    file!().replace('\\', r"\\")
}

#[test]
fn every_poll_of_a_task_is_in_the_histogram_once() {
    on_all(|kind| {
        let (runtime, start) = (kind.start_with(|it| it.record_poll_times(true)), Instant::now());
        assert_eq!(Scrape::of(runtime.handle()).polls_up_to("+Inf"), 0.0);
        runtime.join_all((0..100).map(|_| runtime.spawn(task::yield_now())).collect::<Vec<_>>());
        let before = Scrape::of(runtime.handle());
        runtime.run(async { std::thread::sleep(ms(30)) });
        let after = Scrape::of(runtime.handle());

        assert_eq!((before.polls_up_to("+Inf"), after.polls_up_to("+Inf")), (200.0, 201.0));
        assert_eq!(after.get("poll_duration_seconds_count"), 201.0);
        assert_eq!(after.get("polls_total"), 201.0);
        for bound in ["0.00001", "0.001", "0.025"] {
            assert_eq!(after.polls_up_to(bound), before.polls_up_to(bound));
        }
        let took = after.get("poll_duration_seconds_sum") - before.get("poll_duration_seconds_sum");
        assert!(took >= 0.03 && took <= start.elapsed().as_secs_f64(), "{took}");
        if start.elapsed() < Duration::from_secs(10) {
            assert_eq!(after.polls_up_to("10"), 201.0);
        }
    });
}

#[test]
fn what_is_not_measured_has_no_series() {
    on_all(|kind| {
        let runtime = kind.start();
        runtime.run(async {});
        let scrape = Scrape::of(runtime.handle());
        samples::save(&format!("default-{kind:?}.prom"), &scrape.text);
        let has = |name| scrape.values.keys().any(|series| series.starts_with(name));
        assert!(!has("poll_duration") && scrape.text.contains("needs Builder::record_poll_times"));
        assert_eq!(has("stalls_total"), cfg!(feature = "tracing"));
        assert_eq!((has("hand_offs"), has("threads")), (kind.is_multi(), kind.is_multi()));
        let mode = match kind {
            Kind::Multi(Preemption::Full) => "full",
            Kind::Multi(Preemption::HandOff) => "hand_off",
            _ => "off",
        };
        assert_eq!(scrape.get(&format!("preemption_mode{{mode=\"{mode}\"}}")), 1.0);
        assert_eq!(scrape.sum("preemption_mode"), 1.0);
        let missing = runtime.handle().missing_preemption().len();
        assert_eq!(scrape.sum("preemption_missing"), missing as f64);
    });
}

#[test]
fn names_stay_text() {
    on_all(|kind| {
        let runtime = kind.start_with(|builder| with_everything(builder).name("a \"b\"\n\\"));
        let controls: String = ('\0'..' ').filter(|&letter| letter != '\n').collect();
        let names = [
            ("say \"hi\"", r#"say \"hi\""#.to_owned()),
            ("two\nlines", r"two\nlines".to_owned()),
            (r"C:\new\", r"C:\\new\\".to_owned()),
            ("\"} 1\nunstall_workers 9\n# 🦀", r#"\"} 1\nunstall_workers 9\n# 🦀"#.to_owned()),
            (&controls, "\u{fffd}".repeat(31)),
            // Each pair is shown the same, and so must share a series.
            ("a\r\nb", "a\u{fffd}\\nb".to_owned()),
            ("a\t\nb", "a\u{fffd}\\nb".to_owned()),
            (&"é".repeat(101), "é".repeat(100)),
            (&"é".repeat(5000), "é".repeat(100)),
        ];
        for (name, shown) in &names {
            wait_until(&format!("a stall counts for {shown}"), || {
                stall(&runtime, name);
                Scrape::of(runtime.handle()).sum(&format!(",task=\"{shown}\"}}")) >= 1.0
            });
        }
        let scrape = Scrape::of(runtime.handle());
        samples::save(&format!("names-{kind:?}.prom"), &scrape.text);
        let runtime_label = r#"{runtime="a \"b\"\n\\""#;
        assert!(scrape.values.keys().all(|series| series.contains(runtime_label)));
        assert_eq!(2.0 * scrape.sum("task_stalls_total{"), scrape.sum("stalls_total{"));
    });
}

#[test]
fn only_a_hundred_series_have_a_task_name() {
    let runtime = Kind::OFF.start_with(with_everything);
    (0..120).for_each(|number| stall(&runtime, &format!("request {number}")));
    let before = Scrape::of(runtime.handle());
    let named = |scrape: &Scrape| scrape.values.keys().filter(|it| it.contains("task=")).count();
    assert_eq!(named(&before), 100);
    assert!(before.sum("task_stalls_total") >= 120.0);
    wait_until("a name that has a series goes on counting there", || {
        stall(&runtime, "request 0");
        Scrape::of(runtime.handle()).sum("\"request 0\"") > before.sum("\"request 0\"")
    });
    assert_eq!(named(&Scrape::of(runtime.handle())), 100);
}

#[test]
fn a_runtime_that_is_stuck_at_its_thread_cap_says_so() {
    let runtime = Kind::HAND_OFF.start_with(|builder| {
        builder.worker_threads(1).time_slice(Duration::from_secs(3600)).max_threads(3)
    });
    let (started, release) = (Counter::new(), Flag::new());
    let _release = release.set_on_drop();
    let mut tasks = Vec::new();
    for count in 1..=3 {
        let (starting, release) = (started.clone(), release.clone());
        tasks.push(runtime.spawn(async move { (starting.bump(), release.wait()) }));
        started.wait_for(count);
        assert!(count == 3 || runtime.handle().interrupt_worker(0));
    }
    tasks.push(runtime.spawn(async { (0, ()) }));
    std::thread::sleep(ms(30));
    let scrape = Scrape::of(runtime.handle());
    let counts = [
        ("alive_tasks", 4.0),
        ("global_queue_depth", 1.0),
        ("workers", 1.0),
        ("hand_offs_total", 2.0),
        ("long_polls", 2.0),
        ("threads", 3.0),
        ("max_threads", 3.0),
        ("at_thread_cap", 1.0),
        ("refused_threads_total", 0.0),
    ];
    assert_eq!(counts.map(|(name, _)| (name, scrape.get(name))), counts);
    assert!(scrape.get("oldest_poll_age_seconds") >= 0.03);
    assert!(scrape.get("at_thread_cap_seconds_total") >= 0.03);
    release.set();
    runtime.join_all(tasks);
    wait_until("no poll is under way", || {
        Scrape::of(runtime.handle()).get("oldest_poll_age_seconds") == 0.0
    });
}

#[test]
fn counters_never_fall_while_workers_and_threads_come_and_go() {
    on_multi(|kind| {
        let runtime = kind.start_with(|it| with_everything(it).thread_keep_alive(ms(1)));
        let mut last = Scrape::of(runtime.handle());
        for workers in [4, 1, 3, 1] {
            runtime.handle().set_worker_threads(workers).unwrap();
            let work = || async {
                for pause in [0, 5, 0, 0, 5] {
                    std::thread::sleep(ms(pause));
                    task::yield_now().await;
                }
            };
            let tasks: Vec<_> = (0..6).map(|_| runtime.spawn(work())).collect();
            wait_until("the tasks end", || {
                let now = Scrape::of(runtime.handle());
                let grows = |it: &str| it.contains("_total") || it.starts_with("poll_duration");
                for (series, &value) in last.values.iter().filter(|(series, _)| grows(series)) {
                    assert!(now.get(series) >= value, "{series} has fallen from {value}");
                }
                assert_eq!(now.polls_up_to("+Inf"), now.get("poll_duration_seconds_count"));
                last = now;
                tasks.iter().all(|task| task.is_finished())
            });
        }
    });
}

#[test]
fn a_runtime_that_has_ended_can_be_scraped() {
    on_all(|kind| {
        let runtime = kind.start_with(with_everything);
        runtime.run(async {});
        let handle = runtime.handle().clone();
        drop(runtime);
        assert_eq!(Scrape::of(&handle).get("poll_duration_seconds_count"), 1.0);
    });
}

#[test]
fn the_manual_names_exactly_the_series_that_there_are() {
    let runtime = Kind::HAND_OFF.start_with(with_everything);
    runtime.run(task::Class::new("any", 1).scope(async {}));
    let text = runtime.handle().prometheus_text();
    let types = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' '));
    let rows = include_str!("../../docs/diagnostics.md").lines().filter_map(|line| {
        let mut cells = line.strip_prefix("| `")?.split(" | ");
        let name = cells.next()?.split(['`', '{']).next()?;
        name.starts_with("unstall_").then_some((name, cells.next()?))
    });
    assert_eq!(rows.collect::<BTreeSet<_>>(), types.collect());
}
