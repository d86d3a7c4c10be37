//! Seccomp filters on io_uring's calls.

use std::io::ErrorKind;

use libc::c_long;
use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::{TcpListener, TcpStream};
use unstall::runtime::{Builder, IoDriver};

use crate::filter::*;
use crate::seccomp::in_children;
use crate::support::*;

const CALLS: [(c_long, &str); 3] = [
    (libc::SYS_io_uring_setup, "io_uring_setup"),
    (libc::SYS_io_uring_register, "io_uring_register"),
    (libc::SYS_io_uring_enter, "io_uring_enter"),
];
const ACTIONS: [u32; 4] = [EPERM, ENOSYS, KILL, TRAP];

fn prefer(kind: Kind) -> AnyRuntime {
    kind.start_with(|builder| builder.worker_threads(1).io_driver(IoDriver::PreferIoUring))
}

/// Writes to several streams at once, and reads several at once, so that a ring would be used.
async fn exchange() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (mut clients, mut servers) = (Vec::new(), Vec::new());
    for _ in 0..4 {
        clients.push(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        let mut server = listener.accept().await.unwrap().0;
        servers.push(unstall::spawn(async move {
            let (mut from, mut to) = server.split();
            unstall::io::copy(&mut from, &mut to).await.unwrap();
        }));
    }
    for round in 0..50 {
        for client in &mut clients {
            client.write_u8(round).await.unwrap();
        }
        for client in &mut clients {
            assert_eq!(client.read_u8().await.unwrap(), round);
        }
    }
    drop(clients);
    for server in servers {
        server.await.unwrap();
    }
}

#[test]
fn prefer_falls_back_and_says_why_and_require_fails() {
    in_children(CALLS.len() * ACTIONS.len(), |case| {
        let ((call, name), action) = (CALLS[case % CALLS.len()], ACTIONS[case / CALLS.len()]);
        // A system that refuses io_uring already gives a reason of its own.
        let had_it = prefer(Kind::Local).handle().check_io_uring().is_ok();
        Filter::default().on(&[call], action).apply_to_all_threads();
        for kind in [Kind::FULL, Kind::CurrentThread, Kind::Local] {
            let runtime = prefer(kind);
            let why = runtime.handle().check_io_uring().unwrap_err();
            assert!(why.to_string().contains(name) || !had_it, "{why}");
            runtime.run(exchange());
        }
        for mut builder in [Builder::new_multi_thread(), Builder::new_current_thread()] {
            let error = builder.io_driver(IoDriver::RequireIoUring).build().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains(name) || !had_it, "{error}");
        }
    });
}

#[test]
fn a_ring_that_is_refused_later_loses_no_byte() {
    in_child(|| {
        let runtimes = [Kind::FULL, Kind::CurrentThread, Kind::Local].map(prefer);
        runtimes.iter().for_each(|runtime| runtime.run(exchange()));
        Filter::default().on(&CALLS.map(|(call, _)| call), EPERM).apply_to_all_threads();
        runtimes.iter().for_each(|runtime| runtime.run(exchange()));
    });
}

#[test]
fn a_runtime_that_is_gone_interrupts_no_call_and_leaves_its_rings_to_the_next() {
    in_child(|| {
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(ms(200))).unwrap();
        let mut open = Vec::new();
        for kind in [Kind::FULL, Kind::CurrentThread, Kind::Local] {
            prefer(kind).block_on(exchange());
            assert_eq!(socket.recv(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
            open.push(std::fs::read_dir("/proc/self/fd").unwrap().count());
        }
        assert_eq!(open, [open[0]; 3]);
    });
}
