//! While polls have lately been long, what waits for a busy worker is served long before the slice ends.

use std::fs;
use std::time::Duration;

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::UdpSocket;
use unstall::sync::oneshot;
use unstall::task::JoinHandle;
use unstall::time::sleep;

use crate::slow::*;
use crate::stall::{connect, round_trip};
use crate::support::procfs::epoll_descriptors;
use crate::support::*;

/// Each test is over within a small part of this.
const SLICE: Duration = ms(2000);

/// Returns when `first` has run, and the only worker is blocked in the same poll.
fn block_the_worker(
    runtime: &AnyRuntime,
    first: impl FnOnce() + Send + 'static,
) -> (OnDrop, JoinHandle<()>) {
    let (begun, release) = (Flag::new(), Flag::new());
    let (begin, wait) = (begun.clone(), release.clone());
    let task = runtime.spawn(async move {
        first();
        begin.set();
        wait.wait();
    });
    begun.wait();
    (release.set_on_drop(), task)
}

/// Registers one open file so many times.
fn add_clones(runtime: &AnyRuntime, count: usize) -> Vec<UdpSocket> {
    let (shared, _context) =
        (std::net::UdpSocket::bind("127.0.0.1:0").unwrap(), runtime.handle().enter());
    (0..count).map(|_| UdpSocket::from_std(shared.try_clone().unwrap()).unwrap()).collect()
}

/// Whether one epoll set holds another.
fn is_any_set_nested() -> bool {
    let is_set = |fd: &str| {
        fs::read_link(format!("/proc/self/fd/{fd}"))
            .is_ok_and(|it| it.ends_with("anon_inode:[eventpoll]"))
    };
    let infos =
        fs::read_dir("/proc/self/fdinfo").unwrap().flat_map(|it| fs::read_to_string(it?.path()));
    let lines = infos.collect::<String>();
    lines
        .lines()
        .filter_map(|line| line.strip_prefix("tfd:")?.split_whitespace().next())
        .any(is_set)
}

#[test]
fn a_socket_a_timer_a_wake_and_a_queued_task_do_not_wait_for_the_slice() {
    in_child(|| assert!(serves_beside_a_blocked_worker(0, 0)));
}

#[test]
fn a_worker_with_many_sockets_is_served_without_nesting() {
    in_child(|| assert!(!serves_beside_a_blocked_worker(600, 0)));
}

/// The kernel allows one file 500 registrations in nested sets.
#[test]
fn many_clones_of_a_socket_cost_neither_a_registration_nor_the_standbys() {
    in_child(|| {
        serves_beside_a_blocked_worker(505, 0);
        serves_beside_a_blocked_worker(0, 600);
    });
}

/// The worker gets more sockets `before` and `after` the first standby. Returns whether it is nested.
fn serves_beside_a_blocked_worker(before: usize, after: usize) -> bool {
    let runtime = Kind::FULL.start_with(|it| it.worker_threads(1).time_slice(SLICE));
    let (metrics, descriptors) = (runtime.handle().metrics(), epoll_descriptors());
    let (mut server, mut client) = connect(&runtime);
    runtime.spawn(async move {
        while let Ok(byte) = server.read_u8().await {
            server.write_u8(byte).await.unwrap();
        }
    });
    let _first = add_clones(&runtime, before);
    let _earlier = Slow::blocked(&runtime, 1);
    wait_until("a standby waits", || epoll_descriptors() > descriptors);
    assert_serves(&runtime);
    let _later = add_clones(&runtime, after);
    let hand_offs = metrics.hand_off_count();
    let beside_a_blocked_worker = |first: Box<dyn FnOnce() + Send>, test: &mut dyn FnMut()| {
        wait_until("the worker parks", || runtime.handle().dump().workers()[0].is_parked());
        let (release, task) = block_the_worker(&runtime, first);
        test();
        assert!(!task.is_finished());
        assert_eq!(metrics.hand_off_count(), hand_offs);
        drop(release);
        runtime.join_all([task]);
    };

    beside_a_blocked_worker(Box::new(|| ()), &mut || {
        (0..3).for_each(|byte| round_trip(&mut client, byte))
    });
    beside_a_blocked_worker(Box::new(|| ()), &mut || assert_eq!(runtime.run(async { 7 }), 7));

    let mut timer = Some(runtime.spawn(async { sleep(ms(200)).await }));
    std::thread::sleep(ms(20));
    beside_a_blocked_worker(Box::new(|| ()), &mut || _ = runtime.join_all(timer.take()));

    // Two tasks are queued at once, and whichever runs first waits for the other.
    wait_until("the worker parks", || runtime.handle().dump().workers()[0].is_parked());
    let (sender, receiver) = oneshot::channel();
    runtime.spawn(async move {
        let met = Counter::new();
        let meet = |met: Counter| unstall::spawn(async move { (met.bump(), met.wait_for(2)) });
        sender.send([meet(met.clone()), meet(met)]).unwrap();
    });
    runtime.join_all(runtime.block_on(receiver).unwrap());
    assert_eq!(metrics.hand_off_count(), hand_offs);
    is_any_set_nested()
}

#[test]
fn standbys_retire_when_no_poll_has_been_long_for_a_while_and_at_shutdown() {
    in_child(|| {
        for waits in [true, false] {
            let runtime =
                Kind::FULL.start_with(|it| it.worker_threads(1).thread_keep_alive(ms(10)));
            let (metrics, descriptors) = (runtime.handle().metrics(), epoll_descriptors());
            let slow = Slow::blocked(&runtime, 1);
            wait_until("a standby waits", || epoll_descriptors() > descriptors);
            slow.finish(&runtime);
            if waits {
                wait_until("the worker and one spare are left", || metrics.num_threads() == 2);
                assert_serves(&runtime);
            }
            drop((metrics, runtime));
            assert_eq!((epoll_descriptors(), procfs::threads_named("unstall").len()), (0, 0));
        }
    });
}
