//! The bytes that were written to one stream, and have yet to reach the kernel.
//!
//! A write is deferred only while the kernel's buffer is known to have room for it. So a slow peer pushes
//! back as it otherwise would, and closing a stream never has to wait for one.

use std::io::{self, ErrorKind, IoSlice};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::SendQueue;
use crate::primitive::Mutex;
use crate::sys::ring::Socket;

/// The most that an outbox holds. Beyond this, the system call is a small part of a send's cost.
const MOST_BYTES: usize = 8 << 10;
/// What the kernel may charge for a send, besides its bytes.
const OVERHEAD: usize = 1 << 10;

pub(super) type Outbox = Mutex<Contents>;

pub(super) struct Contents {
    /// `None` once nothing more is to be deferred: after an error, or the end of the stream.
    socket: Option<Socket>,
    bytes: Vec<u8>,
    /// What may be deferred before the kernel is asked again.
    room: usize,
    /// The kernel has refused bytes, and has taken no whole write since.
    is_full: bool,
    /// It is on its queue's list, as it must be while it has bytes or a waker.
    is_queued: bool,
    /// Of a deferred send, for the next operation.
    error: Option<io::Error>,
    flusher: Option<Waker>,
}

impl Contents {
    pub(super) fn unsent(&self) -> Option<(Socket, &[u8])> {
        self.socket.filter(|_| !self.bytes.is_empty()).map(|socket| (socket, &*self.bytes))
    }

    /// Ends a turn on the queue. `sent` is the ring's result, if it tried. Returns whether bytes are left,
    /// which keeps the outbox queued.
    pub(super) fn end_turn(
        &mut self,
        sent: Option<io::Result<usize>>,
        due: &mut Vec<Waker>,
    ) -> bool {
        sent.into_iter().for_each(|sent| _ = self.record(sent));
        self.is_queued = !self.send();
        due.extend(self.flusher.take());
        self.is_queued
    }

    /// Returns whether anything has changed.
    fn record(&mut self, sent: io::Result<usize>) -> bool {
        match sent {
            Ok(len) => self.bytes.drain(..len).len() > 0,
            Err(error) if error.kind() == ErrorKind::WouldBlock => false,
            Err(error) => {
                (self.socket, self.bytes, self.error) = (None, Vec::new(), Some(error));
                true
            }
        }
    }

    /// Sends the bytes at once. Returns whether none is left.
    fn send(&mut self) -> bool {
        let mut was_refused = false;
        while let Some((socket, bytes)) = self.unsent() {
            // The writer was told that these bytes were taken, so limits hold only for later ones.
            let sent =
                if was_refused { socket.send_beyond_limits(bytes) } else { socket.send(bytes) };
            if !self.record(sent) {
                self.is_full = true;
                if std::mem::replace(&mut was_refused, true) {
                    return false;
                }
            }
        }
        true
    }

    /// Makes way for a call on the socket itself. Fails with `WouldBlock` if bytes are left.
    fn drain(&mut self) -> io::Result<()> {
        let is_empty = self.send();
        match self.error.take() {
            Some(error) => Err(error),
            None if is_empty => Ok(()),
            None => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn fits(&mut self, len: usize) -> bool {
        let Some(socket) = self.socket.filter(|_| !self.is_full) else { return false };
        if len == 0 || self.bytes.len().saturating_add(len) > MOST_BYTES {
            return false;
        }
        if self.room < len + OVERHEAD {
            // Half, because the kernel may shrink the buffer.
            self.room = (socket.room() / 2).saturating_sub(self.bytes.len());
        }
        self.room >= len + OVERHEAD
    }
}

/// A stream's end of its outbox. It must be dropped before the socket is closed, and sends what is left.
pub(crate) struct OutboxOwner {
    outbox: Arc<Outbox>,
    queue: Arc<SendQueue>,
}

// No user code runs while the shared state is being changed.
impl UnwindSafe for OutboxOwner {}
impl RefUnwindSafe for OutboxOwner {}

impl OutboxOwner {
    pub(crate) fn new(socket: Socket, queue: Arc<SendQueue>) -> Self {
        let contents = Contents {
            socket: Some(socket),
            bytes: Vec::new(),
            room: 0,
            is_full: false,
            is_queued: false,
            error: None,
            flusher: None,
        };
        Self { outbox: Arc::new(Mutex::new(contents)), queue }
    }

    /// Takes all `len` bytes of `bufs`, or else sends what is waiting and leaves them to `send_now`.
    pub(crate) fn write(
        &self,
        bufs: &[IoSlice<'_>],
        len: usize,
        send_now: impl FnOnce() -> io::Result<usize>,
    ) -> io::Result<usize> {
        let mut contents = self.outbox.lock();
        if contents.fits(len) && (contents.is_queued || self.queue.offer(&self.outbox)) {
            contents.bytes.reserve(len);
            bufs.iter().for_each(|buf| contents.bytes.extend_from_slice(buf));
            contents.room -= len + OVERHEAD;
            contents.is_queued = true;
            return Ok(len);
        }
        contents.drain()?;
        let sent = send_now();
        contents.is_full = !sent.as_ref().is_ok_and(|&sent| sent == len);
        contents.room = contents.room.saturating_sub(len.saturating_add(OVERHEAD));
        sent
    }

    /// Waits for the queue's next turn, if bytes do. The caller then [drains](Self::drain) the outbox.
    pub(crate) fn poll_turn(&self, waker: &Waker) -> Poll<()> {
        let waits = |contents: &Contents| !contents.bytes.is_empty() && !contents.is_full;
        if !waits(&self.outbox.lock()) {
            return Poll::Ready(());
        }
        let mut waker = Some(waker.clone());
        let mut contents = self.outbox.lock();
        if !waits(&contents) {
            return Poll::Ready(());
        }
        std::mem::swap(&mut contents.flusher, &mut waker);
        Poll::Pending
    }

    /// Sends what is waiting, and reports an earlier error. Fails with `WouldBlock` if bytes are left.
    pub(crate) fn drain(&self) -> io::Result<()> {
        self.outbox.lock().drain()
    }

    /// Sends what is waiting, for a user who may go on to write to the socket itself.
    pub(crate) fn step_aside(&self) {
        let mut contents = self.outbox.lock();
        contents.send();
        // Those writes would use up room unseen.
        contents.room = 0;
    }

    pub(crate) fn take_error(&self) -> Option<io::Error> {
        self.outbox.lock().error.take()
    }

    /// Sends what is waiting, and defers nothing more.
    pub(crate) fn finish(&self) -> io::Result<()> {
        let mut contents = self.outbox.lock();
        let drained = contents.drain();
        let socket = contents.socket.take();
        let lost = std::mem::take(&mut contents.bytes).len();
        if lost == 0 {
            return drained;
        }
        socket.into_iter().for_each(Socket::reset_on_close);
        let problem = format!("the system has no memory for the last {lost} bytes of this stream");
        Err(io::Error::new(ErrorKind::OutOfMemory, problem))
    }
}

impl Drop for OutboxOwner {
    fn drop(&mut self) {
        // The peer learns of a loss from the reset.
        let _ = self.finish();
    }
}

#[cfg(all(test, target_os = "linux", feature = "io-uring", not(unstall_loom)))]
mod tests {
    use std::cell::Cell;
    use std::net::{TcpListener, TcpStream};

    use super::*;

    /// No byte reaches the kernel, so its room stays the same, and only the estimate can stop a write.
    #[test]
    fn what_is_deferred_stays_within_half_of_the_kernels_room() {
        const PIECE: usize = 100;
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        socket2::SockRef::from(&stream).set_send_buffer_size(MOST_BYTES / 2).unwrap();
        let stream = mio::net::TcpStream::from_std(stream);
        let (socket, queue) = (Socket::of(&stream).unwrap(), SendQueue::new(None, Arc::default()));
        queue.open();
        let (room, outbox) = (socket.room(), OutboxOwner::new(socket, queue.into()));

        let (mut deferred, is_direct) = (0, Cell::new(false));
        while !is_direct.get() {
            assert!(deferred + OVERHEAD <= room / 2, "{deferred} bytes wait for room of {room}");
            let send_now = || (is_direct.set(true), Ok(PIECE)).1;
            deferred += outbox.write(&[IoSlice::new(&[0; PIECE])], PIECE, send_now).unwrap();
        }
        assert!(deferred > room / 4, "only {deferred} bytes waited for room of {room}");
    }
}
