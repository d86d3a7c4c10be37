//! Reading and writing a TCP stream. Under io_uring its bytes pass through an inbox and an outbox.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::task::{Context, Poll, ready};

use bytes::BufMut;
use mio::net::TcpStream;
use socket2::SockRef;

use crate::driver::batch::{InboxOwner, Left, MOST_READ_AHEAD, OutboxOwner};
use crate::io::{Direction, Interest, ReadBuf, Ready, Registration};
use crate::net::evented::Evented;
use crate::net::stream::{Framing, Stream, may_have_more, one_call, total_len, write_vectored};
use crate::raw_task::coop;
use crate::runtime::context;
use crate::sys::net::buffer;
use crate::sys::ring::Socket;

pub(super) struct Transfer {
    /// Both are declared first, so that they end before the socket is closed.
    inbox: Option<InboxOwner>,
    outbox: Option<OutboxOwner>,
    stream: Stream<TcpStream>,
}

impl Transfer {
    /// `io` is registered with the current runtime.
    pub(super) fn new(io: Evented<TcpStream>, framing: Framing) -> Self {
        // An outbox would run packets together.
        let socket = Socket::of(io.source()).filter(|_| framing == Framing::Bytes);
        let (inbox, outbox) = socket
            .and_then(|socket| {
                let queue = context::with(|handle| handle.send_queue(io.registration.reactor()))?;
                Some((io.registration.add_inbox(socket), OutboxOwner::new(socket, queue)))
            })
            .unzip();
        Self { inbox, outbox, stream: Stream::new(io, framing) }
    }

    #[inline]
    pub(super) fn source(&self) -> &TcpStream {
        self.stream.source()
    }

    /// The socket, with all that was written so far in it.
    #[cfg(unix)]
    pub(super) fn source_for_user(&self) -> &TcpStream {
        self.outbox.iter().for_each(OutboxOwner::step_aside);
        self.source()
    }

    #[inline]
    pub(super) fn registration(&self) -> &Registration {
        self.stream.registration()
    }

    pub(super) fn into_source(self) -> io::Result<TcpStream> {
        self.finish()?;
        self.stop_reading_ahead()?;
        self.stream.into_source()
    }

    #[inline]
    pub(super) fn poll_read(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match &self.inbox {
            None => self.stream.poll_read(cx, buf),
            Some(inbox) => self.poll_read_through(inbox, cx, buf),
        }
    }

    fn poll_read_through(
        &self,
        inbox: &InboxOwner,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buf.remaining();
        if !inbox.has_news() {
            if self.stream.poll_read(cx, buf)?.is_pending() {
                inbox.want(room);
                return Poll::Pending;
            }
            inbox.note_read(room - buf.remaining());
            return Poll::Ready(self.after_read(room - buf.remaining()).map(drop));
        }
        ready!(coop::poll_proceed(cx)).made_progress();
        match inbox.take(|bytes| put_some(buf, bytes))? {
            Left::NothingAfter(event) if !may_have_more(self.registration().known()) => {
                self.registration().clear(event, Ready::READABLE);
            }
            // A read gives all that has arrived, as it would without an inbox.
            Left::Unknown if buf.remaining() > 0 => match self.stream.poll_read(cx, buf) {
                Poll::Ready(Err(error)) if buf.remaining() < room => inbox.put_error(error),
                // Another reader has emptied the inbox.
                polled if buf.remaining() == room => return polled,
                _ => inbox.note_read(room - buf.remaining()),
            },
            _ => {}
        }
        Poll::Ready(Ok(()))
    }

    /// Lets `copy` have what was read ahead, if anything was. It returns how much it has copied.
    fn take_ahead(
        &self,
        keeps: bool,
        copy: impl FnOnce(&[u8]) -> usize,
    ) -> io::Result<Option<usize>> {
        let Some(inbox) = self.inbox.as_ref().filter(|it| it.has_news()) else { return Ok(None) };
        let mut copied = None;
        inbox.take(|bytes| *copied.insert(copy(bytes)) * usize::from(!keeps))?;
        Ok(copied)
    }

    /// Shows the inbox and then the socket, since a caller may peek until enough has come.
    pub(super) fn peek(&self, buf: &mut ReadBuf<'_>) -> io::Result<usize> {
        let ahead = self.take_ahead(true, |bytes| put_some(buf, bytes))?;
        let peeked = self.source().try_io(|| buffer::peek(SockRef::from(self.source()), buf));
        let Some((ahead, inbox)) = ahead.zip(self.inbox.as_ref()) else {
            return self.after_read(peeked?);
        };
        match peeked {
            Ok(len) => return Ok(ahead + len),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => inbox.put_error(error),
        }
        Ok(ahead)
    }

    pub(super) fn try_read(&self, mut buf: impl BufMut) -> io::Result<usize> {
        if self.inbox.as_ref().is_some_and(InboxOwner::has_news) {
            // A `BufMut` is user code, so it is not called under the inbox's lock.
            let mut space = [MaybeUninit::uninit(); MOST_READ_AHEAD];
            let room = space.len().min(buf.remaining_mut());
            let mut copy = ReadBuf::uninit(&mut space[..room]);
            if let Some(len) = self.take_ahead(false, |bytes| put_some(&mut copy, bytes))? {
                buf.put_slice(copy.filled());
                return Ok(len);
            }
        }
        self.after_read(self.stream.try_read(buf)?)
    }

    pub(super) fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        match self.take_ahead(false, |mut bytes| bytes.read_vectored(bufs).unwrap_or(0))? {
            Some(len) => Ok(len),
            None => self.after_read(self.stream.try_read_vectored(bufs)?),
        }
    }

    /// Leaves reading to the socket's user from now on, and fails if that would skip bytes.
    pub(super) fn stop_reading_ahead(&self) -> io::Result<()> {
        match self.inbox.as_ref().map_or(0, InboxOwner::finish) {
            0 => Ok(()),
            len => Err(io::Error::other(format!(
                "io_uring has read {len} bytes ahead for a read that was cancelled; \
                 take them with `try_read` first"
            ))),
        }
    }

    /// A send that fails takes the socket's error, and reads then see only an end.
    #[inline]
    fn after_read(&self, len: usize) -> io::Result<usize> {
        if len > 0 { Ok(len) } else { self.take_error().map_or(Ok(0), Err) }
    }

    #[inline(always)]
    pub(super) fn poll_write(&self, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        match &self.outbox {
            None => self.stream.poll_write(cx, buf),
            Some(outbox) => self.poll_defer(outbox, cx, &[IoSlice::new(buf)]),
        }
    }

    #[inline]
    pub(super) fn poll_write_vectored(
        &self,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match &self.outbox {
            None => self.stream.poll_write_vectored(cx, bufs),
            Some(outbox) => self.poll_defer(outbox, cx, one_call::<TcpStream>(bufs)),
        }
    }

    fn poll_defer(
        &self,
        outbox: &OutboxOwner,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let len = total_len(bufs);
        self.stream.poll_send(cx, len, |_| self.defer(outbox, bufs, len))
    }

    fn defer(&self, outbox: &OutboxOwner, bufs: &[IoSlice<'_>], len: usize) -> io::Result<usize> {
        outbox.write(bufs, len, || write_vectored(self.source(), bufs))
    }

    pub(super) fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        match &self.outbox {
            None => self.stream.try_write(buf),
            Some(_) => self.try_write_vectored(&[IoSlice::new(buf)]),
        }
    }

    pub(super) fn try_write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        let Some(outbox) = &self.outbox else { return self.stream.try_write_vectored(bufs) };
        let bufs = one_call::<TcpStream>(bufs);
        self.registration()
            .try_call(Interest::WRITABLE, || self.defer(outbox, bufs, total_len(bufs)))
    }

    /// Waits for the batch that has this stream's bytes, since some protocols flush every message.
    #[inline]
    pub(super) fn poll_flush(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Some(outbox) = &self.outbox else { return Poll::Ready(Ok(())) };
        ready!(outbox.poll_turn(cx.waker()));
        self.poll_drain(cx)
    }

    /// Sends what was deferred, and waits for room if the kernel has none after all.
    pub(super) fn poll_drain(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Some(outbox) = &self.outbox else { return Poll::Ready(Ok(())) };
        match outbox.drain() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.registration().poll_call(cx, Direction::Write, |_| outbox.drain())
            }
            result => Poll::Ready(result),
        }
    }

    /// Sends what was deferred before a user's own write, or fails with `WouldBlock`.
    pub(super) fn make_way(&self) -> io::Result<()> {
        self.outbox.iter().for_each(OutboxOwner::step_aside);
        self.outbox.iter().try_for_each(OutboxOwner::drain)
    }

    /// Sends what was deferred, and defers nothing more.
    pub(super) fn finish(&self) -> io::Result<()> {
        self.outbox.iter().try_for_each(OutboxOwner::finish)
    }

    /// The error of a deferred write.
    pub(super) fn take_error(&self) -> Option<io::Error> {
        self.outbox.as_ref()?.take_error()
    }
}

fn put_some(buf: &mut ReadBuf<'_>, bytes: &[u8]) -> usize {
    let len = bytes.len().min(buf.remaining());
    buf.put_slice(&bytes[..len]);
    len
}
