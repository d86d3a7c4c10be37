//! Every row of every table, with its targets.

use std::time::Duration;

use crate::case::Metric::{
    self, Bytes, Cores, Evenness, Leftover, LongP99, Max, Mean, P50, P99, PeakBytes, PerSecond,
    Percent, Points, Time, WakeUps,
};
use crate::case::Peer::{
    self, Compio, Floor, Go, Monoio, Nexus, Smol, Threads, Tokio, TokioBlocking, TokioBounded,
    TokioEager, TokioLocal, TokioTwoRuntimes, Unstall, UnstallHandOff, UnstallLocal,
    UnstallLocalUring, UnstallNoHints, UnstallOff, UnstallUring,
};
use crate::case::Workload;
use crate::table::Target::{self, Ahead, AtLeast, AtMost};
use crate::table::{Row, Table};
use crate::workloads::SlowPoll::{self, Computing, Sleeping};
use crate::workloads::{Batch, Crowd, FanOut, Kind, Mix, MonitorLoad, Service, Waiting};

/// The cost per operation counts as flat up to this, at ten times the size.
const FLAT: Target = AtMost(1.5);
/// Work counts as evenly shared when the task that got least has this much of the most.
const EVEN: Target = AtLeast(0.8);
const NO_SLOWER: Target = AtMost(1.0);

/// The table that is also drawn as a chart.
pub const LENGTHS: &str = "lengths";

pub fn tables() -> Vec<Table> {
    let table = |name, title, rows, method| Table { name, title, method, rows };
    vec![
        table(
            LENGTHS,
            "Two workers, slow handlers of each length",
            lengths(),
            "A TCP server with 1,000 connections gets 2,000 quick requests a second, which compute \
             for 20 µs. Slow requests come on the same connections, as many as take 0.6 of a core \
             whatever their length. All arrive at random, and are timed from when they were due, \
             so the time to detect a slow poll counts. `tokio-bounded-blocking` moves just the \
             slow ones to `spawn_blocking`, with two blocking threads. `threads` is a thread per \
             connection. `tokio-eager` has tokio's unstable `enable_eager_driver_handoff`.",
        ),
        table(
            "blocking",
            "Two workers, blocking handlers of each length",
            blocking(),
            "As the table `lengths`, but the slow handlers call `thread::sleep`. Together they \
             sleep for 0.6 s in each second.",
        ),
        table(
            "workers",
            "Two workers, no slow task",
            workers(),
            "What the runtime itself costs: spawning, yielding, channels, timers and sockets. \
             `floor` is the same work with no runtime.",
        ),
        table(
            "everyday",
            "Two workers, everyday work",
            everyday(),
            "The shapes that services have. The `…-mimalloc` rows have mimalloc in place of the \
             system allocator, on both runtimes.",
        ),
        table(
            "slow",
            "Two workers, beside slow tasks",
            slow(),
            "Each slow task repeats a 200 ms poll. Beside them a client sends to an echo every \
             millisecond. The `computing-…` and `sleeping-…` rows start once every slow task is \
             under way, so they leave out the time to detect it; `burst` includes that.",
        ),
        table(
            "mixed",
            "Two workers, mixed requests",
            mixed(),
            "A TCP server with 256 connections gets requests at random, most of which compute for \
             20 µs. They are timed from when they were due. `threads` is a thread per connection, \
             and `unstall-no-hints` is unstall with `scheduler_hints(false)`.",
        ),
        table(
            "batches",
            "Two workers, batches of slow jobs",
            batches(),
            "All jobs are spawned at once, and each computes in one long poll.",
        ),
        table(
            "contention",
            "Two workers, slow work beside slow work",
            contention(),
            "Requests arrive at random, each as a new task, and are timed from when they were due. \
             `medium` has 300 a second that compute for 2 ms, beside 8 tasks whose polls take \
             100 ms. In `overload-…` they compute for 20 ms, unless they have queued for 200 ms \
             and are shed. An answer is timely if it was served within 1 s. `background` is \
             `medium` with the 8 in a class of weight 1. In `shares-…` a class of 2 tasks competes \
             with one of 20. `tokio-two-runtimes` has a runtime for each class, and that of the \
             lighter class is at nice 19.",
        ),
        table(
            "local",
            "One thread",
            local(),
            "`LocalRuntime` beside other single-threaded runtimes. `floor` is the same work with \
             no runtime.",
        ),
        table(
            "io-uring",
            "Sockets on io_uring",
            io_uring(),
            "The first figure is unstall's on io_uring. Under Against, `unstall` and `tokio` are \
             on epoll.",
        ),
    ]
}

fn on(workers: usize, name: &'static str, kind: Kind) -> Workload {
    Workload { name, kind, workers, mimalloc: false }
}

fn row(name: &'static str, kind: Kind, metric: Metric, about: &'static str) -> Row {
    Row::new(on(2, name, kind), Unstall, metric, about)
}

fn one_in(divisor: u32) -> Target {
    AtMost(1.0 / f64::from(divisor))
}

fn workers() -> Vec<Row> {
    let spawn = on(2, "spawn", Kind::Spawn { tasks: 1000 });
    let yields = on(2, "yield", Kind::Yield { tasks: 200 });
    let timeout = on(2, "timeout", Kind::Timeout { tasks: 200 });
    let echo = on(2, "echo", Kind::Echo { connections: 64 });
    let work = |micros| Kind::Work { per_task: Duration::from_micros(micros) };
    let http = |slow_requests| Kind::Http { slow_requests };

    let timed = |workload, about| Row::new(workload, Unstall, Time, about);
    let both = |row: Row, of_tokio| row.against(Tokio, AtMost(of_tokio)).against(Smol, None);
    let all = |row, of_tokio| both(row, of_tokio).against(Floor, None);
    let tenfold = |name, kind, base, about| {
        row(name, kind, Time, about).against_own(base, FLAT).against(Tokio, None)
    };
    let crowded = |name, kind, about| timed(on(8, name, kind), about).against(Tokio, NO_SLOWER);
    vec![
        timed(spawn, "per task, 1,000 at a time")
            .against(Tokio, AtMost(0.5))
            .against(Smol, Ahead)
            .against(Floor, None),
        all(row("spawn-remote", Kind::SpawnRemote, Time, "per task, from outside"), 0.6),
        all(row("tree", Kind::Tree, Time, "per task, depth 16"), 0.5),
        all(timed(yields, "per yield, 200 tasks"), 0.7),
        row("class-spawn", Kind::ClassSpawn { tasks: 1000 }, Time, "per task, in a class")
            .against(Tokio, Ahead),
        row("class-yield", Kind::ClassYield { tasks: 200 }, Time, "per yield, in a class")
            .against(Tokio, Ahead),
        all(row("ping-pong", Kind::PingPong, Time, "per message, 200 pairs"), 0.85),
        all(timed(timeout, "per timeout, 200 tasks"), 0.5),
        all(timed(echo, "per round trip, 64 connections"), 1.02),
        row("http", http(false), Time, "per request").against(Tokio, AtMost(1.02)),
        row("http-slow", http(true), Time, "per request, 1% take 50 ms")
            .against(Tokio, AtMost(1.03)),
        row("http-slow", http(true), P99, "p99 of an echo beside that")
            .named("http-slow-p99")
            .against(Tokio, one_in(50)),
        both(row("lateness", Kind::Lateness, P50, "median, 200 µs sleep"), 0.1),
        both(row("memory", Kind::Memory, Bytes, "per sleeping task, of a million"), 0.5),
        row("idle", Kind::Idle, WakeUps, "wake-ups in two seconds")
            .alone(AtMost(0.0))
            .against(Tokio, None)
            .against(Smol, None),
        both(row("work-1us", work(1), Time, "per task of 1 µs"), 1.0),
        both(row("work-50us", work(50), Time, "per task of 50 µs"), 1.0),
        tenfold("spawn-10x", Kind::Spawn { tasks: 10_000 }, spawn, "10,000 tasks"),
        tenfold("yield-10x", Kind::Yield { tasks: 2000 }, yields, "2,000 tasks"),
        tenfold("timeout-10x", Kind::Timeout { tasks: 2000 }, timeout, "2,000 timers"),
        tenfold("echo-10x", Kind::Echo { connections: 640 }, echo, "640 connections")
            .against(Floor, None),
        crowded("spawn-8-workers", spawn.kind, "per task"),
        crowded("yield-8-workers", yields.kind, "per yield"),
        crowded("ping-pong-8-workers", Kind::PingPong, "per message"),
        crowded("echo-8-workers", echo.kind, "per round trip"),
        crowded("work-50us-8-workers", work(50), "per task of 50 µs"),
    ]
}

fn everyday() -> Vec<Row> {
    let of_tokio = |name, kind, metric, about, most| {
        row(name, kind, metric, about).against(Tokio, AtMost(most))
    };
    let fan_out = |name, way, about, most| of_tokio(name, Kind::FanOut(way), Time, about, most);
    let service = |name, it, about| of_tokio(name, Kind::Service(it), Time, about, 1.02);
    let fixed = Kind::FixedHttp(Mix {
        connections: Mix::CONNECTIONS,
        per_second: 20_000,
        long_percent: 0.0,
        long_poll: Computing,
        long_length: Duration::ZERO,
    });
    let mimalloc = |name, kind, about| {
        let workload = Workload { mimalloc: true, ..on(2, name, kind) };
        Row::new(workload, Unstall, Time, about).against(Tokio, AtMost(1.02))
    };
    vec![
        fan_out("fan-out", FanOut::Broadcast, "per message and receiver", 1.05),
        fan_out("fan-out-watch", FanOut::Watch, "the same, with watch", 1.02),
        fan_out("fan-out-notify", FanOut::Notify, "the same, with Notify", 1.02),
        fan_out("fan-out-semaphore", FanOut::Semaphore, "the same, with Semaphore", 1.02),
        row("pipeline", Kind::Pipeline, Time, "per item, two stages of 50 µs").against(Tokio, None),
        row("fork-join", Kind::ForkJoin, Time, "per round, two halves of 50 µs")
            .against(Tokio, None),
        of_tokio("start-stop", Kind::StartStop, Time, "a runtime for one task", 3.0),
        of_tokio("heartbeats", Kind::Heartbeats, Percent, "CPU, 1,000 intervals of 1 s", 1.1),
        of_tokio("churn", Kind::Churn, Time, "per connection", 1.02),
        of_tokio("bulk", Kind::Bulk, Time, "per chunk of 64 KiB", 1.02),
        of_tokio("http-fixed", fixed, Percent, "CPU at 20,000 requests/s", 1.02),
        of_tokio("http-fixed", fixed, P99, "p99 of those requests", 1.02).named("http-fixed-p99"),
        service("tls", Service::Tls, "per round trip, 64 connections"),
        service("websocket", Service::WebSocket, "per message and subscriber"),
        service("proxy", Service::Proxy, "per round trip, 64 connections"),
        service("one-busy", Service::OneBusy, "per round trip, beside 1,000 idle"),
        service("one-acceptor", Service::OneAcceptor, "per round trip, 64 connections"),
        mimalloc("spawn-mimalloc", Kind::Spawn { tasks: 1000 }, "per task"),
        mimalloc("spawn-remote-mimalloc", Kind::SpawnRemote, "per task, from outside"),
        mimalloc("tree-mimalloc", Kind::Tree, "per task"),
        mimalloc("yield-mimalloc", Kind::Yield { tasks: 200 }, "per yield"),
        mimalloc("ping-pong-mimalloc", Kind::PingPong, "per message"),
    ]
}

fn io_uring() -> Vec<Row> {
    let multi = |name, kind, about, of_tokio| {
        Row::new(on(2, name, kind), UnstallUring, Time, about)
            .named(suffixed(name, "-io-uring"))
            .against(Tokio, AtMost(of_tokio))
            .against(Unstall, None)
    };
    vec![
        Row::new(on(1, "local-echo", Kind::LocalEcho), UnstallLocalUring, Time, "one thread")
            .named("local-echo-io-uring")
            .against(Monoio, Ahead)
            .against(Compio, Ahead)
            .against(TokioLocal, None),
        multi("echo", Kind::Echo { connections: 64 }, "two workers, per round trip", 0.8),
        multi("http", Kind::Http { slow_requests: false }, "two workers, per request", 0.97),
    ]
}

fn slow() -> Vec<Row> {
    let beside = |workers, name, tasks, poll| on(workers, name, Kind::BesideSlow { tasks, poll });
    let computing_2 = beside(2, "computing-2", 2, Computing);
    let sleeping_8 = beside(2, "sleeping-8", 8, Sleeping);
    let first_idle = on(1, "first-stall", Kind::FirstStall { is_busy: false });
    let first_busy = on(1, "first-stall-busy", Kind::FirstStall { is_busy: true });

    let echo = |workload, peer, divisor| {
        Row::new(workload, peer, P99, "p99 of the echo").against(Tokio, one_in(divisor))
    };
    let all = |workload, divisor, of_spawn_blocking: Option<Target>| {
        echo(workload, Unstall, divisor)
            .against(TokioEager, None)
            .against(TokioBlocking, of_spawn_blocking)
            .against(Go, None)
    };
    let finished = |name, tasks| {
        row(name, Kind::SlowWork { tasks }, Cores, "work finished")
            .against(UnstallOff, AtLeast(0.9))
    };
    let evenness = |name, tasks| row(name, Kind::SlowWork { tasks }, Evenness, "least / most work");
    let locks = |name, tasks| {
        row(name, Kind::Locks { tasks }, Time, "per locked step").against(UnstallOff, AtMost(1.5))
    };
    let monitor = |name, load, about| row(name, Kind::Monitor(load), Percent, about);
    vec![
        all(computing_2, 50, None),
        all(beside(2, "computing-8", 8, Computing), 500, Some(one_in(8))),
        all(beside(2, "computing-64", 64, Computing), 2000, None),
        all(sleeping_8, 200, None),
        all(beside(2, "sleeping-64", 64, Sleeping), 1000, None),
        echo(beside(1, "computing-2-one-worker", 2, Computing), Unstall, 30),
        echo(beside(1, "sleeping-8-one-worker", 8, Sleeping), Unstall, 30),
        echo(computing_2, UnstallHandOff, 30).named("computing-2-handoff"),
        echo(sleeping_8, UnstallHandOff, 30).named("sleeping-8-handoff"),
        row("burst", Kind::Burst, Max, "worst delay, 64 new tasks")
            .against(Tokio, one_in(600))
            .against(TokioEager, None)
            .against(TokioBlocking, None),
        Row::new(first_idle, Unstall, P50, "median wait, after a sleep").alone(None),
        Row::new(first_idle, Unstall, P99, "p99 of that").named("first-stall-p99").alone(None),
        Row::new(first_busy, Unstall, P50, "median wait, after quick polls").alone(None),
        Row::new(first_busy, Unstall, P99, "p99 of that").named("first-stall-busy-p99").alone(None),
        finished("throughput-8", 8),
        evenness("throughput-8", 8).named("evenness-8").alone(EVEN),
        finished("throughput-64", 64),
        evenness("throughput-64", 64).named("evenness-64").alone(EVEN),
        locks("locks-8", 8),
        locks("locks-64", 64),
        monitor("monitor-busy", MonitorLoad::QuickTasks, "CPU, quick tasks").alone(AtMost(3.0)),
        monitor("monitor-computing", MonitorLoad::ComputingTasks, "CPU, 8 computing")
            .alone(AtMost(3.0)),
        monitor("monitor-light", MonitorLoad::FewRequests, "CPU, 100 requests/s").alone(None),
    ]
}

fn mixed() -> Vec<Row> {
    let mix = |per_second, long_percent, long_poll, micros| Mix {
        connections: Mix::CONNECTIONS,
        per_second,
        long_percent,
        long_poll,
        long_length: Duration::from_micros(micros),
    };
    // The targets are for the short requests' p99, the long ones', and the CPU time.
    let rows = |name: &'static str, mix: Mix, targets: [f64; 3], about| {
        let has_long = mix.long_percent > 0.0;
        let row = |index: usize, metric, about, of_threads: Option<Target>| {
            row(name, Kind::Mix(mix), metric, about)
                .named(suffixed(name, ["", "-long", "-cpu"][index]))
                .against(Tokio, AtMost(targets[index]))
                .against(TokioEager, None)
                .against(Threads, of_threads)
                .against(Go, None)
                .against(UnstallNoHints, None)
        };
        let of_threads = (has_long && mix.long_poll == Computing).then_some(Ahead);
        let long = has_long.then(|| row(1, LongP99, "p99 of the long ones", None));
        [Some(row(0, P99, about, of_threads)), long, Some(row(2, Percent, "CPU", None))]
    };
    let all = [
        rows("mix-even", mix(10_000, 0.0, Computing, 0), [1.0, 1.25, 1.15], "p99, none long"),
        rows(
            "mix-700us-light",
            mix(2000, 5.0, Computing, 700),
            [0.45, 1.25, 1.15],
            "p99, 5% take 700 µs",
        ),
        rows(
            "mix-700us",
            mix(6000, 10.0, Computing, 700),
            [0.5, 2.0, 1.15],
            "p99, 10% take 700 µs",
        ),
        rows("mix-3ms", mix(4000, 5.0, Computing, 3000), [0.16, 1.25, 1.15], "p99, 5% take 3 ms"),
        rows(
            "mix-50ms",
            mix(2000, 0.8, Computing, 50_000),
            [0.01, 1.25, 1.15],
            "p99, 0.8% take 50 ms",
        ),
        rows(
            "mix-sleep-5ms",
            mix(2000, 10.0, Sleeping, 5000),
            [0.035, 1.25, 1.3],
            "p99, 10% block 5 ms",
        ),
    ];
    all.into_iter().flatten().flatten().collect()
}

/// The rows of the quick requests and of the slow ones. Whatever the length of the latter, the quick
/// requests and the time that the slow ones take together are the same.
fn of_length(name: &'static str, micros: u32, long_poll: SlowPoll, peers: &[Peer]) -> [Row; 2] {
    const QUICK_PER_SECOND: u32 = 2000;
    /// As in `mix-3ms`, and between `mix-700us` and `mix-50ms`.
    const SLOW_MICROS_PER_SECOND: u32 = 600_000;
    let slow_per_second = SLOW_MICROS_PER_SECOND / micros;
    let per_second = QUICK_PER_SECOND + slow_per_second;
    let mix = Mix {
        connections: Mix::MANY_CONNECTIONS,
        per_second,
        long_percent: 100.0 * f64::from(slow_per_second) / f64::from(per_second),
        long_length: Duration::from_micros(micros.into()),
        long_poll,
    };
    let row = |metric, about| {
        let row = row(name, Kind::Mix(mix), metric, about);
        peers.iter().fold(row, |row, &peer| row.against(peer, None))
    };
    [
        row(P99, "p99 of the quick ones"),
        row(LongP99, "p99 of the slow ones").named(suffixed(name, "-long")),
    ]
}

fn lengths() -> Vec<Row> {
    let peers = [Tokio, TokioEager, TokioBounded, Threads, Go];
    let lengths = [
        ("length-100us", 100),
        ("length-300us", 300),
        ("length-1ms", 1000),
        ("length-3ms", 3000),
        ("length-10ms", 10_000),
        ("length-50ms", 50_000),
        ("length-200ms", 200_000),
    ];
    lengths
        .into_iter()
        .flat_map(|(name, micros)| of_length(name, micros, Computing, &peers))
        .collect()
}

fn blocking() -> Vec<Row> {
    let lengths = [
        ("blocking-300us", 300),
        ("blocking-1ms", 1000),
        ("blocking-2ms", 2000),
        ("blocking-5ms", 5000),
        ("blocking-20ms", 20_000),
    ];
    lengths
        .into_iter()
        .flat_map(|(name, micros)| of_length(name, micros, Sleeping, &[Tokio]))
        .collect()
}

fn suffixed(name: &str, suffix: &str) -> &'static str {
    format!("{name}{suffix}").leak()
}

fn batches() -> Vec<Row> {
    let ms = Duration::from_millis;
    let large =
        Batch { jobs: 200, length: ms(30), bytes: 16 << 20, quick_polls: 0, has_echo: false };
    let rows = |name, batch, about, last| {
        let row = |suffix, metric, about, of_tokio| {
            row(name, Kind::Batch(batch), metric, about)
                .named(suffixed(name, suffix))
                .against(Tokio, AtMost(of_tokio))
        };
        let memory = (batch.bytes > 0).then(|| row("-memory", PeakBytes, "peak memory", 5.0));
        [
            Some(row("", Max, about, last)),
            Some(row("-mean", Mean, "mean time to an end", 1.15)),
            memory,
        ]
    };
    let slow = |jobs, millis| Kind::Batch(Batch { jobs, length: ms(millis), bytes: 0, ..large });
    let threads = row("batch-200ms", slow(24, 200), Metric::Threads, "threads at the end")
        .named("batch-200ms-threads")
        .against(Tokio, None);
    let longest = row("batch-1s", slow(8, 1000), Mean, "mean time to an end, 8 jobs")
        .named("batch-1s-mean")
        .against(Tokio, None);
    let echo = row(
        "batch-echo",
        Kind::Batch(Batch { has_echo: true, ..large }),
        P99,
        "p99 of an echo beside 200 jobs",
    );
    let all = [
        rows("batch-30ms", large, "last of 200 jobs of 16 MB", 1.08),
        rows(
            "batch-later-poll",
            Batch { quick_polls: 3, ..large },
            "the fourth poll is long",
            1.08,
        ),
        rows("batch-10x", Batch { jobs: 2000, ..large }, "last of 2,000 jobs", 1.08),
        rows(
            "batch-3ms",
            Batch { jobs: 1500, length: ms(3), bytes: 0, ..large },
            "last of 1,500 jobs",
            1.05,
        ),
        rows(
            "batch-200ms",
            Batch { jobs: 24, length: ms(200), bytes: 0, ..large },
            "last of 24 jobs",
            1.08,
        ),
    ];
    all.into_iter().flatten().flatten().chain([echo.alone(AtMost(1e6)), threads, longest]).collect()
}

fn contention() -> Vec<Row> {
    let alone = on(2, "medium-alone", Kind::Medium { background: 0 });
    let overload = |name, load, about| {
        row(name, Kind::Overload { load }, PerSecond, about).against(Tokio, AtLeast(0.95))
    };
    let (quick, slow) = (Duration::from_micros(50), Duration::from_millis(100));
    let shares = |name, weights: [u32; 2], polls: [Duration; 2], about| {
        let crowd =
            |index: usize, tasks| Crowd { weight: weights[index], tasks, poll: polls[index] };
        row(name, Kind::Shares([crowd(0, 2), crowd(1, 20)]), Points, about)
            .alone(AtMost(2.5))
            .against(TokioTwoRuntimes, None)
    };
    vec![
        Row::new(alone, Unstall, P99, "p99 of 2 ms requests").against(Tokio, None),
        row("medium", Kind::Medium { background: 8 }, P99, "the same, beside 8 slow tasks")
            .against_own(alone, AtMost(3.0))
            .against(Tokio, None),
        row("background", Kind::Background, P99, "the same, with the 8 at weight 1")
            .against_own(alone, AtMost(1.3))
            .against(TokioTwoRuntimes, None),
        row("background", Kind::Background, Leftover, "their part of the CPU that is left")
            .named("background-cpu")
            .alone(AtLeast(0.9))
            .against(TokioTwoRuntimes, None),
        shares("shares-equal", [100, 100], [slow, slow], "error of the share, 100 ms polls"),
        shares("shares-1-9", [10, 90], [slow, slow], "the same, weights 1:9"),
        shares("shares-9-1", [90, 10], [slow, slow], "the same, weights 9:1"),
        shares("shares-quick", [100, 100], [quick, quick], "equal weights, 50 µs polls"),
        shares("shares-mixed", [100, 100], [quick, slow], "equal weights, 50 µs against 100 ms"),
        overload("overload-1.5x", 1.5, "timely answers, 1.5 times capacity"),
        overload("overload-5x", 5.0, "timely answers, 5 times capacity"),
    ]
}

fn local() -> Vec<Row> {
    let row = |name, kind, metric, about| Row::new(on(1, name, kind), UnstallLocal, metric, about);
    let all = |row: Row, of_tokio, of_others: Option<Target>| {
        row.against(TokioLocal, AtMost(of_tokio))
            .against(Nexus, of_others)
            .against(Monoio, of_others)
            .against(Floor, None)
    };
    let self_wake = |name, tasks, about| row(name, Kind::LocalSelfWake { tasks }, Time, about);
    let wake = |name, waiting, metric| {
        row(name, Kind::LocalWake(waiting), metric, "cross-thread wake").against(Nexus, Ahead)
    };
    vec![
        all(row("local-spawn", Kind::LocalSpawn, Time, "per task"), 0.2, Some(Ahead)),
        all(self_wake("local-self-wake", 1, "per wake, one task"), 0.33, Some(Ahead)),
        all(self_wake("local-self-wake-200", 200, "per wake, 200 tasks"), 0.33, Some(Ahead)),
        all(row("local-echo", Kind::LocalEcho, Time, "per round trip"), 0.95, None),
        row("local-slab", Kind::LocalSlab, Time, "per slab task").against(Nexus, Ahead),
        wake("local-parked", Waiting::Parked, P50)
            .named("local-parked-p50")
            .against(TokioLocal, None),
        wake("local-parked", Waiting::Parked, P99)
            .named("local-parked-p99")
            .against(TokioLocal, None),
        row(
            "local-parked-socket",
            Kind::LocalWake(Waiting::ParkedWithSocket),
            P50,
            "p50, a socket open",
        )
        .against(Nexus, None)
        .against(TokioLocal, None),
        wake("local-busy", Waiting::Busy, P50).named("local-busy-p50"),
        wake("local-busy", Waiting::Busy, P99).named("local-busy-p99"),
    ]
}
