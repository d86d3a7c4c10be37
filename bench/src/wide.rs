//! A selection of rows with a worker for each core, as one file that the machine's owner can send.

use std::path::Path;
use std::time::Instant;
use std::{fs, io, slice};

use crate::case::Peer;
use crate::report::{self, Report, text};
use crate::suite::{self, Plan};
use crate::{cannot_write, catalog, print, table, warn_of_debug_build};

pub const NAME: &str = "wide";

/// None of these needs another program.
const ROWS: [&str; 19] = [
    "spawn",
    "spawn-remote",
    "tree",
    "yield",
    "ping-pong",
    "timeout",
    "echo",
    "work-50us",
    "fan-out",
    "computing-8",
    "sleeping-8",
    "mix-even",
    "mix-even-cpu",
    "mix-3ms",
    "mix-3ms-long",
    "mix-3ms-cpu",
    "mix-sleep-5ms",
    "mix-sleep-5ms-long",
    "mix-sleep-5ms-cpu",
];

const INTRODUCTION: &str = "\
Written by `unstall-bench wide`. unstall and tokio take turns, and each sample is a fresh process. \
A spread is the least and the greatest sample, and their number. A ratio is unstall's figure over \
tokio's, and lower is better.";

/// Saves the file after each table, so that a run that is cut short keeps those.
pub fn run(workers: usize, plan: Plan, out: &Path) -> io::Result<()> {
    let path = out.join(format!("{NAME}.md"));
    let mut page = format!("# unstall on all cores\n\n{INTRODUCTION}\n\n{}", machine(workers));
    let mut samples = Vec::new();
    let save = |page: &str, samples: &[_]| {
        let text = format!("{page}\n## Every sample\n\n```csv\n{}```\n", report::csv(samples));
        let written = fs::create_dir_all(out).and_then(|()| fs::write(&path, text));
        written.map_err(|error| cannot_write(&path, &error))
    };
    save(&page, &samples)?;
    warn_of_debug_build();

    for mut table in
        table::select(catalog::tables(), &ROWS.map(String::from)).map_err(io::Error::other)?
    {
        for row in &mut table.rows {
            row.checks.retain(|check| check.against.is_some_and(|case| case.peer == Peer::Tokio));
        }
        table.set_workers(workers);
        let start = Instant::now();
        let results = suite::run(table::cases(slice::from_ref(&table)), plan);
        let section =
            format!("\n{}", Report::new(&table, &results, plan, start.elapsed()).markdown());
        print(&section)?;
        page += &section;
        samples.extend(results.0);
        save(&page, &samples)?;
    }
    eprintln!("wrote {}", path.display());
    crate::none_failed(&samples)
}

/// What bears on the figures, besides the processor and the kernel that each table names. Nothing
/// here identifies the machine.
fn machine(workers: usize) -> String {
    const FACTS: [(&str, &str, &str); 9] = [
        ("Cores online", "/sys/devices/system/cpu/online", ""),
        ("Cores allowed", "/proc/self/status", "Cpus_allowed_list:"),
        (
            "Threads of the first core",
            "/sys/devices/system/cpu/cpu0/topology/thread_siblings_list",
            "",
        ),
        ("NUMA nodes", "/sys/devices/system/node/online", ""),
        ("Frequency governor", "/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", ""),
        ("Clock source", "/sys/devices/system/clocksource/clocksource0/current_clocksource", ""),
        ("CPU quota", "/sys/fs/cgroup/cpu.max", ""),
        ("Memory", "/proc/meminfo", "MemTotal:"),
        ("Load before the run", "/proc/loadavg", ""),
    ];
    let known = FACTS.into_iter().filter_map(|(name, file, key)| {
        let text = fs::read_to_string(file).ok()?;
        Some([name.into(), text.lines().find_map(|line| line.strip_prefix(key))?.trim().into()])
    });
    let rows: Vec<_> = [["Workers".into(), workers.to_string()]].into_iter().chain(known).collect();
    text::grid(["Machine", ""], &rows)
}
