//! Runs cargo so that signals reach it and its exit status becomes the tool's.

use std::process::{Child, Command, ExitCode, ExitStatus};
use std::{io, process};

use anyhow::{Context, Result};

/// Runs `command` as the last thing that this process does.
pub fn replace_this_process(command: &mut Command) -> Result<ExitCode> {
    // With no process in between, even SIGKILL and SIGSTOP reach the program.
    #[cfg(unix)]
    return Err(std::os::unix::process::CommandExt::exec(command))
        .context("cannot start the command");
    #[cfg(not(unix))]
    exit_like(run(command)?)
}

/// Runs `command` to its end. Signals end the command, and this process outlives them.
pub fn run(command: &mut Command) -> Result<ExitStatus> {
    // The child starts first, so that it inherits the signals that this process was told to ignore.
    let mut child = command.spawn().context("cannot start cargo")?;
    wait(&mut child).context("cannot wait for cargo")
}

/// Ends this process in the way that the child ended.
pub fn exit_like(status: ExitStatus) -> ! {
    #[cfg(unix)]
    if let Some(signal) = std::os::unix::process::ExitStatusExt::signal(&status) {
        let _ = signal_hook::low_level::emulate_default_handler(signal);
        process::exit(128 + signal);
    }
    process::exit(status.code().unwrap_or(crate::FAILURE.into()))
}

#[cfg(unix)]
fn wait(child: &mut Child) -> io::Result<ExitStatus> {
    use libc::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    use signal_hook::iterator::SignalsInfo;
    use signal_hook::iterator::exfiltrator::WithRawSiginfo;

    let handled = [SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(handled)?;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        for signal in signals.wait().filter(|signal| signal.si_signo != SIGCHLD) {
            // SAFETY: The kernel fills in the sender for these signals, with zero for itself.
            let is_from_kernel = unsafe { signal.si_pid() } == 0;
            // A terminal sends these to the child too, and a second Ctrl-C often means "stop now".
            if is_from_kernel && [SIGINT, SIGQUIT].contains(&signal.si_signo) {
                continue;
            }
            // SAFETY: `kill` takes no pointer. The child has not been reaped, so the id is its own.
            unsafe { libc::kill(child.id().cast_signed(), signal.si_signo) };
        }
    }
}

#[cfg(windows)]
fn wait(child: &mut Child) -> io::Result<ExitStatus> {
    /// The console sends Ctrl-C to the child too, so this process only has to stay.
    extern "system" fn stay(_event: u32) -> i32 {
        1
    }
    // SAFETY: The handler has the right signature, and touches no state.
    unsafe { windows_sys::Win32::System::Console::SetConsoleCtrlHandler(Some(stay), 1) };
    child.wait()
}
