//! Published programs, unedited, on tokio and on unstall.
//!
//! `store`, `files` and `backups` each describe a program, its load and its rows. `build` makes the
//! two binaries of each. `server` runs one under the requests of `load`, which speaks `http`, and
//! `report` compares the two sides.

mod backups;
mod build;
mod files;
mod http;
mod load;
mod report;
mod server;
mod store;
mod system;

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use self::build::{Builds, Source};
use crate::case::{Metric, Peer};
use crate::suite::undisturbed;
use crate::table::Target;
use crate::{cannot_write, open_page, print, warn_of_debug_build};

pub const NAME: &str = "real";
pub const PROGRAMS: [&Program; 3] = [&store::PROGRAM, &files::PROGRAM, &backups::PROGRAM];
const SIDES: [Peer; 2] = [Peer::Tokio, Peer::Unstall];

#[derive(Debug)]
pub struct Program {
    /// On the command line, and of its section of the page.
    pub name: &'static str,
    title: &'static str,
    method: &'static str,
    source: Source,
    binary: &'static str,
    rows: &'static [Row],
    /// Writes what the program serves. Comes once, before the samples of both sides.
    prepare: fn(&Trial<'_>) -> io::Result<()>,
    /// Takes one sample, which has a figure for each row.
    sample: fn(&Trial<'_>) -> io::Result<Vec<f64>>,
}

/// A figure's name and kind, and the target for unstall's over tokio's.
type Row = (&'static str, Metric, Option<Target>);

/// What a sample is told.
struct Trial<'a> {
    binary: &'a Path,
    /// For the files that the program serves, which are kept between runs.
    data: &'a Path,
    window: Duration,
    /// Both sides of a round get the same requests at the same times.
    seed: u64,
    shows_process: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How long a server is measured.
    pub window: Duration,
    pub builds: bool,
}

#[derive(Debug)]
pub struct Comparison {
    pub programs: Vec<&'static Program>,
    pub rounds: usize,
    pub options: Options,
    pub out: Option<PathBuf>,
}

/// A missed target is a result. A failed sample is an error, once the other programs have run.
pub fn compare(comparison: &Comparison) -> io::Result<()> {
    let Comparison { programs, rounds, options, out } = comparison;
    let page = open_page(out.as_deref())?;
    warn_of_debug_build();
    let builds = Builds::prepare(programs, &SIDES, options.builds)?;
    let mut failed = Vec::new();
    for program in programs {
        let start = Instant::now();
        let samples = match take_rounds(program, &builds, *rounds, options.window) {
            Ok(samples) => samples,
            Err(error) => {
                eprintln!("FAILED: {error}");
                failed.push(program.name);
                continue;
            }
        };
        let section = report::section(program, &samples, &builds.tokio(program)?, start.elapsed());
        print(&format!("{section}\n"))?;
        if let Some(page) = &page {
            page.update_section(program.name, &section)
                .map_err(|error| cannot_write(&page.path(), &error))?;
            eprintln!("updated `{}` in {}", program.name, page.path().display());
        }
    }
    if failed.is_empty() {
        Ok(())
    } else {
        Err(io::Error::other(format!("{} failed", failed.join(" and "))))
    }
}

/// The samples of each of the `SIDES`, which take turns to go first.
fn take_rounds(
    program: &Program,
    builds: &Builds,
    rounds: usize,
    window: Duration,
) -> io::Result<[Vec<Vec<f64>>; 2]> {
    let (binary, data) = (&builds.binary(program, Peer::Tokio), &builds.data(program));
    (program.prepare)(&Trial { binary, data, window, seed: 0, shows_process: false })?;
    let mut samples = [Vec::new(), Vec::new()];
    for round in 0..rounds {
        for side in [round % 2, 1 - round % 2] {
            eprint!("[{}/{rounds}] {} {}: ", round + 1, program.name, SIDES[side].name());
            let binary = &builds.binary(program, SIDES[side]);
            let trial = Trial { binary, data, window, seed: round as u64, shows_process: false };
            let sample = undisturbed(|| (program.sample)(&trial))?;
            eprintln!("{}", report::figures(program, &sample).join(", "));
            samples[side].push(sample);
        }
    }
    Ok(samples)
}

/// Takes one sample of one side, and tells which process to profile.
pub fn take_here(program: &Program, peer: Peer, options: Options) -> io::Result<()> {
    let builds = Builds::prepare(&[program], &[peer], options.builds)?;
    let (binary, data) = (&builds.binary(program, peer), &builds.data(program));
    let trial = Trial { binary, data, window: options.window, seed: 0, shows_process: true };
    (program.prepare)(&Trial { shows_process: false, ..trial })?;
    let sample = (program.sample)(&trial)?;
    print(&(report::figures(program, &sample).join("\n") + "\n"))
}
