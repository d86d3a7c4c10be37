//! What the real programs ask of Linux. Elsewhere they stop before they get here.

pub use self::calls::*;

#[cfg(target_os = "linux")]
mod calls {
    use std::net::TcpStream;
    use std::os::fd::AsRawFd;
    use std::os::unix::process::CommandExt;
    use std::path::Path;
    use std::process::Command;
    use std::time::Duration;
    use std::{io, ptr};

    fn checked(result: libc::c_int) -> io::Result<()> {
        if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    pub fn link(original: &Path, link: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(original, link)
    }

    /// Waits until the file system of `folder` has written everything.
    pub fn flush(folder: &Path) -> io::Result<()> {
        let folder = std::fs::File::open(folder)?;
        // SAFETY: the call takes no pointer.
        checked(unsafe { libc::syncfs(folder.as_raw_fd()) })
    }

    /// The child will not outlive the calling thread, however that ends.
    pub fn end_with_parent(command: &mut Command) {
        let signal = libc::SIGKILL as libc::c_ulong;
        // SAFETY: the closure makes one system call, which takes only integers.
        unsafe { command.pre_exec(move || checked(libc::prctl(libc::PR_SET_PDEATHSIG, signal))) };
    }

    /// Acknowledges what has come. Otherwise a server that writes an answer in two parts, without
    /// `TCP_NODELAY`, waits 40 ms for the first to be acknowledged.
    pub fn acknowledge(socket: &TcpStream) -> io::Result<()> {
        let (on, size): (libc::c_int, _) = (1, size_of::<libc::c_int>() as libc::socklen_t);
        let (socket, on) = (socket.as_raw_fd(), ptr::from_ref(&on).cast());
        // SAFETY: `on` is valid for a read of `size` bytes.
        checked(unsafe {
            libc::setsockopt(socket, libc::IPPROTO_TCP, libc::TCP_QUICKACK, on, size)
        })
    }

    /// Waits until a socket can be read, and tells which can. Unlike mio's, the limit is exact.
    pub fn readable<'a>(
        sockets: impl Iterator<Item = &'a TcpStream>,
        limit: Duration,
    ) -> io::Result<Vec<bool>> {
        let entry =
            |it: &TcpStream| libc::pollfd { fd: it.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        let mut entries: Vec<_> = sockets.map(entry).collect();
        // SAFETY: a `timespec` is integers, and `entries` is valid for writes over its length.
        let result = checked(unsafe {
            let mut time: libc::timespec = std::mem::zeroed();
            (time.tv_sec, time.tv_nsec) = (limit.as_secs() as _, limit.subsec_nanos() as _);
            libc::ppoll(entries.as_mut_ptr(), entries.len() as _, &time, ptr::null())
        });
        match result {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => Err(error),
            _ => Ok(entries.iter().map(|it| it.revents != 0).collect()),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod calls {
    use std::io::{self, ErrorKind::Unsupported};
    use std::net::TcpStream;
    use std::path::Path;
    use std::process::Command;
    use std::time::Duration;

    pub fn link(_: &Path, _: &Path) -> io::Result<()> {
        Err(Unsupported.into())
    }

    pub fn flush(_: &Path) -> io::Result<()> {
        Err(Unsupported.into())
    }

    pub fn end_with_parent(_: &mut Command) {}

    pub fn acknowledge(_: &TcpStream) -> io::Result<()> {
        Err(Unsupported.into())
    }

    pub fn readable<'a>(
        _: impl Iterator<Item = &'a TcpStream>,
        _: Duration,
    ) -> io::Result<Vec<bool>> {
        Err(Unsupported.into())
    }
}
