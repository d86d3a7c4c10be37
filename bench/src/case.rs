//! A case is a workload on a runtime. Running it once gives a sample, which is a set of figures.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fmt};

use crate::runtimes::tokio_api::UnstallLocal;
use crate::workloads::{Kind, Mix, SlowPoll};

/// A runtime, in one configuration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Peer {
    Unstall,
    UnstallHandOff,
    UnstallOff,
    /// unstall as on a kernel without short slices.
    UnstallNoHints,
    UnstallUring,
    Tokio,
    /// tokio with `enable_eager_driver_handoff`, which is part of its unstable API.
    TokioEager,
    /// tokio, with the slow work moved to `spawn_blocking`.
    TokioBlocking,
    /// The same, with only as many blocking threads as workers.
    TokioBounded,
    /// tokio, with a runtime for each class. That of the lighter class is at nice 19.
    TokioTwoRuntimes,
    Smol,
    Go,
    /// A plain thread for each connection.
    Threads,
    UnstallLocal,
    UnstallLocalUring,
    TokioLocal,
    Nexus,
    Monoio,
    Compio,
    /// No runtime at all.
    Floor,
}

impl Peer {
    /// No workload runs on both a multi-threaded and a local runtime, so those share a name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unstall | Self::UnstallLocal => "unstall",
            Self::UnstallHandOff => "unstall-handoff",
            Self::UnstallOff => "unstall-off",
            Self::UnstallNoHints => "unstall-no-hints",
            Self::UnstallUring | Self::UnstallLocalUring => "unstall-io-uring",
            Self::Compio => "compio",
            Self::Threads => "threads",
            Self::Tokio | Self::TokioLocal => "tokio",
            Self::TokioEager => "tokio-eager",
            Self::TokioBlocking => "tokio-spawn-blocking",
            Self::TokioBounded => "tokio-bounded-blocking",
            Self::TokioTwoRuntimes => "tokio-two-runtimes",
            Self::Smol => "smol",
            Self::Go => "go",
            Self::Nexus => "nexus",
            Self::Monoio => "monoio",
            Self::Floor => "floor",
        }
    }
}

/// What a figure measures. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Metric {
    /// The mean time per operation.
    Time,
    P50,
    P99,
    /// Of the long requests in a mix, whose `P99` is of the short ones.
    LongP99,
    Max,
    Mean,
    Bytes,
    /// The largest resident set of the process.
    PeakBytes,
    WakeUps,
    Threads,
    /// Seconds of work finished per second.
    Cores,
    /// The least work that a task finished, over the most.
    Evenness,
    /// CPU time, in percent of one core.
    Percent,
    /// Answers given in time, per second.
    PerSecond,
    /// The work of background tasks, over what the requests left room for.
    Leftover,
    /// The distance between two shares, in percentage points.
    Points,
}

impl Metric {
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "ns_per_operation",
            Self::P50 => "p50_ns",
            Self::P99 => "p99_ns",
            Self::LongP99 => "long_p99_ns",
            Self::Max => "max_ns",
            Self::Mean => "mean_ns",
            Self::PeakBytes => "peak_bytes",
            Self::Bytes => "bytes_per_task",
            Self::WakeUps => "wake_ups",
            Self::Threads => "threads",
            Self::Cores => "cores",
            Self::Evenness => "evenness",
            Self::Percent => "percent_of_a_core",
            Self::PerSecond => "per_second",
            Self::Leftover => "of_leftover",
            Self::Points => "points",
        }
    }
}

pub type Figures = Vec<(Metric, f64)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub name: &'static str,
    pub kind: Kind,
    pub workers: usize,
    /// The sample's process has mimalloc preloaded.
    pub mimalloc: bool,
}

impl Workload {
    /// The number of workers for which the catalog states its loads.
    pub const USUAL_WORKERS: usize = 2;

    /// The same load for each worker. A workload that is about its number of workers stays as it is.
    pub fn with_workers(self, workers: usize) -> Self {
        if self.workers != Self::USUAL_WORKERS || workers == self.workers {
            return self;
        }
        let scaled = |count: usize| (count * workers).div_ceil(self.workers);
        let kind = match self.kind {
            Kind::Spawn { tasks } => Kind::Spawn { tasks: scaled(tasks) },
            Kind::Yield { tasks } => Kind::Yield { tasks: scaled(tasks) },
            Kind::Timeout { tasks } => Kind::Timeout { tasks: scaled(tasks) },
            Kind::Echo { connections } => Kind::Echo { connections: scaled(connections) },
            Kind::BesideSlow { tasks, poll } => Kind::BesideSlow { tasks: scaled(tasks), poll },
            Kind::Mix(mix) => Kind::Mix(mix.times(workers as f64 / self.workers as f64)),
            kind => kind,
        };
        Self { kind, workers, ..self }
    }

    /// How long a sample measures by default.
    pub fn window(self) -> Duration {
        let millis = Duration::from_millis;
        match self.kind {
            // Long enough for every task to end a poll and begin the next, even when all of them
            // share the workers evenly and so end together.
            Kind::BesideSlow { tasks, poll: SlowPoll::Computing } => {
                let turn = SlowPoll::LENGTH.mul_f64(tasks as f64 / self.workers as f64);
                turn.mul_f64(1.1).max(millis(1500))
            }
            Kind::BesideSlow { .. } => millis(1500),
            // A whole number of turns for 8 tasks without preemption.
            Kind::SlowWork { tasks: 8 } => millis(1600),
            // A dozen turns each with preemption, so that one more or less matters little.
            Kind::SlowWork { .. } => millis(4000),
            // Long enough for about fifty of the rarest long requests.
            Kind::Mix(mix) if mix.long_length >= millis(200) => millis(18_000),
            Kind::Mix(mix) if mix.long_length > millis(10) => millis(3000),
            Kind::Mix(Mix { connections: Mix::MANY_CONNECTIONS, .. }) => millis(1000),
            Kind::Mix(_) | Kind::FixedHttp(_) => millis(1500),
            Kind::Medium { .. } | Kind::Background | Kind::Overload { .. } => millis(3000),
            Kind::Shares(_) | Kind::FirstStall { .. } => millis(2000),
            Kind::Idle | Kind::Http { slow_requests: true } => millis(2000),
            Kind::Http { .. } | Kind::Burst | Kind::Heartbeats => millis(1000),
            Kind::Monitor(_) => millis(600),
            Kind::LocalWake(_) => millis(250),
            _ => millis(100),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub workload: Workload,
    pub peer: Peer,
}

impl Case {
    /// How many samples a run takes by default: fewer of the cases that take seconds.
    pub fn default_rounds(self) -> usize {
        match (self.workload.kind, self.peer) {
            (Kind::Batch(batch), _) if batch.bytes > 0 && batch.jobs > 200 => 1,
            (Kind::Batch(_), _) => 3,
            // The rounds of a run repeat the same requests, so one long sample sees more of the
            // rare ones than three short samples would.
            (Kind::Mix(mix), _) if mix.long_length >= Duration::from_millis(200) => 1,
            (Kind::Mix(Mix { connections: Mix::MANY_CONNECTIONS, .. }), _) => 3,
            (Kind::Idle | Kind::Memory, _)
            | (Kind::BesideSlow { .. } | Kind::Burst, Peer::Tokio | Peer::TokioEager | Peer::Go)
            | (Kind::BesideSlow { tasks: 64, .. }, Peer::TokioBlocking) => 1,
            (Kind::Mix(_), Peer::Unstall | Peer::Tokio)
            | (Kind::Locks { .. } | Kind::FixedHttp(_), _) => 7,
            // Enough to show a tail that comes in one sample of ten.
            (Kind::BesideSlow { tasks: 64, poll: SlowPoll::Computing }, Peer::Unstall) => 10,
            (Kind::BesideSlow { .. } | Kind::Monitor(_) | Kind::Medium { .. }, Peer::Unstall) => 5,
            (Kind::Background, Peer::Unstall) => 5,
            (Kind::Background, _) => 2,
            (Kind::Shares(_), Peer::TokioTwoRuntimes) => 1,
            // The kernel does most of these, so the differences are small beside the noise.
            (Kind::LocalEcho, _) => 61,
            (Kind::Churn | Kind::Bulk | Kind::Service(_), _) => 21,
            (Kind::Echo { connections: 64 }, _) => 41,
            (Kind::Work { .. } | Kind::LocalWake(_) | Kind::Http { slow_requests: false }, _) => 21,
            _ if self.workload.window() > Duration::from_millis(500) => 3,
            _ => 7,
        }
    }

    /// The time after which a sample has failed.
    pub fn deadline(self, window: Duration) -> Duration {
        let allowance = match self.workload.kind {
            // Without preemption, starting the tasks and answering the last request each take a
            // few turns of all the slow tasks.
            Kind::BesideSlow { tasks, .. } if tasks > 4 * self.workload.workers => 60,
            Kind::Burst => 60,
            Kind::Locks { .. } | Kind::Memory => 60,
            Kind::Batch(_) => 120,
            _ => 20,
        };
        2 * window + Duration::from_secs(allowance)
    }

    /// Why this machine cannot run the case, if it cannot.
    pub fn obstacle(self) -> Option<&'static str> {
        let kind = self.workload.kind;
        let needs_linux = matches!(
            kind,
            Kind::Memory
                | Kind::Idle
                | Kind::Monitor(_)
                | Kind::Mix(_)
                | Kind::FixedHttp(_)
                | Kind::Batch(_)
                | Kind::Heartbeats
        ) || matches!(
            self.peer,
            Peer::Nexus | Peer::Monoio | Peer::Compio | Peer::Go | Peer::TokioTwoRuntimes
        );
        let needs_io_uring =
            matches!(self.peer, Peer::UnstallUring | Peer::UnstallLocalUring | Peer::Compio);
        if needs_linux && !cfg!(target_os = "linux") {
            Some("it needs Linux")
        } else if self.peer == Peer::TokioEager && !cfg!(tokio_unstable) {
            Some("it needs a build with `--cfg tokio_unstable`")
        } else if matches!(kind, Kind::Http { .. }) && !on_path("wrk") {
            Some("`wrk` is not on PATH")
        } else if self.peer == Peer::Go && !on_path("go") {
            Some("`go` is not on PATH")
        } else if needs_io_uring && UnstallLocal::block_on_io_uring(async {}).is_err() {
            Some("there is no io_uring")
        } else if self.workload.mimalloc && mimalloc().is_none() {
            Some("the shared library of mimalloc is not installed")
        } else {
            None
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.workload.name, self.peer.name())
    }
}

pub fn mimalloc() -> Option<PathBuf> {
    let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
    let folders = [&multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"];
    let names = ["libmimalloc.so.3", "libmimalloc.so.2"];
    let mut paths = folders.into_iter().flat_map(|it| names.map(|name| Path::new(it).join(name)));
    paths.find(|path| path.is_file())
}

fn on_path(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    let file = format!("{program}{}", env::consts::EXE_SUFFIX);
    env::split_paths(&path).any(|directory| directory.join(&file).is_file())
}
