//! The table of `--watch`.

use std::cmp::Reverse;
use std::time::Duration;

use serde::Deserialize;

use super::inert;

/// With its heading, the table fits a terminal of 24 lines.
const MOST_ROWS: usize = 19;

#[derive(Deserialize)]
pub struct Table {
    interval_us: u64,
    rows: Vec<Row>,
}

#[derive(Deserialize)]
struct Row {
    spawned_at: String,
    class: String,
    tasks: u64,
    ready: u64,
    cpu_us: u64,
    polls: u64,
    slow_polls: u64,
    mean_delay_us: Option<u64>,
}

impl Table {
    pub fn render(mut self, process: u32) -> String {
        self.rows.sort_by_cached_key(|row| {
            (Reverse((row.cpu_us, row.ready, row.tasks)), row.spawned_at.clone())
        });
        let per_second = |count: u64| count as f64 * 1e6 / self.interval_us.max(1) as f64;
        let mut lines = vec![
            format!("Process {process}"),
            "    CPU    polls/s   slow/s  queue delay    tasks    ready  class         spawned at"
                .into(),
        ];
        lines.extend(self.rows.iter().take(MOST_ROWS).map(|row| {
            let Row { spawned_at, class, tasks, ready, .. } = row;
            let [cpu, polls, slow] = [row.cpu_us, row.polls, row.slow_polls].map(per_second);
            let delay = row.mean_delay_us.map(|delay| format!("{:.1?}", Duration::from_micros(delay)));
            let (cpu, delay) = (cpu / 1e4, delay.unwrap_or("-".into()));
            inert(&format!(
                "{cpu:>6.1}% {polls:>10.0} {slow:>8.0} {delay:>12} {tasks:>8} {ready:>8}  {class:<12}  {spawned_at}"
            ))
        }));
        let more = self.rows.len().checked_sub(MOST_ROWS).filter(|&more| more > 0);
        lines.extend(more.map(|more| format!("and {more} more")));
        lines.join("\n") + "\n"
    }
}
