//! The two sides of a program, as Markdown.

use std::env;
use std::time::Duration;

use super::Program;
use crate::report::{figure_cells, setting, text};
use crate::stats::Sorted;
use crate::suite::Outcome;
use crate::workloads::has_real_time;

pub fn figures(program: &Program, sample: &[f64]) -> Vec<String> {
    let rows = program.rows.iter().zip(sample);
    rows.map(|((name, metric, _), value)| format!("{name} {}", text::value(*metric, *value)))
        .collect()
}

pub fn section(
    program: &Program,
    [theirs, ours]: &[Vec<Vec<f64>>; 2],
    tokio: &str,
    took: Duration,
) -> String {
    const HEADER: [&str; 8] =
        ["Row", "unstall", "Spread", "tokio", "Spread", "Ratio", "Target", "Result"];
    let mut lines = Vec::new();
    for (index, &(name, metric, target)) in program.rows.iter().enumerate() {
        let ratios = ours.iter().zip(theirs).map(|(ours, theirs)| ours[index] / theirs[index]);
        let ratio = Sorted::new(ratios.collect()).median();
        let [[ours, our_spread], [theirs, their_spread]] = [ours, theirs].map(|side| {
            let values = Sorted::new(side.iter().map(|sample| sample[index]).collect());
            figure_cells(&Outcome::Measured(values), metric)
        });
        let verdict = target.map_or("", |it| if it.is_met_by(ratio) { "met" } else { "MISSED" });
        let target = text::target(target, "");
        let ratio = text::ratio(ratio);
        lines.push([
            name.into(),
            ours,
            our_spread,
            theirs,
            their_spread,
            ratio,
            target,
            verdict.into(),
        ]);
    }

    let mut setting = format!("{} The other side has {tokio}.", setting::of_peers(&[], took));
    for (name, value) in env::vars_os() {
        if name.to_string_lossy().starts_with("UNSTALL_") {
            setting += &format!("\n**Not the default: `{}={}`.**", name.display(), value.display());
        }
    }
    if program.name != super::store::PROGRAM.name && !has_real_time() {
        setting += setting::NO_REAL_TIME;
    }
    setting += setting::DEBUG_WARNING;
    let Program { name, title, method, .. } = program;
    format!(
        "## {title}\n\n{method}\n\n`{} {name}`. {setting}\n\n{}",
        super::NAME,
        text::grid(HEADER, &lines)
    )
}
