//! What still works while a runtime shuts down, and what the shutdown waits for.

use std::cell::RefCell;
use std::future::pending;
use std::io::{Read, Write};
use std::thread;

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::TcpStream;
use unstall::runtime::{Builder, Handle, is_rt_shutdown_err};
use unstall::task::block_in_place;
use unstall::time::sleep;

use crate::support::*;

/// With threads of its own, and with those of a bridge.
const POOLS: [fn(&mut Builder) -> &mut Builder; 2] = [|builder| builder, Builder::enable_all];

#[test]
fn a_blocking_function_runs_though_the_runtime_is_dropped_at_once() {
    on_all(|kind| {
        for pool in POOLS {
            for round in 0..10 {
                let (runtime, ran) = (kind.start_with(pool), Counter::new());
                if round % 2 == 0 {
                    // Leaves an idle thread in the pool.
                    runtime.block_on(runtime.handle().spawn_blocking(|| ())).unwrap();
                }
                let count = ran.clone();
                runtime.handle().spawn_blocking(move || count.bump());
                drop(runtime);
                assert_eq!(ran.get(), 1);
            }
        }
    });
}

#[test]
fn dropping_waits_for_the_queued_blocking_functions() {
    on_all(|kind| {
        for pool in POOLS {
            let runtime = kind.start_with(|builder| pool(builder).max_blocking_threads(1));
            let (handle, release, ran) = (runtime.handle().clone(), Flag::new(), Counter::new());
            // The shutdown releases the first function, when it drops this task.
            runtime.spawn(release.set_on_drop().hold());
            handle.spawn_blocking(move || release.wait());
            let queue = |place| {
                let ran = ran.clone();
                // The first is slow, so that a second thread would overtake it.
                let delay = ms(if place == 0 { 50 } else { 0 });
                handle.spawn_blocking(move || (std::thread::sleep(delay), ran.bump()).1)
            };
            let queued: Vec<_> = (0..20).map(queue).collect();
            drop(runtime);
            assert_eq!(ran.get(), 20);
            assert!(queued.into_iter().map(|it| handle.block_on(it).unwrap()).eq(0..20));
        }
    });
}

#[test]
fn a_timeout_waits_for_no_destructor_of_a_queued_function() {
    on_all(|kind| {
        for pool in POOLS {
            let runtime = kind.start_with(|builder| pool(builder).max_blocking_threads(1));
            let (release, dropped) = (Flag::new(), Flag::new());
            let (first, second, done) = (release.clone(), release.clone(), dropped.clone());
            let slow = OnDrop::new(move || (second.wait(), done.set()).1);
            runtime.handle().spawn_blocking(move || first.wait());
            runtime.handle().spawn_blocking(move || drop(slow));
            runtime.shutdown_timeout(ms(10));
            release.set();
            dropped.wait();
        }
    });
}

#[test]
fn a_timeout_waits_for_no_thread_local() {
    thread_local!(static KEPT: RefCell<Option<OnDrop>> = const { RefCell::new(None) });

    // On Windows such a destructor holds the loader's lock, which other tests' threads need.
    let kinds: &[Kind] = if cfg!(windows) { &[] } else { &Kind::ALL };
    on_each(kinds, |kind| {
        for pool in POOLS {
            let (runtime, release, dropped) = (kind.start_with(pool), Flag::new(), Flag::new());
            let (released, done) = (release.clone(), dropped.clone());
            let slow = OnDrop::new(move || (released.wait(), done.set()).1);
            runtime.block_on(runtime.handle().spawn_blocking(|| KEPT.set(Some(slow)))).unwrap();
            runtime.shutdown_timeout(ms(50));
            release.set();
            dropped.wait();
        }
    });
}

/// Says goodbye when it is dropped, and waits for the answer.
struct Farewell<S: AsyncReadExt + AsyncWriteExt + Unpin>(S, Flag);

impl<S: AsyncReadExt + AsyncWriteExt + Unpin> Drop for Farewell<S> {
    fn drop(&mut self) {
        // Long enough to lose the worker, which then finds nothing to do.
        thread::sleep(ms(20));
        let Self(socket, answered) = self;
        let talk = async {
            sleep(ms(5)).await;
            socket.write_u8(1).await.unwrap();
            assert_eq!(socket.read_u8().await.unwrap(), 2);
            answered.set();
        };
        block_in_place(|| Handle::current().block_on(talk));
    }
}

/// Drops a runtime whose one task holds a [`Farewell`], and is in `last_poll`.
fn assert_farewell<S>(kind: Kind, adopt: fn(std::net::TcpStream) -> S, last_poll: fn(&Flag))
where
    S: AsyncReadExt + AsyncWriteExt + Unpin + Send + 'static,
{
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let socket = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    socket.set_nonblocking(true).unwrap();
    let mut peer = listener.accept().unwrap().0;
    let peer = thread::spawn(move || {
        peer.read_exact(&mut [0])?;
        thread::sleep(ms(5));
        peer.write_all(&[2])
    });
    let runtime = kind.start_with(Builder::enable_all);
    let [started, closing, answered] = [(); 3].map(|()| Flag::new());
    let shutdown = runtime.handle().shutdown_handle();
    let (start, closed, answer) = (started.clone(), closing.clone(), answered.clone());
    runtime.spawn(async move {
        let _farewell = Farewell(adopt(socket), answer);
        start.set();
        last_poll(&closed);
        pending::<()>().await;
    });
    started.wait();
    thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the shutdown begins", || shutdown.is_triggered());
            thread::sleep(ms(20));
            closing.set();
        });
        drop(runtime);
    });
    assert!(answered.is_set());
    peer.join().unwrap().unwrap();
}

#[test]
fn a_slow_destructor_uses_its_socket_and_timers_after_any_last_poll() {
    on_multi(|kind| {
        let adopt = |socket| TcpStream::from_std(socket).unwrap();
        assert_farewell(kind, adopt, |_| ());
        assert_farewell(kind, adopt, Flag::wait);
        assert_farewell(kind, adopt, |closing| block_in_place(|| closing.wait()));
    });
}

#[test]
fn a_slow_destructor_uses_a_socket_of_the_bridge() {
    on_multi(|kind| {
        let adopt = |socket| tokio::net::TcpStream::from_std(socket).unwrap();
        assert_farewell(kind, adopt, |_| ());
        assert_farewell(kind, adopt, Flag::wait);
    });
}

#[test]
fn shutdown_ends_a_poll_that_waits_for_a_socket() {
    on_multi(|kind| {
        let (runtime, waiting) = (kind.start(), Flag::new());
        let wait = waiting.clone();
        let task = runtime.spawn(async move {
            let listener = unstall::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
            wait.set();
            Handle::current().block_on(listener.accept()).unwrap_err()
        });
        waiting.wait();
        drop(runtime);
        assert!(is_rt_shutdown_err(&Kind::CurrentThread.start().block_on(task).unwrap()));
    });
}
