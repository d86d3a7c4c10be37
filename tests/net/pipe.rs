use std::ffi::CString;
use std::future::poll_fn;
use std::io::{ErrorKind, IoSlice};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;

use unstall::io::{AsyncReadExt, AsyncWriteExt, Interest};
use unstall::net::unix::pipe::{OpenOptions, Receiver, Sender, pipe};

use crate::support::{assert_misuse, in_child, run_on_all};
use crate::unix::Scratch;
use crate::{pattern, spawn_waiting};

#[test]
fn carries_more_than_it_holds() {
    run_on_all(|| async {
        let (mut sender, mut receiver) = pipe().unwrap();
        spawn_waiting(async move { sender.write_all(&pattern(1 << 19)).await.unwrap() }).await;
        let mut received = Vec::new();
        receiver.read_to_end(&mut received).await.unwrap();
        assert!(received == pattern(1 << 19));
    });
}

#[test]
fn losing_the_reader_wakes_the_writer() {
    run_on_all(|| async {
        let (mut sender, receiver) = pipe().unwrap();
        let writing = spawn_waiting(async move { sender.write_all(&vec![0; 1 << 21]).await }).await;
        drop(receiver);
        assert_eq!(writing.await.unwrap().unwrap_err().kind(), ErrorKind::BrokenPipe);
    });
}

#[test]
fn shutting_down_the_sender_ends_the_stream() {
    run_on_all(|| async {
        let (mut sender, mut receiver) = pipe().unwrap();
        let reading = spawn_waiting(async move {
            let mut received = Vec::new();
            receiver.read_to_end(&mut received).await.map(|_| received)
        })
        .await;
        sender.write_all(b"last").await.unwrap();
        sender.shutdown().await.unwrap();
        assert_eq!(reading.await.unwrap().unwrap(), b"last");
        drop(sender);
    });
}

#[test]
fn a_sender_that_is_shut_down_is_a_broken_pipe() {
    async fn shut_down() -> (Sender, Receiver) {
        let (mut sender, receiver) = pipe().unwrap();
        sender.shutdown().await.unwrap();
        (sender, receiver)
    }
    run_on_all(|| async {
        let (mut sender, _receiver) = shut_down().await;
        let bufs = [IoSlice::new(b"a"), IoSlice::new(b"b")];
        let errors = [
            sender.write(b"a").await.unwrap_err(),
            sender.write_vectored(&bufs).await.unwrap_err(),
            sender.try_write(b"a").unwrap_err(),
            sender.try_write_vectored(&bufs).unwrap_err(),
            sender.try_io(|| Ok(())).unwrap_err(),
            sender.ready(Interest::WRITABLE).await.unwrap_err(),
            sender.writable().await.unwrap_err(),
            poll_fn(|cx| sender.poll_write_ready(cx)).await.unwrap_err(),
            shut_down().await.0.into_blocking_fd().unwrap_err(),
            shut_down().await.0.into_nonblocking_fd().unwrap_err(),
        ];
        assert_eq!(errors.map(|error| error.kind()), [ErrorKind::BrokenPipe; 10]);
        sender.flush().await.unwrap();
        sender.shutdown().await.unwrap();
        assert_eq!(format!("{sender:?}"), "Sender(closed)");
        assert_misuse(&["shut down"], || sender.as_raw_fd());
        assert_misuse(&["shut down"], || sender.as_fd());
    });
}

// Only Linux has packet mode.
#[cfg(target_os = "linux")]
#[test]
fn a_short_packet_is_not_the_last() {
    run_on_all(|| async {
        let (mut sender, mut receiver) = pipe().unwrap();
        let flags = libc::O_NONBLOCK | libc::O_DIRECT;
        // SAFETY: `F_SETFL` takes an integer and touches no memory.
        assert_eq!(unsafe { libc::fcntl(sender.as_raw_fd(), libc::F_SETFL, flags) }, 0);
        for _ in 0..3 {
            sender.write_all(b"packet").await.unwrap();
        }
        for _ in 0..3 {
            assert_eq!(receiver.read(&mut [0; 64]).await.unwrap(), 6);
        }
    });
}

#[test]
fn refuses_the_wrong_end_and_other_files() {
    run_on_all(|| async {
        let (sender, receiver) = pipe().unwrap();
        let errors = [
            Receiver::from_owned_fd(sender.into_blocking_fd().unwrap()).unwrap_err(),
            Sender::from_owned_fd(receiver.into_nonblocking_fd().unwrap()).unwrap_err(),
            OpenOptions::new().open_receiver("/dev/null").unwrap_err(),
        ];
        assert!(errors.iter().all(|error| error.kind() == ErrorKind::InvalidInput));
    });
}

// In a child, because a process that another test is starting would hold the first writer open.
#[test]
fn a_fifo_waits_again_for_its_second_writer() {
    in_child(|| {
        run_on_all(|| async {
            let path = Scratch::new();
            let name = CString::new(path.0.as_os_str().as_bytes()).unwrap();
            // SAFETY: `name` is a C string.
            assert_eq!(unsafe { libc::mkfifo(name.as_ptr(), 0o600) }, 0);
            let mut receiver = OpenOptions::new().open_receiver(&path.0).unwrap();
            OpenOptions::new().open_sender(&path.0).unwrap().write_u8(1).await.unwrap();
            assert_eq!(receiver.read_to_end(&mut Vec::new()).await.unwrap(), 1);

            let mut second = OpenOptions::new().open_sender(&path.0).unwrap();
            let reading = spawn_waiting(async move {
                let byte = receiver.read_u8();
                // Without the budget, a read that spins on "closed" would never return.
                unstall::task::coop::unconstrained(byte).await.unwrap()
            })
            .await;
            second.write_u8(2).await.unwrap();
            assert_eq!(reading.await.unwrap(), 2);
        });
    });
}
