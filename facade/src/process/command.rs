//! Describing and starting a child process.

use std::ffi::OsStr;
use std::path::Path;
use std::process::{self, ExitStatus, Output, Stdio};
use std::{fmt, io};

use real_tokio::process as real;
use unstall::compat::start_bridge_thread;

use super::Child;

/// A builder for child processes, like [`std::process::Command`].
pub struct Command(real::Command);

impl Command {
    /// Begins a command that runs `program`.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Command {
        Command(real::Command::new(program))
    }

    /// Returns the standard library's command inside.
    pub fn as_std(&self) -> &process::Command {
        self.0.as_std()
    }

    /// Returns the standard library's command inside, for changing.
    pub fn as_std_mut(&mut self) -> &mut process::Command {
        self.0.as_std_mut()
    }

    /// Gives up the standard library's command inside. [`kill_on_drop`](Self::kill_on_drop) is lost.
    pub fn into_std(self) -> process::Command {
        self.0.into_std()
    }

    /// Adds an argument.
    pub fn arg<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Command {
        self.0.arg(arg);
        self
    }

    /// Adds several arguments.
    pub fn args<I, S>(&mut self, args: I) -> &mut Command
    where
        I: IntoIterator<Item = S>,
        S: AsRef<OsStr>,
    {
        self.0.args(args);
        self
    }

    /// Sets an environment variable.
    pub fn env<K: AsRef<OsStr>, V: AsRef<OsStr>>(&mut self, key: K, val: V) -> &mut Command {
        self.0.env(key, val);
        self
    }

    /// Sets several environment variables.
    pub fn envs<I, K, V>(&mut self, vars: I) -> &mut Command
    where
        I: IntoIterator<Item = (K, V)>,
        K: AsRef<OsStr>,
        V: AsRef<OsStr>,
    {
        self.0.envs(vars);
        self
    }

    /// Keeps an environment variable from the child.
    pub fn env_remove<K: AsRef<OsStr>>(&mut self, key: K) -> &mut Command {
        self.0.env_remove(key);
        self
    }

    /// Keeps all environment variables from the child, until more are set.
    pub fn env_clear(&mut self) -> &mut Command {
        self.0.env_clear();
        self
    }

    /// Sets the child's working directory.
    pub fn current_dir<P: AsRef<Path>>(&mut self, dir: P) -> &mut Command {
        self.0.current_dir(dir);
        self
    }

    /// Sets the child's standard input.
    pub fn stdin<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Command {
        self.0.stdin(cfg);
        self
    }

    /// Sets the child's standard output.
    pub fn stdout<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Command {
        self.0.stdout(cfg);
        self
    }

    /// Sets the child's standard error.
    pub fn stderr<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Command {
        self.0.stderr(cfg);
        self
    }

    /// Sets whether dropping the [`Child`] kills the process. By default it runs on.
    pub fn kill_on_drop(&mut self, kill_on_drop: bool) -> &mut Command {
        self.0.kill_on_drop(kill_on_drop);
        self
    }

    /// Returns what [`kill_on_drop`](Self::kill_on_drop) has set.
    pub fn get_kill_on_drop(&self) -> bool {
        self.0.get_kill_on_drop()
    }

    /// Starts the process.
    pub fn spawn(&mut self) -> io::Result<Child> {
        start_bridge_thread()?;
        self.0.spawn().map(Child::new)
    }

    /// Starts the process by calling `with`.
    #[cfg(tokio_unstable)]
    pub fn spawn_with(
        &mut self,
        with: impl FnOnce(&mut process::Command) -> io::Result<process::Child>,
    ) -> io::Result<Child> {
        start_bridge_thread()?;
        // tokio 1.47 asks for a `Fn`, though it calls it once.
        let with = std::cell::Cell::new(Some(with));
        self.0.spawn_with(|std| with.take().expect("tokio spawns once")(std)).map(Child::new)
    }

    /// Starts the process at once, and returns a future of its exit status.
    pub fn status(&mut self) -> impl Future<Output = io::Result<ExitStatus>> + use<> {
        let started = start_bridge_thread().map(|()| self.0.status());
        async { started?.await }
    }

    /// Starts the process at once, and returns a future of its exit status and all its output.
    pub fn output(&mut self) -> impl Future<Output = io::Result<Output>> + use<> {
        let started = start_bridge_thread().map(|()| self.0.output());
        async { started?.await }
    }
}

#[cfg(unix)]
impl Command {
    /// Sets the child's user.
    pub fn uid(&mut self, id: u32) -> &mut Command {
        self.0.uid(id);
        self
    }

    /// Sets the child's group.
    pub fn gid(&mut self, id: u32) -> &mut Command {
        self.0.gid(id);
        self
    }

    /// Sets the name that the child sees as its own.
    pub fn arg0<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Command {
        self.0.arg0(arg);
        self
    }

    /// Sets the child's process group. Zero makes a new one.
    pub fn process_group(&mut self, pgroup: i32) -> &mut Command {
        self.0.process_group(pgroup);
        self
    }

    /// Runs `f` in the child, between `fork` and `exec`.
    ///
    /// # Safety
    ///
    /// As for [`std::os::unix::process::CommandExt::pre_exec`].
    pub unsafe fn pre_exec<F>(&mut self, f: F) -> &mut Command
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        // SAFETY: the caller has made the same promise.
        unsafe { self.0.pre_exec(f) };
        self
    }
}

#[cfg(windows)]
impl Command {
    /// Adds text to the command line, without quoting it.
    pub fn raw_arg<S: AsRef<OsStr>>(&mut self, text_to_append_as_is: S) -> &mut Command {
        self.0.raw_arg(text_to_append_as_is);
        self
    }

    /// Sets the flags that are passed to `CreateProcess`.
    pub fn creation_flags(&mut self, flags: u32) -> &mut Command {
        self.0.creation_flags(flags);
        self
    }
}

impl From<process::Command> for Command {
    fn from(std: process::Command) -> Command {
        Command(std.into())
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
