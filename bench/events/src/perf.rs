//! Counts system calls.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::Command;

use crate::Result;
use crate::tools::Sampler;
use crate::workloads::Event;

const STAT: [&str; 4] = ["stat", "-x,", "-e", "raw_syscalls:sys_enter"];
const RUNS: usize = 3;

/// The named pipes between a sample and perf, in the sample's directory.
const COMMANDS: &str = "commands";
const REPLIES: &str = "replies";

/// The sample's own calls while counting is on: it reads one reply and writes one command.
const CONTROL_CALLS: u64 = 2;

pub fn check_access() -> Result<()> {
    let output = Command::new("perf").args(STAT).arg("true").output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    match parse(&said) {
        Some(_) => Ok(()),
        None => Err(format!("perf cannot count system calls, which may need root:\n{said}").into()),
    }
}

/// Returns the median, per event.
pub fn system_calls(sampler: &Sampler, event: Event, workers: usize) -> Result<f64> {
    let mut runs = (0..RUNS).map(|_| run(sampler, event, workers)).collect::<Result<Vec<_>>>()?;
    runs.sort_by(f64::total_cmp);
    Ok(runs[RUNS / 2])
}

fn run(sampler: &Sampler, event: Event, workers: usize) -> Result<f64> {
    let scratch = sampler.scratch()?;
    if !Command::new("mkfifo").args([COMMANDS, REPLIES]).current_dir(&scratch.0).status()?.success()
    {
        return Err("cannot make the named pipes that control perf".into());
    }
    let mut perf = Command::new("perf");
    perf.args(STAT).args(["-o", "counts", "--delay=-1"]);
    perf.arg(format!("--control=fifo:{COMMANDS},{REPLIES}"));
    let tally = sampler.run(&mut perf, &scratch, event, workers)?;
    let said = fs::read_to_string(scratch.0.join("counts"))?;
    let calls = parse(&said).ok_or_else(|| format!("perf gave no count:\n{said}"))?;
    Ok(calls.saturating_sub(tally.pauses + CONTROL_CALLS) as f64 / tally.events as f64)
}

fn parse(output: &str) -> Option<u64> {
    output.lines().find_map(|line| line.split_once(',')?.0.parse().ok())
}

/// How a sample turns the counting of the perf that runs it on and off.
pub struct Control {
    commands: File,
    replies: File,
}

impl Control {
    pub fn open() -> Result<Self> {
        let commands = File::options().write(true).open(COMMANDS)?;
        Ok(Self { commands, replies: File::open(REPLIES)? })
    }

    /// Returns once perf has obeyed.
    pub fn set_counting(&mut self, is_on: bool) -> Result<()> {
        self.commands.write_all(if is_on { b"enable\n" } else { b"disable\n" })?;
        // A reply is one short write, so it arrives whole.
        match self.replies.read(&mut [0; 16])? {
            0 => Err("perf has ended".into()),
            _ => Ok(()),
        }
    }
}
