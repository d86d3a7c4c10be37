//! Counts instructions and locks.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::Result;
use crate::tools::Sampler;
use crate::workloads::Event;

/// A count per event, for each function.
pub type ByFunction = HashMap<String, f64>;

pub struct Profile {
    pub path: PathBuf,
    pub events: u64,
    /// Without those of callees.
    pub instructions: ByFunction,
    /// By the function that takes them.
    pub locks: ByFunction,
}

pub fn profile(sampler: &Sampler, event: Event, workers: usize) -> Result<Profile> {
    let scratch = sampler.scratch()?;
    let mut valgrind = Command::new("valgrind");
    valgrind
        .args(["--tool=callgrind", "--quiet", "--fair-sched=yes", "--callgrind-out-file=dump"])
        .args(["--compress-strings=no", "--compress-pos=no", "--separate-recs=1"])
        .arg(format!("--max-threads={}", 2 * workers + 600))
        .arg("--dump-before=unstall_events::sample::dump_counts")
        // In this order, since the first option turns the second off.
        .args(["--toggle-collect=unstall_events::sample::uncounted", "--collect-atstart=yes"]);
    let events = sampler.run(&mut valgrind, &scratch, event, workers)?.events;

    // Each dump holds what happened since the one before, so the second is the measured part.
    let path = sampler.profile_path(event, workers);
    fs::rename(scratch.0.join("dump.2"), &path)
        .map_err(|error| format!("callgrind made no dump; is the program stripped? ({error})"))?;
    let (instructions, locks) = parse(&fs::read_to_string(&path)?, events)
        .ok_or_else(|| format!("{} is not in callgrind's format", path.display()))?;
    Ok(Profile { path, events, instructions, locks })
}

/// Returns the instructions and the locks.
fn parse(dump: &str, events: u64) -> Option<(ByFunction, ByFunction)> {
    let (mut instructions, mut locks) = (ByFunction::new(), ByFunction::new());
    let add = |counts: &mut ByFunction, function: &str, count: &str| {
        *counts.entry(function.into()).or_default() += count.parse::<f64>().ok()? / events as f64;
        Some(())
    };
    let (mut function, mut callee, mut lines) = ("", "", dump.lines());
    while let Some(line) = lines.next() {
        if let Some(name) = line.strip_prefix("fn=") {
            function = name;
        } else if let Some(name) = line.strip_prefix("cfn=") {
            callee = name;
        } else if let Some(calls) = line.strip_prefix("calls=") {
            if takes_a_lock(callee) {
                add(&mut locks, function, calls.split(' ').next()?)?;
            }
            // The cost of the callee, which has lines of its own.
            lines.next();
        } else if line.starts_with(|first: char| first.is_ascii_digit()) {
            add(&mut instructions, function, line.split(' ').nth(1).unwrap_or("0"))?;
        }
    }
    (!instructions.is_empty()).then_some((instructions, locks))
}

fn takes_a_lock(function: &str) -> bool {
    function.trim_start_matches('<').starts_with("unstall::primitive::Mutex<")
        && (function.ends_with("::lock") || function.ends_with("::try_lock"))
}
