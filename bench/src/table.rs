//! What is compared with what, and the choice of rows by name.

use crate::case::{Case, Metric, Peer, Workload};

const SCALING: &str = "\
The counts and targets are stated for two workers. The tasks of `spawn`, `yield`, `timeout`, \
`computing-…` and `sleeping-…`, the connections of `echo` and the mixed requests are in proportion \
to the workers, up to 40,000 quick requests a second.";

#[derive(Debug)]
pub struct Table {
    pub name: &'static str,
    pub title: &'static str,
    /// What a reader needs to know to read the table.
    pub method: &'static str,
    pub rows: Vec<Row>,
}

/// One of unstall's figures, and what it is compared with.
#[derive(Debug)]
pub struct Row {
    pub name: &'static str,
    pub about: &'static str,
    pub case: Case,
    pub metric: Metric,
    pub checks: Vec<Check>,
}

#[derive(Clone, Copy, Debug)]
pub struct Check {
    /// The divisor of the ratio. Without one, the target is for unstall's own figure.
    pub against: Option<Case>,
    pub target: Option<Target>,
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// Strictly less than the peer.
    Ahead,
}

impl Target {
    pub fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtMost(bound) => value <= bound,
            Self::AtLeast(bound) => value >= bound,
            Self::Ahead => value < 1.0,
        }
    }
}

impl Table {
    /// See [`Workload::with_workers`].
    pub fn set_workers(&mut self, workers: usize) {
        let mut has_changed = false;
        for row in &mut self.rows {
            let others = row.checks.iter_mut().filter_map(|check| check.against.as_mut());
            for case in others.chain([&mut row.case]) {
                let before = case.workload;
                case.workload = before.with_workers(workers);
                has_changed |= case.workload != before;
            }
        }
        if !has_changed {
            return;
        }
        let subject = self.title.trim_start_matches("Two workers, ");
        let plural = if workers == 1 { "" } else { "s" };
        self.title = format!("{workers} worker{plural}: {subject}").leak();
        self.method = format!("{} {SCALING}", self.method).leak();
    }
}

impl Row {
    /// A row with the name of its workload.
    pub fn new(workload: Workload, peer: Peer, metric: Metric, about: &'static str) -> Self {
        let case = Case { workload, peer };
        Self { name: workload.name, about, case, metric, checks: Vec::new() }
    }

    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// Compares with the same workload on `peer`.
    pub fn against(self, peer: Peer, target: impl Into<Option<Target>>) -> Self {
        let case = Case { peer, ..self.case };
        self.check(Some(case), target.into())
    }

    /// Compares with another workload on the same runtime.
    pub fn against_own(self, workload: Workload, target: Target) -> Self {
        let case = Case { workload, ..self.case };
        self.check(Some(case), Some(target))
    }

    /// Judges the figure by itself.
    pub fn alone(self, target: impl Into<Option<Target>>) -> Self {
        self.check(None, target.into())
    }

    fn check(mut self, against: Option<Case>, target: Option<Target>) -> Self {
        self.checks.push(Check { against, target });
        self
    }

    pub fn cases(&self) -> impl Iterator<Item = Case> {
        [self.case].into_iter().chain(self.checks.iter().filter_map(|check| check.against))
    }
}

/// The cases that the tables need, each once, with those of one workload together.
pub fn cases(tables: &[Table]) -> Vec<Case> {
    let mut cases: Vec<Case> = Vec::new();
    for case in tables.iter().flat_map(|table| &table.rows).flat_map(Row::cases) {
        if !cases.contains(&case) {
            let sibling = cases.iter().rposition(|other| other.workload == case.workload);
            cases.insert(sibling.map_or(cases.len(), |index| index + 1), case);
        }
    }
    cases
}

/// Keeps the rows that a filter names, or all when there is no filter.
///
/// A filter that is the name of a table or a row selects just that. Any other selects the rows
/// whose names contain it.
pub fn select(mut tables: Vec<Table>, filters: &[String]) -> Result<Vec<Table>, String> {
    if filters.is_empty() {
        return Ok(tables);
    }
    let names: Vec<_> = tables
        .iter()
        .flat_map(|table| table.rows.iter().map(|row| (table.name, row.name)))
        .collect();
    let mut selected = Vec::new();
    for filter in filters {
        let mut matches: Vec<_> =
            names.iter().filter(|(table, row)| table == filter || row == filter).collect();
        if matches.is_empty() {
            matches.extend(names.iter().filter(|(_, row)| row.contains(filter)));
        }
        if matches.is_empty() {
            return Err(format!("no table or row matches {filter:?}; `--list` shows the names"));
        }
        selected.extend(matches.into_iter().map(|(_, row)| *row));
    }
    for table in &mut tables {
        table.rows.retain(|row| selected.contains(&row.name));
    }
    tables.retain(|table| !table.rows.is_empty());
    Ok(tables)
}

#[cfg(test)]
mod tests {
    use super::{cases, select};
    use crate::catalog::tables;

    fn rows(filters: &[&str]) -> Vec<&'static str> {
        let filters: Vec<_> = filters.iter().map(ToString::to_string).collect();
        let tables = select(tables(), &filters).unwrap();
        tables.iter().flat_map(|table| &table.rows).map(|row| row.name).collect()
    }

    #[test]
    fn a_whole_name_wins_over_a_part_of_one() {
        assert_eq!(rows(&["yield", "spawn"]), ["spawn", "yield"]);
        assert_eq!(rows(&["locks"]), ["locks-8", "locks-64"]);
        assert!(rows(&["slow"]).contains(&"burst"));
        assert!(!rows(&["slow"]).contains(&"http-slow"));
    }

    #[test]
    fn names_are_unambiguous() {
        let case_names = cases(&tables()).iter().map(ToString::to_string).collect();
        let mut filter_names: Vec<_> = rows(&[]).into_iter().map(String::from).collect();
        filter_names.extend(tables().iter().map(|table| table.name.into()));
        for mut names in [case_names, filter_names] {
            names.sort();
            assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
        }
    }
}
