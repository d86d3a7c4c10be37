//! The commands that go to cargo.

use std::env;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use anyhow::Result;

use crate::args::Args;
use crate::config::setting;
use crate::packages::{REAL_TOKIO, RUNTIME};
use crate::prepare::{Baseline, Needs};
use crate::project::Project;
use crate::stalls::{self, Stalls};
use crate::{FAILURE, cargo, child, command, graph, init, notes, prepare, say, third_party};

const INSPECT: &str = "UNSTALL_INSPECT";

/// What makes cargo build a project on unstall.
#[derive(Debug)]
pub struct Setup {
    pub lock: PathBuf,
    /// The arguments of `--config`.
    pub settings: Vec<String>,
    /// What to say if the build fails.
    pub failure_notes: Vec<String>,
}

impl Setup {
    /// Prepares the project, whose state the caller has locked, and says what will be built.
    pub fn new(project: &Project, baseline: Baseline, selected: &[&str]) -> Result<Self> {
        let args = project.cargo.args;
        graph::check_tokio_is_used(project, &baseline.lock, selected)?;
        let (lock, mut settings, status) = if init::is_done(project) {
            graph::check_replaced(&baseline.lock, init::UPGRADE)?;
            (baseline.path, Vec::new(), init::describe(&baseline.lock))
        } else {
            let needs = Needs { platforms: platforms(project), newest_version: false };
            let prepared = prepare::prepare(project, &baseline, &needs)?;
            (prepared.lock.clone(), prepared.settings(), prepared.describe())
        };
        graph::check_no_path_override(project, &lock, &settings)?;
        // A subcommand that reads the graph and then builds is to say this once.
        if !args.quiet && (command::builds(&args.command) || !third_party::is_caller()) {
            say(status);
            notes::not_preempted(project, &baseline.lock, selected).inspect(|note| say(note));
        }
        // Cargo takes a package at a path for one that is being edited, and compiles it more slowly.
        let not_incremental = |package| format!("profile.dev.package.{package}.incremental=false");
        settings.extend([RUNTIME, REAL_TOKIO].map(not_incremental));
        Ok(Self { lock, settings, failure_notes: notes::on_failure(project, &baseline.lock) })
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let mut command = cargo::program(args);
    command.arg(&args.command).args(args.config.iter().flat_map(|value| ["--config", value]));
    if args.help {
        say(format_args!("{}\n", stalls::HELP));
        return child::replace_this_process(command.args(&args.rest));
    }

    let project = Project::find(args)?;
    use_target_folder(&project, &mut command);
    let Some(setup) = set_up(&project)? else {
        command.args(args.locked.then_some("--locked"));
        return child::replace_this_process(command.args(&args.rest));
    };
    command.args(setup.settings.iter().flat_map(|value| ["--config", value]));
    // With `--locked`, what cargo builds is the graph that has just been checked.
    project.cargo.use_lock_file(command.arg("--locked"), &setup.lock);
    let stalls = args.stalls.then(|| Stalls::start(&project, &mut command)).transpose()?;
    command.args(&args.rest);
    if cfg!(target_os = "linux") && args.command == "run" && env::var_os(INSPECT).is_none() {
        command.env(INSPECT, "on");
    }

    if stalls.is_none() && setup.failure_notes.is_empty() {
        return child::replace_this_process(&mut command);
    }
    let status = child::run(&mut command)?;
    if let Some(Err(error)) = stalls.map(Stalls::finish) {
        say(format_args!("warning: {error:#}"));
    }
    if status.code() == Some(FAILURE.into()) {
        setup.failure_notes.iter().for_each(say);
    }
    child::exit_like(status)
}

/// Returns `None` if the command has no tokio to replace, and is not wrong for that.
fn set_up(project: &Project) -> Result<Option<Setup>> {
    let args = project.cargo.args;
    if args.command == "metadata" && args.no_deps {
        return Ok(None);
    }
    let _state = project.lock_state()?;
    let baseline = prepare::baseline(project)?;
    if !third_party::is_caller() {
        return Setup::new(project, baseline, &selected_packages(project)).map(Some);
    }
    // A subcommand may build each member in turn, or a helper of its own.
    let has_tokio = graph::tokio_version(&baseline.lock).is_some();
    has_tokio.then(|| Setup::new(project, baseline, &project.member_names())).transpose()
}

fn use_target_folder(project: &Project, command: &mut Command) {
    if command::builds(&project.cargo.args.command) {
        // Unlike the variable, this does not reach the program.
        command.arg("--target-dir").arg(&project.target);
    } else {
        command.env("CARGO_TARGET_DIR", &project.target);
    }
    if let Some(folder) = project.build_dir() {
        command.args(["--config", &setting(&["build", "build-dir"], &folder.to_string_lossy())]);
    }
}

/// The members that the command is about, or all of them if that is not plain from their names.
fn selected_packages<'a>(project: &'a Project) -> Vec<&'a str> {
    let (args, metadata) = (project.cargo.args, &project.metadata);
    let all = project.member_names();
    let is_for_all = args.workspace || ["fetch", "metadata"].contains(&args.command.as_str());
    if is_for_all || args.packages.iter().any(|name| !all.contains(&name.as_str())) {
        all
    } else if args.packages.is_empty() {
        metadata.workspace_default_packages().iter().map(|member| member.name.as_str()).collect()
    } else {
        args.packages.iter().map(String::as_str).collect()
    }
}

/// The platforms that the build compiles for. Build scripts and macros make the host one of them.
fn platforms(project: &Project) -> Vec<String> {
    let cargo = &project.cargo;
    let mut platforms = cargo.args.targets.clone();
    if platforms.is_empty() {
        platforms = cargo.config.default_targets();
    }
    // `cargo tree` takes this for every platform.
    if platforms.iter().any(|platform| platform == "all") {
        return Vec::new();
    }
    platforms.push(cargo.host.clone());
    platforms
}
