//! The command line.

use std::ops::Range;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::case::{Case, Peer};
use crate::cpu::Speed;
use crate::harm::{self, Search};
use crate::real::{self, Comparison, Options, Program};
use crate::suite::Plan;
use crate::table::{self, Table};
use crate::{catalog, wide, workloads::Settings};

#[derive(Debug)]
pub enum Request {
    Suite {
        tables: Vec<Table>,
        plan: Plan,
        out: Option<PathBuf>,
        samples: Option<PathBuf>,
    },
    List(Vec<Table>),
    One(Case, Settings),
    /// As `One`, for a tool that counts what the process does.
    Count(Case, Settings),
    Harm(Search),
    HarmSample {
        seed: u64,
        peer: Peer,
        speed: Speed,
    },
    Real(Comparison),
    RealSample {
        program: &'static Program,
        peer: Peer,
        options: Options,
    },
    Wide {
        workers: usize,
        plan: Plan,
        out: PathBuf,
    },
}

/// Exits with a message if the arguments are wrong, or ask for help.
pub fn parse() -> Request {
    let mut command = command();
    let matches = command.get_matches_mut();
    let request = match matches.subcommand() {
        Some((harm::NAME, matches)) => harm(matches),
        Some((real::NAME, matches)) => real(matches),
        Some((wide::NAME, matches)) => Ok(wide(matches)),
        Some((_, matches)) => one(matches),
        None => suite(&matches),
    };
    request.unwrap_or_else(|why| command.error(clap::error::ErrorKind::InvalidValue, why).exit())
}

fn command() -> Command {
    let option = |name, value, help| Arg::new(name).long(name).value_name(value).help(help);
    let flag = |name, help| Arg::new(name).long(name).action(ArgAction::SetTrue).help(help);
    let speed = option("speed", "N", "Steps of CPU work per microsecond [default: measured]")
        .value_parser(between(0.01, 1e6));
    let seconds = option("seconds", "N", "How long to measure").value_parser(between(0.01, 3600.0));
    let workers = option("workers", "N", "Workers in place of two, with loads in proportion")
        .value_parser(value_parser!(u16).range(1..=1024));
    let rounds = option("rounds", "N", "Samples of every case [default: depends on the case]")
        .value_parser(value_parser!(u16).range(1..));
    let quick = flag("quick", "One round of short samples, to see that everything works");
    let out = |help| option("out", "DIR", help).value_parser(value_parser!(PathBuf));
    let on = |help| {
        option("on", "RUNTIME", help).value_parser(["unstall", "tokio"]).conflicts_with("out")
    };
    let one = Command::new("one")
        .about("Takes one sample in this process, for perf and strace")
        .arg(Arg::new("WORKLOAD").required(true).help("A workload, as shown by --list"))
        .arg(Arg::new("RUNTIME").required(true).help("One of that workload's runtimes"))
        .arg(seconds.clone())
        .arg(workers.clone())
        .arg(speed.clone())
        .arg(flag("count", "Also prints the number of operations, and turns preemption off"));
    let harm = Command::new(harm::NAME)
        .about("Runs random programs on tokio and on unstall, and reports where unstall does worst")
        .arg(
            option("seeds", "A..B", "The seeds from A to before B, or one to see it in full")
                .default_value("0..200")
                .value_parser(seeds),
        )
        .arg(out("Updates its section of DIR/benchmarks.md"))
        .arg(on("Takes one sample of one seed in this process"))
        .arg(speed);
    let real = Command::new(real::NAME)
        .about("Builds published programs with cargo and with `cargo unstall`, and compares them")
        .arg(
            Arg::new("PROGRAM")
                .action(ArgAction::Append)
                .value_parser(real::PROGRAMS.map(|it| it.name))
                .help("The programs to run [default: all]"),
        )
        .arg(rounds.clone().help("Samples of each side").default_value("3"))
        .arg(seconds.help("How long to measure a server").default_value("5"))
        .arg(out("Updates their sections of DIR/benchmarks.md"))
        .arg(flag("no-build", "Runs the programs as they were last built"))
        .arg(
            on("Takes one sample of one program, and prints its process id")
                .conflicts_with("rounds"),
        );
    let wide = Command::new(wide::NAME)
        .about("Runs a selection of rows on all cores, and writes a report to send")
        .arg(out("Writes DIR/wide.md").default_value("."))
        .arg(workers.clone().help("Workers [default: the cores]"))
        .arg(rounds.clone())
        .arg(quick.clone());
    Command::new("unstall-bench")
        .about("Runs each workload on unstall and its peers, and reports the ratios")
        .args_conflicts_with_subcommands(true)
        .disable_help_subcommand(true)
        .subcommand(one)
        .subcommand(harm)
        .subcommand(real)
        .subcommand(wide)
        .arg(
            Arg::new("FILTER")
                .num_args(1..)
                .action(ArgAction::Append)
                .help("A table, a row, or a part of rows' names, as shown by --list"),
        )
        .arg(rounds)
        .arg(quick)
        .arg(workers.conflicts_with("out"))
        .arg(out("Updates these tables in DIR/benchmarks.md, and DIR/charts"))
        .arg(
            option("samples", "FILE", "Writes every sample of this run there, as CSV")
                .value_parser(value_parser!(PathBuf)),
        )
        .arg(flag("list", "Shows the rows, with their workloads and runtimes"))
}

fn between(min: f64, max: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (min..=max).contains(number));
        number.ok_or_else(|| format!("expected a number from {min} to {max}"))
    }
}

fn seeds(text: &str) -> Result<Range<u64>, &'static str> {
    let range = || match text.split_once("..") {
        Some((start, end)) => Some(start.parse().ok()?..end.parse().ok()?),
        None => text.parse().ok().and_then(|seed: u64| Some(seed..seed.checked_add(1)?)),
    };
    range().filter(|it| !it.is_empty()).ok_or("expected a seed, or a range such as 1000..1200")
}

fn speed(matches: &ArgMatches) -> Speed {
    matches.get_one("speed").copied().map_or_else(Speed::measure, Speed)
}

fn count(matches: &ArgMatches, name: &str) -> Option<usize> {
    matches.get_one::<u16>(name).map(|&count| count.into())
}

fn plan(matches: &ArgMatches) -> Plan {
    Plan { rounds: count(matches, "rounds"), quick: matches.get_flag("quick") }
}

/// What `--on` names.
fn side(matches: &ArgMatches) -> Option<Peer> {
    let runtime = matches.get_one::<String>("on")?;
    Some(if runtime == Peer::Tokio.name() { Peer::Tokio } else { Peer::Unstall })
}

fn harm(matches: &ArgMatches) -> Result<Request, String> {
    let seeds: Range<u64> = matches.get_one("seeds").cloned().expect("it has a default");
    let speed = speed(matches);
    let Some(peer) = side(matches) else {
        return Ok(Request::Harm(Search { seeds, speed, out: matches.get_one("out").cloned() }));
    };
    if seeds.end - seeds.start > 1 {
        return Err("--on takes one sample, so give --seeds one seed".into());
    }
    Ok(Request::HarmSample { seed: seeds.start, peer, speed })
}

fn real(matches: &ArgMatches) -> Result<Request, String> {
    let names: Vec<&String> = matches.get_many("PROGRAM").unwrap_or_default().collect();
    let is_named = |it: &&Program| names.is_empty() || names.iter().any(|name| *name == it.name);
    let programs: Vec<_> = real::PROGRAMS.into_iter().filter(is_named).collect();
    let window = Duration::from_secs_f64(*matches.get_one("seconds").expect("it has a default"));
    let options = Options { window, builds: !matches.get_flag("no-build") };
    match (side(matches), programs.as_slice()) {
        (Some(peer), &[program]) => Ok(Request::RealSample { program, peer, options }),
        (Some(_), _) => Err("--on takes one sample, so name one program".into()),
        (None, _) => {
            let rounds = count(matches, "rounds").expect("it has a default");
            let out = matches.get_one("out").cloned();
            Ok(Request::Real(Comparison { programs, rounds, options, out }))
        }
    }
}

fn wide(matches: &ArgMatches) -> Request {
    let cores = || thread::available_parallelism().map_or(1, usize::from);
    Request::Wide {
        workers: count(matches, "workers").unwrap_or_else(cores),
        plan: plan(matches),
        out: matches.get_one("out").cloned().expect("it has a default"),
    }
}

fn suite(matches: &ArgMatches) -> Result<Request, String> {
    let filters: Vec<String> = matches.get_many("FILTER").unwrap_or_default().cloned().collect();
    let mut tables = table::select(catalog::tables(), &filters)?;
    if let Some(workers) = count(matches, "workers") {
        tables.iter_mut().for_each(|table| table.set_workers(workers));
    }
    if matches.get_flag("list") {
        return Ok(Request::List(tables));
    }
    let (out, samples) = (matches.get_one("out").cloned(), matches.get_one("samples").cloned());
    if out.is_some()
        && let Some(Table { name, .. }) = tables.iter().find(|table| !is_whole(table))
    {
        return Err(format!("--out replaces whole tables, so name `{name}` instead of its rows"));
    }
    Ok(Request::Suite { tables, plan: plan(matches), out, samples })
}

fn is_whole(table: &Table) -> bool {
    catalog::tables().iter().any(|it| it.name == table.name && it.rows.len() == table.rows.len())
}

fn one(matches: &ArgMatches) -> Result<Request, String> {
    let argument = |name| matches.get_one::<String>(name).expect("it is required");
    let (workload, runtime) = (argument("WORKLOAD"), argument("RUNTIME"));
    let mut cases = table::cases(&catalog::tables());
    cases.retain(|case| case.workload.name == workload);
    if cases.is_empty() {
        return Err(format!("there is no workload {workload:?}; `--list` shows the names"));
    }
    let Some(mut case) = cases.iter().copied().find(|case| case.peer.name() == runtime) else {
        let names: Vec<_> = cases.iter().map(|case| case.peer.name()).collect();
        return Err(format!("{workload} runs on {}, not on {runtime:?}", names.join(", ")));
    };
    if let Some(workers) = count(matches, "workers") {
        case.workload = case.workload.with_workers(workers);
        if case.workload.workers != workers {
            return Err(format!("{workload} has a fixed number of workers"));
        }
    }
    if let Some(why) = case.obstacle() {
        return Err(format!("cannot run {case}: {why}"));
    }
    let seconds = matches.get_one("seconds").copied();
    let window = seconds.map_or(case.workload.window(), Duration::from_secs_f64);
    let settings = Settings { window, speed: speed(matches) };
    if !matches.get_flag("count") {
        return Ok(Request::One(case, settings));
    }
    // Under valgrind, every poll would be a long one.
    let peer = if case.peer == Peer::Unstall { Peer::UnstallOff } else { case.peer };
    Ok(Request::Count(Case { peer, ..case }, settings))
}
