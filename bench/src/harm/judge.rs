//! Takes the samples of one program, and holds them against the criteria.

use super::measure::{Measured, SiteFigures};
use super::program::Program;
use crate::case::Peer;
use crate::stats::Sorted;

const LEAST_THROUGHPUT: f64 = 0.85;
const P99_FACTOR: f64 = 2.0;
const P99_SLACK_NANOS: f64 = 5e6;
/// The samples on each side, if the first pair breaks a ratio.
const ROUNDS_IN_DOUBT: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Criterion {
    Throughput,
    P99,
    Bound,
    Opens,
    Finishes,
}

impl Criterion {
    pub const ALL: [Self; 5] =
        [Self::Throughput, Self::P99, Self::Bound, Self::Opens, Self::Finishes];

    pub fn words(self) -> &'static str {
        match self {
            Self::Throughput => "Throughput is at least 0.85 of tokio's",
            Self::P99 => "No site's p99 is over twice tokio's plus 5 ms",
            Self::Bound => "Slow polls under way are within the bound",
            Self::Opens => "No open fails",
            Self::Finishes => "The program finishes, with no request lost",
        }
    }
}

/// A figure on unstall and on tokio: on each, the median of the samples.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub ours: f64,
    pub theirs: f64,
}

impl Pair {
    pub fn ratio(self) -> f64 {
        self.ours / self.theirs
    }

    /// For a p99. Over 1 if it breaks the criterion.
    pub fn share_of_limit(self) -> f64 {
        self.ours / (P99_FACTOR * self.theirs + P99_SLACK_NANOS)
    }
}

/// One program's samples.
#[derive(Debug)]
pub struct Trial {
    pub program: Program,
    pub ours: Vec<Measured>,
    pub theirs: Vec<Measured>,
    /// Why a sample on either runtime gave no figures. None was taken after it.
    pub failure: Option<String>,
}

impl Trial {
    pub fn run(
        program: Program,
        mut take: impl FnMut(&Program, Peer) -> Result<Measured, String>,
    ) -> Self {
        let mut trial = Self { program, ours: Vec::new(), theirs: Vec::new(), failure: None };
        for round in 0..ROUNDS_IN_DOUBT {
            let mut peers = [Peer::Tokio, Peer::Unstall];
            peers.rotate_left(((trial.program.seed ^ round) % 2) as usize);
            for peer in peers {
                if let Err(why) = take(&trial.program, peer).and_then(|it| trial.add(peer, it)) {
                    trial.failure = Some(format!("on {}: {why}", peer.name()));
                    return trial;
                }
            }
            if round == 0 && !trial.breaks(Criterion::Throughput) && !trial.breaks(Criterion::P99) {
                break;
            }
        }
        trial
    }

    fn add(&mut self, peer: Peer, measured: Measured) -> Result<(), String> {
        match peer {
            Peer::Tokio if measured.failed_opens > 0 => return Err("an open failed".into()),
            Peer::Tokio => self.theirs.push(measured),
            _ => self.ours.push(measured),
        }
        Ok(())
    }

    pub fn breaks(&self, criterion: Criterion) -> bool {
        match criterion {
            Criterion::Throughput => {
                self.throughput().is_some_and(|it| it.ratio() < LEAST_THROUGHPUT)
            }
            Criterion::P99 => self.worst_p99().is_some_and(|(_, it)| it.share_of_limit() > 1.0),
            Criterion::Bound => self.fullest().is_some_and(|(_, it)| it.slow > it.bound),
            Criterion::Opens => self.failed_opens() > 0,
            Criterion::Finishes => self.failure.is_some(),
        }
    }

    pub fn broken(&self) -> Vec<Criterion> {
        Criterion::ALL.into_iter().filter(|&it| self.breaks(it)).collect()
    }

    pub fn throughput(&self) -> Option<Pair> {
        self.pair(|it| it.throughput)
    }

    /// One for each site.
    pub fn p99s(&self) -> impl Iterator<Item = Pair> {
        (0..self.program.sites.len()).filter_map(|at| self.pair(|it| it.sites[at].p99))
    }

    /// With its site's number, from 1.
    pub fn worst_p99(&self) -> Option<(usize, Pair)> {
        (1..).zip(self.p99s()).max_by(|a, b| a.1.share_of_limit().total_cmp(&b.1.share_of_limit()))
    }

    /// The site that came nearest to its bound in any sample, with its number.
    pub fn fullest(&self) -> Option<(usize, SiteFigures)> {
        let sites = self.ours.iter().flat_map(|it| (1..).zip(it.sites.iter().copied()));
        sites.max_by(|a, b| a.1.share_of_bound().total_cmp(&b.1.share_of_bound()))
    }

    /// The most in any sample.
    pub fn failed_opens(&self) -> usize {
        self.ours.iter().map(|it| it.failed_opens).max().unwrap_or(0)
    }

    fn pair(&self, figure: impl Fn(&Measured) -> f64) -> Option<Pair> {
        let median = |side: &[Measured]| Sorted::new(side.iter().map(&figure).collect()).median();
        self.failure
            .is_none()
            .then(|| Pair { ours: median(&self.ours), theirs: median(&self.theirs) })
    }
}

#[cfg(test)]
mod tests {
    use super::Criterion::{Bound, Finishes, Opens, P99, Throughput};
    use super::*;

    fn sample(throughput: f64, p99_ms: f64, slow: usize) -> Measured {
        let site = SiteFigures { p99: p99_ms * 1e6, slow, bound: 8, ..Default::default() };
        Measured { throughput, failed_opens: 0, sites: vec![site; 4] }
    }

    /// What is broken, and the runtimes' initials in the order run. tokio has a throughput of 1
    /// and a p99 of 10 ms. unstall hangs when it has no samples left.
    fn judge(seed: u64, ours: &[Measured]) -> (Vec<Criterion>, String) {
        let (mut ours, mut order) = (ours.iter().cloned(), String::new());
        let trial = Trial::run(Program::new(seed), |_, peer| {
            order += &peer.name()[..1];
            if peer == Peer::Tokio {
                Ok(sample(1.0, 10.0, 2))
            } else {
                ours.next().ok_or("hung".into())
            }
        });
        (trial.broken(), order)
    }

    #[test]
    fn a_program_within_the_limits_runs_once() {
        assert_eq!(judge(0, &[sample(0.85, 25.0, 8)]), (vec![], "tu".into()));
        assert_eq!(judge(1, &[sample(0.85, 25.0, 8)]), (vec![], "ut".into()));
    }

    #[test]
    fn a_broken_ratio_is_judged_by_the_median_of_three() {
        let [good, idle, late] =
            [(1.0, 10.0), (0.84, 10.0), (1.0, 25.1)].map(|(a, b)| sample(a, b, 8));
        assert_eq!(
            judge(0, &[idle.clone(), good.clone(), late.clone()]),
            (vec![], "tuuttu".into())
        );
        assert_eq!(judge(0, &[idle.clone(), good.clone(), idle]).0, [Throughput]);
        assert_eq!(judge(0, &[late.clone(), late, good]).0, [P99]);
    }

    #[test]
    fn the_other_criteria_count_at_once() {
        let good = sample(1.0, 10.0, 8);
        assert_eq!(judge(0, &[sample(1.0, 10.0, 9)]), (vec![Bound], "tu".into()));
        assert_eq!(judge(0, &[sample(0.5, 10.0, 9), good.clone(), good.clone()]).0, [Bound]);
        assert_eq!(judge(0, &[Measured { failed_opens: 1, ..good }]).0, [Opens]);
        assert_eq!(judge(1, &[]), (vec![Finishes], "u".into()));
    }
}
