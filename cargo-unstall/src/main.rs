//! `cargo unstall` builds a tokio project on unstall, by giving cargo a package named `tokio` as a
//! `[patch]`. `docs/cargo-unstall.md` is its manual.
//!
//! | Module | Job |
//! |---|---|
//! | `command`, `args` | Reading the command line |
//! | `run`, `install`, `third_party`, `init`, `inspect` | The commands |
//! | `prepare`, `fit` | The steps from a project to a patched and checked lock file |
//! | `graph`, `notes` | What a dependency graph must be like, and what the user should know of it |
//! | `packages`, `manifest`, `unused`, `files` | Generating the packages that the patch points to |
//! | `fetch`, `vendored` | Getting the crates that those packages need |
//! | `lockfile`, `user_manifest` | Editing `Cargo.lock` and `Cargo.toml` |
//! | `config`, `cargo`, `project`, `child`, `own_name` | Reading cargo's input, and calling it |
//! | `stalls` | `--stalls` |

mod args;
mod cargo;
mod child;
mod command;
mod config;
mod fetch;
mod files;
mod fit;
mod graph;
mod init;
mod inspect;
mod install;
mod lockfile;
mod manifest;
mod notes;
mod own_name;
mod packages;
mod prepare;
mod project;
mod run;
mod stalls;
mod third_party;
mod unused;
mod user_manifest;
mod vendored;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;
use std::{env, io};

use anyhow::Result;
use clap::{Arg, ArgAction, Command};

use crate::args::Args;
use crate::command::{Kind, Line};

/// The status with which cargo fails.
const FAILURE: u8 = 101;

/// The commands of cargo's that the help lists: name, cargo's alias, and summary.
const CARGO_COMMANDS: [(&str, Option<&str>, &str); 10] = [
    ("run", Some("r"), "Run a binary or example on unstall"),
    ("build", Some("b"), "Compile, into target/unstall"),
    ("test", Some("t"), "Run the tests on unstall"),
    ("bench", None, "Run the benchmarks on unstall"),
    ("check", Some("c"), "Check that the project compiles on unstall"),
    ("clippy", None, "Lint the project as it is on unstall"),
    ("doc", Some("d"), "Document the project as it is on unstall"),
    ("install", None, "Install a program, built on unstall"),
    ("tree", None, "Show the dependencies, with unstall in tokio's place"),
    ("fetch", None, "Download what an offline build on unstall needs"),
];

fn cli() -> Command {
    let flag = |name: &'static str, help: &'static str| {
        Arg::new(name).long(name).action(ArgAction::SetTrue).help(help)
    };
    let option = |name: &'static str, value: &'static str, help: &'static str| {
        let parser = clap::value_parser!(OsString);
        Arg::new(name).long(name).value_name(value).value_parser(parser).help(help)
    };
    let own_options = [
        option("manifest-path", "PATH", "Path to Cargo.toml"),
        option("config", "KEY=VALUE|PATH", "Override a configuration value")
            .action(ArgAction::Append),
        flag("offline", "Run without accessing the network"),
        flag("quiet", "Print only errors and warnings").short('q'),
    ];
    let cargo_commands = CARGO_COMMANDS.map(|(name, alias, about)| {
        let rest = Arg::new("args").num_args(0..).allow_hyphen_values(true).trailing_var_arg(true);
        Command::new(name)
            .visible_aliases(alias)
            .about(about)
            .disable_help_flag(true)
            .arg(rest.value_parser(clap::value_parser!(OsString)))
    });
    Command::new("cargo-unstall")
        .bin_name("cargo unstall")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Runs a tokio project on unstall, dependencies included, with no edit")
        .after_help(format!(
            "Any other subcommand works too, such as `metadata`, `rustc`, `nextest` or an alias.\n\
             Only `init`, `upgrade` and `remove` change your files.\n\n{}",
            stalls::HELP
        ))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .disable_help_subcommand(true)
        .subcommands(cargo_commands)
        .subcommand(inspect::command())
        .subcommand(Command::new("init").about("Make plain cargo use unstall").args(&own_options))
        .subcommand(
            Command::new("upgrade")
                .about("After `init`, move to this tool's unstall and the tokio that is asked for")
                .args(&own_options),
        )
        .subcommand(Command::new("remove").about("Undo `init`").args(own_options))
}

fn main() -> ExitCode {
    dispatch().unwrap_or_else(|error| {
        say(format_args!("error: {error}"));
        for cause in error.chain().skip(1) {
            say(format_args!("\nCaused by:\n  {}", cause.to_string().replace('\n', "\n  ")));
        }
        ExitCode::from(FAILURE)
    })
}

fn dispatch() -> Result<ExitCode> {
    if own_name::is(install::QUIET_COMPILER) {
        return install::compile_quietly();
    }
    let is_nested = third_party::is_caller();
    let mut words = env::args_os().skip(1).peekable();
    // Cargo passes the name of its subcommand first.
    words.next_if(|word| word == "unstall");
    let toolchain = words.next_if(|word| word.as_encoded_bytes().starts_with(b"+"));
    let toolchain = toolchain.map(|word| word.to_string_lossy()[1..].to_owned());
    let words: Vec<_> = words.collect();
    let plain_cargo = || {
        let args = Args { toolchain: toolchain.clone(), ..Args::default() };
        child::replace_this_process(cargo::program(&args).args(&words))
    };

    let Some(mut line) = Line::parse(&words) else {
        if !is_nested {
            cli().no_binary_name(true).get_matches_from(&words);
        }
        return plain_cargo();
    };
    let kind = line.resolve()?;
    let parse = |words: &[OsString]| Args::parse(toolchain.clone(), &line.name, words);
    match kind {
        Kind::Cargo => run::run(&parse(&line.arguments())?),
        Kind::Own if line.name == "install" => install::install(&parse(&line.arguments())?),
        Kind::Own => {
            let words = [vec![line.name.clone().into()], line.arguments()].concat();
            let matches = cli().no_binary_name(true).get_matches_from(&words);
            if let Some(options) = matches.subcommand_matches("inspect") {
                return inspect::run(options).map(|()| ExitCode::SUCCESS);
            }
            let run = match line.name.as_str() {
                "init" => init::init,
                "upgrade" => init::upgrade,
                _ => init::remove,
            };
            run(&parse(&words[1..])?).map(|()| ExitCode::SUCCESS)
        }
        Kind::ThirdParty(program) => {
            let words = [&[line.name.clone().into()], &line.rest[..]].concat();
            third_party::run(&program, &parse(&line.options)?, &words)
        }
        Kind::Plain => {
            if !is_nested || line.name == "install" {
                say(format_args!("note: `{}` goes to plain cargo, without unstall", line.name));
            }
            plain_cargo()
        }
    }
}

/// Prints a line to standard error. Unlike `eprintln!`, it does not panic on a closed pipe.
fn say(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{line}");
}
