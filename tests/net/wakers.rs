//! A waker's destructor is user code. It may use the socket on which the waker waited, or close another.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use unstall::net::TcpStream;

use crate::connection;
use crate::support::{Flag, OnDrop, on_all, waker_from};

/// A waker whose destructor takes the locks of `socket` and of the table that `other` is in, and then
/// sets the flag.
fn meddling(socket: &Arc<TcpStream>, other: TcpStream) -> (Waker, Flag) {
    let (socket, dropped) = (socket.clone(), Flag::new());
    let done = dropped.clone();
    let on_drop = OnDrop::new(move || {
        let cx = &mut Context::from_waker(Waker::noop());
        let _ = socket.poll_read_ready(cx);
        let _ = pin!(socket.readable()).poll(cx);
        drop(other);
        done.set();
    });
    (waker_from(move || _ = &on_drop), dropped)
}

/// Runs `test` with a socket that has nothing to read, and a waker that it must have dropped in the end.
async fn drops(test: fn(&TcpStream, Waker)) {
    let ((socket, _peer), (other, _)) = (connection().await, connection().await);
    let socket = Arc::new(socket);
    let (waker, dropped) = meddling(&socket, other);
    test(&socket, waker);
    assert!(dropped.is_set());
}

#[test]
fn one_that_is_replaced_is_dropped_outside_the_locks() {
    on_all(|kind| {
        let runtime = kind.with_workers(1);
        runtime.run(drops(|socket, waker| {
            for waker in [waker, Waker::noop().clone()] {
                assert!(socket.poll_read_ready(&mut Context::from_waker(&waker)).is_pending());
            }
        }));
        runtime.run(drops(|socket, waker| {
            let mut readable = pin!(socket.readable());
            for waker in [waker, Waker::noop().clone()] {
                assert!(readable.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            }
        }));
    });
}

#[test]
fn that_of_a_cancelled_wait_is_dropped_outside_the_locks() {
    on_all(|kind| {
        kind.with_workers(1).run(drops(|socket, waker| {
            let mut readable = pin!(socket.readable());
            assert!(readable.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            drop(waker);
        }));
    });
}

#[test]
fn that_of_a_closed_socket_is_dropped_outside_the_locks() {
    on_all(|kind| {
        kind.with_workers(1).run(async {
            let ((closed, _peer), (socket, other)) = (connection().await, connection().await);
            let (waker, dropped) = meddling(&Arc::new(socket), other);
            assert!(closed.poll_read_ready(&mut Context::from_waker(&waker)).is_pending());
            drop((waker, closed));
            assert!(dropped.is_set());
        });
    });
}

#[test]
fn one_that_a_shutdown_wakes_is_dropped_outside_the_locks() {
    on_all(|kind| {
        let runtime = kind.with_workers(1);
        let ((socket, _peer), (other, _)) = (runtime.run(connection()), runtime.run(connection()));
        let socket = Arc::new(socket);
        let (waker, dropped) = meddling(&socket, other);
        assert!(socket.poll_read_ready(&mut Context::from_waker(&waker)).is_pending());
        drop((waker, runtime));
        assert!(dropped.is_set());
    });
}
