//! More workers than one team has, than one look hands off, and than the signal tree has partitions.

use unstall::task::yield_now;

use crate::support::*;

const WORKERS: usize = 70;

#[test]
fn when_every_worker_stalls_each_is_handed_off() {
    on_preempting(|kind| {
        let (runtime, release) = (kind.with_workers(WORKERS), Flag::new());
        let (metrics, guard) = (runtime.handle().metrics(), release.set_on_drop());
        let stuck: Vec<_> = vec![release; WORKERS]
            .into_iter()
            .map(|release| runtime.spawn(async move { release.wait() }))
            .collect();
        wait_until("none has a worker", || metrics.num_long_polls() == WORKERS);
        assert_eq!(runtime.run(async { 7 }), 7);
        drop(guard);
        runtime.join_all(stuck);
    });
}

#[test]
fn tasks_that_one_poll_spawns_reach_every_worker() {
    let runtime = Kind::OFF.with_workers(WORKERS);
    runtime.run(async {
        let met = Counter::new();
        let meet = |met: Counter| async move { (met.bump(), met.wait_for(WORKERS)) };
        let tasks: Vec<_> = (0..WORKERS).map(|_| unstall::spawn(meet(met.clone()))).collect();
        yield_now().await;
        for task in tasks {
            task.await.unwrap();
        }
    });
}

/// The last worker is alone in the second team.
#[cfg(target_os = "linux")]
#[test]
fn standbys_come_to_the_team_that_has_a_long_poll_and_to_no_other() {
    use std::net;
    use std::sync::mpsc;

    use unstall::io::{AsyncReadExt, AsyncWriteExt};
    use unstall::net::TcpStream;
    use unstall::runtime::worker_index;

    use crate::stall::round_trip;
    use crate::support::procfs::epoll_descriptors;

    const LAST: usize = 16;
    const BLOCK: u8 = 1;

    in_child(|| {
        // So that every worker may open a poller.
        set_descriptor_limit(2048);
        let runtime = Kind::FULL.start_with(|it| it.worker_threads(LAST + 1).time_slice(ms(2000)));
        let (release, (tell, told)) = (Flag::new(), mpsc::channel());
        let (_release, _context) = (release.set_on_drop(), runtime.handle().enter());
        let listener = net::TcpListener::bind("127.0.0.1:0").unwrap();
        let connect = |_| {
            let client = net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let server = listener.accept().unwrap().0;
            server.set_nonblocking(true).unwrap();
            let mut server = TcpStream::from_std(server).unwrap();
            let (tell, release) = (tell.clone(), release.clone());
            runtime.spawn(async move {
                while let Ok(byte) = server.read_u8().await {
                    _ = tell.send(worker_index().unwrap());
                    server.write_u8(byte).await.unwrap();
                    if byte == BLOCK {
                        release.wait();
                    }
                }
            });
            client
        };
        let mut clients: Vec<_> = (0..3 * (LAST + 1)).map(connect).collect();
        let handle = runtime.handle();
        let is_quiet = || handle.dump().workers().iter().all(|worker| worker.is_parked());
        let served_by = |client: &mut net::TcpStream| {
            wait_until("the workers park", is_quiet);
            round_trip(client, 0);
            told.recv().unwrap()
        };
        // The first time, a task may not have begun to wait.
        clients.retain_mut(|client| (served_by(client), served_by(client)).1 == LAST);
        let [first, second, third] = &mut clients[..] else { panic!("{}", clients.len()) };

        let descriptors = epoll_descriptors();
        round_trip(first, BLOCK);
        wait_until("a standby waits", || epoll_descriptors() > descriptors);
        wait_until("the workers park", is_quiet);
        let hand_offs = handle.metrics().hand_off_count();
        round_trip(second, BLOCK);
        round_trip(third, 0);
        assert_eq!(handle.metrics().hand_off_count(), hand_offs);
        assert_eq!(epoll_descriptors(), descriptors + 1);
    });
}
