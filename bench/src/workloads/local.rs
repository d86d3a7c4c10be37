//! The workloads of single-threaded runtimes.

use std::future::poll_fn;
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::echo::{BUFFER_BYTES, MESSAGE_BYTES, ROUND_TRIPS, socket_pairs};
use super::meter::{Meter, nanos, warm_up};
use super::scheduler::join_all;
use super::slow;
use crate::case::Figures;
use crate::runtimes::{Local, LowLatency, Wakeable};
use crate::stats::Sorted;

pub async fn spawn<R: Local>(window: Duration) -> Figures {
    spawn_and_join(window, |index| R::spawn(async move { index })).await
}

pub async fn spawn_slab<R: LowLatency>(window: Duration) -> Figures {
    spawn_and_join(window, |index| R::spawn_slab(async move { index })).await
}

async fn spawn_and_join<T>(window: Duration, spawn: impl Fn(u64) -> T) -> Figures
where
    T: Future<Output = u64>,
{
    const TASKS: usize = 1000;
    let mut handles = Vec::with_capacity(TASKS);
    let mut meter = Meter::new(window, TASKS);
    while meter.next_batch() {
        handles.extend((0..TASKS as u64).map(&spawn));
        join_all(&mut handles, |index| index as u64).await;
    }
    meter.figures()
}

pub async fn self_wakes<R: Local>(tasks: usize, window: Duration) -> Figures {
    const WAKES: u64 = 2000;
    let task = || {
        let mut wakes = 0;
        poll_fn(move |cx| {
            if wakes == WAKES {
                return Poll::Ready(wakes);
            }
            wakes += 1;
            cx.waker().wake_by_ref();
            Poll::Pending
        })
    };
    let mut handles = Vec::with_capacity(tasks);
    let mut meter = Meter::new(window, tasks * WAKES as usize);
    while meter.next_batch() {
        handles.extend((0..tasks).map(|_| R::spawn(task())));
        join_all(&mut handles, |_| WAKES).await;
    }
    meter.figures()
}

pub async fn echo<R: Local>(window: Duration) -> io::Result<Figures> {
    const CONNECTIONS: usize = 64;
    let (mut clients, mut servers) = (Vec::new(), Vec::new());
    for (client, server) in socket_pairs(CONNECTIONS)? {
        servers.push(R::spawn(serve::<R>(server)));
        clients.push(End::<R>::new(client)?);
    }
    let mut handles = Vec::with_capacity(CONNECTIONS);
    let mut meter = Meter::new(window, CONNECTIONS * usize::from(ROUND_TRIPS));
    while meter.next_batch() {
        handles.extend(clients.drain(..).map(|client| R::spawn(converse(client))));
        for handle in handles.drain(..) {
            clients.push(handle.await?);
        }
    }
    drop(clients);
    for server in servers {
        server.await;
    }
    Ok(meter.figures())
}

/// One end of a connection, with the buffers that it lends to the runtime.
struct End<R: Local> {
    stream: R::Stream,
    buffer: Box<[u8]>,
    message: Box<[u8]>,
}

impl<R: Local> End<R> {
    fn new(socket: TcpStream) -> io::Result<Self> {
        let (buffer, message) = ([0; BUFFER_BYTES].into(), [0; MESSAGE_BYTES].into());
        Ok(Self { stream: R::stream(socket)?, buffer, message })
    }

    /// Fills `message`, or returns false at the end of the stream.
    async fn receive(&mut self) -> io::Result<bool> {
        let mut received = 0;
        while received < MESSAGE_BYTES {
            let (result, buffer) =
                R::read(&mut self.stream, std::mem::take(&mut self.buffer)).await;
            self.buffer = buffer;
            let n = result?;
            if n == 0 {
                return Ok(false);
            }
            self.message[received..][..n].copy_from_slice(&self.buffer[..n]);
            received += n;
        }
        Ok(true)
    }

    async fn send(&mut self) -> io::Result<()> {
        let (result, message) =
            R::write_all(&mut self.stream, std::mem::take(&mut self.message)).await;
        self.message = message;
        result
    }
}

async fn serve<R: Local>(socket: TcpStream) {
    let mut end = End::<R>::new(socket).expect("the server cannot register its socket");
    while end.receive().await.expect("the server cannot read") {
        end.send().await.expect("the server cannot write");
    }
}

async fn converse<R: Local>(mut end: End<R>) -> io::Result<End<R>> {
    for round in 1..=ROUND_TRIPS {
        end.message.fill(round);
        end.send().await?;
        assert!(end.receive().await?, "the server closed the connection");
        assert_eq!(*end.message, [round; MESSAGE_BYTES], "the echo differs");
    }
    Ok(end)
}

/// As [`foreign_wakes`], on a runtime that also has a quiet connection to watch.
pub async fn foreign_wakes_with_socket<R: Wakeable>(window: Duration) -> io::Result<Figures> {
    let (_client, server) = socket_pairs(1)?.remove(0);
    let _server = R::spawn(serve::<R>(server));
    Ok(foreign_wakes::<R>(window).await)
}

/// The time from a send on another thread until the receiving task runs.
pub async fn foreign_wakes<R: Wakeable>(window: Duration) -> Figures {
    /// Long enough for a runtime that parks to be asleep when the next message comes.
    const PAUSE: Duration = Duration::from_micros(200);

    let (mut sender, mut receiver) = R::channel(8);
    let in_flight = Arc::new(AtomicBool::new(false));
    let warm = Instant::now() + warm_up(window);
    let producer = thread::spawn({
        let in_flight = Arc::clone(&in_flight);
        move || {
            let mut sent = 0;
            // One message at a time, so that each needs a wake of its own.
            while Instant::now() < warm + window {
                if !in_flight.swap(true, Relaxed) {
                    assert!(R::try_send(&mut sender, Instant::now()), "the channel is not free");
                    sent += 1;
                }
                thread::sleep(PAUSE);
            }
            // Closing the channel wakes the task too, which would hide a lost wake.
            while in_flight.load(Relaxed) {
                thread::sleep(PAUSE);
            }
            sent
        }
    });

    let (mut received, mut delays) = (0, Vec::new());
    while let Some(sent_at) = R::recv(&mut receiver).await {
        let delay = sent_at.elapsed();
        if sent_at >= warm {
            delays.push(nanos(delay));
        }
        received += 1;
        in_flight.store(false, Relaxed);
    }
    assert_eq!(producer.join().expect("the producer panicked"), received, "messages were lost");
    slow::figures(&Sorted::new(delays))
}
