//! One comparison: a line of a table.

use super::text;
use crate::case::Metric;
use crate::suite::{Outcome, Results};
use crate::table::{Check, Row, Table, Target};

#[derive(Debug)]
pub struct Line<'a> {
    pub row: &'a Row,
    pub check: Check,
    /// Whether this is the row's first line.
    pub first: bool,
    pub ours: Outcome,
    pub theirs: Option<Outcome>,
    pub ratio: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Met,
    Missed,
    NoTarget,
    Failed,
    Skipped,
}

impl<'a> Line<'a> {
    pub fn all(table: &'a Table, results: &Results) -> Vec<Self> {
        let lines = |row: &'a Row| {
            row.checks.iter().enumerate().map(move |(index, &check)| Self {
                row,
                check,
                first: index == 0,
                ours: results.outcome(row.case, row.metric),
                theirs: check.against.map(|case| results.outcome(case, row.metric)),
                ratio: check.against.and_then(|case| results.ratio(row.case, case, row.metric)),
            })
        };
        table.rows.iter().flat_map(lines).collect()
    }

    /// The name of what unstall is compared with.
    fn against(&self) -> String {
        match self.check.against {
            Some(case) if case.workload == self.row.case.workload => case.peer.name().into(),
            Some(case) => format!("own {}", case.workload.name),
            None => String::new(),
        }
    }

    fn verdict(&self) -> Verdict {
        let judged = match (&self.ours, &self.theirs) {
            (Outcome::Failed, _) | (_, Some(Outcome::Failed)) => return Verdict::Failed,
            (Outcome::Skipped, _) | (_, Some(Outcome::Skipped)) => return Verdict::Skipped,
            (ours, None) => median(ours),
            (_, Some(_)) => self.ratio,
        };
        match self.check.target {
            None => Verdict::NoTarget,
            Some(target) if judged.is_some_and(|value| target.is_met_by(value)) => Verdict::Met,
            Some(_) => Verdict::Missed,
        }
    }

    pub fn cells(&self) -> [String; 10] {
        let metric = self.row.metric;
        let [ours, our_spread] = figure_cells(&self.ours, metric);
        let [name, about, ours, our_spread] = if self.first {
            [self.row.name.into(), self.row.about.into(), ours, our_spread]
        } else {
            Default::default()
        };
        let [theirs, their_spread] =
            self.theirs.as_ref().map(|theirs| figure_cells(theirs, metric)).unwrap_or_default();
        let ratio = self.ratio.map(text::ratio).unwrap_or_default();
        let unit = if metric == Metric::Percent && self.theirs.is_none() { "%" } else { "" };
        let target = match self.check.target {
            Some(Target::AtMost(bound)) if self.theirs.is_none() && metric == Metric::P99 => {
                format!("≤ {}", text::value(metric, bound))
            }
            target => text::target(target, unit),
        };
        let verdict = match self.verdict() {
            Verdict::Met => "met",
            Verdict::Missed => "MISSED",
            Verdict::NoTarget => "",
            Verdict::Failed => "FAILED",
            Verdict::Skipped => "skipped",
        };
        let (against, verdict) = (self.against(), verdict.into());
        [name, about, ours, our_spread, against, theirs, their_spread, ratio, target, verdict]
    }
}

pub fn median(outcome: &Outcome) -> Option<f64> {
    match outcome {
        Outcome::Measured(values) => Some(values.median()),
        Outcome::Failed | Outcome::Skipped => None,
    }
}

/// The median and the spread.
pub fn figure_cells(outcome: &Outcome, metric: Metric) -> [String; 2] {
    match outcome {
        Outcome::Measured(values) => {
            let spread = match values.count() {
                1 => "(1)".into(),
                count => format!("{} ({count})", text::range(metric, values.min(), values.max())),
            };
            [text::value(metric, values.median()), spread]
        }
        Outcome::Failed => ["FAILED".into(), String::new()],
        Outcome::Skipped => ["skipped".into(), String::new()],
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalog;

    /// The cells of the first line, spawn against tokio. `None` is a failed sample.
    fn spawn_line(ours: &[Option<f64>], theirs: &[Option<f64>]) -> Vec<String> {
        let table = catalog::tables().into_iter().find(|table| table.name == "workers").unwrap();
        let mut samples = Vec::new();
        for (case, values) in table.rows[0].cases().zip([ours, theirs]) {
            for value in values {
                let figures = value.map(|value| vec![(Metric::Time.name().into(), value)]);
                samples.push((case, figures.ok_or_else(|| "broken".into())));
            }
        }
        Line::all(&table, &Results(samples))[0].cells()[2..].to_vec()
    }

    #[test]
    fn the_ratio_of_medians_is_judged() {
        assert_eq!(
            spawn_line(&[Some(900.0), Some(100.0), Some(150.0)], &[Some(300.0)]),
            ["150 ns", "100–900 ns (3)", "tokio", "300 ns", "(1)", "0.500", "≤ 0.5", "met"]
        );
        assert_eq!(spawn_line(&[Some(151.0)], &[Some(300.0)])[7], "MISSED");
    }

    #[test]
    fn samples_of_the_same_round_are_compared() {
        let line = spawn_line(&[1.0, 2.0, 9.0].map(Some), &[20.0, 2.0, 180.0].map(Some));
        assert_eq!(line[5], "1/20");
    }

    #[test]
    fn one_failed_sample_leaves_no_number() {
        assert_eq!(
            spawn_line(&[Some(1.0), None], &[Some(300.0)]),
            ["FAILED", "", "tokio", "300 ns", "(1)", "", "≤ 0.5", "FAILED"]
        );
        assert_eq!(spawn_line(&[Some(1.0)], &[None])[7], "FAILED");
        assert_eq!(spawn_line(&[Some(1.0)], &[])[7], "skipped");
    }
}
