//! Sockets that move, and sockets that outlive their runtime.

use std::pin::pin;
use std::sync::mpsc;
use std::task::{Context, Poll};

use unstall::io::{AsyncReadExt, AsyncWriteExt, Error, ErrorKind};
use unstall::net::{TcpListener, TcpStream, UdpSocket};
use unstall::runtime::is_rt_shutdown_err;

use crate::support::{Flag, Kind, assert_misuse, on_all, on_preempting, run_on_all, waker_from};
use crate::{ANY_PORT, connection, is_pending, spawn_waiting};

#[test]
fn the_task_that_a_socket_moved_to_is_woken() {
    run_on_all(|| async {
        let (mut client, mut server) = connection().await;
        for round in 0..20 {
            assert!(is_pending(pin!(server.read_u8())).await);
            let reader =
                spawn_waiting(async move { (server.read_u8().await.unwrap(), server) }).await;
            client.write_u8(round).await.unwrap();
            let byte;
            (byte, server) = reader.await.unwrap();
            assert_eq!(byte, round);
        }
    });
}

#[test]
fn a_socket_works_on_another_runtime() {
    on_all(|kind| {
        let home = Kind::OFF.start();
        let (mut client, mut server) = home.block_on(connection());
        kind.start().run(async move {
            let reader = spawn_waiting(async move { server.read_u8().await.unwrap() }).await;
            client.write_u8(7).await.unwrap();
            assert_eq!(reader.await.unwrap(), 7);
        });
    });
}

#[test]
fn a_socket_changes_runtime_through_std() {
    on_all(|kind| {
        let first = kind.start();
        let (client, server) = first.block_on(connection());
        let (client, server) = (client.into_std().unwrap(), server.into_std().unwrap());
        drop(first);
        kind.start().run(async move {
            TcpStream::from_std(client).unwrap().write_u8(7).await.unwrap();
            assert_eq!(TcpStream::from_std(server).unwrap().read_u8().await.unwrap(), 7);
        });
    });
}

#[test]
fn sockets_are_served_while_every_worker_is_stuck() {
    on_preempting(|kind| {
        let runtime = kind.start();
        let release = Flag::new();
        let (stuck, is_stuck) = mpsc::channel();
        let connections: Vec<_> = (0..4).map(|_| runtime.run(connection())).collect();
        for _ in 0..2 {
            let (release, stuck) = (release.clone(), stuck.clone());
            runtime.spawn(async move {
                stuck.send(()).unwrap();
                release.wait();
            });
            is_stuck.recv().unwrap();
        }
        for (mut client, mut server) in connections {
            runtime.run(async move {
                let reader = spawn_waiting(async move { server.read_u8().await.unwrap() }).await;
                client.write_u8(7).await.unwrap();
                assert_eq!(reader.await.unwrap(), 7);
            });
        }
        release.set();
    });
}

#[test]
fn shutdown_wakes_a_waiter_with_an_error() {
    on_all(|kind| {
        let runtime = kind.start();
        let (client, _server) = runtime.block_on(connection());
        let woken = Flag::new();
        let waker = waker_from({
            let woken = woken.clone();
            move || woken.set()
        });
        let cx = &mut Context::from_waker(&waker);
        let mut readable = pin!(client.readable());
        assert!(readable.as_mut().poll(cx).is_pending());
        drop(runtime);
        assert!(woken.is_set());
        assert!(matches!(readable.poll(cx), Poll::Ready(Err(_))));
    });
}

#[test]
fn use_after_shutdown_says_so() {
    on_all(|kind| {
        let runtime = kind.start();
        let (mut client, _server) = runtime.block_on(connection());
        let listener = runtime.block_on(TcpListener::bind(ANY_PORT)).unwrap();
        let udp = runtime.block_on(UdpSocket::bind(ANY_PORT)).unwrap();
        let handle = runtime.handle().clone();
        drop(runtime);

        let mut errors = kind.start().run(async move {
            vec![
                client.read_u8().await.unwrap_err(),
                client.write_u8(0).await.unwrap_err(),
                client.try_read(&mut [0]).unwrap_err(),
                listener.accept().await.unwrap_err(),
                udp.recv(&mut [0]).await.unwrap_err(),
            ]
        });
        let _context = handle.enter();
        errors.push(UdpSocket::from_std(std::net::UdpSocket::bind(ANY_PORT).unwrap()).unwrap_err());
        for error in errors {
            assert!(error.to_string().contains("has shut down"), "{error}");
            assert!(is_rt_shutdown_err(&error));
        }
    });
}

#[test]
fn tokios_error_is_taken_for_a_shutdown() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let handle = runtime.handle().clone();
    drop(runtime);
    let error = handle.block_on(tokio::net::UdpSocket::bind(ANY_PORT)).unwrap_err();
    assert!(is_rt_shutdown_err(&error), "{error}");
}

#[test]
fn other_errors_are_not_taken_for_a_shutdown() {
    assert!(!is_rt_shutdown_err(&Error::other("has shut down")));
    assert!(!is_rt_shutdown_err(&ErrorKind::Other.into()));
}

#[test]
fn shutdown_closes_the_sockets_of_waiting_tasks() {
    on_all(|kind| {
        let (runtime, observer) = (kind.start(), Kind::OFF.start());
        let (mut client, server) = observer.block_on(connection());
        runtime.block_on(async {
            let mut server = TcpStream::from_std(server.into_std().unwrap()).unwrap();
            spawn_waiting(async move { server.read_u8().await }).await;
        });
        drop(runtime);
        assert_eq!(observer.block_on(client.read(&mut [0])).unwrap(), 0);
    });
}

#[test]
fn a_socket_needs_a_runtime() {
    let listener = std::net::TcpListener::bind(ANY_PORT).unwrap();
    assert_misuse(&["runtime"], || TcpListener::from_std(listener));
}
