//! The search for harm: random programs that are fine on tokio, and might not be on unstall.
//!
//! `program` draws one from a seed, `script` spells it out, and `words` describes it. In a process
//! of its own, `run` and `poll` carry it out and `measure` finds its figures. `judge` holds those
//! against the criteria, and `report` shows the worst.

mod judge;
mod measure;
mod poll;
mod program;
mod report;
mod run;
mod script;
mod words;

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use self::judge::Trial;
use self::measure::Measured;
use self::program::{Program, WORKERS};
use crate::case::Peer;
use crate::cpu::Speed;
use crate::runtimes::tokio_api::{Tokio, Unstall};
use crate::workloads::keep;
use crate::{cannot_write, open_page, print, sample, warn_of_debug_build};

/// Of the subcommand, and of its section of the page.
pub const NAME: &str = "harm";
/// A sample that takes this long has hung. The longest programs take a few seconds on tokio.
const DEADLINE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct Search {
    pub seeds: Range<u64>,
    pub speed: Speed,
    pub out: Option<PathBuf>,
}

/// Fails if a seed breaks a criterion.
pub fn search(search: &Search) -> io::Result<()> {
    let page = open_page(search.out.as_deref())?;
    warn_of_debug_build();
    let (start, mut trials) = (Instant::now(), Vec::new());
    for program in search.seeds.clone().map(Program::new) {
        eprint!("[{:>3} s] seed {}: ", start.elapsed().as_secs(), program.seed);
        if let Some(why) = obstacle(&program) {
            eprintln!("skipped: {why}");
            continue;
        }
        let trial = Trial::run(program, |program, peer| take_in_child(program, peer, search.speed));
        eprintln!("{}", report::verdict(&trial));
        trials.push(trial);
    }

    let summary = report::summary(search, &trials, start.elapsed());
    match trials.as_slice() {
        [only] if search.seeds.end - search.seeds.start == 1 => print(&report::details(only))?,
        _ => print(&summary)?,
    }
    if let Some(page) = page {
        page.update_section(NAME, &summary).map_err(|error| cannot_write(&page.path(), &error))?;
        eprintln!("updated `{NAME}` in {}", page.path().display());
    }
    match trials.iter().filter(|trial| !trial.broken().is_empty()).count() {
        0 => Ok(()),
        count => Err(io::Error::other(format!("{count} of the seeds broke a criterion"))),
    }
}

/// Takes one sample in this process, and prints its figures.
pub fn take_here(seed: u64, peer: Peer, speed: Speed) -> io::Result<()> {
    let program = Program::new(seed);
    if let Some(why) = obstacle(&program) {
        return Err(io::Error::other(format!("cannot run seed {seed}: {why}")));
    }
    sample::exit_on_panic_or_after(DEADLINE)?;
    let measured = match peer {
        Peer::Tokio => run::run(keep(Tokio::new(WORKERS)?), &program, speed)?,
        _ => run::run(keep(Unstall::new(WORKERS)?), &program, speed)?,
    };
    print(&measured.print())
}

fn take_in_child(program: &Program, peer: Peer, speed: Speed) -> Result<Measured, String> {
    let mut command = sample::this_program()?;
    command
        .args([NAME, "--seeds", &program.seed.to_string(), "--on", peer.name()])
        .args(["--speed", &speed.0.to_string()]);
    let figures = sample::figures_of(command, DEADLINE)?;
    Measured::read(&figures, program.sites.len()).ok_or_else(|| "a figure is missing".into())
}

fn obstacle(program: &Program) -> Option<&'static str> {
    (program.holds_descriptors() && !cfg!(unix)).then_some("a limit on descriptors needs Unix")
}
