//! One task cannot stall the others.

use std::io::{Read, Write};
use std::net;

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::TcpStream;
use unstall::spawn;
use unstall::sync::{mpsc, oneshot};
use unstall::task::{coop, yield_now};
use unstall::time::{sleep, timeout};

use crate::slow::*;
use crate::support::*;

/// A connection whose first end belongs to one of the runtime's workers.
pub fn connect(runtime: &AnyRuntime) -> (TcpStream, net::TcpStream) {
    let listener = net::TcpListener::bind("127.0.0.1:0").unwrap();
    let near = runtime.run(TcpStream::connect(listener.local_addr().unwrap())).unwrap();
    let far = listener.accept().unwrap().0;
    near.set_nodelay(true).and(far.set_nodelay(true)).unwrap();
    (near, far)
}

pub fn round_trip(stream: &mut net::TcpStream, byte: u8) {
    let mut answer = [0];
    stream.write_all(&[byte]).unwrap();
    stream.read_exact(&mut answer).unwrap();
    assert_eq!(answer, [byte]);
}

/// Answers each byte after a sleep, so it needs both a socket and a timer.
async fn echo(mut stream: TcpStream) {
    while let Ok(byte) = stream.read_u8().await {
        sleep(ms(1)).await;
        stream.write_u8(byte).await.unwrap();
    }
}

/// A timer may be due first. The poll that is `stuck` then keeps a worker from showing as parked.
fn wait_until_idle(runtime: &AnyRuntime, stuck: &Counter) {
    let metrics = runtime.handle().metrics();
    let is_parked = |worker| metrics.worker_park_unpark_count(worker) % 2 == 1;
    wait_until("every worker parks", || {
        stuck.get() > 0 || (0..metrics.num_workers()).all(is_parked)
    });
}

/// Wakes as many tasks as there are workers, and one more, into polls that do not return.
fn stuck_from_idleness(kind: Kind, by_timer: bool) {
    for (workers, hold) in
        [1, 2].into_iter().flat_map(|n| [(n, Flag::spin as fn(&_)), (n, Flag::wait)])
    {
        let (runtime, release, stuck) = (kind.with_workers(workers), Flag::new(), Counter::new());
        let _release = release.set_on_drop();
        let serve = |_| {
            let (near, far) = connect(&runtime);
            runtime.spawn(echo(near));
            far
        };
        let mut clients: Vec<_> = (0..2 * workers).map(serve).collect();
        let arm = |_| {
            let ((mut near, far), release, stuck) =
                (connect(&runtime), release.clone(), stuck.clone());
            runtime.spawn(async move {
                if by_timer {
                    sleep(ms(20)).await
                } else {
                    _ = near.read_u8().await
                }
                stuck.bump();
                hold(&release);
            });
            far
        };
        let triggers: Vec<_> = (0..=workers).map(arm).collect();
        // Armed before the workers are stuck, and due afterwards.
        let timers = [(); 4].map(|()| runtime.spawn(async { sleep(ms(30)).await }));
        wait_until_idle(&runtime, &stuck);
        drop(triggers);
        stuck.wait_for(workers + 1);
        clients.iter_mut().for_each(|client| round_trip(client, 7));
        runtime.join_all(timers);
    }
}

#[test]
fn a_task_that_a_timer_wakes_from_idleness_never_returns() {
    on_preempting(|kind| stuck_from_idleness(kind, true));
}

#[test]
fn a_task_that_a_socket_wakes_from_idleness_never_returns() {
    on_preempting(|kind| stuck_from_idleness(kind, false));
}

#[test]
fn a_ready_socket_is_served_within_a_few_slow_polls() {
    const FEW: usize = 8;
    // Where polls are preempted the rounds go on beside the worker, and so cannot be counted.
    on_each(&[Kind::OFF, Kind::CurrentThread, Kind::Local], |kind| {
        let (runtime, rounds) = (kind.with_workers(1), Counter::new());
        let ((mut near, mut far), count) = (connect(&runtime), rounds.clone());
        let witness = near.into_std().unwrap();
        near =
            runtime.block_on(async { TcpStream::from_std(witness.try_clone().unwrap()) }).unwrap();
        let reader = runtime.spawn(async move { (near.read_u8().await.unwrap(), rounds.get()).1 });
        runtime.spawn(async move {
            for round in 0.. {
                compute_for(ms(1));
                if round == 5 {
                    far.write_all(&[1]).unwrap();
                    wait_until("the byte arrives", || witness.peek(&mut [0]).is_ok());
                } else if round > 5 {
                    count.bump();
                }
                yield_now().await;
            }
        });
        let late = runtime.block_on(reader).unwrap();
        assert!(late <= FEW, "the socket waited for {late} rounds");
    });
}

#[test]
fn rounds_that_each_overrun_leave_sockets_and_timers_served() {
    on_preempting(|kind| {
        let runtime = kind.with_workers(1);
        let (near, mut far) = connect(&runtime);
        runtime.spawn(echo(near));
        runtime.spawn(async {
            loop {
                compute_for(ms(3));
                yield_now().await;
            }
        });
        (0..10).for_each(|byte| round_trip(&mut far, byte));
    });
}

#[test]
fn a_loop_over_a_ready_socket_yields_to_tasks_timeouts_and_abort() {
    async fn endless(mut closed: TcpStream) {
        while closed.read(&mut [0]).await.unwrap() == 0 {}
    }
    on_all(|kind| {
        let runtime = kind.with_workers(1);
        let (first, second) = (connect(&runtime).0, connect(&runtime).0);
        let task = runtime.spawn(endless(first));
        assert!(runtime.run(async { timeout(ms(5), endless(second)).await }).is_err());
        task.abort();
        assert!(runtime.block_on(task).unwrap_err().is_cancelled());
    });
}

#[test]
fn an_unconstrained_loop_over_a_ready_channel_holds_up_only_its_own_timeout_and_abort() {
    on_preempting(|kind| {
        let (runtime, started, stop) = (kind.with_workers(1), Flag::new(), Flag::new());
        let (start, stopped, _stop) = (started.clone(), stop.clone(), stop.set_on_drop());
        let endless = async move {
            let (sender, mut receiver) = mpsc::unbounded_channel();
            start.set();
            while !stopped.is_set() {
                sender.send(()).unwrap();
                receiver.recv().await;
            }
        };
        let task = runtime.spawn(async { timeout(ms(1), coop::unconstrained(endless)).await });
        started.wait();
        task.abort();
        (0..3).for_each(|_| assert_serves(&runtime));
        assert!(!task.is_finished());
        stop.set();
        assert_eq!(runtime.block_on(task).unwrap(), Ok(()));
    });
}

#[test]
fn a_long_poll_spawns_wakes_and_arms_timers_before_and_after_losing_its_worker() {
    on_preempting(|kind| {
        kind.with_workers(1).run(async {
            let done = Counter::new();
            for round in 1..=20 {
                let (sender, receiver) = oneshot::channel();
                let (timer, count) = (sleep(ms(1)), done.clone());
                spawn(async move { (timer.await, receiver.await.unwrap(), count.bump()) });
                sender.send(()).unwrap();
                done.wait_for(round);
            }
            sleep(ms(1)).await;
        });
    });
}

#[test]
fn a_slow_destructor_or_waker_is_preempted_too() {
    on_preempting(|kind| {
        let (runtime, stuck, release) = (kind.with_workers(1), Counter::new(), Flag::new());
        let _release = release.set_on_drop();
        let (count, wait) = (stuck.clone(), release.clone());
        let hold = move || (count.bump(), wait.wait()).1;
        runtime.spawn(OnDrop::new(hold.clone()).hold()).abort();
        let (go, gone) = oneshot::channel::<()>();
        let (mut task, waker) = (runtime.spawn(gone), waker_from(hold));
        let mut cx = std::task::Context::from_waker(&waker);
        assert!(std::pin::Pin::new(&mut task).poll(&mut cx).is_pending());
        drop(go);
        stuck.wait_for(2);
        assert_serves(&runtime);
    });
}

#[test]
fn without_preemption_a_slow_poll_keeps_its_worker() {
    on_each(&[Kind::OFF], |kind| {
        let runtime = kind.with_workers(1);
        let slow = Slow::blocked(&runtime, 1);
        let quick = runtime.spawn(async {});
        std::thread::sleep(ms(30));
        assert!(!quick.is_finished());
        slow.finish(&runtime);
        runtime.block_on(quick).unwrap();
        assert_eq!(runtime.handle().metrics().hand_off_count(), 0);
    });
}
