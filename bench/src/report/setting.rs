//! Where, when and with what a table was measured.

use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use crate::case::{Case, Peer};
use crate::suite::{Plan, Results};
use crate::workloads::{self, Kind};

const LOCK_FILE: &str = include_str!("../../../Cargo.lock");
/// Empty in a release build.
pub const DEBUG_WARNING: &str = if cfg!(debug_assertions) {
    "\n**This is a debug build: its figures mean nothing.**"
} else {
    ""
};
pub const NO_REAL_TIME: &str =
    "\nThe generator had no real-time priority, which lengthens every runtime's delays.";

pub fn describe(results: &Results, plan: Plan, took: Duration) -> String {
    let cases: Vec<Case> = results.0.iter().map(|(case, _)| *case).collect();
    let peers: Vec<_> = cases.iter().map(|case| case.peer).collect();
    let mut out = of_peers(&peers, took);
    #[cfg(target_os = "linux")]
    if cases.iter().any(|case| case.peer == Peer::Monoio) {
        let io_uring = crate::runtimes::monoio::Monoio::uses_io_uring();
        out += if io_uring { "\nmonoio ran on io_uring." } else { "\nmonoio ran on epoll." };
    }
    let has_generator = |case: &Case| {
        matches!(
            case.workload.kind,
            Kind::Mix(_) | Kind::FixedHttp(_) | Kind::Medium { .. } | Kind::Overload { .. }
        )
    };
    if cases.iter().any(has_generator) && !workloads::has_real_time() {
        out += NO_REAL_TIME;
    }
    if cfg!(tokio_unstable) {
        out += "\nEverything was built with `--cfg tokio_unstable`.";
    }
    out += DEBUG_WARNING;
    if plan.quick {
        out += "\n**This is a quick run: its samples are too short to quote.**";
    }
    out
}

/// The date, the machine and the versions.
pub fn of_peers(peers: &[Peer], took: Duration) -> String {
    let date = output("date", &["-u", "+%F"]).map(|it| format!(" on {it}")).unwrap_or_default();
    format!(
        "Measured{date} in {} s, on {}.\nVersions: {}.",
        took.as_secs(),
        machine(),
        versions(peers).join(", ")
    )
}

fn machine() -> String {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let cpu = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cpu = cpu.map_or(env::consts::ARCH, |(_, name)| name);
    let kind = if info.contains(" hypervisor") { "virtual cores" } else { "cores" };
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    // What follows the number names a build of the kernel.
    let kernel = kernel.split(['-', '+']).next().unwrap_or_default();
    format!("{cores} {kind} of {cpu}, {} {kernel}", env::consts::OS).trim().into()
}

/// Of unstall, the peers that ran and the compilers. What cannot be found out is left out.
fn versions(peers: &[Peer]) -> Vec<String> {
    let word = |text: String, index| text.split(' ').nth(index).map(String::from);
    let commit = output("git", &["-C", env!("CARGO_MANIFEST_DIR"), "rev-parse", "--short", "HEAD"]);
    let commit = commit.map(|it| format!(" at commit {it}")).unwrap_or_default();
    let mut versions = vec![format!("unstall {}{commit}", env!("CARGO_PKG_VERSION"))];

    let ran = |peer| peers.contains(&peer);
    let crates = [
        ("tokio", ran(Peer::Tokio) || ran(Peer::TokioLocal)),
        ("smol", ran(Peer::Smol)),
        ("nexus-async-rt", ran(Peer::Nexus)),
        ("monoio", ran(Peer::Monoio)),
        ("compio", ran(Peer::Compio)),
    ];
    versions.extend(
        crates.iter().filter(|(_, ran)| *ran).filter_map(|(name, _)| locked(LOCK_FILE, name)),
    );
    let rust = output("rustc", &["--version"]).and_then(|text| word(text, 1));
    versions.extend(rust.map(|it| format!("Rust {it}")));
    if ran(Peer::Go) {
        let go = output("go", &["version"]).and_then(|text| word(text, 2));
        versions.extend(go.map(|it| it.replacen("go", "Go ", 1)));
    }
    versions
}

/// A crate's name and version.
pub fn locked(lock_file: &str, name: &str) -> Option<String> {
    let heading = format!("name = \"{name}\"");
    let version = lock_file.lines().skip_while(|line| *line != heading).nth(1)?;
    Some(format!("{name} {}", version.split('"').nth(1)?))
}

fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}
