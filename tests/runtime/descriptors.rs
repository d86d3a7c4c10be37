//! Runtimes leave the program most of its descriptors, and work when it has used them all.

use std::fs::File;
use std::time::Instant;

use unstall::net::UdpSocket;
use unstall::runtime::{Builder, Runtime};
use unstall::time::{Duration, sleep};

use crate::support::*;

const LIMIT: usize = 1024;

fn limited(body: fn()) {
    in_child(move || {
        set_descriptor_limit(LIMIT);
        // The first bridge opens tokio's signal pipe, which stays.
        drop(build(1).unwrap());
        body();
    });
}

/// Without a monitor, which opens a file now and then.
fn build(workers: usize) -> std::io::Result<Runtime> {
    let mode = unstall::runtime::Preemption::Off;
    Builder::new_multi_thread().worker_threads(workers).preemption(mode).build()
}

fn take_all_descriptors() -> Vec<File> {
    std::iter::from_fn(|| File::open("/dev/null").ok()).collect()
}

fn free_descriptors() -> usize {
    take_all_descriptors().len()
}

async fn bind() -> std::io::Result<UdpSocket> {
    UdpSocket::bind("127.0.0.1:0").await
}

/// Has each socket wait for a datagram, and then sends it one.
async fn assert_sockets_work(sockets: Vec<UdpSocket>) -> Vec<UdpSocket> {
    let mut served = Vec::new();
    for socket in sockets {
        let mut byte = [0];
        let address = socket.local_addr().unwrap();
        let (received, sent) =
            unstall::join!(biased; socket.recv(&mut byte), socket.send_to(b"x", address));
        assert_eq!((received.unwrap(), sent.unwrap(), &byte), (1, 1, b"x"));
        served.push(socket);
    }
    served
}

#[test]
fn workers_without_sockets_hold_none() {
    limited(|| {
        let before = free_descriptors();
        let one = build(1).unwrap();
        let per_runtime = before - free_descriptors();
        // The first worker's poller, and the bridge.
        assert!(per_runtime <= 8);
        one.handle().set_worker_threads(64).unwrap();
        let many = [256].into_iter().chain([16; 16]).map(|workers| build(workers).unwrap());
        let runtimes: Vec<_> = many.chain([one]).collect();
        for runtime in &runtimes {
            // Timers that are made outside the workers go to each of them in turn.
            runtime.block_on(async {
                for _ in 0..16 {
                    let (began, length) = (Instant::now(), Duration::from_micros(200));
                    sleep(length).await;
                    assert!(began.elapsed() >= length);
                }
            });
        }
        assert_eq!(before - free_descriptors(), runtimes.len() * per_runtime);
    });
}

#[test]
fn many_workers_with_sockets_take_a_small_share_and_give_it_back() {
    limited(|| {
        let before = free_descriptors();
        let taken = [(); 2].map(|()| {
            let runtime = build(256).unwrap();
            let at_start = free_descriptors();
            let sockets = runtime.block_on(async {
                let mut sockets = Vec::new();
                for _ in 0..900 {
                    sockets.push(bind().await.unwrap());
                }
                assert_sockets_work(sockets).await
            });
            at_start - free_descriptors() - sockets.len()
        });
        assert!((1..=LIMIT / 16).contains(&taken[0]), "{taken:?}");
        assert_eq!((taken[1], free_descriptors()), (taken[0], before));
    });
}

#[test]
fn the_last_descriptors_go_to_the_programs_sockets() {
    limited(|| {
        let runtime = build(8).unwrap();
        let mut hoard = take_all_descriptors();
        assert!(build(1).unwrap_err().to_string().contains("Too many open files"));
        runtime.handle().set_worker_threads(12).unwrap();
        runtime.block_on(async {
            assert_eq!(bind().await.unwrap_err().raw_os_error(), Some(libc::EMFILE));
            let mut sockets = Vec::new();
            // With up to one descriptor too few for a poller, which must not keep those it got.
            for free in [1, 2, 3, 1, 2, 3] {
                hoard.truncate(hoard.len() - free);
                for _ in 0..free {
                    sockets.push(bind().await.unwrap());
                }
            }
            assert_sockets_work(sockets).await;
        });
    });
}

#[test]
fn the_first_bridge_is_an_error_until_there_are_descriptors_for_it() {
    in_child(|| {
        set_descriptor_limit(LIMIT);
        let mut hoard = take_all_descriptors();
        // One of the failures is that of tokio's signal pipe.
        while let Err(error) = build(1) {
            assert!(error.to_string().contains("Too many open files"), "{error}");
            hoard.pop().unwrap();
        }
    });
}
