//! Reading and writing a byte stream: what TCP streams, Unix streams and pipes have in common.
//!
//! A transfer that is shorter than its buffer has emptied or filled the kernel's, so the next call
//! would block. Clearing readiness at once saves that call: one of the three in a request and reply.
//! Where a transfer may be short for another reason, only a call that blocks clears it.

use std::io::{self, IoSlice, IoSliceMut};
use std::task::{Context, Poll, ready};

use bytes::BufMut;
use socket2::{SockRef, Type};

use super::evented::Evented;
use crate::io::{Direction, Interest, ReadBuf, Ready, Registration};
use crate::raw_task::volume;
use crate::sys::net::buffer::{self, Buffer, Chunks};
use crate::sys::net::{ByteStream, SHORT_MEANS_DRAINED, StreamKind};

/// Systems cap one transfer at about 2 GiB, Linux by its page size. A shorter one than this met no cap.
const MAY_BE_CAPPED: usize = 1 << 30;

/// Whether a short transfer says anything about the next one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Bytes,
    /// A read may return one packet while others wait.
    Packets,
}

impl Framing {
    /// Asks a socket from elsewhere, whose Rust type proves nothing. It may be `SOCK_SEQPACKET`, or a
    /// stream with boundaries that reads made for the `expected` kind do not see, such as SCTP's.
    pub(super) fn of(socket: SockRef<'_>, expected: StreamKind) -> Framing {
        match socket.r#type() {
            Ok(Type::STREAM) if expected.may_read(&socket) => Framing::Bytes,
            _ => Framing::Packets,
        }
    }
}

pub(super) struct Stream<S: ByteStream> {
    io: Evented<S>,
    framing: Framing,
}

impl<S: ByteStream> Stream<S> {
    pub(super) fn new(io: Evented<S>, framing: Framing) -> Self {
        Self { io, framing }
    }

    #[inline]
    pub(super) fn source(&self) -> &S {
        self.io.source()
    }

    #[inline]
    pub(super) fn registration(&self) -> &Registration {
        &self.io.registration
    }

    pub(super) fn into_source(self) -> io::Result<S> {
        self.io.into_source()
    }

    #[inline]
    fn is_exhausted(&self, done: usize, offered: usize) -> bool {
        let is_short = 0 < done && done < offered.min(MAY_BE_CAPPED);
        SHORT_MEANS_DRAINED && self.framing == Framing::Bytes && is_short
    }

    /// Returns the number of bytes read, and whether they were all that there is.
    #[inline]
    fn read(&self, buf: &mut impl Buffer) -> io::Result<(usize, bool)> {
        let (read, room) = buffer::read(self.source(), buf)?;
        Ok((read.len, self.is_exhausted(read.len, room) && !read.at_boundary))
    }

    #[inline]
    pub(super) fn poll_read(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(volume::poll_proceed(cx));
        self.registration().poll_call(cx, Direction::Read, |event| {
            let (len, drained) = self.read(buf)?;
            volume::count(len);
            if drained && !may_have_more(event.all()) {
                self.registration().clear(event, Ready::READABLE);
            }
            Ok(())
        })
    }

    #[inline(always)]
    pub(super) fn poll_send(
        &self,
        cx: &mut Context<'_>,
        offered: usize,
        send: impl Fn(&S) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        ready!(volume::poll_proceed(cx));
        self.registration().poll_call(cx, Direction::Write, |event| {
            let len = send(self.source())?;
            volume::count(len);
            if self.is_exhausted(len, offered) && !event.all().is_error() {
                self.registration().clear(event, Ready::WRITABLE);
            }
            Ok(len)
        })
    }

    #[inline]
    pub(super) fn poll_write(&self, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_send(cx, buf.len(), |source| source.write(buf))
    }

    #[inline]
    pub(super) fn poll_write_vectored(
        &self,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let bufs = one_call::<S>(bufs);
        self.poll_send(cx, total_len(bufs), |source| write_vectored(source, bufs))
    }

    pub(super) fn try_read(&self, buf: impl BufMut) -> io::Result<usize> {
        self.registration().try_call(Interest::READABLE, || Ok(self.read(&mut Chunks(buf))?.0))
    }

    pub(super) fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        self.registration().try_call(Interest::READABLE, || self.source().read_vectored(bufs))
    }

    pub(super) fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        self.registration().try_call(Interest::WRITABLE, || self.source().write(buf))
    }

    pub(super) fn try_write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        let write = || write_vectored(self.source(), one_call::<S>(bufs));
        self.registration().try_call(Interest::WRITABLE, write)
    }
}

/// A read also stops short of the end, an error or urgent data, whose event has passed.
#[inline]
pub(super) fn may_have_more(known: Ready) -> bool {
    known.intersects(Ready::READ_CLOSED | Ready::ERROR | Ready::URGENT)
}

#[inline]
pub(super) fn total_len(bufs: &[IoSlice<'_>]) -> usize {
    bufs.iter().fold(0, |sum, buf| buf.len().saturating_add(sum))
}

/// The buffers that fit in one system call.
#[inline]
pub(super) fn one_call<'a, 'b, S: ByteStream>(bufs: &'a [IoSlice<'b>]) -> &'a [IoSlice<'b>] {
    &bufs[..bufs.len().min(S::MAX_BUFFERS)]
}

#[inline]
pub(super) fn write_vectored(source: &impl ByteStream, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
    match bufs {
        // Some systems reject an empty list.
        [] => Ok(0),
        // The plain call spares the kernel copying in a header and a list.
        [buf] => source.write(buf),
        _ => source.write_vectored(bufs),
    }
}

#[cfg(all(test, unix, not(unstall_loom)))]
mod tests {
    use std::task::Waker;

    use mio::net::UnixStream;

    use super::*;
    use crate::net::evented::READ_WRITE;
    use crate::runtime::Builder;

    /// Whether a stream is still writable after a send that takes `done` of 4 GiB. The send is made up,
    /// since a real one needs that much memory in the kernel.
    fn is_writable_after(done: usize) -> bool {
        let runtime = Builder::new_current_thread().build().unwrap();
        // Nothing drives it, so no event restores the readiness.
        let _context = runtime.enter();
        let (socket, _peer) = UnixStream::pair().unwrap();
        let io = Evented::new(socket, READ_WRITE, Ready::WRITABLE).unwrap();
        let (stream, cx) =
            (Stream::new(io, Framing::Bytes), &mut Context::from_waker(Waker::noop()));
        let sent = stream.poll_send(cx, u32::MAX as usize, |_| Ok(done));
        assert!(matches!(sent, Poll::Ready(Ok(len)) if len == done));
        stream.registration().known().is_writable()
    }

    #[test]
    fn a_transfer_that_the_system_has_capped_keeps_the_readiness() {
        // Linux's caps with pages of 64 KiB and of 4 KiB, and that of macOS.
        for cap in [0x7fff_0000, 0x7fff_f000, i32::MAX as usize - 1] {
            assert!(is_writable_after(cap), "after {cap:#x} bytes");
        }
        assert_eq!(is_writable_after(1 << 20), !SHORT_MEANS_DRAINED);
    }
}
