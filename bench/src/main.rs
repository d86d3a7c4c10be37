//! Runs each workload on unstall and its peers, and reports the ratios.
//!
//! `catalog` lists the rows and their targets. `suite` takes their samples, each in a child
//! process (`sample`) that runs one of the `workloads` on one of the `runtimes`. `report` makes
//! tables and charts of them. `README.md` gives the method.

// Without nexus and monoio, nothing asks for some of the adapters' traits.
#![cfg_attr(not(target_os = "linux"), allow(dead_code))]

mod case;
mod catalog;
mod cli;
mod cpu;
mod procfs;
mod report;
mod runtimes;
mod sample;
mod stats;
mod suite;
mod table;
mod workloads;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use cli::Request;
use report::Report;
use suite::Plan;
use table::Table;

fn main() -> ExitCode {
    let result = match cli::parse() {
        Request::One(case, settings) => sample::take_here(case, settings),
        Request::Count(case, settings) => sample::take_here(case, settings)
            .and_then(|()| print(&format!("operations {}\n", workloads::meter::operations()))),
        Request::List(tables) => print(&report::list(&tables)),
        Request::Suite { tables, plan, out } => run_suite(&tables, plan, out.as_deref()),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// A missed target is a result. Only a failed sample is an error.
fn run_suite(tables: &[Table], plan: Plan, out: Option<&Path>) -> io::Result<()> {
    let cannot_write = |directory: &Path, error| {
        io::Error::other(format!("cannot write to {}: {error}", directory.display()))
    };
    if let Some(directory) = out {
        std::fs::create_dir_all(directory).map_err(|error| cannot_write(directory, error))?;
    }
    if cfg!(debug_assertions) {
        eprintln!("warning: the figures of a debug build mean nothing; pass --release to cargo");
    }

    let results = suite::run(table::cases(tables), plan);
    let report = Report { tables, results: &results, plan };
    print(&report.markdown())?;
    if let Some(directory) = out {
        report.write(directory).map_err(|error| cannot_write(directory, error))?;
        eprintln!("wrote the tables, raw figures and charts to {}", directory.display());
    }
    match results.failures().count() {
        0 => Ok(()),
        count => Err(io::Error::other(format!("{count} of the cases failed"))),
    }
}

/// A reader that stops early, such as `head`, is no error.
fn print(text: &str) -> io::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}
