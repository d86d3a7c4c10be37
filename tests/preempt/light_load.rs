//! A light load is served by one worker with the monitor asleep, and is as safe from a slow task.

use std::io::{Read, Write};
use std::sync::mpsc;
use std::{net, thread};

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::TcpStream;
use unstall::runtime::{Builder, IoDriver, Preemption, Runtime, worker_index};
use unstall::time::{Instant, sleep, sleep_until};

use crate::support::*;

const WORKERS: usize = 3;

/// What a client may ask for. The answer is the index of the worker that serves it.
const NOTHING: u8 = 0;
const WORK: u8 = 1;
const BLOCK: u8 = 2;
const REGISTER_AGAIN: u8 = 3;

fn start(mode: Preemption) -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(WORKERS).preemption(mode).io_driver(IoDriver::Poll).build().unwrap()
}

async fn serve(socket: net::TcpStream, blocked: Flag, release: Flag) -> std::io::Result<()> {
    let mut stream = TcpStream::from_std(socket)?;
    loop {
        match stream.read_u8().await? {
            WORK => compute_for(ms(1) / 20),
            BLOCK => _ = (blocked.set(), release.wait()),
            REGISTER_AGAIN => stream = TcpStream::from_std(stream.into_std()?)?,
            _ => {}
        }
        stream.write_u8(worker_index().map_or(u8::MAX, |index| index as u8)).await?;
    }
}

struct Server {
    clients: Vec<net::TcpStream>,
    blocked: Flag,
    release: Flag,
    runtime: Runtime,
}

fn answer(mut client: &net::TcpStream) -> u8 {
    let mut answer = [0];
    client.read_exact(&mut answer).unwrap();
    answer[0]
}

fn ask(mut client: &net::TcpStream, request: u8) -> u8 {
    client.write_all(&[request]).unwrap();
    answer(client)
}

impl Server {
    fn start(mode: Preemption) -> Self {
        let (runtime, blocked, release) = (start(mode), Flag::new(), Flag::new());
        let listener = net::TcpListener::bind("127.0.0.1:0").unwrap();
        let connect = |_| {
            let client = net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let socket = listener.accept().unwrap().0;
            socket.set_nonblocking(true).unwrap();
            runtime.spawn(serve(socket, blocked.clone(), release.clone()));
            client.set_read_timeout(Some(PATIENCE)).unwrap();
            ask(&client, NOTHING);
            client
        };
        Self { clients: (0..4 * WORKERS).map(connect).collect(), blocked, release, runtime }
    }

    /// Asks on each connection in turn, with pauses. Returns whether the first worker gave every answer.
    fn is_gathered(&self) -> bool {
        let ask_slowly = |client| (thread::sleep(ms(1)), ask(client, NOTHING)).1;
        self.clients.iter().map(ask_slowly).filter(|&worker| worker != 0).count() == 0
    }

    fn gathered() -> Self {
        let server = Self::start(Preemption::default());
        wait_until("the first worker serves every connection", || server.is_gathered());
        server
    }
}

#[test]
fn it_gathers_on_one_worker_and_spreads_when_it_grows() {
    let server = Server::gathered();
    let stop = Flag::new();
    for _ in 0..WORKERS {
        let stop = stop.clone();
        server.runtime.spawn(async move {
            while !stop.is_set() {
                unstall::task::yield_now().await;
            }
        });
    }
    let all_work = || {
        server.clients.iter().for_each(|mut client| client.write_all(&[WORK]).unwrap());
        server.clients.iter().map(answer).collect::<Vec<_>>()
    };
    wait_until("every worker serves some connection", || {
        let answers = all_work();
        (0..WORKERS as u8).all(|worker| answers.contains(&worker))
    });
    stop.set();
    wait_until("the load has gathered again", || server.is_gathered());
}

#[test]
fn without_preemption_it_stays_spread() {
    let server = Server::start(Preemption::Off);
    assert!((0..20).filter(|_| server.is_gathered()).count() < 10);
}

#[test]
fn a_poll_that_blocks_the_one_worker_stalls_no_socket_and_no_timer() {
    let server = Server::gathered();
    let (mut slow, others) = server.clients.split_first().unwrap();
    slow.write_all(&[BLOCK]).unwrap();
    server.blocked.wait();
    others.iter().for_each(|client| _ = ask(client, NOTHING));
    let timer = server.runtime.spawn(async { sleep(ms(1)).await });
    wait_until("the timer has fired", || timer.is_finished());
    server.release.set();
    answer(slow);
}

#[test]
fn a_socket_that_has_moved_can_be_taken_out_and_is_closed_at_the_end() {
    let Server { clients, runtime, .. } = Server::gathered();
    for client in clients.iter().step_by(2) {
        ask(client, REGISTER_AGAIN);
        ask(client, NOTHING);
    }
    drop(runtime);
    clients.iter().for_each(|mut client| assert_eq!(client.read(&mut [0]).unwrap(), 0));
}

#[test]
fn tasks_that_one_worker_keeps_for_itself_may_wait_for_each_other() {
    let server = Server::gathered();
    let (due, arrived) = (Instant::now() + ms(50), Counter::new());
    for _ in 0..WORKERS {
        let arrived = arrived.clone();
        server.runtime.spawn(async move {
            sleep_until(due).await;
            arrived.bump();
            arrived.wait_for(WORKERS);
        });
    }
    arrived.wait_for(WORKERS);
}

#[test]
fn the_monitor_sleeps_through_quick_polls_and_wakes_for_a_long_one() {
    in_child(|| {
        const POLLS: u64 = 10;
        let runtime = start(Preemption::default());
        let monitor = procfs::threads_named("unstall-monitor")[0];
        let (done, is_done) = mpsc::channel();
        let run_a_task = || {
            let done = done.clone();
            runtime.spawn(async move { done.send(()) });
            is_done.recv_timeout(PATIENCE).unwrap();
        };
        wait_until("the monitor sleeps through most polls", || {
            let before = procfs::context_switches(monitor);
            (0..POLLS).for_each(|_| _ = (thread::sleep(ms(3)), run_a_task()));
            procfs::context_switches(monitor) - before < POLLS / 2
        });
        let (blocked, release) = (Counter::new(), Flag::new());
        for _ in 0..WORKERS {
            let (blocked, release) = (blocked.clone(), release.clone());
            runtime.spawn(async move { (blocked.bump(), release.wait()) });
        }
        blocked.wait_for(WORKERS);
        run_a_task();
        release.set();
    });
}
