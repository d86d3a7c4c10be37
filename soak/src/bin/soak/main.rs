//! The chaos soak: runtime after runtime, each given a random mix of work and trouble.
//!
//! It fails unless every future is dropped exactly once, no byte and no wake is lost, and threads,
//! descriptors and live bytes return to their starting level after each runtime. The seed fixes the
//! settings of each round and the work of each task. How the threads interleave is up to the OS.
//!
//! Set `UNSTALL_IO_DRIVER=require-io-uring` to soak that driver.

mod foreign;
mod ledger;
mod round;
mod work;

use std::process::{self, ExitCode};
use std::sync::LazyLock;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};
use std::{env, panic, thread};

use unstall_soak::{heap, os};

use round::{Plan, Totals};

/// How long a round may take before something counts as lost. Most take under a second.
const PATIENCE: Duration = Duration::from_secs(120);
/// What the standard library and the runtime allocate once per process. The level is never reset, so
/// any leak exceeds this in the end.
const ONCE_ONLY_BYTES: usize = 8 * 1024;
/// The most that a ring which is kept for the next runtime takes, in a list that grows by doubling.
const BYTES_PER_RING: usize = 1024;
const REPORT_EVERY: Duration = Duration::from_secs(10);

fn main() -> ExitCode {
    let arguments: Result<Vec<u64>, _> = env::args().skip(1).map(|word| word.parse()).collect();
    let (seconds, seed) = match arguments.as_deref() {
        Ok(&[seconds]) => (seconds, SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64),
        Ok(&[seconds, seed]) => (seconds, seed),
        _ => {
            eprintln!("usage: soak SECONDS [SEED]");
            return ExitCode::from(2);
        }
    };
    println!("soaking for {seconds} s with seed {seed}");
    fail_on_any_panic(seed);
    os::raise_descriptor_limit();
    // They belong to the process, and so to its starting level.
    LazyLock::force(&work::CLASSES);

    let (mut random, mut totals) = (fastrand::Rng::with_seed(seed), Totals::default());
    let (start, level) = (Instant::now(), Level::now());
    let mut reported = start;
    while start.elapsed() < Duration::from_secs(seconds) {
        let plan = Plan::draw(totals.rounds, &mut random);
        totals = watch(plan, totals);
        level.await_return(&plan);
        if reported.elapsed() >= REPORT_EVERY {
            reported = Instant::now();
            println!("{:>5} s: {totals}", start.elapsed().as_secs());
        }
    }
    println!("clean, with seed {seed}: {totals}");
    ExitCode::SUCCESS
}

/// The runtime would contain a failed assertion, so the hook ends the process.
fn fail_on_any_panic(seed: u64) {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !info.payload().is::<work::OnPurpose>() {
            report(info);
            eprintln!("the soak failed, with seed {seed}");
            // Leaves a core dump, or stops in a debugger, with every thread where it was.
            process::abort();
        }
    }));
}

/// Runs a round on a thread of its own, which takes its thread-locals with it.
fn watch(plan: Plan, totals: Totals) -> Totals {
    let (running, ended) = mpsc::channel::<()>();
    let round = thread::spawn(move || (round::run(plan, totals), running).0);
    let hangs = ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout);
    assert!(!hangs, "a round hangs: {plan:?}");
    round.join().unwrap()
}

#[derive(Debug)]
struct Level {
    threads_and_descriptors: Option<(usize, usize)>,
    bytes: usize,
}

impl Level {
    fn now() -> Self {
        Self { threads_and_descriptors: os::threads_and_descriptors(), bytes: heap::live_bytes() }
    }

    /// A runtime that was shut down in the background takes a moment.
    fn await_return(&self, plan: &Plan) {
        let start = Instant::now();
        loop {
            let now = Self::now();
            if now.threads_and_descriptors == self.threads_and_descriptors
                && now.bytes <= self.bytes + ONCE_ONLY_BYTES + os::rings() * BYTES_PER_RING
            {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "{self:?} became {now:?} in {plan:?}");
            thread::sleep(Duration::from_millis(1));
        }
    }
}
