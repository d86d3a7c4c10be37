//! The process's socket, `unstall-UID/PID.sock` in the folder for temporary files.
//!
//! Three things keep other users out: the folder's mode, the socket's, and a look at each client's user.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{env, process, thread};

use super::{procfs, seccomp};

/// No event tells that a descriptor has become free.
const WHILE_SHORT: Duration = Duration::from_millis(250);

pub(crate) type Stream = UnixStream;

#[derive(Debug)]
pub(crate) struct Listener {
    socket: UnixListener,
    path: PathBuf,
    is_closed: AtomicBool,
    /// The status file of the thread that made it, and the seccomp filters that it had then.
    filters: Option<(OwnedFd, u32)>,
}

fn own_user() -> libc::uid_t {
    // SAFETY: the call takes no argument.
    unsafe { libc::geteuid() }
}

impl Listener {
    /// A filter that the program has installed may kill on these calls, unless the program `asks` for them.
    pub(crate) fn bind(asks: bool) -> io::Result<Self> {
        if !asks && seccomp::guess() == Some(false) {
            let problem =
                "its seccomp filter may forbid a socket; if not, call `Builder::inspect(true)`";
            return Err(io::Error::new(ErrorKind::PermissionDenied, problem));
        }
        let folder = std::path::absolute(env::temp_dir())?.join(format!("unstall-{}", own_user()));
        let path = folder.join(format!("{}.sock", process::id()));
        let bind = || {
            make_private(&folder)?;
            remove_stale(&folder, &path);
            let socket = UnixListener::bind(&path)?;
            fs::set_permissions(&path, Permissions::from_mode(0o600)).map(|()| socket)
        };
        let socket = bind().map_err(|error: io::Error| {
            let help = "`TMPDIR` chooses the folder";
            io::Error::new(error.kind(), format!("cannot listen at {path:?}: {error}; {help}"))
        })?;
        let status = procfs::open(c"/proc/thread-self/status").ok();
        let filters =
            status.and_then(|file| procfs::count_filters(file.as_fd()).map(|count| (file, count)));
        Ok(Self { socket, path, is_closed: AtomicBool::new(false), filters })
    }

    /// Waits for a client that may connect. `None` once there will be no more.
    pub(crate) fn accept(&self) -> Option<Stream> {
        while !self.is_closed.load(Relaxed) {
            match self.socket.accept().map_err(|error| error.raw_os_error()) {
                Ok((stream, _))
                    if user_of(&stream).is_some_and(|it| it == 0 || it == own_user()) =>
                {
                    return Some(stream);
                }
                Ok(_) | Err(Some(libc::ECONNABORTED)) => {}
                Err(Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM | libc::ENOBUFS)) => {
                    thread::sleep(WHILE_SHORT);
                }
                Err(_) => break,
            }
        }
        None
    }

    /// Removes the file, and ends [`Self::accept`]. A forked child must not call it.
    ///
    /// If a filter has come since, it leaves the file for the next process to remove.
    pub(crate) fn close(&self) {
        let has_grown =
            |(file, then): &(OwnedFd, u32)| procfs::count_filters(file.as_fd()) > Some(*then);
        if !self.is_closed.swap(true, Relaxed) && !self.filters.as_ref().is_some_and(has_grown) {
            let _ = fs::remove_file(&self.path);
            // SAFETY: the call takes no pointer.
            unsafe { libc::shutdown(self.socket.as_raw_fd(), libc::SHUT_RDWR) };
        }
    }
}

fn make_private(folder: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    let found = fs::symlink_metadata(folder)?;
    let is_private = found.is_dir() && found.uid() == own_user() && found.mode() & 0o077 == 0;
    let problem = "its folder is not this user's alone";
    is_private.then_some(()).ok_or_else(|| io::Error::new(ErrorKind::PermissionDenied, problem))
}

/// Removes the sockets of processes that were killed. An id alone proves nothing, since containers may share
/// the folder.
fn remove_stale(folder: &Path, own: &Path) {
    let is_stale = |path: &PathBuf| {
        let process = Path::new("/proc").join(path.file_stem().unwrap_or_default());
        path.extension().is_some_and(|it| it == "sock")
            && (path == own || !process.exists())
            && UnixStream::connect(path).is_err_and(|it| it.kind() == ErrorKind::ConnectionRefused)
    };
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(is_stale).for_each(|path| _ = fs::remove_file(path));
}

fn user_of(stream: &UnixStream) -> Option<libc::uid_t> {
    let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
    let (at, mut length) = ((&raw mut peer).cast(), size_of::<libc::ucred>() as libc::socklen_t);
    // SAFETY: `peer` is valid for a write of that length.
    let failed = unsafe {
        libc::getsockopt(stream.as_raw_fd(), libc::SOL_SOCKET, libc::SO_PEERCRED, at, &mut length)
    };
    (failed == 0).then_some(peer.uid)
}
