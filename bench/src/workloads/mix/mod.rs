//! Requests that are mostly short and sometimes long, on many connections.
//!
//! A request says how much to compute and to block. The server reads the clock once it has written
//! a reply, and sends that reading in its next reply on the connection, so no client thread has to
//! wake for an answer.

mod generator;
mod http;
mod system;

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, SystemTime};

use self::generator::Requests;
pub use self::http::over_http;
pub use self::system::{ask_for_real_time, server_cpu_time};
use super::{Settings, SlowPoll, echo};
use crate::case::Figures;
use crate::cpu::compute;
use crate::runtimes::go::GoServer;
use crate::runtimes::{Runtime, Server};

const SHORT_REQUEST: Duration = Duration::from_micros(20);

/// One mix of requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mix {
    pub connections: usize,
    pub per_second: u32,
    /// The share of the requests that are long, in percent.
    pub long_percent: f64,
    pub long_length: Duration,
    pub long_poll: SlowPoll,
}

impl Mix {
    pub const CONNECTIONS: usize = 256;
    /// Enough for the requests that pile up behind the longest handlers. Without a free connection
    /// the generator keeps looking for one, which takes CPU time from a server that is stalled.
    pub const MANY_CONNECTIONS: usize = 1000;
    /// What the generator's one thread can send without falling behind.
    const MOST_SHORT_PER_SECOND: f64 = 40_000.0;

    /// With `factor` times the requests, as far as the generator can send the short ones.
    pub fn times(self, factor: f64) -> Self {
        let all = f64::from(self.per_second) * factor;
        let long = all * self.long_percent / 100.0;
        let all = long + (all - long).min(Self::MOST_SHORT_PER_SECOND);
        Self {
            connections: (self.connections as f64 * factor.max(1.0)) as usize,
            per_second: all.round() as u32,
            long_percent: 100.0 * long / all,
            ..self
        }
    }
}

/// Whether the generator would get real-time priority.
pub fn has_real_time() -> bool {
    thread::spawn(system::ask_for_real_time).join().expect("asking does not panic")
}

/// Steps to compute, and then nanoseconds to block.
type Request = [u8; 16];

fn request(steps: u64, block: Duration) -> Request {
    (u128::from(steps) | block.as_nanos() << 64).to_le_bytes()
}

fn requests(mix: Mix, Settings { speed, .. }: Settings) -> Requests {
    let long = match mix.long_poll {
        SlowPoll::Computing => request(speed.steps(mix.long_length), Duration::ZERO),
        SlowPoll::Sleeping => request(0, mix.long_length),
    };
    Requests {
        short: request(speed.steps(SHORT_REQUEST), Duration::ZERO).into(),
        long: long.into(),
    }
}

fn handle(request: Request) {
    let request = u128::from_le_bytes(request);
    compute(1, request as u64);
    thread::sleep(Duration::from_nanos((request >> 64) as u64));
}

/// Nanoseconds on the one clock that Go's process has too.
fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().expect("the clock is before 1970").as_nanos() as u64
}

pub fn on_runtime<R: Runtime>(runtime: &R, mix: Mix, settings: Settings) -> io::Result<Figures> {
    with_handler(runtime, mix, settings, |request| async move { handle(request) })
}

/// The server knows which requests are long, and moves just those to `spawn_blocking`.
pub fn offloaded<R: Server>(runtime: &R, mix: Mix, settings: Settings) -> io::Result<Figures> {
    let short = request(settings.speed.steps(SHORT_REQUEST), Duration::ZERO);
    with_handler(runtime, mix, settings, move |request| async move {
        if request == short {
            handle(request);
        } else {
            R::spawn_blocking(move || handle(request)).await;
        }
    })
}

fn with_handler<R: Runtime, F: Future<Output = ()> + Send + 'static>(
    runtime: &R,
    mix: Mix,
    settings: Settings,
    handler: impl Fn(Request) -> F + Copy + Send + 'static,
) -> io::Result<Figures> {
    let (clients, servers): (_, Vec<_>) = echo::socket_pairs(mix.connections)?.into_iter().unzip();
    runtime.run(async move {
        for socket in servers {
            let stream = R::stream(socket).expect("the server cannot register its socket");
            R::detach(R::spawn(async move {
                serve::<R, F>(stream, handler).await.expect("the server failed");
            }));
        }
    });
    generator::run(clients, &requests(mix, settings), mix, settings, None)
}

async fn serve<R: Runtime, F: Future<Output = ()>>(
    mut stream: R::Stream,
    handler: impl Fn(Request) -> F,
) -> io::Result<()> {
    let (mut buffer, mut written_at) = ([0; echo::BUFFER_BYTES], 0u64);
    loop {
        let mut received = 0;
        while received < size_of::<Request>() {
            match R::read(&mut stream, &mut buffer[received..]).await? {
                0 => return Ok(()),
                n => received += n,
            }
        }
        let request = buffer[..received].try_into();
        handler(request.expect("a connection has one request at a time")).await;
        R::write_all(&mut stream, &written_at.to_le_bytes()).await?;
        written_at = now();
    }
}

pub fn on_threads(mix: Mix, settings: Settings) -> io::Result<Figures> {
    let (clients, servers): (_, Vec<_>) = echo::socket_pairs(mix.connections)?.into_iter().unzip();
    for mut socket in servers {
        thread::Builder::new().spawn(move || {
            let (mut request, mut written_at) = (Request::default(), 0u64);
            while socket.read_exact(&mut request).is_ok() {
                handle(request);
                socket.write_all(&written_at.to_le_bytes()).expect("the server cannot write");
                written_at = now();
            }
        })?;
    }
    generator::run(clients, &requests(mix, settings), mix, settings, None)
}

pub fn on_go(workers: usize, mix: Mix, settings: Settings) -> io::Result<Figures> {
    let (server, address) = GoServer::start_mixed(workers)?;
    let connect = |_| TcpStream::connect(address).and_then(|it| it.set_nodelay(true).map(|()| it));
    let clients = (0..mix.connections).map(connect).collect::<io::Result<_>>()?;
    generator::run(clients, &requests(mix, settings), mix, settings, Some(server.process_id()))
}
