//! Finds a process's socket, and exchanges lines with it.

use std::fs;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
#[cfg(not(unix))]
use std::net::TcpStream as Stream;
#[cfg(unix)]
use std::os::unix::net::UnixStream as Stream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::inert;

/// Longer than the program takes for any dump.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Connection(BufReader<Stream>);

#[derive(Deserialize)]
struct Refusal {
    error: String,
}

impl Connection {
    pub fn open(process: u32) -> Result<Self> {
        ensure!(
            cfg!(target_os = "linux"),
            "`inspect` needs Linux\nhelp: elsewhere, a program can print `handle.dump().await`"
        );
        let folder = Path::new("/proc").join(process.to_string());
        let status = fs::read(folder.join("status"))
            .with_context(|| format!("there is no process {process}"))?;
        let status = String::from_utf8_lossy(&status);
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
        let is_stopped = field("State:").is_some_and(|it| it.trim_start().starts_with(['T', 't']));
        ensure!(
            !is_stopped,
            "process {process} is stopped, so it cannot answer\nhelp: let it go on first"
        );
        // In a container, it knows itself by another id, and has another root.
        let own_id = field("NSpid:").and_then(|ids| ids.split_whitespace().last()?.parse().ok());
        let sockets = fs::read(folder.join("net/unix")).unwrap_or_default();
        let sockets = String::from_utf8_lossy(&sockets);
        let mut error = None;
        for path in bound_paths(&sockets, own_id.unwrap_or(process)) {
            for path in [folder.join("root").join(&path[1..]), path.into()] {
                match connect(&path, process) {
                    Ok(stream) => return Ok(Self(BufReader::new(stream))),
                    Err(failure) => error = Some((failure, path)),
                }
            }
        }
        let Some((error, path)) = error else {
            bail!(
                "process {process} does not allow inspection, or does not run on unstall\n\
                 help: start it with `cargo unstall run`, or with UNSTALL_INSPECT=on set, or call \
                 `Builder::inspect(true)`"
            );
        };
        let help = match error.kind() {
            ErrorKind::PermissionDenied => "\nhelp: only its own user and root may inspect it",
            _ => "",
        };
        bail!("cannot reach process {process} at {path:?}: {error}{help}")
    }

    /// Returns `None` if the program has ended.
    pub fn ask(&mut self, request: &str) -> Result<Option<String>> {
        // After a refusal this fails, and the reason is still there to read.
        let _ = self.0.get_mut().write_all(format!("{request}\n").as_bytes());
        let mut line = String::new();
        self.0.get_ref().set_read_timeout(Some(PATIENCE))?;
        match self.0.read_line(&mut line) {
            Err(error) if error.kind() == ErrorKind::ConnectionReset => {}
            read => _ = read.context("the program does not answer")?,
        }
        if let Ok(Refusal { error }) = serde_json::from_str(&line) {
            bail!("the program refuses: {}", inert(&error));
        }
        Ok(line.strip_suffix('\n').map(str::to_owned))
    }
}

/// The runtime's sockets for a process of that id, in the kernel's list of all Unix sockets.
fn bound_paths(sockets: &str, id: u32) -> impl Iterator<Item = &str> {
    let paths = sockets.lines().filter_map(|line| Some(&line[line.find(" /")? + 1..]));
    paths.filter(move |path| {
        let folder = path.strip_suffix(&format!("/{id}.sock")).and_then(|it| it.rsplit('/').next());
        folder.is_some_and(|folder| folder.starts_with("unstall-"))
    })
}

/// Anybody can bind a path of that form, so this checks who listens there.
#[cfg(target_os = "linux")]
fn connect(path: &Path, process: u32) -> io::Result<Stream> {
    use std::os::fd::AsRawFd;

    let (stream, mut peer) = (Stream::connect(path)?, libc::ucred { pid: 0, uid: 0, gid: 0 });
    let (at, mut length) = ((&raw mut peer).cast(), size_of::<libc::ucred>() as libc::socklen_t);
    // SAFETY: `peer` is valid for a write of that length. A failure leaves it as it is.
    unsafe {
        libc::getsockopt(stream.as_raw_fd(), libc::SOL_SOCKET, libc::SO_PEERCRED, at, &mut length)
    };
    let is_its_own = peer.pid.cast_unsigned() == process;
    is_its_own.then_some(stream).ok_or_else(|| io::Error::other("another process listens there"))
}

#[cfg(not(target_os = "linux"))]
fn connect(_: &Path, _: u32) -> io::Result<Stream> {
    Err(ErrorKind::Unsupported.into())
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_processes_own_path_is_found() {
        let line = |path| format!("0000: 00000002 00000000 00010000 0001 01  4711 {path}\n");
        let paths =
            ["/my tmp/unstall-0/17.sock", "/tmp/unstall-0/117.sock", "/run/17.sock", "@x", ""];
        let sockets = String::from_iter(paths.map(line));
        assert_eq!(Vec::from_iter(super::bound_paths(&sockets, 17)), paths[..1]);
    }
}
