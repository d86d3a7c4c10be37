//! Many reads or writes in one system call, through io_uring.
//!
//! Every one has `MSG_DONTWAIT`, so the kernel completes it within the call that submits it. Between
//! calls the ring holds no operation, buffer or socket, and any thread may use it next.
//!
//! Some time after a ring is closed, the kernel interrupts a system call of each thread that has made or
//! used it. Those may be the program's own. So a ring that works is kept for the next runtime instead.

use std::os::fd::{AsRawFd, RawFd};
use std::sync::Mutex;
use std::{io, process};

use io_uring::{IoUring, Probe, opcode, squeue, types};
use libc::c_int;
use socket2::{Domain, Type};

use super::seccomp::{self, Calls};
use crate::sys::Obstacle;

/// The most reads or writes in one call.
pub(crate) const BATCH: usize = 64;

const SO_BUF_LOCK: c_int = 72;
const FLAGS: c_int = libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;

pub(crate) enum Call<'a> {
    Send(Socket, &'a [u8]),
    Receive(Socket, &'a mut [u8]),
}

impl Call<'_> {
    fn entry(self) -> squeue::Entry {
        let clamp = |len: usize| len.min(c_int::MAX as usize) as u32;
        match self {
            Self::Send(Socket(fd), bytes) => {
                opcode::Send::new(types::Fd(fd), bytes.as_ptr(), clamp(bytes.len()))
                    .flags(FLAGS)
                    .build()
            }
            Self::Receive(Socket(fd), room) => {
                let len = clamp(room.len());
                opcode::Recv::new(types::Fd(fd), room.as_mut_ptr(), len).flags(FLAGS).build()
            }
        }
    }
}

/// Rings that no runtime has, and the process that made each. The lock is only ever tried, since a
/// forked child may find it held.
static UNUSED: Mutex<Vec<(IoUring, u32)>> = Mutex::new(Vec::new());

/// Empty only within a call that consumes it.
pub(crate) struct Ring(Option<(IoUring, u32)>);

impl Drop for Ring {
    fn drop(&mut self) {
        if let Ok(mut unused) = UNUSED.try_lock() {
            unused.extend(self.0.take());
        }
    }
}

impl Ring {
    pub(crate) fn new() -> Result<Self, Obstacle> {
        let failed = |call| {
            move |error: io::Error| {
                Obstacle::Failed(call, error.raw_os_error().unwrap_or(libc::ENOSYS))
            }
        };
        seccomp::permit(Calls::Ring)?;
        // An unused ring must not get round a filter that refuses new ones.
        // SAFETY: the kernel rejects the null pointer. It gets that far only if the call is allowed.
        let allowed = unsafe { libc::syscall(libc::SYS_io_uring_setup, 0, 0usize) };
        match super::checked("io_uring_setup", allowed) {
            Ok(()) | Err(Obstacle::Failed(_, libc::EFAULT)) => {}
            Err(refused) => return Err(refused),
        }
        let unused = UNUSED.try_lock().ok().and_then(|mut unused| unused.pop());
        let ring = match unused {
            Some((ring, maker)) if maker == process::id() => ring,
            parents => {
                // A forked child may have closed its descriptor, and have another under that number.
                std::mem::forget(parents);
                IoUring::new(BATCH as u32).map_err(failed("io_uring_setup"))?
            }
        };
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe).map_err(failed("io_uring_register"))?;
        if !probe.is_supported(opcode::Send::CODE) || !probe.is_supported(opcode::Recv::CODE) {
            return Err(Obstacle::Other("this kernel's io_uring is too old for sockets"));
        }
        ring.submit().map_err(failed("io_uring_enter"))?;
        Ok(Self(Some((ring, process::id()))))
    }

    /// Makes up to [`BATCH`] calls, and puts each one's result at its place in `results`. Returns the
    /// ring, unless it has stopped working. A call that has no result then was not made.
    pub(crate) fn call_all<'a>(
        mut self,
        calls: impl Iterator<Item = Option<Call<'a>>>,
        results: &mut [Option<io::Result<usize>>; BATCH],
    ) -> Option<Self> {
        let mut entries = [const { None }; BATCH];
        // The iterator is drained first, so that no panic can come between a push and its result.
        for (place, call) in calls.enumerate() {
            entries[place] = call.map(|call| call.entry().user_data(place as u64));
        }
        let (mut ring, maker) = self.0.take()?;
        let mut queue = ring.submission();
        // SAFETY: the bytes are borrowed until this function returns. By then each entry has its result,
        // or was never submitted and is dropped with the ring.
        let mut left =
            entries.iter().flatten().filter(|it| unsafe { queue.push(it) }.is_ok()).count();
        drop(queue);
        let mut works = true;
        while left > if works { 0 } else { ring.submission().len() } {
            if works && let Err(error) = ring.submit_and_wait(left) {
                works = error.kind() == io::ErrorKind::Interrupted;
            }
            for done in ring.completion() {
                let error = |_| io::Error::from_raw_os_error(-done.result());
                results[done.user_data() as usize] = Some(done.result().try_into().map_err(error));
                left -= 1;
            }
        }
        works.then(|| Self(Some((ring, maker))))
    }
}

/// Names a stream socket. Its owner forgets this before it closes the socket.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Socket(RawFd);

impl Socket {
    pub(crate) fn of(socket: &mio::net::TcpStream) -> Option<Self> {
        Some(Self(socket.as_raw_fd()))
    }

    /// The free bytes of the kernel's send buffer. Zero if that is unknown.
    pub(crate) fn room(self) -> usize {
        let Some(memory) = self.option::<6>(libc::SOL_SOCKET, libc::SO_MEMINFO) else { return 0 };
        let of = |field: c_int| memory[field as usize] as usize;
        let used = of(libc::SK_MEMINFO_WMEM_QUEUED).max(of(libc::SK_MEMINFO_WMEM_ALLOC));
        of(libc::SK_MEMINFO_SNDBUF).saturating_sub(used)
    }

    pub(crate) fn send(self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: `bytes` is readable for its length.
        let sent = unsafe { libc::send(self.0, bytes.as_ptr().cast(), bytes.len(), FLAGS) };
        usize::try_from(sent).map_err(|_| io::Error::last_os_error())
    }

    /// As [`Self::send`], with the socket's own limits lifted for the moment. It blocks only if the
    /// system is out of memory for TCP.
    pub(crate) fn send_beyond_limits(self, bytes: &[u8]) -> io::Result<usize> {
        let (level, name) = (libc::IPPROTO_TCP, libc::TCP_NOTSENT_LOWAT);
        let earlier = self.option::<1>(level, name);
        earlier.inspect(|_| self.set_option(level, name, [c_int::MAX as u32]));
        let sent = match self.send(bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.with_largest_buffer(|| self.send(bytes)).unwrap_or(Err(error))
            }
            sent => sent,
        };
        earlier.inspect(|&earlier| self.set_option(level, name, earlier));
        sent
    }

    /// Makes the peer see an error when the socket is closed, and not the end of the stream.
    pub(crate) fn reset_on_close(self) {
        self.set_option(libc::SOL_SOCKET, libc::SO_LINGER, [1, 0]);
    }

    /// Does nothing if the kernel has tuned the buffer beyond what can be asked for, and so put back.
    fn with_largest_buffer<R>(self, call: impl FnOnce() -> R) -> Option<R> {
        let (level, name, most) = (libc::SOL_SOCKET, libc::SO_SNDBUF, [c_int::MAX as u32]);
        let scratch = socket2::Socket::new(Domain::UNIX, Type::DGRAM, None).ok()?;
        let scratch = Self(scratch.as_raw_fd());
        scratch.set_option(level, name, most);
        let (largest, earlier) = scratch.option::<1>(level, name).zip(self.option(level, name))?;
        (largest > earlier).then(|| {
            // Asking for a size ends the tuning. From Linux 5.14 it can be turned on again.
            let tuning = self.option::<1>(level, SO_BUF_LOCK);
            self.set_option(level, name, most);
            let result = call();
            // The kernel doubles what it is given.
            self.set_option(level, name, [earlier[0] / 2]);
            tuning.inspect(|&tuning| self.set_option(level, SO_BUF_LOCK, tuning));
            result
        })
    }

    fn option<const N: usize>(self, level: c_int, name: c_int) -> Option<[u32; N]> {
        let (mut value, mut len) = ([0; N], size_of::<[u32; N]>() as libc::socklen_t);
        // SAFETY: `value` is writable for `len` bytes.
        let failed =
            unsafe { libc::getsockopt(self.0, level, name, value.as_mut_ptr().cast(), &mut len) };
        (failed == 0).then_some(value)
    }

    fn set_option<const N: usize>(self, level: c_int, name: c_int, value: [u32; N]) {
        let len = size_of_val(&value) as libc::socklen_t;
        // SAFETY: `value` is readable for `len` bytes.
        unsafe { libc::setsockopt(self.0, level, name, value.as_ptr().cast(), len) };
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn going_beyond_the_limits_leaves_the_buffer_and_its_tuning_as_they_were() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (socket, bytes) = (Socket(stream.as_raw_fd()), [0; 8192]);
        let option = |name| socket.option::<1>(libc::SOL_SOCKET, name);
        while socket.send(&bytes).is_ok() {}
        let (size, tuning) = (option(libc::SO_SNDBUF), option(SO_BUF_LOCK));
        while socket.send_beyond_limits(&bytes).is_ok() {}
        assert!(option(libc::SO_SNDBUF) >= size);
        assert_eq!(option(SO_BUF_LOCK), tuning);
    }
}
