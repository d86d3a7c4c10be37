//! Promises that rest on a different mechanism on each system.

use std::net::Ipv4Addr;
use std::time::Instant;
use std::{hint, process, thread};

use unstall::net::UdpSocket;
use unstall::runtime::{Builder, Preemption};
use unstall::task::no_preempt;

use crate::support::{
    Child, Counter, FOREVER, Flag, Kind, compute_for, is_child, is_wine, ms, on_all, on_each,
    on_preempting, wait_until,
};

/// Long enough for an idle worker to park. The tests also hold if it has not.
fn let_workers_park() {
    thread::sleep(ms(20));
}

#[test]
fn full_preemption_is_the_default_on_linux_and_opt_in_on_windows() {
    let default = if cfg!(target_os = "linux") { Preemption::Full } else { Preemption::HandOff };
    assert_eq!(Preemption::default(), default);
    let built = Builder::new_multi_thread().worker_threads(1).preemption(Preemption::Full).build();
    if cfg!(any(target_os = "linux", windows)) {
        built.unwrap();
    } else {
        assert_eq!(built.unwrap_err().kind(), std::io::ErrorKind::Unsupported);
    }
}

/// A worker sleeps in another place once it has a socket.
#[test]
fn a_parked_worker_serves_a_socket_that_another_thread_gives_it() {
    on_each(&[Kind::OFF], |kind| {
        let runtime = kind.with_workers(1);
        for _ in 0..3 {
            let_workers_park();
            let socket = runtime.block_on(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
            let address = socket.local_addr().unwrap();
            let sender = thread::spawn(move || {
                let_workers_park();
                let sender = std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
                sender.send_to(b"ping", address).unwrap();
            });
            assert_eq!(runtime.block_on(socket.recv_from(&mut [0; 8])).unwrap().0, 4);
            sender.join().unwrap();
        }
    });
}

#[test]
fn timers_fire_and_are_never_early_with_or_without_a_socket() {
    on_all(|kind| {
        let sleep_often = async || {
            let distant = unstall::spawn(unstall::time::sleep(FOREVER));
            for time in [ms(1) / 10, ms(1), ms(20), ms(1) / 2] {
                let began = Instant::now();
                unstall::time::sleep(time).await;
                assert!(began.elapsed() >= time);
            }
            distant.abort();
        };
        kind.start().run(async move {
            sleep_often().await;
            let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
            sleep_often().await;
            drop(socket);
            sleep_often().await;
        });
    });
}

/// A completion port of Windows goes quiet while as many of its threads run as there are cores.
#[test]
fn a_socket_is_served_after_its_worker_has_left_more_threads_behind_than_there_are_cores() {
    on_each(&[Kind::HAND_OFF], |kind| {
        let runtime = kind.with_workers(1);
        let (stop, started) = (Flag::new(), Counter::new());
        let _stop = stop.set_on_drop();
        let socket = runtime.block_on(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
        let sender = std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        for round in 1..=thread::available_parallelism().unwrap().get() + 1 {
            let (stop, count) = (stop.clone(), started.clone());
            runtime.spawn(async move {
                count.bump();
                stop.spin();
            });
            started.wait_for(round);
            sender.send_to(b"ping", socket.local_addr().unwrap()).unwrap();
            assert_eq!(runtime.block_on(socket.recv_from(&mut [0; 8])).unwrap().0, 4);
        }
    });
}

#[test]
fn interrupt_worker_frees_a_worker_from_a_bare_loop() {
    on_preempting(|kind| {
        let runtime = kind.start_with(|builder| builder.worker_threads(1).time_slice(FOREVER));
        let (stop, started) = (Flag::new(), Flag::new());
        let release = stop.set_on_drop();
        let stuck = runtime.spawn({
            let started = started.clone();
            async move {
                started.set();
                stop.spin();
                "finished"
            }
        });
        started.wait();
        assert!(runtime.handle().interrupt_worker(0));
        assert_eq!(runtime.run(async { "served" }), "served");
        drop(release);
        assert_eq!(runtime.block_on(stuck).unwrap(), "finished");
    });
}

/// Windows never finds such a poll outside a section, so it has to stop by itself between two.
#[test]
fn polls_that_live_in_no_preempt_take_turns() {
    on_each(&[Kind::FULL], |kind| {
        let runtime = kind.with_workers(1);
        let stop = Flag::new();
        let _stop = stop.set_on_drop();
        let counters = [(); 4].map(|()| Counter::new());
        for counter in counters.clone() {
            let stop = stop.clone();
            runtime.spawn(async move {
                while !stop.is_set() {
                    no_preempt(|| (compute_for(ms(1) / 4), counter.bump()));
                }
            });
        }
        counters.iter().for_each(|counter| counter.wait_for(1));
        let counts = || counters.each_ref().map(Counter::get);
        wait_until("one poll stands still while another runs for long", || {
            let before = counts();
            thread::sleep(ms(20));
            let made: Vec<_> = counts().iter().zip(before).map(|(now, then)| now - then).collect();
            made.contains(&0) && made.iter().sum::<usize>() >= 20
        });
        counters.iter().for_each(|counter| counter.wait_for(counter.get() + 1));
    });
}

#[test]
fn no_poll_is_suspended_until_it_leaves_no_preempt() {
    on_each(&[Kind::FULL], |kind| {
        let runtime = kind.with_workers(1);
        let (leave, stop, inside) = (Flag::new(), Flag::new(), Counter::new());
        let _release = (leave.set_on_drop(), stop.set_on_drop());
        for _ in 0..3 {
            let (leave, stop, inside) = (leave.clone(), stop.clone(), inside.clone());
            runtime.spawn(async move {
                no_preempt(|| (compute_for(ms(100)), inside.bump(), leave.spin()));
                stop.spin();
            });
        }
        inside.wait_for(3);
        let suspensions = || runtime.handle().metrics().suspension_count();
        assert_eq!(suspensions(), 0);
        leave.set();
        wait_until("they take turns", || suspensions() >= 6);
    });
}

#[test]
fn the_process_exits_from_a_long_poll_while_others_are_being_suspended() {
    const CODE: i32 = 42;
    on_each(&[Kind::FULL], |kind| {
        if !is_child() {
            // Each child exits at another point of a turn.
            for extra in ["0", "1", "2", "3", "5", "8"] {
                let (status, output) = Child::start(&[("EXTRA_MS", extra)]).finish();
                assert_eq!(status.code(), Some(CODE), "{output}");
            }
            return;
        }
        let runtime = kind.with_workers(1);
        // Wine 8 can hang when it ends threads that contend for the heap, even in a plain C program.
        let bytes = if is_wine() { 0 } else { 4096 };
        for _ in 0..4 {
            runtime.spawn(async move {
                loop {
                    hint::black_box((vec![0u8; bytes], Instant::now()));
                }
            });
        }
        runtime.run(async {
            compute_for(ms(60 + std::env::var("EXTRA_MS").unwrap().parse::<u64>().unwrap()));
            process::exit(CODE)
        })
    });
}

#[cfg(feature = "tokio-compat")]
#[test]
fn the_bridge_serves_tokios_timers_and_sockets() {
    crate::support::run_on_all(|| {
        unstall::compat::with_tokio(|| async {
            tokio::time::sleep(ms(1)).await;
            let socket = tokio::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
            socket.send_to(b"ping", socket.local_addr().unwrap()).await.unwrap();
            assert_eq!(socket.recv_from(&mut [0; 8]).await.unwrap().0, 4);
        })
    });
}
