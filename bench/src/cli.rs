//! The command line.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::case::{Case, Peer};
use crate::cpu::Speed;
use crate::harm::{self, Search};
use crate::suite::Plan;
use crate::table::{self, Table};
use crate::{catalog, workloads::Settings};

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
}

/// Exits with a message if the arguments are wrong, or ask for help.
pub fn parse() -> Request {
    let mut command = command();
    let matches = command.get_matches_mut();
    let request = match matches.subcommand() {
        Some((harm::NAME, matches)) => harm(matches),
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
    let one = Command::new("one")
        .about("Takes one sample in this process, for perf and strace")
        .arg(Arg::new("WORKLOAD").required(true).help("A workload, as shown by --list"))
        .arg(Arg::new("RUNTIME").required(true).help("One of that workload's runtimes"))
        .arg(option("seconds", "N", "How long to measure").value_parser(between(0.01, 3600.0)))
        .arg(speed.clone())
        .arg(flag("count", "Also prints the number of operations, and turns preemption off"));
    let harm = Command::new(harm::NAME)
        .about("Runs random programs on tokio and on unstall, and reports where unstall does worst")
        .arg(
            option("seeds", "A..B", "The seeds from A to before B, or one to see it in full")
                .default_value("0..200")
                .value_parser(seeds),
        )
        .arg(
            option("out", "DIR", "Updates its section of DIR/benchmarks.md")
                .value_parser(value_parser!(PathBuf)),
        )
        .arg(
            option("on", "RUNTIME", "Takes one sample of one seed in this process")
                .value_parser(["unstall", "tokio"])
                .conflicts_with("out"),
        )
        .arg(speed);
    Command::new("unstall-bench")
        .about("Runs each workload on unstall and its peers, and reports the ratios")
        .args_conflicts_with_subcommands(true)
        .disable_help_subcommand(true)
        .subcommand(one)
        .subcommand(harm)
        .arg(
            Arg::new("FILTER")
                .num_args(1..)
                .action(ArgAction::Append)
                .help("A table, a row, or a part of rows' names, as shown by --list"),
        )
        .arg(
            option("rounds", "N", "Samples of every case [default: depends on the case]")
                .value_parser(value_parser!(u16).range(1..)),
        )
        .arg(flag("quick", "One round of short samples, to see that everything works"))
        .arg(
            option("out", "DIR", "Updates these tables in DIR/benchmarks.md, and DIR/charts")
                .value_parser(value_parser!(PathBuf)),
        )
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

fn harm(matches: &ArgMatches) -> Result<Request, String> {
    let seeds: Range<u64> = matches.get_one("seeds").cloned().expect("it has a default");
    let speed = speed(matches);
    let Some(runtime) = matches.get_one::<String>("on") else {
        return Ok(Request::Harm(Search { seeds, speed, out: matches.get_one("out").cloned() }));
    };
    if seeds.end - seeds.start > 1 {
        return Err("--on takes one sample, so give --seeds one seed".into());
    }
    let peer = if runtime == Peer::Tokio.name() { Peer::Tokio } else { Peer::Unstall };
    Ok(Request::HarmSample { seed: seeds.start, peer, speed })
}

fn suite(matches: &ArgMatches) -> Result<Request, String> {
    let filters: Vec<String> = matches.get_many("FILTER").unwrap_or_default().cloned().collect();
    let tables = table::select(catalog::tables(), &filters)?;
    if matches.get_flag("list") {
        return Ok(Request::List(tables));
    }
    let rounds = matches.get_one::<u16>("rounds").map(|&rounds| rounds.into());
    let plan = Plan { rounds, quick: matches.get_flag("quick") };
    let (out, samples) = (matches.get_one("out").cloned(), matches.get_one("samples").cloned());
    if out.is_some()
        && let Some(Table { name, .. }) = tables.iter().find(|table| !is_whole(table))
    {
        return Err(format!("--out replaces whole tables, so name `{name}` instead of its rows"));
    }
    Ok(Request::Suite { tables, plan, out, samples })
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
    let Some(&case) = cases.iter().find(|case| case.peer.name() == runtime) else {
        let names: Vec<_> = cases.iter().map(|case| case.peer.name()).collect();
        return Err(format!("{workload} runs on {}, not on {runtime:?}", names.join(", ")));
    };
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
