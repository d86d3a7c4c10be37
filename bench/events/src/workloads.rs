//! The events, and the work that makes each happen a fixed number of times.

use std::fmt;
use std::time::Duration;

use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::{TcpListener, TcpStream};
use unstall::runtime::{Handle, Runtime};
use unstall::sync::mpsc;

use crate::Result;
use crate::sample::{pause, uncounted};

const BATCH: u64 = 1000;
const PAIRS: u64 = 200;
const CONNECTIONS: u64 = 64;
const MESSAGE_BYTES: usize = 64;

/// Enough for the workers to park, and for the monitor to see that and sleep too.
const SLICES_TO_SETTLE: u32 = 4;

/// A slow poll adds two to its site's score, and each start on a worker takes one off.
const QUICK_POLLS: usize = 2;

/// A poll that is still not handed off after this many slices began without a worker.
const SLICES_TO_GIVE_UP: u32 = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    Spawn,
    Wake,
    Park,
    Request,
    HandOff,
}

pub struct Plan {
    pub slice: Duration,
    pub rounds: u64,
}

/// Runs a number of rounds, and returns how many events they were.
pub type Workload<'a> = Box<dyn FnMut(u64) -> Result<u64> + 'a>;

impl Event {
    pub const ALL: [Self; 5] = [Self::Spawn, Self::Wake, Self::Park, Self::Request, Self::HandOff];

    pub fn named(name: &str) -> Result<Self> {
        let event = Self::ALL.into_iter().find(|event| event.to_string() == name);
        Ok(event.ok_or_else(|| format!("`{name}` is no event or option; see --help"))?)
    }

    pub fn waits_for_slices(self) -> bool {
        matches!(self, Self::Park | Self::HandOff)
    }

    /// The slices are those that `help.txt` states.
    pub fn plan(self, is_full_speed: bool) -> Plan {
        let (slice, rounds) = match (self, is_full_speed) {
            (Self::Spawn, false) => (100, 30),
            (Self::Spawn, true) => (10, 200),
            (Self::Wake | Self::Request, false) => (100, 100),
            (Self::Wake, true) => (10, 1000),
            (Self::Request, true) => (10, 200),
            (Self::Park | Self::HandOff, false) => (20, 24),
            (Self::Park | Self::HandOff, true) => (5, 24),
        };
        Plan { slice: Duration::from_millis(slice), rounds }
    }

    pub fn prepare(self, runtime: &Runtime, slice: Duration) -> Result<Workload<'_>> {
        Ok(match self {
            Self::Spawn => Box::new(|rounds| in_a_task(runtime, spawn(rounds))),
            Self::Wake => Box::new(|rounds| in_a_task(runtime, wake(rounds))),
            Self::Park => park(runtime, slice),
            Self::Request => request(runtime)?,
            Self::HandOff => Box::new(move |rounds| in_a_task(runtime, hand_off(rounds, slice))),
        })
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Spawn => "spawn",
            Self::Wake => "wake",
            Self::Park => "park",
            Self::Request => "request",
            Self::HandOff => "hand-off",
        })
    }
}

fn in_a_task<T: Send + 'static>(
    runtime: &Runtime,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    runtime.block_on(runtime.spawn(work))?
}

async fn spawn(batches: u64) -> Result<u64> {
    let mut tasks = Vec::new();
    for _ in 0..batches {
        tasks.extend((0..BATCH).map(|_| unstall::spawn(async {})));
        for task in tasks.drain(..) {
            task.await?;
        }
    }
    Ok(batches * BATCH)
}

async fn wake(round_trips: u64) -> Result<u64> {
    let pair = |_| {
        let ((ping, mut pings), (pong, mut pongs)) = (mpsc::channel(1), mpsc::channel(1));
        unstall::spawn(async move {
            while pings.recv().await.is_some() && pong.send(()).await.is_ok() {}
        });
        unstall::spawn(async move {
            for _ in 0..round_trips {
                ping.send(()).await?;
                pongs.recv().await.ok_or("the other task has ended")?;
            }
            Result::Ok(())
        })
    };
    for task in (0..PAIRS).map(pair).collect::<Vec<_>>() {
        task.await??;
    }
    Ok(2 * round_trips * PAIRS)
}

fn park(runtime: &Runtime, slice: Duration) -> Workload<'_> {
    let ((ask, mut questions), (answer, answers)) = (mpsc::channel(1), std::sync::mpsc::channel());
    runtime
        .spawn(async move { while questions.recv().await.is_some() && answer.send(()).is_ok() {} });
    Box::new(move |wakes| {
        for _ in 0..wakes {
            ask.try_send(())?;
            // Before taking the answer, so that waiting for it adds no calls to the count.
            pause(slice * SLICES_TO_SETTLE);
            if answers.try_recv().is_err() {
                answers.recv()?;
                pause(slice * SLICES_TO_SETTLE);
            }
        }
        Ok(wakes)
    })
}

fn request(runtime: &Runtime) -> Result<Workload<'_>> {
    let mut clients = in_a_task(runtime, connect())?;
    Ok(Box::new(move |round_trips| {
        let idle = std::mem::take(&mut clients);
        clients = in_a_task(runtime, async move {
            let start = |client| unstall::spawn(exchange(client, round_trips));
            let mut done = Vec::new();
            for task in idle.into_iter().map(start).collect::<Vec<_>>() {
                done.push(task.await??);
            }
            Ok(done)
        })?;
        Ok(round_trips * CONNECTIONS)
    }))
}

/// Returns the clients' ends. A task echoes at each of the others.
async fn connect() -> Result<Vec<TcpStream>> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let mut clients = Vec::new();
    for _ in 0..CONNECTIONS {
        clients.push(TcpStream::connect(listener.local_addr()?).await?);
        let (mut server, _) = listener.accept().await?;
        unstall::spawn(async move {
            let mut buffer = [0; 2 * MESSAGE_BYTES];
            while let Ok(length @ 1..) = server.read(&mut buffer).await
                && server.write_all(&buffer[..length]).await.is_ok()
            {}
        });
    }
    Ok(clients)
}

async fn exchange(mut client: TcpStream, round_trips: u64) -> Result<TcpStream> {
    // With room to spare, as in a real program. A read that fills its buffer is followed by one more.
    let mut buffer = [0; 2 * MESSAGE_BYTES];
    for _ in 0..round_trips {
        client.write_all(&buffer[..MESSAGE_BYTES]).await?;
        let mut received = 0;
        while received < MESSAGE_BYTES {
            match client.read(&mut buffer[received..]).await? {
                0 => return Err("the server closed a connection".into()),
                length => received += length,
            }
        }
    }
    Ok(client)
}

async fn hand_off(slow_polls: u64, slice: Duration) -> Result<u64> {
    for _ in 0..slow_polls {
        for poll in 0..=QUICK_POLLS {
            let task = unstall::spawn(async move {
                if poll == 0 {
                    block_until_handed_off(slice);
                }
            });
            task.await?;
        }
    }
    Ok(slow_polls)
}

fn block_until_handed_off(slice: Duration) {
    let hand_offs = || {
        let mut count = 0;
        uncounted(&mut || count = Handle::current().metrics().hand_off_count());
        count
    };
    let before = hand_offs();
    for _ in 0..2 * SLICES_TO_GIVE_UP {
        pause(slice / 2);
        if hand_offs() > before {
            return;
        }
    }
}
