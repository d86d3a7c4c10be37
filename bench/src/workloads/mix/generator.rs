//! Sends requests at random times, whether or not earlier ones have been answered.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use super::{Mix, now, system};
use crate::case::{Figures, Metric};
use crate::stats::{Sorted, poisson_gap};
use crate::workloads::Settings;

/// The same load runs for this long before anything is counted.
const WARM_UP: Duration = Duration::from_millis(300);
/// The wait before another look, when every connection has a request under way.
const RETRY: Duration = Duration::from_micros(50);

/// What is sent. The last eight bytes of each reply tell when the one before was written.
pub struct Requests {
    pub short: Vec<u8>,
    pub long: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Sent {
    due: u64,
    is_long: bool,
}

struct Connection {
    socket: TcpStream,
    awaits_reply: bool,
    /// The last request and the one before, if they count. A reply tells when the latter ended.
    last: Option<Sent>,
    before_last: Option<Sent>,
}

/// Nanoseconds from when a request was due until its reply was written.
#[derive(Default)]
struct Delays {
    short: Vec<f64>,
    long: Vec<f64>,
}

impl Connection {
    /// Takes the reply if it has come, and returns whether a request may follow.
    fn is_free(&mut self, delays: &mut Delays) -> io::Result<bool> {
        if !self.awaits_reply {
            return Ok(true);
        }
        let mut buffer = [0; 256];
        let reply = match self.socket.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            read => *buffer[..read?].last_chunk().expect("the server's reply is cut short"),
        };
        if let Some(Sent { due, is_long }) = self.before_last.take() {
            let delay = u64::from_le_bytes(reply).checked_sub(due).expect("the clock went back");
            if is_long { &mut delays.long } else { &mut delays.short }.push(delay as f64);
        }
        self.awaits_reply = false;
        Ok(true)
    }

    fn wait_until_free(&mut self, delays: &mut Delays) -> io::Result<()> {
        while !self.is_free(delays)? {
            thread::sleep(RETRY);
        }
        Ok(())
    }

    fn send(&mut self, request: &[u8], counted: Option<Sent>) -> io::Result<()> {
        self.before_last = std::mem::replace(&mut self.last, counted);
        self.awaits_reply = true;
        self.socket.write_all(request)
    }
}

/// `server` is the server's process, if it is not this one.
pub fn run(
    sockets: Vec<TcpStream>,
    Requests { short, long }: &Requests,
    mix: Mix,
    settings: Settings,
    server: Option<u32>,
) -> io::Result<Figures> {
    let connect = |socket: TcpStream| {
        socket.set_nonblocking(true)?;
        Ok(Connection { socket, awaits_reply: false, last: None, before_last: None })
    };
    let mut connections = sockets.into_iter().map(connect).collect::<io::Result<Vec<_>>>()?;
    let mut delays = Delays::default();
    // Every peer of one run gets the same requests at the same times, and another run others.
    let mut random = fastrand::Rng::with_seed(settings.speed.0.to_bits());

    system::ask_for_real_time();
    let (mut due, mut counted, mut cpu_before) = (now(), 0, None);
    let counts_from = due + WARM_UP.as_nanos() as u64;
    while due < counts_from + settings.window.as_nanos() as u64 {
        due += poisson_gap(&mut random, mix.per_second.into()).as_nanos() as u64;
        let is_long = 100.0 * random.f64() < mix.long_percent;
        let first = random.usize(..connections.len());
        thread::sleep(Duration::from_nanos(due.saturating_sub(now())));
        if due >= counts_from && cpu_before.is_none() {
            cpu_before = Some(system::server_cpu_time(server)?);
        }
        let mut at = first;
        while !connections[at].is_free(&mut delays)? {
            at = (at + 1) % connections.len();
            if at == first {
                thread::sleep(RETRY);
            }
        }
        let sent = (due >= counts_from).then_some(Sent { due, is_long });
        counted += usize::from(sent.is_some());
        connections[at].send(if is_long { long } else { short }, sent)?;
    }
    connections.iter_mut().try_for_each(|it| it.wait_until_free(&mut delays))?;
    let cpu = system::server_cpu_time(server)? - cpu_before.expect("a request was counted");

    for connection in &mut connections {
        connection.send(short, None)?;
        connection.wait_until_free(&mut delays)?;
    }
    assert_eq!(delays.short.len() + delays.long.len(), counted, "answers were lost");
    let short = Sorted::new(delays.short);
    let mut figures = vec![(Metric::P50, short.median()), (Metric::P99, short.p99())];
    figures.push((Metric::Percent, 100.0 * cpu.div_duration_f64(settings.window)));
    if !delays.long.is_empty() {
        figures.push((Metric::LongP99, Sorted::new(delays.long).p99()));
    }
    Ok(figures)
}
