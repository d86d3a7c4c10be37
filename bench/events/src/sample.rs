//! The process that is counted: one event at one width.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use unstall::runtime::{Builder, Preemption};

use crate::workloads::Event;
use crate::{Result, parse_workers, perf};

static PAUSES: AtomicU64 = AtomicU64::new(0);

/// What happened in the measured part, as a sample prints it for its parent.
pub struct Tally {
    pub events: u64,
    /// Each is a system call that is not the runtime's.
    pub pauses: u64,
    /// Hand-offs of polls that were meant to be quick, as on a machine that is overloaded.
    pub stray_hand_offs: u64,
}

impl Tally {
    pub fn parse(line: &str) -> Option<Self> {
        let mut numbers = line.split_whitespace();
        let mut next = || numbers.next()?.parse().ok();
        Some(Self { events: next()?, pauses: next()?, stray_hand_offs: next()? })
    }
}

pub fn run(arguments: &[&str]) -> Result<()> {
    let &[tool, event, workers] = arguments else {
        return Err("`--sample` is for this program's own use".into());
    };
    let (event, workers) = (Event::named(event)?, parse_workers(workers)?);
    let mut perf = (tool == "perf").then(perf::Control::open).transpose()?;
    let plan = event.plan(perf.is_some());
    let runtime = Builder::new_multi_thread()
        .worker_threads(workers)
        .preemption(Preemption::default())
        .time_slice(plan.slice)
        .enable_all()
        .build()?;
    let metrics = runtime.metrics();
    let mut set_counting = |is_on| {
        dump_counts();
        perf.as_mut().map_or(Ok(()), |perf| perf.set_counting(is_on))
    };

    let mut workload = event.prepare(&runtime, plan.slice)?;
    workload(plan.rounds.div_ceil(4))?;
    if !event.waits_for_slices() {
        // The warm-up's polls were long, for callgrind had to translate them. The runtime forgets that.
        pause(Duration::from_millis(300));
    }

    let (hand_offs, pauses) = (metrics.hand_off_count(), PAUSES.load(Relaxed));
    set_counting(true)?;
    let planned = workload(plan.rounds)?;
    set_counting(false)?;
    let (hand_offs, pauses) = (metrics.hand_off_count() - hand_offs, PAUSES.load(Relaxed) - pauses);

    let (events, stray_hand_offs) = match event {
        Event::HandOff if hand_offs < planned / 2 => {
            return Err(format!("only {hand_offs} of {planned} polls were handed off").into());
        }
        Event::HandOff => (hand_offs, hand_offs.saturating_sub(planned)),
        _ => (planned, hand_offs),
    };
    println!("{events} {pauses} {stray_hand_offs}");
    Ok(())
}

/// Callgrind writes out its counts and zeroes them whenever this is entered.
#[inline(never)]
fn dump_counts() {
    // A body like no other, or the compiler would merge this function with another.
    black_box("dump_counts");
}

/// Callgrind counts nothing on this thread during `work`.
#[inline(never)]
pub fn uncounted(work: &mut dyn FnMut()) {
    work();
    // Keeps the above from being a tail call.
    black_box("uncounted");
}

/// Sleeps, and neither tool counts it.
pub fn pause(time: Duration) {
    uncounted(&mut || {
        PAUSES.fetch_add(1, Relaxed);
        std::thread::sleep(time);
    });
}
