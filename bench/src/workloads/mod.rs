//! The workloads, each written once for all runtimes.
//!
//! A workload runs in a process of its own and panics when a result is wrong, which ends that
//! process. It may leave tasks running, because the process exits when the workload returns.

mod batch;
mod classes;
mod contention;
mod echo;
mod everyday;
mod first_stall;
mod floor;
mod footprint;
mod http;
mod local;
mod long_lane;
pub mod meter;
mod mix;
mod probe;
mod scheduler;
mod services;
mod slow;
mod timers;

use std::io;
use std::time::Duration;

use unstall::runtime::Preemption;

pub use self::batch::Batch;
pub use self::classes::Crowd;
pub use self::everyday::FanOut;
pub use self::mix::{Mix, ask_for_real_time, has_real_time, server_cpu_time};
pub use self::services::Service;
pub use self::slow::SlowPoll;
use crate::case::{Case, Figures, Peer};
use crate::cpu::Speed;
use crate::runtimes::smol::Smol;
use crate::runtimes::tokio_api::{Tokio, TokioLocal, Unstall, UnstallLocal};
use crate::runtimes::{Classes, Local, LowLatency, Runtime, Server, Wakeable};
#[cfg(target_os = "linux")]
use crate::runtimes::{compio::Compio, monoio::Monoio, nexus::Nexus};

/// What a sample does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Spawn { tasks: usize },
    SpawnRemote,
    Tree,
    Yield { tasks: usize },
    ClassSpawn { tasks: usize },
    ClassYield { tasks: usize },
    PingPong,
    Work { per_task: Duration },
    Timeout { tasks: usize },
    Lateness,
    Echo { connections: usize },
    Http { slow_requests: bool },
    FanOut(FanOut),
    Pipeline,
    ForkJoin,
    StartStop,
    Heartbeats,
    Churn,
    Bulk,
    Service(Service),
    FixedHttp(Mix),
    Memory,
    Idle,
    BesideSlow { tasks: usize, poll: SlowPoll },
    Burst,
    FirstStall { is_busy: bool },
    Mix(Mix),
    Batch(Batch),
    Medium { background: usize },
    Background,
    Shares([Crowd; 2]),
    Overload { load: f64 },
    SlowWork { tasks: usize },
    Locks { tasks: usize },
    Monitor(MonitorLoad),
    LocalSpawn,
    LocalSlab,
    LocalSelfWake { tasks: usize },
    LocalEcho,
    LocalWake(Waiting),
}

/// How a single-threaded runtime waits for a wake from another thread.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Waiting {
    Busy,
    Parked,
    ParkedWithSocket,
}

/// What the runtime does while its monitor's CPU is measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MonitorLoad {
    QuickTasks,
    ComputingTasks,
    FewRequests,
}

/// What a sample is told besides its case.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How long to measure, after the warm-up.
    pub window: Duration,
    pub speed: Speed,
}

/// Takes one sample.
pub fn run(case: Case, settings: Settings) -> io::Result<Figures> {
    let (kind, workers) = (case.workload.kind, case.workload.workers);
    let unstall_with = |preemption| Unstall::with_preemption(workers, preemption);
    let (starts, window) = (kind == Kind::StartStop, settings.window);
    match case.peer {
        Peer::Unstall if let Kind::FirstStall { is_busy } = kind => {
            first_stall::run(|| Unstall::new(workers), is_busy, window)
        }
        Peer::Unstall if starts => everyday::start_stop(|| Unstall::new(workers), window),
        Peer::Tokio if starts => everyday::start_stop(|| Tokio::new(workers), window),
        Peer::Unstall => on_server(keep(Unstall::new(workers)?), case, settings),
        Peer::UnstallHandOff => on_server(keep(unstall_with(Preemption::HandOff)?), case, settings),
        Peer::UnstallOff => on_server(keep(unstall_with(Preemption::Off)?), case, settings),
        Peer::UnstallNoHints => on_server(keep(Unstall::without_hints(workers)?), case, settings),
        Peer::Tokio | Peer::TokioBlocking | Peer::TokioTwoRuntimes => {
            on_server(keep(Tokio::new(workers)?), case, settings)
        }
        #[cfg(tokio_unstable)]
        Peer::TokioEager => on_server(keep(Tokio::with_eager_handoff(workers)?), case, settings),
        #[cfg(not(tokio_unstable))]
        Peer::TokioEager => Err(unsupported()),
        Peer::TokioBounded => match kind {
            Kind::Mix(mix) => {
                mix::offloaded(keep(Tokio::with_bounded_blocking(workers)?), mix, settings)
            }
            _ => Err(unsupported()),
        },
        Peer::UnstallUring => on_server(keep(Unstall::on_io_uring(workers)?), case, settings),
        Peer::Smol => on_runtime(keep(Smol::new(workers)?), kind, settings),
        Peer::Floor => floor::run(kind, workers, settings.window),
        Peer::Go => match kind {
            Kind::BesideSlow { tasks, poll } => slow::on_go(workers, tasks, poll, settings),
            Kind::Mix(mix) => mix::on_go(workers, mix, settings),
            _ => Err(unsupported()),
        },
        Peer::Threads => match kind {
            Kind::Mix(mix) => mix::on_threads(mix, settings),
            _ => Err(unsupported()),
        },
        Peer::UnstallLocal => on_low_latency::<UnstallLocal>(kind, settings),
        Peer::UnstallLocalUring if kind == Kind::LocalEcho => UnstallLocal::block_on_io_uring(
            in_task::<UnstallLocal, _>(local::echo::<UnstallLocal>(window)),
        )?,
        Peer::UnstallLocalUring => Err(unsupported()),
        Peer::TokioLocal => on_wakeable::<TokioLocal>(kind, settings),
        #[cfg(target_os = "linux")]
        Peer::Nexus => on_low_latency::<Nexus>(kind, settings),
        #[cfg(target_os = "linux")]
        Peer::Monoio => on_local::<Monoio>(kind, settings),
        #[cfg(target_os = "linux")]
        Peer::Compio => on_local::<Compio>(kind, settings),
        #[cfg(not(target_os = "linux"))]
        Peer::Nexus | Peer::Monoio | Peer::Compio => Err(unsupported()),
    }
}

/// Dropping a runtime would wait for its slow tasks.
pub fn keep<R>(runtime: R) -> &'static R {
    Box::leak(Box::new(runtime))
}

fn on_server<R: Server + Classes>(
    runtime: &R,
    case: Case,
    settings: Settings,
) -> io::Result<Figures> {
    let offload = case.peer == Peer::TokioBlocking;
    match case.workload.kind {
        Kind::Http { slow_requests } => http::under_wrk(runtime, slow_requests, settings),
        Kind::BesideSlow { tasks, poll } => slow::steady(runtime, tasks, poll, offload, settings),
        Kind::FanOut(way) => Ok(runtime.run(everyday::fan_out::<R>(way, settings.window))),
        Kind::Pipeline => Ok(runtime.run(everyday::pipeline::<R>(settings))),
        Kind::ForkJoin => Ok(runtime.run(everyday::fork_join::<R>(settings))),
        Kind::Heartbeats => everyday::heartbeats(runtime, settings.window),
        Kind::Churn => runtime.run(everyday::churn::<R>(settings.window)),
        Kind::Bulk => runtime.run(everyday::bulk::<R>(settings.window)),
        Kind::Service(service) => runtime.run(services::run::<R>(service, settings.window)),
        Kind::FixedHttp(mix) => mix::over_http(runtime, mix, settings),
        Kind::Burst => slow::burst(runtime, offload, settings),
        Kind::Medium { background } => Ok(contention::medium(runtime, background, settings)),
        Kind::Background => classes::background(runtime, case.workload.workers, settings),
        Kind::Shares(crowds) => classes::shares(runtime, crowds, settings),
        Kind::ClassSpawn { tasks } => {
            classes::inside(runtime, scheduler::spawn::<R>(tasks, settings.window))
        }
        Kind::ClassYield { tasks } => {
            classes::inside(runtime, scheduler::yields::<R>(tasks, settings.window))
        }
        Kind::Overload { load } => {
            Ok(contention::overload(runtime, case.workload.workers, load, settings))
        }
        Kind::SlowWork { tasks } => Ok(long_lane::work_done(runtime, tasks, settings)),
        Kind::Locks { tasks } => Ok(runtime.run(long_lane::locks::<R>(tasks, settings))),
        Kind::Monitor(load) => long_lane::monitor_cpu(runtime, load, settings),
        kind => on_runtime(runtime, kind, settings),
    }
}

fn on_runtime<R: Runtime>(runtime: &R, kind: Kind, settings: Settings) -> io::Result<Figures> {
    let Settings { window, speed } = settings;
    Ok(match kind {
        Kind::Spawn { tasks } => runtime.run(scheduler::spawn::<R>(tasks, window)),
        Kind::SpawnRemote => scheduler::spawn_remote(runtime, window),
        Kind::Tree => runtime.run(scheduler::tree::<R>(window)),
        Kind::Yield { tasks } => runtime.run(scheduler::yields::<R>(tasks, window)),
        Kind::PingPong => runtime.run(scheduler::ping_pong::<R>(window)),
        Kind::Work { per_task } => runtime.run(scheduler::work::<R>(speed.steps(per_task), window)),
        Kind::Timeout { tasks } => runtime.run(timers::timeouts::<R>(tasks, window)),
        Kind::Lateness => runtime.run(timers::lateness::<R>(window)),
        Kind::Echo { connections } => echo::round_trips(runtime, connections, window)?,
        Kind::Mix(mix) => mix::on_runtime(runtime, mix, settings)?,
        Kind::Batch(batch) => batch::run(runtime, batch, settings)?,
        Kind::Memory => footprint::memory(runtime)?,
        Kind::Idle => footprint::idle(runtime, window)?,
        _ => return Err(unsupported()),
    })
}

fn on_low_latency<R: LowLatency>(kind: Kind, settings: Settings) -> io::Result<Figures> {
    let window = settings.window;
    match kind {
        Kind::LocalSlab => R::block_on_with_slab(in_task::<R, _>(local::spawn_slab::<R>(window))),
        Kind::LocalWake(Waiting::Busy) => {
            R::block_on_busy(in_task::<R, _>(local::foreign_wakes::<R>(window)))
        }
        _ => on_wakeable::<R>(kind, settings),
    }
}

fn on_wakeable<R: Wakeable>(kind: Kind, settings: Settings) -> io::Result<Figures> {
    match kind {
        Kind::LocalWake(Waiting::ParkedWithSocket) => {
            R::block_on(in_task::<R, _>(local::foreign_wakes_with_socket::<R>(settings.window)))?
        }
        Kind::LocalWake(Waiting::Parked) => {
            R::block_on(in_task::<R, _>(local::foreign_wakes::<R>(settings.window)))
        }
        _ => on_local::<R>(kind, settings),
    }
}

fn on_local<R: Local>(kind: Kind, settings: Settings) -> io::Result<Figures> {
    let window = settings.window;
    match kind {
        Kind::LocalSpawn => R::block_on(in_task::<R, _>(local::spawn::<R>(window))),
        Kind::LocalSelfWake { tasks } => {
            R::block_on(in_task::<R, _>(local::self_wakes::<R>(tasks, window)))
        }
        Kind::LocalEcho => R::block_on(in_task::<R, _>(local::echo::<R>(window)))?,
        _ => Err(unsupported()),
    }
}

/// Runs `future` as a task, because some runtimes pay a system call to wake their root future.
async fn in_task<R: Local, F: Future + 'static>(future: F) -> F::Output {
    R::spawn(future).await
}

fn unsupported() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "this runtime cannot run this workload")
}
