//! Runs each workload on unstall and its peers, and reports the ratios.
//!
//! `catalog` lists the rows and their targets. `suite` takes their samples, each in a child
//! process (`sample`) that runs one of the `workloads` on one of the `runtimes`. `report` makes
//! tables and a chart of them. `wide` does that on all cores. `harm` runs random programs instead,
//! and `real` published ones. `README.md` gives the method.

// Without nexus and monoio, nothing asks for some of the adapters' traits.
#![cfg_attr(not(target_os = "linux"), allow(dead_code))]

mod case;
mod catalog;
mod cli;
mod cpu;
mod harm;
mod procfs;
mod real;
mod report;
mod runtimes;
mod sample;
mod stats;
mod suite;
mod table;
mod wide;
mod workloads;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;
use std::{fs, slice};

use case::Case;
use cli::Request;
use report::{Page, Report};
use sample::Sample;
use suite::Plan;
use table::Table;

fn main() -> ExitCode {
    let result = match cli::parse() {
        Request::One(case, settings) => sample::take_here(case, settings),
        Request::Count(case, settings) => sample::take_here(case, settings)
            .and_then(|()| print(&format!("operations {}\n", workloads::meter::operations()))),
        Request::Harm(search) => harm::search(&search),
        Request::HarmSample { seed, peer, speed } => harm::take_here(seed, peer, speed),
        Request::Real(comparison) => real::compare(&comparison),
        Request::RealSample { program, peer, options } => real::take_here(program, peer, options),
        Request::Wide { workers, plan, out } => wide::run(workers, plan, &out),
        Request::List(tables) => print(&report::list(&tables)),
        Request::Suite { tables, plan, out, samples } => {
            run_suite(&tables, plan, out.as_deref(), samples.as_deref())
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Finishes and saves each table before the next, so that a run that is cut short keeps those.
///
/// A missed target is a result. Only a failed sample is an error.
fn run_suite(
    tables: &[Table],
    plan: Plan,
    out: Option<&Path>,
    samples: Option<&Path>,
) -> io::Result<()> {
    let save_samples = |all: &[_]| match samples {
        Some(path) => fs::write(path, report::csv(all)).map_err(|error| cannot_write(path, &error)),
        None => Ok(()),
    };
    let page = open_page(out)?;
    save_samples(&[])?;
    warn_of_debug_build();

    let mut all = Vec::new();
    for table in tables {
        let start = Instant::now();
        let results = suite::run(table::cases(slice::from_ref(table)), plan);
        let report = Report::new(table, &results, plan, start.elapsed());
        print(&format!("{}\n", report.markdown()))?;
        if let Some(page) = &page {
            page.update(&report).map_err(|error| cannot_write(&page.path(), &error))?;
            eprintln!("updated `{}` in {}", table.name, page.path().display());
        }
        all.extend(results.0);
        save_samples(&all)?;
    }
    none_failed(&all)
}

fn none_failed(samples: &[(Case, Sample)]) -> io::Result<()> {
    match samples.iter().filter(|(_, sample)| sample.is_err()).count() {
        0 => Ok(()),
        count => Err(io::Error::other(format!("{count} of the cases failed"))),
    }
}

/// Called before any sample is taken, so that a wrong path does not show minutes later.
fn open_page(out: Option<&Path>) -> io::Result<Option<Page>> {
    out.map(|it| Page::open(it).map_err(|error| cannot_write(it, &error))).transpose()
}

fn warn_of_debug_build() {
    if cfg!(debug_assertions) {
        eprintln!("warning: the figures of a debug build mean nothing; pass --release to cargo");
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> io::Error {
    io::Error::other(format!("cannot write to {}: {error}", path.display()))
}

/// A reader that stops early, such as `head`, is no error.
fn print(text: &str) -> io::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}
