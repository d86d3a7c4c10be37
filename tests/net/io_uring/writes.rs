//! When a deferred write leaves, where its error goes, and how many bytes may wait.

use std::io::{ErrorKind, IoSlice, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;
use std::{io, thread};

use socket2::SockRef;
use unstall::io::{AsyncReadExt, AsyncWriteExt, Interest};
use unstall::net::TcpStream;
use unstall::task::yield_now;

use super::{Link, MESSAGE, park, read_to_end, reset, run_on_all, start};
use crate::pattern;
use crate::support::{Flag, Kind, PATIENCE, on_all, on_multi, on_single};

/// A late write is sent anyway, so one round could pass by luck.
const ROUNDS: usize = 10;
/// The most that a stream holds back.
const MOST_BYTES: usize = 8 << 10;

#[test]
fn it_leaves_before_the_worker_parks() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        for _ in 0..ROUNDS {
            link.defer().await;
            park().await;
            link.assert_sent();
        }
    });
}

#[test]
fn it_leaves_while_the_worker_never_parks() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        link.defer().await;
        while link.in_kernel() == 0 {
            yield_now().await;
        }
        link.receive();
    });
}

#[test]
fn it_leaves_when_its_poll_blocks() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        for _ in 0..ROUNDS {
            link.defer().await;
            link.receive();
        }
    });
}

#[test]
fn it_leaves_when_its_poll_computes() {
    run_on_all(|| async {
        let (mut link, arrived) = (Link::new().await, Flag::new());
        link.defer().await;
        thread::scope(|scope| {
            scope.spawn(|| {
                let _arrived = arrived.set_on_drop();
                link.receive();
            });
            arrived.spin();
        });
    });
}

#[test]
fn it_leaves_on_flush() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        for _ in 0..ROUNDS {
            link.defer().await;
            link.stream.flush().await.unwrap();
            link.assert_sent();
        }
    });
}

#[test]
fn a_flush_ends_though_it_keeps_the_worker_from_sending() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        link.defer().await;
        let woken = Flag::new();
        let waker = crate::support::waker_from({
            let woken = woken.clone();
            move || woken.set()
        });
        let cx = &mut std::task::Context::from_waker(&waker);
        if std::pin::pin!(link.stream.flush()).poll(cx).is_pending() {
            woken.wait();
        }
        link.assert_sent();
    });
}

#[test]
fn the_waker_of_a_flush_may_use_the_stream_when_it_is_dropped() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        link.defer().await;
        let ((reader, mut writer), dropped) = (link.stream.into_split(), Flag::new());
        let done = dropped.clone();
        let on_drop = crate::support::OnDrop::new(move || {
            // This looks into the outbox.
            assert!(reader.as_ref().take_error().unwrap().is_none());
            done.set();
        });
        let first = crate::support::waker_from(move || _ = &on_drop);
        for waker in [first, std::task::Waker::noop().clone()] {
            let cx = &mut std::task::Context::from_waker(&waker);
            let _ = std::pin::pin!(writer.flush()).poll(cx);
        }
        dropped.wait();
    });
}

#[test]
fn it_leaves_before_the_end_of_the_stream() {
    run_on_all(|| async {
        for ending in 0..5 {
            let mut link = Link::new().await;
            link.defer().await;
            let Link { mut stream, peer, .. } = link;
            let mut _kept = None;
            match ending {
                0 => stream.shutdown().await.unwrap(),
                1 => stream.split().1.shutdown().await.unwrap(),
                2 => _kept.insert(stream.into_split()).1.shutdown().await.unwrap(),
                3 => {
                    let (_reader, writer) = stream.into_split();
                    drop(writer);
                    assert_eq!(read_to_end(peer), MESSAGE);
                    continue;
                }
                _ => drop(stream),
            }
            assert_eq!(read_to_end(peer), MESSAGE, "ending {ending}");
        }
    });
}

#[test]
fn it_leaves_before_the_user_gets_the_socket() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        link.defer().await;
        link.stream.as_raw_fd();
        link.assert_sent();

        link.defer().await;
        let check = || Ok(link.in_kernel());
        assert!(link.stream.try_io(Interest::WRITABLE, check).unwrap() > 0);
        link.receive();

        link.defer().await;
        link.stream.into_std().unwrap().write_all(b"!").unwrap();
        assert_eq!(read_to_end(link.peer), b"01234567!");
    });
}

#[test]
fn it_leaves_before_a_write_that_is_not_deferred() {
    run_on_all(|| async {
        let (mut link, long) = (Link::new().await, pattern(2 * MOST_BYTES));
        link.defer().await;
        let parts = [IoSlice::new(b"ab"), IoSlice::new(b""), IoSlice::new(b"c")];
        assert_eq!(link.stream.write_vectored(&parts).await.unwrap(), 3);
        link.stream.write_all(&long).await.unwrap();
        drop(link.stream);
        assert!(read_to_end(link.peer) == [&MESSAGE[..], b"abc", &long].concat());
    });
}

#[test]
fn it_leaves_when_block_on_returns() {
    on_single(|kind| {
        let Some(runtime) = start(kind, 1) else { return };
        let mut link = runtime.block_on(Link::new());
        for _ in 0..ROUNDS {
            runtime.block_on(link.defer());
            link.assert_sent();
        }
    });
}

#[test]
fn it_leaves_when_block_on_unwinds() {
    on_single(|kind| {
        let Some(runtime) = start(kind, 1) else { return };
        let mut link = runtime.block_on(Link::new());
        for _ in 0..ROUNDS {
            let root = async {
                link.defer().await;
                // Without the panic hook, which is slow enough to make the write late.
                resume_unwind(Box::new(()))
            };
            catch_unwind(AssertUnwindSafe(|| runtime.block_on(root))).unwrap_err();
            link.assert_sent();
        }
    });
}

#[test]
fn it_leaves_when_the_runtime_is_dropped() {
    on_multi(|kind| {
        let Some(runtime) = start(kind, 1) else { return };
        let (handle, runtime) = (runtime.handle().clone(), runtime.into_standard());
        let (done, is_done) = std::sync::mpsc::channel();
        handle.spawn(async move {
            let mut link = Link::new().await;
            link.defer().await;
            runtime.shutdown_background();
            link.assert_sent();
            done.send(()).unwrap();
        });
        is_done.recv().unwrap();
    });
}

#[test]
fn the_last_words_of_a_destructor_leave() {
    struct Farewell(TcpStream);

    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.try_write(b"!").unwrap();
        }
    }

    on_all(|kind: Kind| {
        let Some(runtime) = start(kind, 1) else { return };
        let (give, peer) = unstall::sync::oneshot::channel();
        runtime.spawn(async move {
            let mut link = Link::new().await;
            link.defer().await;
            let _farewell = Farewell(link.stream);
            give.send(link.peer).unwrap();
            std::future::pending::<()>().await;
        });
        let peer = runtime.block_on(peer).unwrap();
        drop(runtime);
        assert_eq!(read_to_end(peer), b"01234567!");
    });
}

/// Waits until the socket has been reset, and leaves its error there.
fn await_reset(fd: RawFd) {
    let mut entry = libc::pollfd { fd, events: 0, revents: 0 };
    while entry.revents == 0 {
        // SAFETY: `entry` is valid for a read and a write.
        unsafe { libc::poll(&mut entry, 1, -1) };
    }
}

/// Returns a stream on which a write has succeeded, and then failed in the kernel.
async fn with_failed_send() -> TcpStream {
    let start = Instant::now();
    loop {
        let mut link = Link::new().await;
        link.defer().await;
        reset(link.peer);
        await_reset(link.descriptor);
        // Only a deferred write can succeed now.
        if link.stream.try_write(MESSAGE).is_ok() {
            park().await;
            return link.stream;
        }
        assert!(start.elapsed() < PATIENCE, "no write is deferred");
    }
}

#[test]
fn its_error_reaches_the_next_operation() {
    run_on_all(|| async {
        for operation in 0..9 {
            let mut stream = with_failed_send().await;
            let error = match operation {
                0 => stream.write(MESSAGE).await.err(),
                1 => stream.try_write(MESSAGE).err(),
                2 => stream.flush().await.err(),
                3 => stream.shutdown().await.err(),
                4 => stream.read(&mut [0]).await.err(),
                5 => stream.peek(&mut [0]).await.err(),
                6 => stream.try_io(Interest::WRITABLE, || Ok(())).err(),
                7 => stream.take_error().unwrap(),
                _ => stream.into_std().err(),
            };
            let kind = error.map(|error| error.kind());
            assert_eq!(kind, Some(ErrorKind::ConnectionReset), "operation {operation}");
        }
    });
}

#[test]
fn no_write_succeeds_after_its_error() {
    run_on_all(|| async {
        let mut stream = with_failed_send().await;
        stream.flush().await.unwrap_err();
        for _ in 0..ROUNDS {
            assert_eq!(stream.write(MESSAGE).await.unwrap_err().kind(), ErrorKind::BrokenPipe);
        }
    });
}

/// Writes to a peer that does not read until the stream refuses, and then drops it.
async fn fill_and_drop(mut link: Link) {
    const PIECE: usize = 4 * 251;
    // A second stream keeps the worker busy, so that writes go on being deferred.
    let (mut other, piece, mut written) = (Link::new().await, pattern(PIECE), 0);
    link.defer().await;
    for round in 1.. {
        match link.stream.try_write(&piece[written % PIECE..]) {
            Ok(len) => written += len,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) => panic!("{error}"),
        }
        assert!(MESSAGE.len() + written <= link.in_kernel() + MOST_BYTES);
        if round % 12 == 0 {
            other.stream.write_all(MESSAGE).await.unwrap();
            other.stream.flush().await.unwrap();
            other.receive();
        }
    }
    drop(link.stream);
    assert!(read_to_end(link.peer) == [MESSAGE.to_vec(), pattern(written)].concat());
}

#[test]
fn a_slow_peer_pushes_back_and_gets_every_byte() {
    run_on_all(|| async { fill_and_drop(Link::new().await).await });
}

#[test]
fn a_small_send_buffer_loses_nothing() {
    run_on_all(|| async {
        let link = Link::new().await;
        SockRef::from(&link.stream).set_send_buffer_size(8 << 10).unwrap();
        fill_and_drop(link).await;
    });
}

#[test]
fn a_limit_on_unsent_bytes_loses_nothing() {
    run_on_all(|| async {
        let link = Link::new().await;
        let (fd, name) = (std::os::fd::AsRawFd::as_raw_fd(&link.stream), libc::TCP_NOTSENT_LOWAT);
        let limit = 1u32.to_ne_bytes();
        // SAFETY: the value is four readable bytes.
        let set =
            unsafe { libc::setsockopt(fd, libc::IPPROTO_TCP, name, limit.as_ptr().cast(), 4) };
        assert_eq!(set, 0);
        fill_and_drop(link).await;
    });
}

#[test]
fn the_room_that_the_users_own_call_took_is_not_counted_on() {
    run_on_all(|| async {
        let mut link = Link::new().await;
        let (own, filler) = (SockRef::from(&link.stream).try_clone().unwrap(), [0; 1 << 16]);
        let fill =
            || -> io::Result<usize> { Ok(std::iter::from_fn(|| own.send(&filler).ok()).sum()) };
        link.defer().await;
        let mut written = MESSAGE.len() + link.stream.try_io(Interest::WRITABLE, fill).unwrap();
        while let Ok(len) = link.stream.try_write(&filler[..1000]) {
            written += len;
        }
        drop((own, link.stream));
        assert_eq!(read_to_end(link.peer).len(), written);
    });
}
