//! Runs a program in this process: spawns its tasks, aborts some, and waits for all.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{io, thread};

use tokio::sync::mpsc;

use super::measure::{Measured, Record};
use super::poll::Resources;
use super::program::{Arrival, MOST_SITES, Program, QUICK, Site};
use super::script::{Script, Task};
use crate::cpu::Speed;
use crate::runtimes::Server;

/// What the tasks share. Their records take no lock, which would be one more thing to wait for.
struct World {
    start: Instant,
    resources: Resources,
    sites: Vec<SiteState>,
}

struct SiteState {
    site: Site,
    script: Script,
    /// One for each request.
    records: Vec<OnceLock<Record>>,
    /// The requests that the site before has passed on.
    received: AtomicUsize,
}

#[derive(Clone, Copy, Debug)]
struct Request {
    index: usize,
    /// In a pipeline, when it was due at the first site. Otherwise a faster site would count
    /// against the stage that follows it.
    due: Duration,
    /// Whether its task is one of those that are not aborted.
    is_wanted: bool,
}

/// The way into a stage, whose tasks end when the last of these is dropped.
struct Inlet {
    every: usize,
    senders: Vec<mpsc::Sender<Request>>,
}

/// A site's ends of the channels of a pipeline.
#[derive(Default)]
struct Pipes {
    inputs: Vec<mpsc::Receiver<Request>>,
    next: Option<Arc<Inlet>>,
}

pub fn run<R: Server + Sync>(runtime: &R, program: &Program, speed: Speed) -> io::Result<Measured> {
    let state = |(&site, script): (&Site, Script)| {
        let records = (0..site.requests).map(|_| OnceLock::new()).collect();
        SiteState { site, script, records, received: AtomicUsize::new(0) }
    };
    let sites = program.sites.iter().zip(Script::all(program)).map(state).collect();
    let (pipes, resources) = (pipes(program), Resources::new(program, speed)?);
    let world: &World = Box::leak(Box::new(World { start: Instant::now(), resources, sites }));

    // unstall tells spawn sites apart by the type of the future, which the constant makes differ.
    let drivers: [_; MOST_SITES] = [drive::<R, 0>, drive::<R, 1>, drive::<R, 2>, drive::<R, 3>];
    thread::scope(|scope| {
        for (drive, pipes) in drivers.into_iter().zip(pipes) {
            scope.spawn(move || drive(runtime, world, pipes));
        }
    });
    let records: Vec<_> = world.sites.iter().map(SiteState::checked_records).collect();
    Ok(Measured::new(&records, world.resources.failed_opens()))
}

fn pipes(program: &Program) -> Vec<Pipes> {
    let mut pipes: Vec<_> = program.sites.iter().map(|_| Pipes::default()).collect();
    for (index, site) in program.sites.iter().enumerate() {
        if let Arrival::Stage { tasks, every, capacity } = site.arrival {
            let (senders, receivers) = (0..tasks).map(|_| mpsc::channel(capacity)).unzip();
            pipes[index - 1].next = Some(Arc::new(Inlet { every, senders }));
            pipes[index].inputs = receivers;
        }
    }
    pipes
}

/// Plays one site's script on a plain thread, and returns when its tasks have ended.
fn drive<R: Server, const SITE: usize>(runtime: &R, world: &'static World, pipes: Pipes) {
    let SiteState { site, script, .. } = &world.sites[SITE];
    let Pipes { inputs, next } = pipes;
    let mut handles = Vec::new();
    let aborts = script.tasks.iter().enumerate().filter_map(|(at, it)| Some((at, it.abort_at?)));
    let mut aborts = aborts.peekable();
    let mut abort_until = |until, handles: &[R::Task<()>]| {
        while let Some((index, time)) = aborts.next_if(|&(_, time)| time < until) {
            world.sleep_until(time);
            R::abort(&handles[index]);
        }
    };
    match site.arrival {
        Arrival::Poisson => {
            for task in &script.tasks {
                abort_until(task.due, &handles);
                world.sleep_until(task.due);
                handles.push(runtime.spawn_remote(scripted::<R, SITE>(world, task, next.clone())));
            }
            drop(next);
        }
        Arrival::Batch | Arrival::ClosedLoop { .. } => {
            world.sleep_until(script.tasks[0].due);
            handles = runtime.run(async move {
                let spawn = |task| R::spawn(scripted::<R, SITE>(world, task, next.clone()));
                script.tasks.iter().map(spawn).collect()
            });
        }
        Arrival::Stage { .. } => {
            let spawn = |input| runtime.spawn_remote(stage::<R, SITE>(world, input, next.clone()));
            handles.extend(inputs.into_iter().map(spawn));
            drop(next);
        }
    }
    abort_until(Duration::MAX, &handles);
    // From the last, so that this thread is not woken for each.
    handles.into_iter().rev().for_each(|handle| runtime.block_on(R::ended(handle)));
}

async fn scripted<R: Server, const SITE: usize>(
    world: &'static World,
    task: &'static Task,
    next: Option<Arc<Inlet>>,
) {
    let (mut due, pause) = (task.due, world.sites[SITE].script.pause);
    for index in task.requests.clone() {
        if index > task.requests.start {
            due = world.now() + pause;
            if !pause.is_zero() {
                R::sleep(pause).await;
            }
            // A sleep that is over at once does not end the poll.
            R::yield_now().await;
        }
        let request = Request { index, due, is_wanted: task.abort_at.is_none() };
        handle::<R>(world, SITE, request, next.as_deref()).await;
    }
}

async fn stage<R: Server, const SITE: usize>(
    world: &'static World,
    mut input: mpsc::Receiver<Request>,
    next: Option<Arc<Inlet>>,
) {
    while let Some(request) = input.recv().await {
        handle::<R>(world, SITE, request, next.as_deref()).await;
        R::yield_now().await;
    }
}

/// Serves or sheds a request, and passes it on if the next stage is to have it.
async fn handle<R: Server>(world: &World, at: usize, request: Request, next: Option<&Inlet>) {
    let Request { index, due, is_wanted } = request;
    let SiteState { site, script, records, .. } = &world.sites[at];
    let began = world.now();
    // The first is spared, so that every site serves something.
    let is_shed = index > 0 && site.shed_after.is_some_and(|limit| began > due + limit);
    let work = if is_shed { Duration::ZERO } else { script.lengths[index] };
    let in_place = site.in_place && !is_shed && (work != QUICK || site.quick_per_full == 0);
    let mut length = Duration::ZERO;
    if !is_shed {
        let mut serve = || length = world.resources.serve(at, site, work);
        if in_place { R::block_in_place(serve) } else { serve() }
    }
    let record = Record { due, began, ended: world.now(), work, length, in_place, is_wanted };
    records[index].set(record).expect("a request was handled twice");

    if let Some(Inlet { every, senders }) = next
        && is_wanted
        && !is_shed
        && index % every == 0
    {
        let request = Request { index: index / every, ..request };
        world.sites[at + 1].received.fetch_add(1, Relaxed);
        senders[request.index % senders.len()].send(request).await.expect("a stage ended early");
    }
}

impl World {
    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    fn sleep_until(&self, time: Duration) {
        thread::sleep(time.saturating_sub(self.now()));
    }
}

impl SiteState {
    fn checked_records(&self) -> Vec<Record> {
        let records: Vec<_> = self.records.iter().filter_map(OnceLock::get).copied().collect();
        let kept = self.script.tasks.iter().filter(|task| task.abort_at.is_none());
        let wanted = kept.map(|it| it.requests.len()).sum::<usize>() + self.received.load(Relaxed);
        assert_eq!(records.iter().filter(|it| it.is_wanted).count(), wanted, "requests were lost");
        records
    }
}
