//! Numbers and tables as text.

use crate::case::Metric;
use crate::table::Target;

pub fn value(metric: Metric, value: f64) -> String {
    let (divisor, unit) = scale(metric, value);
    format!("{}{unit}", digits(value / divisor))
}

/// A range, in the unit of its lower end.
pub fn range(metric: Metric, min: f64, max: f64) -> String {
    let (divisor, unit) = scale(metric, min);
    format!("{}–{}{unit}", digits(min / divisor), digits(max / divisor))
}

/// Small ratios read best as fractions.
pub fn ratio(ratio: f64) -> String {
    if ratio > 0.0 && ratio < 0.1 { format!("1/{}", digits(1.0 / ratio)) } else { digits(ratio) }
}

pub fn target(target: Option<Target>, unit: &str) -> String {
    match target {
        Some(Target::AtMost(most)) => format!("≤ {}{unit}", bound(most)),
        Some(Target::AtLeast(least)) => format!("≥ {}{unit}", bound(least)),
        Some(Target::Ahead) => "< 1".into(),
        None => String::new(),
    }
}

/// As [`ratio`], without the zeros that say nothing about an exact number.
pub fn bound(bound: f64) -> String {
    let divisor = 1.0 / bound;
    if bound > 0.0 && bound < 0.2 { format!("1/{divisor:.0}") } else { bound.to_string() }
}

fn scale(metric: Metric, value: f64) -> (f64, &'static str) {
    match metric {
        Metric::Time | Metric::P50 | Metric::P99 | Metric::LongP99 | Metric::Max | Metric::Mean => {
            match value {
                1e9.. => (1e9, " s"),
                1e6.. => (1e6, " ms"),
                1e3.. => (1e3, " µs"),
                _ => (1.0, " ns"),
            }
        }
        Metric::Bytes => (1.0, " B"),
        Metric::PeakBytes => (1e6, " MB"),
        Metric::Cores => (1.0, " cores"),
        Metric::PerSecond => (1.0, "/s"),
        Metric::Percent => (1.0, "%"),
        Metric::Points => (1.0, " points"),
        Metric::WakeUps | Metric::Threads | Metric::Evenness | Metric::Leftover => (1.0, ""),
    }
}

/// About three significant digits.
fn digits(number: f64) -> String {
    let decimals = match number {
        _ if number.fract() == 0.0 => 0,
        100.0.. => 0,
        10.0.. => 1,
        1.0.. => 2,
        _ => 3,
    };
    format!("{number:.decimals$}")
}

/// A Markdown table with padded columns.
pub fn grid<const N: usize>(header: [&str; N], rows: &[[String; N]]) -> String {
    let header = header.map(String::from);
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().chain([&header]).map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let rule = widths.map(|width| "-".repeat(width));
    let mut out = String::new();
    for row in [&header, &rule].into_iter().chain(rows) {
        out.extend(row.iter().zip(widths).map(|(cell, width)| format!("| {cell:width$} ")));
        out += "|\n";
    }
    out
}
