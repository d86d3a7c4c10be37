//! Turns samples into tables, raw figures and a chart.

mod chart;
mod line;
mod page;
pub mod setting;
pub mod text;

use std::slice;
use std::time::Duration;

use self::line::Line;
pub use self::line::figure_cells;
pub use self::page::Page;
use crate::case::Case;
use crate::sample::Sample;
use crate::suite::{Plan, Results};
use crate::table::{self, Table};

/// One run of one table.
#[derive(Debug)]
pub struct Report<'a> {
    table: &'a Table,
    results: &'a Results,
    /// Where, when and with what it ran.
    setting: String,
}

impl<'a> Report<'a> {
    pub fn new(table: &'a Table, results: &'a Results, plan: Plan, took: Duration) -> Self {
        Self { table, results, setting: setting::describe(results, plan, took) }
    }

    /// The columns are padded, so this also reads well in a terminal.
    pub fn markdown(&self) -> String {
        const HEADER: [&str; 10] = [
            "Row", "Figure", "unstall", "Spread", "Against", "Median", "Spread", "Ratio", "Target",
            "Result",
        ];
        let Table { name, title, method, .. } = self.table;
        let cells: Vec<_> = Line::all(self.table, self.results).iter().map(Line::cells).collect();
        let grid = text::grid(HEADER, &cells);
        let mut out =
            format!("## {title}\n\n{method}\n\nTable `{name}`. {}\n\n{grid}", self.setting);
        for case in table::cases(slice::from_ref(self.table)) {
            if let Some(why) = case.obstacle() {
                out += &format!("\nSkipped `{case}`: {why}.\n");
            }
        }
        for (case, why) in self.results.failures() {
            out += &format!("\n`{case}` failed:\n\n    {}\n", why.replace('\n', "\n    "));
        }
        out
    }
}

/// One line per figure, and one per failed sample.
pub fn csv(samples: &[(Case, Sample)]) -> String {
    let mut out = String::from("sample,workload,runtime,metric,value,failure\n");
    for (number, (case, sample)) in (1..).zip(samples) {
        let key = format!("{number},{},{}", case.workload.name, case.peer.name());
        match sample {
            Ok(figures) => {
                out.extend(figures.iter().map(|(name, value)| format!("{key},{name},{value},\n")));
            }
            Err(why) => out += &format!("{key},,,\"{}\"\n", why.replace('"', "\"\"")),
        }
    }
    out
}

/// The rows, with the arguments that `one` takes for each.
pub fn list(tables: &[Table]) -> String {
    let mut cells = Vec::new();
    for table in tables {
        for row in &table.rows {
            let workload = row.case.workload;
            let cases = row.cases().filter(|case| case.workload == workload);
            let runtimes = cases.map(|case| case.peer.name()).collect::<Vec<_>>().join(" ");
            cells.push(
                [table.name, row.name, row.about, workload.name, &runtimes].map(String::from),
            );
        }
    }
    text::grid(["Table", "Row", "Figure", "Workload", "Runtimes"], &cells)
}
