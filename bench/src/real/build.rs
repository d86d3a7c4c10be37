//! Builds each program with cargo and with this checkout's `cargo unstall`.
//!
//! All of it is under `real/` in the target folder: the tool in `tool/`, the compiled crates in
//! `shared/`, and for each program its `source/`, its `data/`, `release/` and `unstall/release/`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use super::{Program, system};
use crate::case::Peer;
use crate::report::setting::locked;

const BENCH: &str = env!("CARGO_MANIFEST_DIR");

/// For both sides, unless the environment says otherwise. The rest of the profile is the program's.
/// Without LTO a change to the runtime costs less to build, and a profiler needs the symbols.
const PROFILE: [(&str, &str); 3] = [
    ("CARGO_PROFILE_RELEASE_LTO", "false"),
    ("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "16"),
    ("CARGO_PROFILE_RELEASE_STRIP", "false"),
];

/// Only code that builds one of unstall's runtimes has this text.
const MARK_OF_UNSTALL: &[u8] = b"UNSTALL_WORKER_THREADS";

#[derive(Debug)]
pub enum Source {
    /// Built without its default features, and with the lock file that was published.
    Published { name: &'static str, version: &'static str },
    /// A package in this folder of `bench/`.
    Own(&'static str),
}

pub struct Builds {
    root: PathBuf,
}

impl Builds {
    /// Builds the binaries if `builds`, and checks that each is on the runtime of its side.
    pub fn prepare(programs: &[&Program], sides: &[Peer], builds: bool) -> io::Result<Self> {
        if !cfg!(target_os = "linux") {
            return Err(io::Error::other("the real programs need Linux"));
        }
        let this = env::current_exe()?;
        let target = this.ancestors().nth(2).ok_or_else(|| io::Error::other("no target folder"))?;
        let all = Self { root: target.join(super::NAME) };
        if builds {
            all.build(programs, sides)?;
        }
        for program in programs {
            sides.iter().try_for_each(|&side| check_runtime(&all.binary(program, side), side))?;
        }
        Ok(all)
    }

    pub fn binary(&self, program: &Program, side: Peer) -> PathBuf {
        let folder = if side == Peer::Unstall { "unstall/release" } else { "release" };
        self.root.join(program.name).join(folder).join(program.binary)
    }

    pub fn data(&self, program: &Program) -> PathBuf {
        self.root.join(program.name).join("data")
    }

    fn source(&self, program: &Program) -> PathBuf {
        self.root.join(program.name).join("source")
    }

    /// The name and version of the program's tokio.
    pub fn tokio(&self, program: &Program) -> io::Result<String> {
        let lock_file = fs::read_to_string(self.source(program).join("Cargo.lock"))?;
        Ok(locked(&lock_file, "tokio").unwrap_or_default())
    }

    fn build(&self, programs: &[&Program], sides: &[Peer]) -> io::Result<()> {
        let tool = self.root.join("tool");
        if sides.contains(&Peer::Unstall) {
            run(cargo()
                .args(["build", "--package", "cargo-unstall", "--target-dir"])
                .arg(&tool)
                .env("CARGO_PROFILE_DEV_DEBUG", "false")
                .current_dir(BENCH))?;
        }
        // The tool compiles in `unstall/` under cargo's build folder. With this link, a crate that
        // does not depend on tokio is compiled once. Cargo names the others by what they depend on.
        let shared = self.root.join("shared");
        if !shared.join("unstall").exists() {
            fs::create_dir_all(&shared)?;
            system::link(Path::new("."), &shared.join("unstall"))?;
        }
        for program in programs {
            self.fetch(program)?;
            for &side in sides {
                let mut command = cargo();
                if side == Peer::Unstall {
                    command = Command::new(tool.join("debug/cargo-unstall"));
                    command.arg("unstall");
                }
                run(command
                    .args(["build", "--release", "--no-default-features"])
                    .current_dir(self.source(program))
                    .env("CARGO_TARGET_DIR", self.root.join(program.name))
                    .env("CARGO_BUILD_BUILD_DIR", &shared)
                    .envs(PROFILE.into_iter().filter(|(name, _)| env::var_os(name).is_none())))?;
            }
        }
        Ok(())
    }

    /// Brings the program's source up to date, and moves its lock file to the newest tokio.
    fn fetch(&self, program: &Program) -> io::Result<()> {
        let original = match program.source {
            Source::Published { name, version } => download(name, version)?,
            Source::Own(folder) => Path::new(BENCH).join(folder),
        };
        copy_changes(&original, &self.source(program))?;
        let newest = format!("tokio {}", info("tokio")?);
        // An old lock file may hold tokio back, until what tokio depends on moves too.
        for more in [None, Some("--recursive")] {
            run(cargo()
                .args(["update", "--quiet", "tokio"])
                .args(more)
                .current_dir(self.source(program)))?;
            if self.tokio(program)? == newest {
                return Ok(());
            }
        }
        Err(io::Error::other(format!("cargo cannot move `{}` to {newest}", program.name)))
    }
}

fn check_runtime(binary: &Path, side: Peer) -> io::Result<()> {
    let fail = |why: String| io::Error::other(format!("{}: {why}", binary.display()));
    let bytes =
        fs::read(binary).map_err(|error| fail(format!("{error}; run without --no-build")))?;
    let is_on_unstall = bytes.windows(MARK_OF_UNSTALL.len()).any(|it| it == MARK_OF_UNSTALL);
    if is_on_unstall != (side == Peer::Unstall) {
        return Err(fail(format!("it was built for {}, but is on another runtime", side.name())));
    }
    Ok(())
}

/// Has cargo unpack a crate in its home, and returns its newest version.
fn info(package: &str) -> io::Result<String> {
    let text =
        run(cargo().args(["info", "--quiet", "--color=never", "--registry=crates-io", package]))?;
    // The line is `version: 1.2.3`, or `version: 1.2.3 (latest 1.3.0)`.
    let line = text.lines().find_map(|line| line.strip_prefix("version: "));
    let version = line.and_then(|it| {
        it.split([' ', ')']).rfind(|word| word.starts_with(|c: char| c.is_ascii_digit()))
    });
    version
        .map(String::from)
        .ok_or_else(|| io::Error::other(format!("cargo names no version of {package}")))
}

/// Returns the folder of a published crate.
fn download(name: &str, version: &str) -> io::Result<PathBuf> {
    let package = format!("{name}@{version}");
    info(&package)?;
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo"))).unwrap_or_default();
    let registries = fs::read_dir(home.join("registry/src"))?.flatten();
    let mut folders = registries.map(|it| it.path().join(format!("{name}-{version}")));
    folders
        .find(|it| it.is_dir())
        .ok_or_else(|| io::Error::other(format!("cargo did not unpack {package}")))
}

/// Leaves alone the files that are the same, so that cargo does not build them again.
fn copy_changes(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        let (from, to) = (from.join(&name), to.join(&name));
        if from.is_file() {
            let bytes = fs::read(from)?;
            if !fs::read(&to).is_ok_and(|old| old == bytes) {
                fs::write(to, bytes)?;
            }
        } else if name != "target" {
            copy_changes(&from, &to)?;
        }
    }
    Ok(())
}

fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or_else(|| OsString::from("cargo")))
}

/// Shows the command's messages, and returns its output.
fn run(command: &mut Command) -> io::Result<String> {
    let why = match command.stderr(Stdio::inherit()).output() {
        Ok(it) if it.status.success() => return Ok(String::from_utf8_lossy(&it.stdout).into()),
        Ok(it) => it.status.to_string(),
        Err(error) => error.to_string(),
    };
    Err(io::Error::other(format!("{command:?} failed: {why}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_binary_on_the_other_runtime_is_refused() {
        let has_unstall = env::current_exe().unwrap();
        check_runtime(&has_unstall, Peer::Unstall).unwrap();
        check_runtime(&has_unstall, Peer::Tokio).unwrap_err();
        check_runtime(&Path::new(BENCH).join("Cargo.toml"), Peer::Unstall).unwrap_err();
    }
}
