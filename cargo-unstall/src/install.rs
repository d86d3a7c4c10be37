//! `install`. Only a checked lock file makes sure that a program is built on unstall, and from cargo
//! 1.97 `cargo install` takes none but the one beside the manifest.
//!
//! | The program | Is built in | With |
//! |---|---|---|
//! | From a registry or git | A copy | Our lock file, written there |
//! | At a path | Its own folder | Our lock file, or none if cargo's own choice has been checked |
//! | At a path, with `--locked`, from cargo 1.97 | A tree of links to it | Our lock file, written there |

mod source;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, ExitStatus};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use cargo_metadata::Metadata;

use self::source::Origin;
use crate::args::Args;
use crate::cargo::{self, Cargo};
use crate::lockfile::Lockfile;
use crate::project::Project;
use crate::run::Setup;
use crate::{FAILURE, child, config, files, graph, own_name, prepare, say};

/// Options that go to cargo, and whose value may be the next word.
const OPTIONS_WITH_VALUE: [&str; 11] = [
    "--bin",
    "--color",
    "--example",
    "--features",
    "--jobs",
    "--message-format",
    "--profile",
    "--target",
    "-F",
    "-Z",
    "-j",
];

/// The name by which the tool wraps the compiler.
pub const QUIET_COMPILER: &str = "without-lints";

/// Cargo turns off the lints of a program that it downloads, and takes ours for the user's own.
/// Under `#![deny(warnings)]`, any newer compiler or dependency could then fail the build.
pub fn compile_quietly() -> Result<ExitCode> {
    let mut words = env::args_os().skip(1);
    let mut command = Command::new(words.next().context("no compiler is named")?);
    child::replace_this_process(command.args(words).arg("--cap-lints=allow"))
}

/// The arguments of `cargo install`, sorted.
#[derive(Debug, Default)]
struct Wanted {
    /// As `name` or `name@version`.
    crates: Vec<String>,
    origin: Origin,
    /// What goes to cargo.
    rest: Vec<OsString>,
}

impl Wanted {
    fn parse(words: &[OsString]) -> Result<Self> {
        let mut wanted = Self::default();
        let mut words = words.iter().peekable();
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            let (name, attached) =
                text.split_once('=').map_or((&*text, None), |it| (it.0, Some(it.1)));
            let mut value = || {
                let next = || words.next().map(|word| word.to_string_lossy().into_owned());
                attached
                    .map(str::to_owned)
                    .or_else(next)
                    .with_context(|| format!("`{name}` needs a value"))
            };
            let origin = &mut wanted.origin;
            match name {
                "--version" | "--vers" => origin.version = Some(value()?),
                "--registry" | "--index" => origin.registry = vec![name.to_owned(), value()?],
                "--git" => origin.git = Some(value()?),
                "--branch" => origin.revision = Some(format!("refs/heads/{}", value()?)),
                "--tag" => origin.revision = Some(format!("refs/tags/{}", value()?)),
                "--rev" => origin.revision = Some(value()?),
                "--path" => origin.path = Some(files::normalize(value()?.as_ref())?),
                "--root" => {
                    wanted.rest.extend([name.into(), std::path::absolute(value()?)?.into()])
                }
                "--" => {}
                _ if !name.starts_with('-') => wanted.crates.push(text.into_owned()),
                _ => {
                    wanted.rest.push(word.clone());
                    if attached.is_none() && OPTIONS_WITH_VALUE.contains(&name) {
                        let is_value =
                            |next: &&OsString| !next.as_encoded_bytes().starts_with(b"-");
                        wanted.rest.extend(words.next_if(is_value).cloned());
                    }
                }
            }
        }
        Ok(wanted)
    }
}

pub fn install(args: &Args) -> Result<ExitCode> {
    if args.help || args.rest.iter().any(|word| word == "--list") {
        return child::replace_this_process(cargo::program(args).arg("install").args(&args.rest));
    }
    let wanted = Wanted::parse(&args.rest)?;
    let mut crates: Vec<_> = wanted.crates.iter().map(|name| Some(name.as_str())).collect();
    if crates.is_empty() {
        ensure!(
            wanted.origin.git.is_some() || wanted.origin.path.is_some(),
            "there is nothing to install\nhelp: name a crate, or use `--path .` for this project"
        );
        crates.push(None);
    }
    let home = config::cargo_home().context("cannot find cargo's home folder")?;
    let args = independent_of_current_folder(args, &home)?;
    // Cargo reports paths as the system gives them, with links resolved.
    let home = env::current_dir()?;
    for name in crates {
        let work = WorkFolder::new(&home, &format!("{name:?} {:?}", wanted.origin))?;
        let status = install_one(&args, &wanted, name, &work.path);
        // Windows does not delete a process's current folder.
        env::set_current_dir(&home)?;
        // A program may read files from where it was built, and a tree of links still leads to them.
        if wanted.origin.path.is_none() || !args.locked {
            let _ = fs::remove_dir_all(&work.path);
        }
        let status = status?;
        if !status.success() {
            child::exit_like(status);
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Like cargo, the tool reads the configuration that is around the program, not around the user.
fn independent_of_current_folder(args: &Args, home: &Path) -> Result<Args> {
    let mut args = args.clone();
    for file in args.config.iter_mut().filter(|value| Path::new(value).is_file()) {
        *file = std::path::absolute(&file)?.to_string_lossy().into_owned();
    }
    for name in ["CARGO_HOME", "CARGO_INSTALL_ROOT", "CARGO_TARGET_DIR"] {
        if let Some(path) = env::var_os(name).and_then(|path| std::path::absolute(path).ok()) {
            // SAFETY: The tool has one thread.
            unsafe { env::set_var(name, path) };
        }
    }
    fs::create_dir_all(home).and_then(|()| env::set_current_dir(home))?;
    Ok(args)
}

fn install_one(
    args: &Args,
    wanted: &Wanted,
    name: Option<&str>,
    work: &Path,
) -> Result<ExitStatus> {
    let source = wanted.origin.get(&Cargo::new(args)?, name, work)?;
    env::set_current_dir(&source.folder)?;
    let mut args = args.clone();
    args.target_dir = args.target_dir.or(source.target_dir);
    // A published lock file may be out of date, which is no fault of the user's.
    let keeps_lock = std::mem::take(&mut args.locked);
    let mut project = Project::find(&args)?;
    let (package, folder) = choose_package(&project.metadata, name, &source.folder)?;
    // Like cargo, go by the lock file beside the manifest, and only if asked to.
    let (beside, absent) = (project.root.join("Cargo.lock"), work.join("Cargo.lock"));
    project.lock = if keeps_lock { beside.clone() } else { absent.clone() };

    let state = project.lock_state()?;
    let setup = Setup::new(&project, prepare::baseline(&project)?, &[&package])?;
    let mut command = cargo::program(&args);
    command.args(["install", "--path"]).arg(folder).arg("--target-dir").arg(&project.target);
    command.args(args.config.iter().chain(&setup.settings).flat_map(|value| ["--config", value]));
    command.envs(source.install_root.map(|root| ("CARGO_INSTALL_ROOT", root)));
    let is_copy = project.root.starts_with(work);
    if is_copy {
        files::write(&beside, &files::read(&setup.lock)?)?;
    }
    if is_copy || project.cargo.installs_with_any_lock_file() {
        project.cargo.use_lock_file(command.arg("--locked"), &setup.lock);
    } else {
        project.cargo.resolve(&project.manifest, &absent, &setup.settings)?;
        graph::check_replaced(&Lockfile::read(&absent)?, "install with `--locked`")?;
    }
    drop(state);
    if wanted.origin.path.is_none() {
        command.env("RUSTC_WORKSPACE_WRAPPER", own_name::create(QUIET_COMPILER, work)?);
    }
    let status = child::run(command.args(&wanted.rest))?;
    if status.code() == Some(FAILURE.into()) {
        setup.failure_notes.iter().for_each(say);
    }
    Ok(status)
}

/// The member with that name, or else the one at `folder`, or else the only one with a program.
fn choose_package(
    metadata: &Metadata,
    name: Option<&str>,
    folder: &Path,
) -> Result<(String, PathBuf)> {
    let members = || metadata.packages.iter();
    let programs: Vec<_> = members().filter(|it| it.targets.iter().any(|t| t.is_bin())).collect();
    let name = name.and_then(|name| name.split('@').next()).map(|name| name.replace('_', "-"));
    let chosen = match &name {
        Some(name) => members().find(|it| it.name.replace('_', "-").eq_ignore_ascii_case(name)),
        None => members()
            .find(|it| it.manifest_path == folder.join("Cargo.toml"))
            .filter(|it| programs.contains(it) || programs.is_empty())
            .or_else(|| programs.first().copied().filter(|_| programs.len() == 1)),
    };
    let Some(member) = chosen else {
        let names: Vec<_> = programs.iter().map(|member| member.name.as_str()).collect();
        bail!("cannot tell which package to install\nhelp: name one of: {}", names.join(", "));
    };
    Ok((member.name.to_string(), member.manifest_path.with_file_name("").into()))
}

/// A folder in cargo's home, for one install. Its path is the same each time, so builds are reused.
#[derive(Debug)]
struct WorkFolder {
    path: PathBuf,
    _in_use: fs::File,
}

impl WorkFolder {
    fn new(home: &Path, purpose: &str) -> Result<Self> {
        let parent = home.join("unstall").join("install");
        let path = parent.join(files::digest([purpose.as_bytes()]));
        let failed = || format!("cannot write to {}", parent.display());
        let in_use = fs::create_dir_all(&parent)
            .and_then(|()| fs::File::create(path.with_extension("lock")))
            .with_context(failed)?;
        // Like cargo, carry on where the file system has no locks.
        let _ = in_use.lock();
        // One may be left from an earlier run. This deletes links, and not what they point to.
        let _ = fs::remove_dir_all(&path);
        fs::create_dir(&path).with_context(failed)?;
        Ok(Self { path, _in_use: in_use })
    }
}
