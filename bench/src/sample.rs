//! One sample in a process of its own: both the child's side and the parent's.
//!
//! The child prints a line of `name value` for each figure, and exits with success.

use std::io::{self, Read, Write};
use std::process::{self, Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, panic, thread};

use crate::case::{Case, mimalloc};
use crate::workloads::{self, Settings};

/// The child keeps its own deadline. The parent steps in this much later, if that has failed too.
const GRACE: Duration = Duration::from_secs(5);

/// The figures by metric name, or why there are none.
pub type Sample = Result<Vec<(String, f64)>, String>;

/// Takes a sample in this process.
pub fn take_here(case: Case, settings: Settings) -> io::Result<()> {
    exit_on_panic_or_after(case.deadline(settings.window))?;
    if case.workload.mimalloc
        && !std::fs::read_to_string("/proc/self/maps")?.contains("libmimalloc")
    {
        return Err(io::Error::other("this row needs mimalloc; name it in LD_PRELOAD"));
    }
    let figures = workloads::run(case, settings)?;
    let mut output = io::stdout().lock();
    figures.iter().try_for_each(|(metric, value)| writeln!(output, "{} {value}", metric.name()))
}

pub fn exit_on_panic_or_after(deadline: Duration) -> io::Result<()> {
    // Runtimes catch the panics of tasks, and a failed check must not go unnoticed.
    let report_panic = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        report_panic(info);
        process::exit(1);
    }));
    thread::Builder::new().name("deadline".into()).spawn(move || {
        thread::sleep(deadline);
        eprintln!("error: no result within {deadline:.0?}");
        process::exit(1);
    })?;
    Ok(())
}

/// Takes a sample in a fresh process.
pub fn take_in_child(case: Case, settings: Settings) -> Sample {
    let mut command = this_program()?;
    command
        .args(["one", case.workload.name, case.peer.name()])
        .args(["--seconds", &settings.window.as_secs_f64().to_string()])
        .args(["--workers", &case.workload.workers.to_string()])
        .args(["--speed", &settings.speed.0.to_string()]);
    if case.workload.mimalloc {
        command.envs(mimalloc().map(|path| ("LD_PRELOAD", path)));
    }
    figures_of(command, case.deadline(settings.window))
}

pub fn this_program() -> Result<Command, String> {
    env::current_exe().map(Command::new).map_err(|error| error.to_string())
}

/// Runs a child whose own deadline is `deadline`.
pub fn figures_of(command: Command, deadline: Duration) -> Sample {
    parse(&run(command, deadline + GRACE).map_err(|error| error.to_string())?)
}

/// Returns the standard output of a command that succeeded in time.
fn run(mut command: Command, deadline: Duration) -> io::Result<String> {
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    output_of(&mut command.spawn()?, deadline)
}

/// The same for a child that has started, with its output piped.
pub fn output_of(child: &mut Child, deadline: Duration) -> io::Result<String> {
    let output = read_in_background(child.stdout.take().expect("the output is piped"));
    let errors = child.stderr.take().map(read_in_background);

    // The output ends when the child does. Waiting for that, unlike polling, takes no CPU from it.
    let Ok(output) = output.recv_timeout(deadline) else {
        child.kill()?;
        child.wait()?;
        return Err(io::Error::other(format!("killed after {deadline:.0?} without a result")));
    };
    let status = child.wait()?;
    if !status.success() {
        let errors = errors.and_then(|it| it.recv_timeout(GRACE).ok()?.ok()).unwrap_or_default();
        return Err(io::Error::other(format!("{} ({status})", errors.trim())));
    }
    output
}

fn read_in_background(pipe: impl Read + Send + 'static) -> mpsc::Receiver<io::Result<String>> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(io::read_to_string(pipe)));
    receiver
}

fn parse(output: &str) -> Sample {
    let figure = |line: &str| {
        let (name, value) = line.split_once(' ')?;
        Some((name.to_owned(), value.parse().ok().filter(|value: &f64| value.is_finite())?))
    };
    let figures: Option<Vec<_>> = output.lines().map(figure).collect();
    figures.filter(|all| !all.is_empty()).ok_or_else(|| format!("unreadable output {output:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_finite_figures_are_read() {
        assert_eq!(parse("p99_ns 12.5\n"), Ok(vec![("p99_ns".into(), 12.5)]));
        for output in ["", "p99_ns NaN\n", "p99_ns inf\n", "p99_ns 1\nnoise\n"] {
            assert!(parse(output).is_err(), "{output:?}");
        }
    }

    #[cfg(unix)]
    #[test]
    fn a_child_that_fails_or_hangs_gives_no_output() {
        let error = |script, deadline| {
            let mut command = Command::new("sh");
            command.args(["-c", script]);
            run(command, deadline).unwrap_err().to_string()
        };
        let failure = error("echo p99_ns 1; echo broken >&2; exit 3", Duration::from_secs(60));
        assert_eq!(failure, "broken (exit status: 3)");
        let hang = error("echo p99_ns 1; exec sleep 60", Duration::from_millis(50));
        assert_eq!(hang, "killed after 50ms without a result");
    }
}
