//! A real program's process.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use super::{Trial, system};
use crate::print;

const TIME_TO_LISTEN: Duration = Duration::from_secs(10);
/// The environment is otherwise empty, since the programs take settings from it.
const PASSED_ON: [&str; 5] = ["UNSTALL_", "RUST_BACKTRACE", "LD_", "MALLOC_", "GLIBC_TUNABLES"];

/// Starts the program with two workers. Its errors go where ours do.
pub fn spawn(trial: &Trial<'_>, arguments: &[&str], output: Stdio) -> io::Result<Child> {
    let variables = env::vars_os()
        .filter(|(name, _)| PASSED_ON.iter().any(|it| name.to_string_lossy().starts_with(it)));
    let mut command = Command::new(trial.binary);
    command.args(arguments).env_clear().envs(variables).env("TOKIO_WORKER_THREADS", "2");
    system::end_with_parent(&mut command);
    let child = command.stdin(Stdio::null()).stdout(output).spawn()?;
    if trial.shows_process {
        print(&format!("pid {}\n", child.id()))?;
    }
    Ok(child)
}

/// Killed when dropped.
pub struct Server {
    child: Child,
    pub address: SocketAddr,
}

impl Server {
    pub fn free_address() -> io::Result<SocketAddr> {
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()
    }

    /// Returns once the server listens at `address`, as the arguments tell it to.
    pub fn start(trial: &Trial<'_>, address: SocketAddr, arguments: &[&str]) -> io::Result<Self> {
        let mut server = Self { child: spawn(trial, arguments, Stdio::null())?, address };
        let start = Instant::now();
        while let Err(error) = TcpStream::connect(address) {
            if let Some(status) = server.child.try_wait()? {
                return Err(io::Error::other(format!("the server ended ({status})")));
            }
            if start.elapsed() > TIME_TO_LISTEN {
                return Err(io::Error::other(format!("the server does not listen: {error}")));
            }
            thread::sleep(Duration::from_millis(10));
        }
        Ok(server)
    }

    pub fn cpu_time(&self) -> io::Result<Duration> {
        crate::workloads::server_cpu_time(Some(self.child.id()))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
