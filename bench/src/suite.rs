//! Takes the samples of a run, with the peers interleaved.

use std::time::Instant;

use crate::case::{Case, Metric, Peer};
use crate::cpu::Speed;
use crate::procfs;
use crate::runtimes::go;
use crate::sample::{self, Sample};
use crate::stats::Sorted;
use crate::workloads::{Kind, Settings};

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// Overrides each case's own number of rounds.
    pub rounds: Option<usize>,
    /// One round by default, and a quarter of each window.
    pub quick: bool,
}

/// Every sample of a run, in the order taken.
#[derive(Debug)]
pub struct Results(pub Vec<(Case, Sample)>);

/// What a run found for one metric of one case.
#[derive(Debug)]
pub enum Outcome {
    Measured(Sorted),
    /// At least one sample failed, so the others do not count either.
    Failed,
    Skipped,
}

impl Results {
    /// In the order taken, or `None` if a sample failed.
    fn values(&self, case: Case, metric: Metric) -> Option<Vec<f64>> {
        let samples = self.0.iter().filter(|(other, _)| *other == case);
        let value = |(_, sample): &(Case, Sample)| {
            let figures = sample.as_ref().ok()?;
            figures.iter().find(|(name, _)| name == metric.name()).map(|(_, value)| *value)
        };
        samples.map(value).collect()
    }

    /// The median of each round's ratio, in which a drift in the machine's speed cancels. If one
    /// case had fewer rounds, the ratio of the medians.
    pub fn ratio(&self, ours: Case, theirs: Case, metric: Metric) -> Option<f64> {
        let (ours, theirs) = (self.values(ours, metric)?, self.values(theirs, metric)?);
        let median = |values: Vec<f64>| (!values.is_empty()).then(|| Sorted::new(values).median());
        let ratio = if ours.len() == theirs.len() {
            median(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs).collect())?
        } else {
            median(ours)? / median(theirs)?
        };
        ratio.is_finite().then_some(ratio)
    }

    pub fn outcome(&self, case: Case, metric: Metric) -> Outcome {
        match self.values(case, metric) {
            None => Outcome::Failed,
            Some(values) if values.is_empty() => Outcome::Skipped,
            Some(values) => Outcome::Measured(Sorted::new(values)),
        }
    }

    pub fn failures(&self) -> impl Iterator<Item = (Case, &String)> {
        self.0.iter().filter_map(|(case, sample)| Some((*case, sample.as_ref().err()?)))
    }
}

pub fn run(mut cases: Vec<Case>, plan: Plan) -> Results {
    cases.retain(|case| {
        case.obstacle().inspect(|why| eprintln!("skipping {case}: {why}")).is_none()
    });
    // Built here so that no sample's deadline covers it. The samples report a failure again.
    if cases.iter().any(|case| case.peer == Peer::Go)
        && let Err(error) = go::build()
    {
        eprintln!("warning: {error}");
    }

    let (speed, start) = (Speed::measure(), Instant::now());
    let order = interleave(&cases, plan);
    let mut results = Results(Vec::new());
    for (index, &case) in order.iter().enumerate() {
        if results.failures().any(|(failed, _)| failed == case) {
            continue;
        }
        eprint!("[{:>3}/{}, {:>3} s] {case}: ", index + 1, order.len(), start.elapsed().as_secs());
        // The idle row counts events in a stated time, so its window is part of the workload.
        let shorten = plan.quick && case.workload.kind != Kind::Idle;
        let window = case.workload.window() / if shorten { 4 } else { 1 };
        let sample = undisturbed(|| sample::take_in_child(case, Settings { window, speed }));
        match &sample {
            Ok(figures) => {
                let texts: Vec<_> =
                    figures.iter().map(|(name, value)| format!("{name} {value:.2}")).collect();
                eprintln!("{}", texts.join(", "));
            }
            Err(why) => eprintln!("FAILED: {why}"),
        }
        results.0.push((case, sample));
    }
    results
}

/// Takes a sample again if a hypervisor took much of the machine away meanwhile, whatever its
/// runtime and its figures. The last try counts regardless.
pub fn undisturbed<T, E>(take: impl Fn() -> Result<T, E>) -> Result<T, E> {
    const TRIES: usize = 3;
    const MOST_STOLEN_PERCENT: u64 = 5;
    let mut tries = 1..TRIES;
    loop {
        let before = procfs::stolen_and_total();
        let sample = take();
        let disturbed = before.zip(procfs::stolen_and_total()).is_some_and(|(before, after)| {
            100 * (after.0 - before.0) > MOST_STOLEN_PERCENT * after.1.saturating_sub(before.1)
        });
        if !disturbed || sample.is_err() || tries.next().is_none() {
            return sample;
        }
        eprint!("(disturbed) ");
    }
}

/// Each round visits every workload, and runs its peers one after another, starting with a
/// different one each time. So a drift in the machine's speed favours none.
fn interleave(cases: &[Case], plan: Plan) -> Vec<Case> {
    let rounds =
        |case: &Case| plan.rounds.unwrap_or(if plan.quick { 1 } else { case.default_rounds() });
    let mut order = Vec::new();
    for round in 0..cases.iter().map(rounds).max().unwrap_or(0) {
        for peers in cases.chunk_by(|a, b| a.workload == b.workload) {
            let rotated = peers.iter().cycle().skip(round % peers.len()).take(peers.len());
            order.extend(rotated.filter(|case| round < rounds(case)));
        }
    }
    order
}
