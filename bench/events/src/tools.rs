//! Builds the copy of this program that is counted, and runs it under a tool.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use crate::Result;
use crate::sample::Tally;
use crate::workloads::Event;

/// Fails unless each tool is installed.
pub fn require(tools: &[&str]) -> Result<()> {
    if !cfg!(target_os = "linux") {
        return Err("counting needs Linux, for valgrind and perf".into());
    }
    let runs =
        |tool| Command::new(tool).arg("--version").output().is_ok_and(|it| it.status.success());
    let missing: Vec<&str> = tools.iter().copied().filter(|&tool| !runs(tool)).collect();
    if missing.is_empty() {
        Ok(())
    } else {
        Err(format!("install {}", missing.join(" and ")).into())
    }
}

/// A build of this program in which taking a lock is a call.
pub struct Sampler {
    target: PathBuf,
}

impl Sampler {
    pub fn build(most_workers: usize) -> Result<Self> {
        allow_descriptors(most_workers)?;
        let package = Path::new(env!("CARGO_MANIFEST_DIR"));
        let root = package.ancestors().nth(2).ok_or("the package is outside its workspace")?;
        let target = root.join("target/count");
        let flags = env::var("RUSTFLAGS").unwrap_or_default() + " --cfg unstall_count";
        let built = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
            .args(["build", "--release", "-p", env!("CARGO_PKG_NAME"), "--target-dir"])
            .arg(&target)
            .env("RUSTFLAGS", flags)
            .current_dir(root)
            .status()
            .map_err(|error| format!("cannot run cargo: {error}"))?;
        if !built.success() {
            return Err("the copy with `--cfg unstall_count` did not build".into());
        }
        Ok(Self { target })
    }

    /// A directory for one sample's files, which is removed with the value.
    pub fn scratch(&self) -> Result<Scratch> {
        let path = self.target.join(format!("scratch-{}", std::process::id()));
        // An interrupted run may have had the same id.
        _ = fs::remove_dir_all(&path);
        fs::create_dir(&path)?;
        Ok(Scratch(path))
    }

    pub fn profile_path(&self, event: Event, workers: usize) -> PathBuf {
        self.target.join(format!("callgrind.out.{event}-{workers}"))
    }

    /// Runs one sample under `tool`, in `scratch`.
    pub fn run(
        &self,
        tool: &mut Command,
        scratch: &Scratch,
        event: Event,
        workers: usize,
    ) -> Result<Tally> {
        let name = tool.get_program().display().to_string();
        let output = tool
            .arg(self.target.join("release").join(env!("CARGO_PKG_NAME")))
            .args(["--sample", &name, &event.to_string(), &workers.to_string()])
            .current_dir(&scratch.0)
            .stdin(Stdio::null())
            .output()?;
        let sample = format!("{event} on {workers} workers under {name}");
        let tally = Tally::parse(&String::from_utf8_lossy(&output.stdout));
        let Some(tally) = tally.filter(|_| output.status.success()) else {
            let (status, errors) = (output.status, String::from_utf8_lossy(&output.stderr));
            return Err(format!("{sample} failed ({status}):\n{errors}").into());
        };
        if tally.stray_hand_offs > 0 {
            eprintln!("note: {sample} includes {} unplanned hand-offs", tally.stray_hand_offs);
        }
        Ok(tally)
    }
}

pub struct Scratch(pub PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

/// Raises the limit that the samples inherit. Under valgrind they cannot raise it themselves.
#[cfg(unix)]
fn allow_descriptors(workers: usize) -> Result<()> {
    // A poller holds four, and all pollers together stay under a sixteenth of the limit.
    let wanted = (workers as u64 + 16) * 4 * 16;
    let limit = rlimit::increase_nofile_limit(wanted)?;
    if limit < wanted {
        eprintln!(
            "note: {workers} pollers need a limit of {wanted} descriptors, and it is {limit}"
        );
    }
    Ok(())
}

#[cfg(not(unix))]
fn allow_descriptors(_workers: usize) -> Result<()> {
    Ok(())
}
