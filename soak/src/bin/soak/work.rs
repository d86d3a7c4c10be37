//! The pieces of work that tasks pick from. Each checks its own result.

use std::error::Error;
use std::future::{pending, poll_fn};
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::{Arc, LazyLock};
use std::task::Poll;
use std::{iter, panic, thread};

use fastrand::Rng;
use unstall::channel::mpsc;
use unstall::io::{AsyncReadExt, AsyncWriteExt};
use unstall::net::{TcpListener, TcpStream};
use unstall::runtime::Handle;
use unstall::sync::oneshot;
use unstall::task::{self, Class, JoinHandle, yield_now};
use unstall::time::{Duration, Instant, sleep, sleep_until, timeout};

use crate::round::Stage;

/// The payload of the panics that are part of the work.
pub struct OnPurpose;

/// Work is chosen by a number below this.
pub const KINDS: u8 = 26;

/// Every runtime uses the same ones. One has the tightest bound.
pub static CLASSES: LazyLock<[Class; 5]> = LazyLock::new(|| {
    let narrow = Class::new("narrow", 100);
    narrow.set_slow_polls_per_worker(1);
    [
        Class::default(),
        Class::new("least", 1),
        Class::new("light", 10),
        Class::new("heavy", 1000),
        narrow,
    ]
});

/// Only a shutdown excuses an error.
type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

struct Actor {
    stage: Arc<Stage>,
    random: Rng,
}

/// Does one piece of work after another, until it is told to rest.
pub async fn act(stage: Arc<Stage>, random: Rng) {
    let mut actor = Actor { stage, random };
    while !actor.stage.resting.load(SeqCst) && actor.stage.ledger.has_room() {
        let outcome = match actor.class() {
            Some(class) => class.scope(actor.work()).await,
            None => actor.work().await,
        };
        assert!(!task::is_cancelled() || actor.stage.closing.load(SeqCst), "nobody aborts actors");
        if let Err(error) = outcome {
            return assert!(actor.stage.closing.load(SeqCst), "work failed: {error}");
        }
    }
}

impl Actor {
    async fn work(&mut self) -> Outcome {
        let any = self.random.u8(..KINDS);
        match if self.random.bool() { self.stage.favourite } else { any } {
            0..=2 => self.spawn_many().await,
            3..=5 => self.abort().await,
            6 => self.panic().await,
            7..=9 => self.use_timers().await,
            10 => self.echo().await,
            11..=13 => self.spin().await,
            14..=15 => self.block().await,
            16..=17 => self.be_woken().await,
            18..=19 => self.pass_messages().await,
            20..=21 => self.converse().await,
            22..=24 => self.set_deadline().await,
            _ => self.cancel_midway().await,
        }
    }

    /// Now and then, if the round has classes at all.
    fn class(&mut self) -> Option<&'static Class> {
        let is_wanted = self.stage.has_classes && self.random.u8(..4) == 0;
        is_wanted.then(|| &CLASSES[self.random.usize(..CLASSES.len())])
    }

    fn spawn<F: Future<Output: Send> + Send + 'static>(
        &mut self,
        future: F,
    ) -> JoinHandle<F::Output> {
        let future = self.stage.ledger.track(future);
        if let Some(class) = self.class() {
            if self.random.bool() { class.spawn(future) } else { task::spawn(class.scope(future)) }
        } else if self.stage.is_local && self.random.bool() {
            task::spawn_slab(future)
        } else {
            task::spawn(future)
        }
    }

    fn elsewhere(&mut self, errand: impl FnOnce() + Send + 'static) {
        self.stage.foreign[self.random.usize(..2)].run(errand);
    }

    fn micros(&mut self, most: u64) -> Duration {
        Duration::from_micros(self.random.u64(..most))
    }

    async fn spawn_many(&mut self) -> Outcome {
        // Now and then, more than a worker's queue holds.
        let count = if self.random.u8(..16) == 0 { 600 } else { self.random.usize(1..12) };
        let mut kept = Vec::new();
        for number in 0..count {
            let (yields, output) = (self.random.u8(..3), self.stage.ledger.token());
            let task = self.spawn(async move {
                for _ in 0..yields {
                    yield_now().await;
                }
                (number, output)
            });
            if self.random.u8(..4) > 0 {
                kept.push((number, task));
            }
        }
        for (number, task) in kept {
            assert_eq!(task.await?.0, number);
        }
        let (handle, (sender, task)) = (Handle::current(), oneshot::channel());
        let future = self.stage.ledger.track(async move { count });
        self.elsewhere(move || drop(sender.send(handle.spawn(future))));
        assert_eq!(task.await?.await?, count);
        Ok(())
    }

    async fn abort(&mut self) -> Outcome {
        let (owned, state, time) =
            (self.stage.ledger.token(), self.random.u8(..5), self.micros(400));
        let entry = owned.entry;
        let task = self.spawn(async move {
            let _owned = owned;
            loop {
                match state {
                    0 => pending().await,
                    1 => sleep(time).await,
                    2 => thread::sleep(time),
                    3 => return,
                    _ => {}
                }
                yield_now().await;
            }
        });
        if self.random.bool() {
            sleep(self.micros(500)).await;
        }
        let abort = task.abort_handle();
        if self.random.bool() {
            abort.abort()
        } else {
            self.elsewhere(move || abort.abort())
        }
        assert!(task.await.map_or_else(|error| error.is_cancelled(), |()| state == 3));
        assert!(self.stage.ledger.is_dropped(entry), "a handle resolved before the drop");
        Ok(())
    }

    async fn set_deadline(&mut self) -> Outcome {
        let (limit, time, state) = (self.micros(2000), self.micros(2000), self.random.u8(..5));
        let (output, (alive, dropped)) = (self.stage.ledger.token(), oneshot::channel::<()>());
        let (entry, class, start) = (output.entry, self.class(), Instant::now());
        let work = async move {
            let _alive = alive;
            match state {
                0 => pending().await,
                1 => sleep(time).await,
                2 => thread::sleep(time),
                3 => while start.elapsed() < time && !task::is_cancelled() {},
                _ => {}
            }
            output
        };
        let task = task::spawn_timeout(
            limit,
            self.stage.ledger.track(async move {
                match class {
                    Some(class) => class.scope(work).await,
                    None => work.await,
                }
            }),
        );
        if self.random.u8(..4) == 0 {
            yield_now().await;
            drop(task);
        } else {
            match task.await {
                Ok(output) => assert!(output.entry == entry && state > 0, "a wrong output"),
                Err(_) if start.elapsed() < limit => return Err("a deadline passed early".into()),
                Err(_) => {}
            }
        }
        // If the abort is lost, this hangs.
        assert!(dropped.await.is_err());
        Ok(())
    }

    /// A poll or a blocking job that is under way sees an abort at once, and none before it.
    async fn cancel_midway(&mut self) -> Outcome {
        let (stage, aborted) = (self.stage.clone(), Arc::new(AtomicBool::new(false)));
        let (has_begun, begun) = oneshot::channel();
        let (time, owned, was_aborted) = (self.micros(2000), stage.ledger.token(), aborted.clone());
        let watch = move || {
            assert!(!task::is_cancelled() || stage.closing.load(SeqCst), "cancelled too soon");
            let (_, start) = (has_begun.send(()), Instant::now());
            // Not for ever, since whoever aborts it may need this thread.
            while start.elapsed() < time {
                if was_aborted.load(Acquire) {
                    assert!(task::is_cancelled(), "an abort went unseen");
                    break;
                }
            }
            owned
        };
        let task = if self.random.bool() {
            self.spawn(async move { watch() })
        } else {
            task::spawn_blocking(watch)
        };
        begun.await?;
        task.abort();
        aborted.store(true, Release);
        assert!(task.await.map_or_else(|error| error.is_cancelled(), |_| true));
        Ok(())
    }

    async fn panic(&mut self) -> Outcome {
        let (owned, time) = (self.stage.ledger.token(), self.micros(400));
        let task = self.spawn(async move {
            let _owned = owned;
            yield_now().await;
            thread::sleep(time);
            panic::panic_any(OnPurpose)
        });
        let outcome: Result<(), _> = task.await;
        assert!(outcome.unwrap_err().try_into_panic()?.is::<OnPurpose>());
        Ok(())
    }

    async fn use_timers(&mut self) -> Outcome {
        let mut timer = Box::pin(sleep(Duration::from_secs(self.random.u64(3600..1 << 40))));
        assert!(timeout(self.micros(1000), timer.as_mut()).await.is_err());
        let deadline = Instant::now() + self.micros(2000);
        timer.as_mut().reset(deadline);
        let moved = self.spawn(async move { (timer.await, Instant::now()).1 });
        sleep_until(deadline).await;
        assert!(Instant::now() >= deadline && moved.await? >= deadline, "a timer fired early");
        Ok(())
    }

    async fn echo(&mut self) -> Outcome {
        let (client, server) = connection().await?;
        let mut sent = vec![0; 1 << self.random.u8(..19)];
        self.random.fill(&mut sent);
        let (length, expected) = (sent.len(), checksum(0, &sent));

        let serving = self.spawn(async move {
            let (mut from, mut to) = server.into_split();
            unstall::io::copy(&mut (&mut from).take(length as u64), &mut to).await?;
            Outcome::Ok((from, to))
        });
        let ((mut from, mut to), piece) = (client.into_split(), self.random.usize(500..70_000));
        let writing = self.spawn(async move {
            for piece in sent.chunks(piece) {
                to.write_all(piece).await?;
            }
            Outcome::Ok(to)
        });
        let (mut buffer, mut received, mut sum) = (vec![0; self.random.usize(500..70_000)], 0, 0);
        // A timeout polls the read again, which would make up for a lost wake. So half have none.
        let impatient = self.random.bool();
        while received < length {
            let limit = if impatient { self.micros(2000) } else { Duration::MAX };
            let Ok(read) = timeout(limit, from.read(&mut buffer)).await else { continue };
            let count = Some(read?).filter(|&count| count > 0).ok_or("the stream ended early")?;
            (received, sum) = (received + count, checksum(sum, &buffer[..count]));
        }
        assert_eq!((received, sum), (length, expected), "the echo differs");
        self.stage.echoed.fetch_add(length as u64, Relaxed);
        drop((writing.await??, serving.await??));
        Ok(())
    }

    /// Short messages on several connections at once, which is what io_uring batches.
    async fn converse(&mut self) -> Outcome {
        let (mut clients, mut servers) = (Vec::new(), Vec::new());
        for _ in 0..self.random.u8(2..5) {
            let (client, mut server) = connection().await?;
            let mut random = self.random.fork();
            clients.push(client);
            servers.push(self.spawn(async move {
                let mut buffer = vec![0; random.usize(20..400)];
                // The client ends with a reset.
                while let Ok(count @ 1..) = server.read(&mut buffer).await {
                    server.write_all(&buffer[..count]).await?;
                    match random.u8(..32) {
                        0 => thread::sleep(Duration::from_micros(random.u64(..3000))),
                        1..8 => server.flush().await?,
                        _ => {}
                    }
                }
                Outcome::Ok(())
            }));
        }
        let impatient = self.random.bool();
        for _ in 0..self.random.u8(1..12) {
            let mut sent = vec![0; self.random.usize(1..300)];
            self.random.fill(&mut sent);
            for client in &mut clients {
                client.write_all(&sent).await?;
            }
            for client in &mut clients {
                let mut received = Vec::with_capacity(512);
                while received.len() < sent.len() {
                    let limit = if impatient { self.micros(300) } else { Duration::MAX };
                    if let Ok(read) = timeout(limit, client.read_buf(&mut received)).await {
                        Some(read?).filter(|&count| count > 0).ok_or("the stream ended early")?;
                    }
                }
                assert_eq!(received, sent, "the echo differs");
                self.stage.echoed.fetch_add(sent.len() as u64, Relaxed);
            }
        }
        drop(clients);
        for server in servers {
            server.await??;
        }
        Ok(())
    }

    async fn spin(&mut self) -> Outcome {
        // Up to some tens of milliseconds, and mostly far less.
        let scale = self.random.u8(10..=25);
        let (steps, shielded) = (self.random.u64(..1 << scale), self.random.u8(..8) == 0);
        let sum = move || (0..steps).map(black_box).sum::<u64>();
        let task = self.spawn(async move {
            let first = if shielded { task::no_preempt(sum) } else { sum() };
            yield_now().await;
            first + sum()
        });
        assert_eq!(task.await?, steps * steps.saturating_sub(1));
        Ok(())
    }

    /// None of these waits for another task, which at the limit of threads would never run.
    async fn block(&mut self) -> Outcome {
        let (time, owned) = (self.micros(2000), self.stage.ledger.token());
        let nap = move || (thread::sleep(time), owned).1;
        match self.random.u8(..if self.stage.is_local { 2 } else { 4 }) {
            0 => drop(nap()),
            1 => drop(task::spawn_blocking(nap).await?),
            2 => drop(task::block_in_place(nap)),
            _ => Handle::current().block_on(self.be_woken())?,
        }
        Ok(())
    }

    /// Nothing but that one wake can bring the task back.
    async fn be_woken(&mut self) -> Outcome {
        for _ in 0..self.random.u8(1..8) {
            let (arrived, mut asked) = (Arc::new(AtomicBool::new(false)), false);
            poll_fn(|cx| {
                if !std::mem::replace(&mut asked, true) {
                    let (arrived, waker) = (arrived.clone(), cx.waker().clone());
                    self.elsewhere(move || {
                        arrived.store(true, Release);
                        waker.wake();
                    });
                }
                if arrived.load(Acquire) { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
        }
        Ok(())
    }

    async fn pass_messages(&mut self) -> Outcome {
        let (sender, mut receiver) = mpsc::channel(self.random.usize(1..5));
        let (senders, each) = (self.random.usize(1..4), self.random.usize(1..30));
        for (source, sender) in iter::repeat_n(sender, senders).enumerate() {
            let ledger = self.stage.ledger.clone();
            self.spawn(async move {
                for number in 0..each {
                    let _ = sender.send((source, number, ledger.token())).await;
                }
            });
        }
        let mut next = vec![0; senders];
        while let Some((source, number, _token)) = receiver.recv().await {
            assert_eq!(number, next[source], "a message is out of order");
            next[source] += 1;
        }
        if next.iter().all(|&count| count == each) {
            Ok(())
        } else {
            Err("a message is lost".into())
        }
    }
}

/// A client, and the server's end of its connection.
async fn connection() -> Outcome<(TcpStream, TcpStream)> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let client = TcpStream::connect(listener.local_addr()?).await?;
    let server = listener.accept().await?.0;
    for stream in [&client, &server] {
        stream.set_nodelay(true)?;
        // A long soak would run out of ports if closed connections lingered.
        stream.set_zero_linger()?;
    }
    Ok((client, server))
}

/// Depends on the order of the bytes, and not on how they are split.
fn checksum(sum: u64, bytes: &[u8]) -> u64 {
    bytes.iter().fold(sum, |sum, &byte| sum.wrapping_mul(1_000_003).wrapping_add(byte.into()))
}
