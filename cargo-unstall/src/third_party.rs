//! Subcommands such as `cargo-nextest`, which call cargo themselves.
//!
//! One is started with a link to this tool as its `cargo`, in `CARGO` and first on the search path.
//! Called by that name, the tool does what `cargo unstall` would, and passes on all else.

use std::env::{self, consts::EXE_SUFFIX};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};

use crate::args::Args;
use crate::project::Project;
use crate::{cargo, child, config, own_name};

/// The cargo that the link stands in front of.
const REAL_CARGO: &str = "CARGO_UNSTALL_REAL_CARGO";
/// The folder of the link.
const LINK_FOLDER: &str = "CARGO_UNSTALL_LINK_FOLDER";
/// The user's own `CARGO_TARGET_DIR`, or nothing.
const USERS_TARGET_DIR: &str = "CARGO_UNSTALL_USERS_TARGET_DIR";

/// Whether a subcommand has called this tool, taking it for cargo.
pub fn is_caller() -> bool {
    own_name::is("cargo")
}

pub fn real_cargo() -> OsString {
    let name = if is_caller() { REAL_CARGO } else { "CARGO" };
    let is_link = |cargo: &OsString| Path::new(cargo).parent() == link_folder().as_deref();
    let named = env::var_os(name).filter(|cargo| !is_link(cargo));
    named.or_else(|| env::var_os(REAL_CARGO)).unwrap_or_else(|| "cargo".into())
}

fn link_folder() -> Option<PathBuf> {
    env::var_os(LINK_FOLDER).map(PathBuf::from)
}

/// Whether the caller has named a target folder. It will look for its files right there.
pub fn has_chosen_target_dir(args: &Args) -> bool {
    let [now, users] = ["CARGO_TARGET_DIR", USERS_TARGET_DIR].map(env::var_os);
    is_caller() && (args.target_dir.is_some() || now.is_some_and(|now| Some(now) != users))
}

fn search_path() -> impl Iterator<Item = PathBuf> {
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    folders.into_iter().filter(|folder| Some(folder) != link_folder().as_ref())
}

/// Takes the link off the search path of `command`, whose build scripts are to find the real cargo.
pub fn leave(command: &mut Command) {
    if link_folder().is_some()
        && let Ok(path) = env::join_paths(search_path())
    {
        command.env("PATH", path);
    }
}

/// Looks for the subcommand where cargo does.
pub fn find(name: &str) -> Option<PathBuf> {
    let home = config::cargo_home().map(|home| home.join("bin"));
    let home = home.filter(|home| search_path().all(|folder| folder != *home));
    let file = format!("cargo-{name}{EXE_SUFFIX}");
    home.into_iter().chain(search_path()).map(|folder| folder.join(&file)).find(|it| it.is_file())
}

/// Runs the subcommand at `program`. `words` begin with its name, as cargo would pass them.
pub fn run(program: &Path, args: &Args, words: &[OsString]) -> Result<ExitCode> {
    let mut command = Command::new(program);
    if link_folder().is_none() || !is_caller() {
        let link = create_link(args)?;
        let folder = link.parent().expect("it is in a folder");
        let path = env::join_paths([folder.to_owned()].into_iter().chain(search_path()))?;
        command.env("CARGO", &link).env("PATH", path).env(LINK_FOLDER, folder);
        command.env(USERS_TARGET_DIR, env::var_os("CARGO_TARGET_DIR").unwrap_or_default());
        command.env(REAL_CARGO, real_cargo());
    }
    if let Some(toolchain) = &args.toolchain {
        let which = ["which", "--toolchain", toolchain, "cargo"];
        let cargo = cargo::output(Command::new("rustup").args(which))?;
        command.env("RUSTUP_TOOLCHAIN", toolchain).env(REAL_CARGO, cargo.trim_end());
    }
    child::replace_this_process(command.args(words))
}

/// The link is in the project's target folder, or in cargo's home where there is no project.
fn create_link(args: &Args) -> Result<PathBuf> {
    let project = Project::find(args).and_then(|it| it.lock_state().map(|_| it.target));
    let home = || config::cargo_home().map(|home| home.join("unstall"));
    let parent = project.ok().or_else(home).context("cannot find cargo's home folder")?;
    own_name::create("cargo", &parent.join("stand-in"))
}
