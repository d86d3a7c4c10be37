//! Spells a site out as tasks and requests, the same for both runtimes.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::program::{Arrival, Program, QUICK, Site, chance};

/// A shorter pause would be mostly the rounding of tokio's timer, so the task yields instead.
const SHORTEST_PAUSE: Duration = Duration::from_millis(2);

#[derive(Debug, PartialEq)]
pub struct Script {
    /// The length of each request's poll.
    pub lengths: Vec<Duration>,
    /// In the order in which they are due. A stage has none, as its requests come by channel.
    pub tasks: Vec<Task>,
    /// Between the requests of one task.
    pub pause: Duration,
}

/// Times are from the program's start.
#[derive(Debug, PartialEq)]
pub struct Task {
    pub due: Duration,
    pub requests: Range<usize>,
    pub abort_at: Option<Duration>,
}

impl Script {
    /// One for each site.
    pub fn all(program: &Program) -> Vec<Self> {
        // Another sequence than the one that drew the program.
        let random = &mut Rng::with_seed(!program.seed);
        program.sites.iter().map(|site| Self::new(random, site, program.span)).collect()
    }

    fn new(random: &mut Rng, site: &Site, span: Duration) -> Self {
        let mut lengths = vec![QUICK; site.requests];
        lengths[..site.full_requests()].fill(site.poll);
        random.shuffle(&mut lengths);

        let start = span.mul_f64(random.f64() / 4.0);
        let mut dues = match site.arrival {
            Arrival::Batch => vec![start; site.requests],
            // Given their number, the times of Poisson arrivals are uniform.
            Arrival::Poisson => (0..site.requests).map(|_| span.mul_f64(random.f64())).collect(),
            Arrival::ClosedLoop { tasks } => vec![Duration::ZERO; tasks],
            Arrival::Stage { .. } => Vec::new(),
        };
        dues.sort();
        let count = dues.len();
        let task = |(index, due)| {
            // The first is spared, so that every site has an answer to time.
            let abort = site.abort.filter(|abort| index > 0 && chance(random, abort.percent));
            let requests = index * site.requests / count..(index + 1) * site.requests / count;
            Task { due, requests, abort_at: abort.map(|abort| due + abort.after) }
        };
        let tasks = dues.into_iter().enumerate().map(task).collect();

        // What spreads the requests of a closed loop over the span, if none has to wait.
        let pause = (span * count as u32).saturating_sub(site.work()) / site.requests as u32;
        Self { lengths, tasks, pause: if pause < SHORTEST_PAUSE { Duration::ZERO } else { pause } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_repeats_and_has_each_request_once() {
        for program in (0..50).map(Program::new) {
            let scripts = Script::all(&program);
            assert_eq!(scripts, Script::all(&program));
            for (site, script) in program.sites.iter().zip(scripts) {
                assert_eq!(script.lengths.iter().sum::<Duration>(), site.work());
                let requests = script.tasks.into_iter().flat_map(|task| task.requests);
                let is_stage = matches!(site.arrival, Arrival::Stage { .. });
                assert!(is_stage || requests.eq(0..site.requests), "{site:?}");
            }
        }
    }
}
