//! What ordinary programs do all day.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, Semaphore, broadcast, watch};

use super::Settings;
use super::echo::socket_pairs;
use super::meter::Meter;
use super::scheduler::join_all;
use crate::case::{Figures, Metric};
use crate::cpu::compute;
use crate::procfs;
use crate::runtimes::{Runtime, Server};

/// How one task wakes many.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FanOut {
    Broadcast,
    Watch,
    Notify,
    Semaphore,
}

const RECEIVERS: usize = 500;
const MESSAGES: u64 = 200;

/// Sends each message and yields, and then waits until every task has returned the last one.
async fn send_all<R: Runtime>(mut tasks: Vec<R::Task<u64>>, send: impl Fn(u64)) {
    for message in 1..=MESSAGES {
        send(message);
        R::yield_now().await;
    }
    join_all(&mut tasks, |_| MESSAGES).await;
}

async fn fan_out_once<R: Runtime>(way: FanOut) {
    let each = 0..RECEIVERS;
    match way {
        FanOut::Broadcast => {
            let sender = broadcast::Sender::new(MESSAGES as usize);
            let receive = |mut receiver: broadcast::Receiver<u64>| async move {
                for expected in 1..=MESSAGES {
                    assert_eq!(receiver.recv().await, Ok(expected));
                }
                MESSAGES
            };
            let tasks = each.map(|_| R::spawn(receive(sender.subscribe()))).collect();
            send_all::<R>(tasks, |message| _ = sender.send(message)).await;
        }
        FanOut::Watch => {
            let sender = watch::Sender::new(0);
            let receive = |mut receiver: watch::Receiver<u64>| async move {
                *receiver.wait_for(|&latest| latest == MESSAGES).await.expect("the sender is gone")
            };
            let tasks = each.map(|_| R::spawn(receive(sender.subscribe()))).collect();
            send_all::<R>(tasks, |message| _ = sender.send_replace(message)).await;
        }
        FanOut::Notify => {
            let shared = Arc::new((Notify::new(), AtomicU64::new(0)));
            let receive = |shared: Arc<(Notify, AtomicU64)>| async move {
                loop {
                    let notified = shared.0.notified();
                    if shared.1.load(Relaxed) == MESSAGES {
                        return MESSAGES;
                    }
                    notified.await;
                }
            };
            let tasks = each.map(|_| R::spawn(receive(shared.clone()))).collect();
            let send = |message| {
                shared.1.store(message, Relaxed);
                shared.0.notify_waiters();
            };
            send_all::<R>(tasks, send).await;
        }
        FanOut::Semaphore => {
            let semaphore = Arc::new(Semaphore::new(0));
            let receive = |semaphore: Arc<Semaphore>| async move {
                for _ in 0..MESSAGES {
                    semaphore.acquire().await.expect("the semaphore is closed").forget();
                }
                MESSAGES
            };
            let tasks = each.map(|_| R::spawn(receive(semaphore.clone()))).collect();
            send_all::<R>(tasks, |_| semaphore.add_permits(RECEIVERS)).await;
        }
    }
}

/// The time per message and receiver.
pub async fn fan_out<R: Runtime>(way: FanOut, window: Duration) -> Figures {
    let mut meter = Meter::new(window, RECEIVERS * MESSAGES as usize);
    while meter.next_batch() {
        fan_out_once::<R>(way).await;
    }
    meter.figures()
}

/// Too short to be a long poll, and long enough to be worth waking another worker.
const STAGE: Duration = Duration::from_micros(50);

/// The time per item that two tasks each compute on. It halves if they run side by side.
pub async fn pipeline<R: Runtime>(Settings { window, speed }: Settings) -> Figures {
    const ITEMS: usize = 200;
    const CAPACITY: usize = 8;
    let steps = speed.steps(STAGE);
    let expected = compute(compute(1, steps), steps);
    let mut meter = Meter::new(window, ITEMS);
    while meter.next_batch() {
        let (sender, mut receiver) = R::channel(CAPACITY);
        let producer = R::spawn(async move {
            for _ in 0..ITEMS {
                R::send(&sender, compute(1, steps)).await;
            }
        });
        for _ in 0..ITEMS {
            let item = R::recv(&mut receiver).await.expect("the producer ended early");
            assert_eq!(compute(item, steps), expected, "an item is wrong");
        }
        producer.await;
    }
    meter.figures()
}

/// The time per round in which a task spawns half of its work, does the other half, and joins.
pub async fn fork_join<R: Runtime>(Settings { window, speed }: Settings) -> Figures {
    const ROUNDS: usize = 100;
    let steps = speed.steps(STAGE);
    let mut meter = Meter::new(window, ROUNDS);
    while meter.next_batch() {
        for _ in 0..ROUNDS {
            let other = R::spawn(async move { compute(1, steps) });
            let own = compute(1, steps);
            assert_eq!(other.await, own, "the halves differ");
        }
    }
    meter.figures()
}

pub fn start_stop<R: Runtime>(
    build: impl Fn() -> io::Result<R>,
    window: Duration,
) -> io::Result<Figures> {
    let mut meter = Meter::new(window, 1);
    while meter.next_batch() {
        assert_eq!(build()?.run(async { 7 }), 7);
    }
    Ok(meter.figures())
}

/// The CPU that tasks use which each wake once a second, evenly staggered.
pub fn heartbeats<R: Server>(runtime: &R, window: Duration) -> io::Result<Figures> {
    const TASKS: u32 = 1000;
    const PERIOD: Duration = Duration::from_secs(1);
    static BEATS: AtomicU64 = AtomicU64::new(0);

    runtime.run(async {
        let start = Instant::now();
        let beat = || _ = BEATS.fetch_add(1, Relaxed);
        (0..TASKS).for_each(|task| {
            R::detach(R::spawn(R::every(start + PERIOD * task / TASKS, PERIOD, beat)))
        });
    });
    thread::sleep(PERIOD);
    let (start, cpu, beats) = (Instant::now(), procfs::process_cpu_time()?, BEATS.load(Relaxed));
    thread::sleep(window);
    let (passed, used) = (start.elapsed(), procfs::process_cpu_time()? - cpu);
    let due = f64::from(TASKS) * window.div_duration_f64(PERIOD);
    assert!((BEATS.load(Relaxed) - beats) as f64 > due / 2.0, "beats were lost");
    Ok(vec![(Metric::Percent, 100.0 * used.div_duration_f64(passed))])
}

async fn read_all<R: Runtime>(
    stream: &mut R::Stream,
    buffer: &mut [u8],
    mut bytes: usize,
) -> io::Result<()> {
    while bytes > 0 {
        let room = bytes.min(buffer.len());
        match R::read(stream, &mut buffer[..room]).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => bytes -= read,
        }
    }
    Ok(())
}

/// The time per connection that exchanges 8 bytes and is closed.
pub async fn churn<R: Server>(window: Duration) -> io::Result<Figures> {
    const CLIENTS: usize = 16;
    const EACH: u64 = 20;

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let (address, listener) = (listener.local_addr()?, R::listener(listener)?);
    let answer = |mut stream| async move {
        let mut message = [0; 8];
        read_all::<R>(&mut stream, &mut message, 8).await.expect("the server cannot read");
        R::write_all(&mut stream, &message).await.expect("the server cannot write");
    };
    R::detach(R::spawn(async move {
        loop {
            R::detach(R::spawn(answer(
                R::accept(&listener).await.expect("the server cannot accept"),
            )));
        }
    }));
    let client = || async move {
        let mut message = [0; 8];
        for number in 1..=EACH {
            let mut stream = R::connect(address).await.expect("the client cannot connect");
            R::write_all(&mut stream, &number.to_le_bytes())
                .await
                .expect("the client cannot write");
            read_all::<R>(&mut stream, &mut message, 8).await.expect("the client cannot read");
        }
        u64::from_le_bytes(message)
    };
    let mut meter = Meter::new(window, CLIENTS * EACH as usize);
    while meter.next_batch() {
        join_all(&mut (0..CLIENTS).map(|_| R::spawn(client())).collect(), |_| EACH).await;
    }
    Ok(meter.figures())
}

/// The time per chunk, while a few connections stream.
pub async fn bulk<R: Runtime>(window: Duration) -> io::Result<Figures> {
    const CONNECTIONS: usize = 4;
    const CHUNK: usize = 64 << 10;
    const CHUNKS: usize = 100;

    let mut readers = Vec::new();
    for (reader, writer) in socket_pairs(CONNECTIONS)? {
        let mut writer = R::stream(writer)?;
        R::detach(R::spawn(async move {
            let chunk = vec![7; CHUNK];
            while R::write_all(&mut writer, &chunk).await.is_ok() {}
        }));
        readers.push(R::stream(reader)?);
    }
    let read = |mut reader| async move {
        let mut buffer = vec![0; CHUNK];
        read_all::<R>(&mut reader, &mut buffer, CHUNKS * CHUNK).await?;
        assert_eq!(buffer[0], 7, "the stream differs");
        io::Result::Ok(reader)
    };
    let mut meter = Meter::new(window, CONNECTIONS * CHUNKS);
    while meter.next_batch() {
        for task in readers.drain(..).map(|reader| R::spawn(read(reader))).collect::<Vec<_>>() {
            readers.push(task.await?);
        }
    }
    Ok(meter.figures())
}
