//! Calls the cargo that the user would have called.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use cargo_metadata::semver::Version;
use cargo_metadata::{Metadata, MetadataCommand};

use crate::args::Args;
use crate::config::{self, Config, setting};
use crate::third_party;

/// Cargo 1.95 and 1.96 have `resolver.lockfile-path`, but accept it only as a nightly cargo would.
/// This variable tells cargo alone that it is one. `RUSTC_BOOTSTRAP` would tell the compiler and
/// every build script too. It is cargo's private switch, and is set for no later release.
const CHANNEL: &str = "__CARGO_TEST_CHANNEL_OVERRIDE_DO_NOT_USE_THIS";

#[derive(Debug)]
pub struct Cargo<'a> {
    pub args: &'a Args,
    pub config: Config,
    pub host: String,
    version: Version,
    /// Whether `resolver.lockfile-path` needs a flag, as it does before cargo 1.97.
    is_lockfile_path_unstable: bool,
}

impl<'a> Cargo<'a> {
    pub fn new(args: &'a Args) -> Result<Self> {
        let about = output(program(args).arg("-vV"))?;
        let field = |name| about.lines().find_map(|line| line.strip_prefix(name));
        let unknown = || format!("`cargo -vV` printed something unexpected: {about}");
        let version = field("release: ").and_then(|v| v.parse().ok()).with_context(unknown)?;
        // Any cargo can take unstall out again.
        if args.command != "remove" {
            check_version(&version, &args.command)?;
        }
        let host = field("host: ").with_context(unknown)?.to_owned();
        let flags = output(program(args).args(["-Z", "help"]))?;
        let is_lockfile_path_unstable = flags.contains("lockfile-path");
        Ok(Self { args, config: Config::read(args), host, version, is_lockfile_path_unstable })
    }

    pub fn is_offline(&self) -> bool {
        self.args.offline || self.config.is_on(&["net", "offline"])
    }

    /// Whether `cargo install` follows `resolver.lockfile-path`. It stopped when that became stable.
    pub fn installs_with_any_lock_file(&self) -> bool {
        self.is_lockfile_path_unstable
    }

    fn accepts_unstable_flags(&self) -> bool {
        ["nightly", "dev"].contains(&self.version.pre.as_str())
            || env::var_os("RUSTC_BOOTSTRAP").is_some_and(|value| value == "1")
    }

    /// The user's `resolver.lockfile-path`, if plain cargo would follow it.
    pub fn configured_lock_file(&self) -> Option<PathBuf> {
        let has_flag = self.args.unstable.iter().any(|flag| flag == "lockfile-path")
            || self.config.is_on(&["unstable", "lockfile-path"]);
        let applies =
            !self.is_lockfile_path_unstable || (has_flag && self.accepts_unstable_flags());
        self.config.path(&["resolver", "lockfile-path"]).filter(|_| applies)
    }

    /// A command for the tool's own use, with the user's choice of sources and settings.
    pub fn command(&self, name: &str, manifest: Option<&Path>) -> Command {
        let mut command = program(self.args);
        command.args([name, "--color=never"]);
        command.args(self.args.offline.then_some("--offline"));
        command.args(self.args.config.iter().flat_map(|value| ["--config", value]));
        command.args(self.args.unstable.iter().flat_map(|value| ["-Z", value]));
        if let Some(manifest) = manifest {
            command.arg("--manifest-path").arg(manifest);
        }
        command
    }

    /// Like [`Self::command`], but out of reach of the project's `.cargo/config.toml`.
    pub fn command_outside_project(&self, name: &str, manifest: &Path) -> Result<Command> {
        let home = config::cargo_home().context("cannot find cargo's home folder")?;
        let mut command = program(self.args);
        command.args([name, "--color=never", "--manifest-path"]).arg(manifest);
        command.env("CARGO_HOME", &home).current_dir(home);
        Ok(command)
    }

    /// Makes `command` read and write `lock` in place of the workspace's `Cargo.lock`.
    pub fn use_lock_file(&self, command: &mut Command, lock: &Path) {
        let path = setting(&["resolver", "lockfile-path"], &lock.to_string_lossy());
        command.args(["--config", &path]);

        if self.is_lockfile_path_unstable {
            command.args(["--config", "unstable.lockfile-path=true"]);
            if !self.accepts_unstable_flags() {
                command.env(CHANNEL, "nightly");
            }
        }
    }

    /// Brings `lock` up to date with `manifest` as a build would, but downloads no crate.
    pub fn resolve(&self, manifest: &Path, lock: &Path, settings: &[String]) -> Result<()> {
        let mut command = self.command("update", Some(manifest));
        command.arg("--workspace").args(settings.iter().flat_map(|value| ["--config", value]));
        self.use_lock_file(&mut command, lock);
        output(&mut command).map(drop)
    }
}

fn check_version(version: &Version, command: &str) -> Result<()> {
    let needed = env!("CARGO_PKG_RUST_VERSION");
    ensure!(
        *version >= Version::parse(&format!("{needed}.0-0"))?,
        "unstall needs Rust {needed} or later, and this project's toolchain is {version}\n\
         help: choose a newer one, as in `cargo +stable unstall {command}`"
    );
    Ok(())
}

/// Cargo, with no argument yet.
pub fn program(args: &Args) -> Command {
    let mut command = match &args.toolchain {
        None => Command::new(third_party::real_cargo()),
        Some(toolchain) => {
            let mut command = Command::new("rustup");
            command.args(["run", toolchain, "cargo"]);
            command
        }
    };
    third_party::leave(command.env_remove("CARGO"));
    command
}

/// Runs `command` and returns what it printed. If it fails, its own message is the error.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot start {:?}", command.get_program()))?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let message = String::from_utf8_lossy(&output.stderr);
    match message.split_once("error: ") {
        Some((_progress, error)) => bail!("{}", error.trim_end()),
        None => bail!("the command ended with {}\n{}", output.status, message.trim_end()),
    }
}

/// Runs a `cargo metadata` command.
pub fn metadata(command: &mut Command) -> Result<Metadata> {
    let json = output(command.arg("--format-version=1"))?;
    MetadataCommand::parse(json).context("cannot read the output of `cargo metadata`")
}
