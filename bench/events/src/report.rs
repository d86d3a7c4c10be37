//! Prints counts as Markdown.

use crate::callgrind::{ByFunction, Profile};
use crate::workloads::Event;

/// An event may cost `TARGET` times as much on `WIDE` workers as on `NARROW`.
const TARGET: f64 = 1.5;
const NARROW: usize = 16;
const WIDE: usize = 256;

/// The ratio of counts below this, per event, is noise.
const NEGLIGIBLE: f64 = 0.01;

/// What one event costs at one width.
pub struct Costs {
    pub workers: usize,
    pub profile: Profile,
    pub system_calls: f64,
}

impl Costs {
    fn instructions(&self) -> f64 {
        total(&self.profile.instructions)
    }
}

pub fn print_header(widths: &[usize]) {
    let mut columns: Vec<String> = widths.iter().map(|width| format!("{width} workers")).collect();
    if widths.contains(&NARROW) && widths.contains(&WIDE) {
        columns.extend([format!("{WIDE} over {NARROW}"), format!("Within {TARGET}")]);
    }
    println!("| Event | Count | {} |", columns.join(" | "));
    println!("|---|---|{}", "--:|".repeat(columns.len()));
}

pub fn print_rows(event: Event, costs: &[Costs]) {
    let row = |label: &str, decimals: usize, count: fn(&Costs) -> f64| {
        let mut cells: Vec<_> =
            costs.iter().map(|it| format!("{:.decimals$}", count(it))).collect();
        if let Some((narrow, wide)) = ends(costs) {
            cells.extend(verdict(count(narrow), count(wide)));
        }
        println!("| {label} | {} |", cells.join(" | "));
    };
    row(&format!("{event} | Instructions"), 0, Costs::instructions);
    row("| System calls", 3, |it| it.system_calls);
    row("| Locks", 3, |it| total(&it.profile.locks));
}

fn verdict(narrow: f64, wide: f64) -> [String; 2] {
    if narrow.max(wide) < NEGLIGIBLE {
        return ["".into(), format!("yes, under {NEGLIGIBLE}")];
    }
    let ratio = wide / narrow;
    [format!("{ratio:.2}"), if ratio <= TARGET { "yes" } else { "**no**" }.into()]
}

/// The functions that grow most, if the event's instructions miss the target.
pub fn growth(event: Event, costs: &[Costs]) -> Option<String> {
    let (narrow, wide) = ends(costs)?;
    let mut added = wide.profile.instructions.clone();
    for (function, count) in &mut added {
        *count -= narrow.profile.instructions.get(function).unwrap_or(&0.0);
    }
    let heading = format!("Instructions added to {event}, from {NARROW} to {WIDE} workers");
    (wide.instructions() > TARGET * narrow.instructions()).then(|| top(&heading, &added, 8, 0))
}

pub fn print_profile(profile: &Profile) {
    println!(
        "{} holds {} events. The counts below are per event.",
        profile.path.display(),
        profile.events
    );
    let (instructions, locks) = (&profile.instructions, &profile.locks);
    print!("{}", top(&format!("Instructions, of {:.0}", total(instructions)), instructions, 25, 0));
    print!("{}", top(&format!("Locks, of {:.3}", total(locks)), locks, 10, 3));
}

fn top(heading: &str, counts: &ByFunction, most: usize, decimals: usize) -> String {
    let mut counts: Vec<_> = counts.iter().filter(|&(_, &count)| count > 0.0).collect();
    counts.sort_by(|a, b| b.1.total_cmp(a.1));
    let rows = counts
        .iter()
        .take(most)
        .map(|(name, count)| format!("| {count:.decimals$} | `{name}` |\n"));
    format!("\n| {heading} | Function |\n|--:|---|\n{}", rows.collect::<String>())
}

fn ends(costs: &[Costs]) -> Option<(&Costs, &Costs)> {
    let at = |workers| costs.iter().find(|it| it.workers == workers);
    at(NARROW).zip(at(WIDE))
}

fn total(counts: &ByFunction) -> f64 {
    // `sum` would make an empty total print as -0.
    counts.values().fold(0.0, |sum, count| sum + count)
}
