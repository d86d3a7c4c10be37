//! The life of one runtime.
//!
//! First it is given work that must all complete, so a lost wake is a hang. Then it is given more,
//! and is shut down in the middle of that.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use fastrand::Rng;
use unstall::runtime::{Builder, Handle, Preemption};
use unstall::time::sleep;
use unstall_soak::os;

use crate::foreign::Foreign;
use crate::ledger::Ledger;
use crate::work;

const TIME_SLICE: Duration = Duration::from_micros(100);
/// In turn. Zero stands for a `LocalRuntime`.
const WORKERS: [usize; 9] = [1, 2, 8, 64, 1, 2, 8, 64, 0];

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    seed: u64,
    workers: usize,
    mode: Preemption,
    max_threads: usize,
    keep_alive: Duration,
    actors: usize,
    favourite: u8,
    has_classes: bool,
    is_asked: bool,
    length: Duration,
    ending: Ending,
}

#[derive(Clone, Copy, Debug)]
enum Ending {
    Drop,
    Timeout,
    Background,
    WithinATask,
}

impl Plan {
    pub fn draw(round: u64, random: &mut Rng) -> Self {
        let workers = WORKERS[round as usize % WORKERS.len()];
        let usual = Preemption::default();
        let modes = [usual, usual, usual, Preemption::HandOff, Preemption::Off];
        let endings = [Ending::Drop, Ending::Timeout, Ending::Background, Ending::WithinATask];
        Self {
            seed: random.u64(..),
            workers,
            mode: random.choice(modes).unwrap(),
            max_threads: workers.max(1) + random.choice([0, 2, 16, 200]).unwrap(),
            keep_alive: Duration::from_millis(random.choice([0, 2, 10_000]).unwrap()),
            actors: random.choice([2, 12, 48, 96]).unwrap(),
            favourite: random.u8(..work::KINDS),
            has_classes: random.u8(..3) > 0,
            is_asked: random.u8(..4) == 0,
            length: Duration::from_millis(random.u64(5..300)),
            ending: random.choice(endings).unwrap(),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub rounds: u64,
    drops: usize,
    bytes: u64,
    hand_offs: u64,
    suspensions: u64,
    refusals: u64,
    answers: u64,
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rounds, drops, bytes, hand_offs, suspensions, refusals, answers } = self;
        write!(
            f,
            "{rounds} runtimes, {drops} futures and outputs, {} MB echoed, {hand_offs} hand-offs, \
             {suspensions} suspensions, {refusals} refused threads, {answers} tasks asked",
            bytes / 1_000_000
        )
    }
}

/// What the tasks of a round share.
pub struct Stage {
    pub ledger: Arc<Ledger>,
    pub foreign: [Foreign; 2],
    pub echoed: AtomicU64,
    answers: AtomicU64,
    pub is_local: bool,
    /// Half of the work is of this kind. An even mix would take no part of the runtime to its limits.
    pub favourite: u8,
    /// A runtime that has seen no class takes other paths, so some rounds have none.
    pub has_classes: bool,
    /// Actors start no more work.
    pub resting: AtomicBool,
    /// Shutdown has begun, so work may fail.
    pub closing: AtomicBool,
}

pub fn run(plan: Plan, mut totals: Totals) -> Totals {
    let (ledger, [first, second]) = (Ledger::new(), [(); 2].map(|()| Foreign::start()));
    let stage = Arc::new(Stage {
        ledger: ledger.clone(),
        foreign: [first.0, second.0],
        echoed: AtomicU64::new(0),
        answers: AtomicU64::new(0),
        is_local: plan.workers == 0,
        favourite: plan.favourite,
        has_classes: plan.has_classes,
        resting: AtomicBool::new(false),
        closing: AtomicBool::new(false),
    });
    let handle = if stage.is_local { local(plan, &stage) } else { multi_threaded(plan, &stage) };

    // The tasks hold the stage, and the stage keeps these threads going.
    totals.bytes += stage.echoed.load(Relaxed);
    totals.answers += stage.answers.load(Relaxed);
    drop(stage);
    [first.1, second.1].into_iter().for_each(|thread| thread.join().unwrap());
    while ledger.outstanding() > 0 {
        thread::sleep(Duration::from_millis(1));
    }
    let metrics = handle.metrics();
    totals.rounds += 1;
    totals.drops += ledger.issued();
    totals.hand_offs += metrics.hand_off_count();
    totals.suspensions += metrics.suspension_count();
    totals.refusals += metrics.refused_thread_count();
    totals
}

fn local(plan: Plan, stage: &Arc<Stage>) -> Handle {
    let mut builder = Builder::new_current_thread();
    builder.slab_unbounded(128, 16).thread_keep_alive(plan.keep_alive).thread_stack_size(os::STACK);
    let runtime = builder.build_local(Default::default()).unwrap();
    ask_at_random(plan, runtime.handle(), stage);
    if plan.seed.is_multiple_of(2) {
        runtime.block_on(direct(plan, stage));
    } else {
        runtime.block_on_busy(direct(plan, stage));
    }
    stage.closing.store(true, SeqCst);
    runtime.handle().clone()
}

fn multi_threaded(plan: Plan, stage: &Arc<Stage>) -> Handle {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(plan.workers).max_threads(plan.max_threads).preemption(plan.mode);
    builder.time_slice(TIME_SLICE).thread_keep_alive(plan.keep_alive).thread_stack_size(os::STACK);
    let runtime = builder.build().unwrap();
    ask_at_random(plan, runtime.handle(), stage);
    let (handle, _refusal) = (runtime.handle().clone(), runtime.block_on(direct(plan, stage)));
    stage.closing.store(true, SeqCst);
    match plan.ending {
        Ending::Drop => drop(runtime),
        Ending::Timeout => runtime.shutdown_timeout(Duration::from_micros(plan.seed % 3000)),
        Ending::Background => runtime.shutdown_background(),
        Ending::WithinATask => handle.block_on(handle.spawn(async { drop(runtime) })).unwrap(),
    }
    handle
}

/// Takes dumps with stacks until the runtime closes, so the last may meet the shutdown.
fn ask_at_random(plan: Plan, handle: &Handle, stage: &Arc<Stage>) {
    let (handle, stage, mut random) = (handle.clone(), stage.clone(), Rng::with_seed(plan.seed));
    let ask = move || {
        while !stage.closing.load(SeqCst) {
            thread::sleep(Duration::from_micros(random.u64(..30_000)));
            let dump = handle.dump().with_stacks();
            let answered = dump.tasks().iter().filter(|task| !task.waits().is_empty());
            stage.answers.fetch_add(answered.count() as u64, Relaxed);
        }
        os::forget_symbols();
    };
    plan.is_asked.then(|| thread::spawn(ask));
}

/// Returns with the second batch of work under way, and perhaps with threads being refused.
async fn direct(plan: Plan, stage: &Arc<Stage>) -> Option<os::Refusal> {
    let mut random = Rng::with_seed(plan.seed);
    let mut cast = || {
        let actor = |_| unstall::spawn(stage.ledger.track(work::act(stage.clone(), random.fork())));
        ((0..plan.actors).map(actor).collect::<Vec<_>>(), random.fork())
    };

    let (actors, trouble) = cast();
    let refusal = make_trouble(plan, plan.length, trouble).await;
    stage.resting.store(true, SeqCst);
    for actor in actors {
        actor.await.unwrap();
    }
    drop(refusal);

    stage.resting.store(false, SeqCst);
    make_trouble(plan, plan.length / 4, cast().1).await
}

async fn make_trouble(plan: Plan, length: Duration, mut random: Rng) -> Option<os::Refusal> {
    let (start, mut refusal) = (Instant::now(), None);
    while start.elapsed() < length {
        sleep(Duration::from_micros(random.u64(..20_000))).await;
        match random.u8(..6) {
            0 if refusal.is_none() => refusal = Some(os::refuse_after(random.isize(0..2))),
            1 | 2 => refusal = None,
            3 if plan.workers > 0 => {
                let most = plan.max_threads.min(2 * plan.workers);
                Handle::current().set_worker_threads(random.usize(1..=most)).unwrap();
            }
            4 if plan.workers > 0 => {
                let handle = Handle::current();
                handle.interrupt_worker(random.usize(..handle.metrics().num_workers()));
            }
            _ => {}
        }
    }
    refusal
}
