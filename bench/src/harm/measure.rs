//! Turns the records of one sample into its figures.

use std::time::Duration;

use super::program::WORKERS;
use crate::stats::Sorted;
use crate::workloads::meter::nanos;

/// A poll is slow if the program makes it this long.
const SLOW: Duration = Duration::from_millis(1);
/// The slow polls that a site may have under way, and the more that it may have for each gap.
const BOUND: usize = 4 * WORKERS;
/// A time in which none of a site's slow polls ends: 250 ms, less the error in measuring it.
const GAP: Duration = Duration::from_millis(240);

/// The poll that answered a request. Times are from the program's start.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub due: Duration,
    pub began: Duration,
    pub ended: Duration,
    /// What the request asked for, or zero if it was shed.
    pub work: Duration,
    /// How long the program made the poll: the work, and any thread-local that it built.
    pub length: Duration,
    pub in_place: bool,
    /// Whether its task is one of those that are not aborted.
    pub is_wanted: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measured {
    /// The seconds of wanted work that were served, per second until the last poll ended. So work
    /// on a task that is to be aborted takes time and earns nothing, and shedding earns nothing.
    pub throughput: f64,
    pub failed_opens: usize,
    pub sites: Vec<SiteFigures>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SiteFigures {
    /// Of the answers to wanted requests, whether served or shed, in nanoseconds.
    pub p99: f64,
    pub served: usize,
    pub shed: usize,
    /// The most polls of any length under way outside `block_in_place`.
    pub peak: usize,
    /// The slow ones among them and their bound, when the first was greatest beside the second.
    pub slow: usize,
    pub bound: usize,
}

impl Measured {
    pub fn new(sites: &[Vec<Record>], failed_opens: usize) -> Self {
        let all = || sites.iter().flatten();
        let work: Duration = all().filter(|it| it.is_wanted).map(|it| it.work).sum();
        let end = all().map(|it| it.ended).max().expect("every site has a record");
        let sites = sites.iter().map(|records| SiteFigures::new(records)).collect();
        Self { throughput: work.div_duration_f64(end), failed_opens, sites }
    }

    /// The lines that a sample's process prints.
    pub fn print(&self) -> String {
        let mut out =
            format!("throughput {}\nfailed_opens {}\n", self.throughput, self.failed_opens);
        for (n, SiteFigures { p99, served, shed, peak, slow, bound }) in (1..).zip(&self.sites) {
            out += &format!(
                "{n}_p99_ns {p99}\n{n}_served {served}\n{n}_shed {shed}\n\
                 {n}_peak {peak}\n{n}_slow {slow}\n{n}_bound {bound}\n"
            );
        }
        out
    }

    /// Reads the figures of those lines, for a program with so many sites.
    pub fn read(figures: &[(String, f64)], sites: usize) -> Option<Self> {
        let value = |name: &str| Some(figures.iter().find(|(other, _)| other == name)?.1);
        let site = |n| {
            let count = |name| Some(value(&format!("{n}_{name}"))? as usize);
            Some(SiteFigures {
                p99: value(&format!("{n}_p99_ns"))?,
                served: count("served")?,
                shed: count("shed")?,
                peak: count("peak")?,
                slow: count("slow")?,
                bound: count("bound")?,
            })
        };
        Some(Self {
            throughput: value("throughput")?,
            failed_opens: value("failed_opens")? as usize,
            sites: (1..=sites).map(site).collect::<Option<_>>()?,
        })
    }
}

impl SiteFigures {
    fn new(records: &[Record]) -> Self {
        let wanted = || records.iter().filter(|it| it.is_wanted);
        let delays =
            Sorted::new(wanted().map(|it| nanos(it.ended.saturating_sub(it.due))).collect());
        let shed = wanted().filter(|it| it.work.is_zero()).count();
        let served = delays.count() - shed;
        let mut figures = Self { p99: delays.p99(), served, shed, peak: 0, slow: 0, bound: BOUND };

        let events =
            |it: &Record| [(it.began, 1), (it.ended, -1)].map(|at| (at, it.length >= SLOW));
        let mut events: Vec<_> =
            records.iter().filter(|it| !it.in_place).flat_map(events).collect();
        // At the same instant, an end comes before a beginning.
        events.sort();
        let mut last_end = events.first().map(|&((time, _), _)| time).unwrap_or_default();
        let (mut all, mut slow, mut gaps) = (0_isize, 0_isize, 0);
        for ((time, change), is_slow) in events {
            all += change;
            figures.peak = figures.peak.max(all.max(0) as usize);
            if !is_slow {
                continue;
            }
            slow += change;
            let gaps_now = gaps + (time - last_end).div_duration_f64(GAP) as usize;
            let bound = BOUND * (1 + gaps_now);
            if change < 0 {
                (last_end, gaps) = (time, gaps_now);
            } else if slow as usize * figures.bound > figures.slow * bound {
                (figures.slow, figures.bound) = (slow as usize, bound);
            }
        }
        figures
    }

    /// Over 1 if the bound was broken.
    pub fn share_of_bound(&self) -> f64 {
        self.slow as f64 / self.bound as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A request of 10 ms that was due at the start.
    fn poll(began: u64, ended: u64) -> Record {
        let [due, began, ended, work] = [0, began, ended, 10].map(Duration::from_millis);
        Record { due, began, ended, work, length: work, in_place: false, is_wanted: true }
    }

    fn under_way(groups: &[(usize, Record)]) -> [usize; 3] {
        let records: Vec<_> = groups.iter().flat_map(|&(count, it)| vec![it; count]).collect();
        let SiteFigures { peak, slow, bound, .. } = SiteFigures::new(&records);
        [peak, slow, bound]
    }

    #[test]
    fn only_slow_polls_outside_block_in_place_count_against_the_bound() {
        let quick = Record { length: SLOW / 2, ..poll(0, 50) };
        let in_place = Record { in_place: true, ..poll(0, 50) };
        assert_eq!(under_way(&[(8, poll(0, 50)), (5, quick), (30, in_place)]), [13, 8, 8]);
        assert_eq!(under_way(&[(8, poll(0, 50)), (8, poll(50, 90))]), [8, 8, 8]);
    }

    #[test]
    fn the_bound_grows_with_each_gap_and_stays() {
        let first = (7, poll(0, 900));
        assert_eq!(under_way(&[first, (9, poll(239, 900))]), [16, 16, 8]);
        assert_eq!(under_way(&[first, (9, poll(240, 900))]), [16, 16, 16]);
        assert_eq!(under_way(&[first, (1, poll(0, 200)), (9, poll(400, 900))]), [16, 16, 8]);
        assert_eq!(under_way(&[first, (1, poll(0, 500)), (18, poll(510, 900))]), [25, 25, 24]);
    }

    #[test]
    fn shed_and_aborted_requests_take_time_and_earn_nothing() {
        let shed = Record { work: Duration::ZERO, length: Duration::ZERO, ..poll(20, 20) };
        let aborted = Record { is_wanted: false, ..poll(30, 40) };
        let measured = Measured::new(&[vec![poll(0, 10), shed, aborted]], 0);
        let SiteFigures { p99, served, shed, .. } = measured.sites[0];
        assert_eq!((measured.throughput, p99, served, shed), (0.25, 20e6, 1, 1));
    }
}
