//! Sends requests to a real server, and checks and times its answers.
//!
//! It is one thread, which wakes only when a request is due or a part of an answer has come.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use super::http::Answer;
use super::server::Server;
use super::system;
use crate::stats::{Sorted, poisson_gap};
use crate::workloads::ask_for_real_time;

/// Far more than are in use at once, unless the server is overloaded.
const CONNECTIONS: usize = 128;
/// The same load runs for this long before anything is counted.
const WARM_UP: Duration = Duration::from_millis(300);
/// The answers that are missing this long after the last request are lost.
const PATIENCE: Duration = Duration::from_secs(20);

pub struct Request<'a> {
    pub name: &'static str,
    pub bytes: Vec<u8>,
    /// Judges the body of an answer.
    pub is_right: &'a (dyn Fn(&[u8]) -> bool + Sync),
}

#[derive(Clone, Copy)]
pub enum Pace {
    /// At random, whether or not earlier ones have been answered.
    PerSecond(f64),
    /// Each of this many clients asks again as soon as it has its answer.
    Clients(usize),
}

pub struct Measured<const N: usize> {
    /// For each kind of request, nanoseconds from when one was due until its answer was read.
    pub delays: [Sorted; N],
    /// For each kind, the answers per second. One that crosses an end of the window counts in part.
    pub rates: [f64; N],
    /// The server's CPU time, in percent of one core.
    pub cpu: f64,
}

/// The median time of a request when the server has nothing else to do.
pub fn alone(server: &Server, request: &Request<'_>) -> io::Result<f64> {
    const TIMES: usize = 5;
    let (mut client, mut times) = (Client::connect(server, 1)?, Vec::new());
    for _ in 0..TIMES {
        let due = Instant::now();
        client.send(request, Job { kind: 0, due })?;
        while client.receive(&[request], PATIENCE)?.is_empty() {
            if due.elapsed() > PATIENCE {
                return Err(io::Error::other(format!("no answer to `{}`", request.name)));
            }
        }
        times.push(due.elapsed().as_nanos() as f64);
    }
    Ok(Sorted::new(times).median())
}

pub fn run<const N: usize>(
    server: &Server,
    load: [(&Request<'_>, Pace); N],
    window: Duration,
    seed: u64,
) -> io::Result<Measured<N>> {
    let client = Client::connect(server, CONNECTIONS)?;
    // A thread of its own, so that nothing else gets its priority.
    thread::scope(|scope| {
        let generator = scope.spawn(|| {
            ask_for_real_time();
            generate(server, client, load, window, seed)
        });
        generator.join().expect("the generator panicked")
    })
}

fn generate<const N: usize>(
    server: &Server,
    mut client: Client,
    load: [(&Request<'_>, Pace); N],
    window: Duration,
    seed: u64,
) -> io::Result<Measured<N>> {
    let requests = load.map(|(request, _)| request);
    let arrivals = arrivals(&load.map(|(_, pace)| pace), WARM_UP + window, seed);
    let start = Instant::now();
    let counted = start + WARM_UP..start + WARM_UP + window;
    let mut jobs: VecDeque<_> =
        arrivals.into_iter().map(|(after, kind)| Job { kind, due: start + after }).collect();
    let (mut delays, mut answers, mut cpu_before) = ([const { Vec::new() }; N], [0.0; N], None);

    while !(jobs.is_empty() && client.busy.is_empty()) {
        let now = Instant::now();
        if now > counted.end + PATIENCE {
            return Err(io::Error::other(format!(
                "{} requests got no answer",
                jobs.len() + client.busy.len()
            )));
        }
        if now >= counted.start && cpu_before.is_none() {
            cpu_before = Some(server.cpu_time()?);
        }
        let next = jobs.front().copied().filter(|_| !client.free.is_empty());
        if let Some(job) = next.filter(|job| job.due <= now) {
            jobs.pop_front();
            client.send(requests[job.kind], job)?;
            continue;
        }
        let limit = next.map_or(PATIENCE, |job| job.due - now);
        for (Job { kind, due }, answered) in client.receive(&requests, limit)? {
            if counted.contains(&due) {
                delays[kind].push((answered - due).as_nanos() as f64);
            }
            let inside =
                answered.min(counted.end).saturating_duration_since(due.max(counted.start));
            answers[kind] += inside.div_duration_f64(answered - due);
            if matches!(load[kind].1, Pace::Clients(_)) && answered < counted.end {
                jobs.push_front(Job { kind, due: answered });
            }
        }
    }

    let Some(cpu_before) = cpu_before.filter(|_| !delays.iter().any(Vec::is_empty)) else {
        return Err(io::Error::other("the sample is too short to have a request of each kind"));
    };
    Ok(Measured {
        delays: delays.map(Sorted::new),
        rates: answers.map(|count| count / window.as_secs_f64()),
        cpu: 100.0 * (server.cpu_time()? - cpu_before).div_duration_f64(window),
    })
}

/// When each request is due and its kind, in order. A closed loop has only its first ones here.
fn arrivals(paces: &[Pace], length: Duration, seed: u64) -> Vec<(Duration, usize)> {
    let (mut random, mut all) = (fastrand::Rng::with_seed(seed), Vec::new());
    for (kind, &pace) in paces.iter().enumerate() {
        match pace {
            Pace::Clients(count) => all.extend(vec![(Duration::ZERO, kind); count]),
            Pace::PerSecond(rate) => {
                let mut due = poisson_gap(&mut random, rate);
                while due < length {
                    all.push((due, kind));
                    due += poisson_gap(&mut random, rate);
                }
            }
        }
    }
    all.sort();
    all
}

#[derive(Clone, Copy)]
struct Job {
    kind: usize,
    due: Instant,
}

/// Open connections, each with one request at a time. They are used in turn.
struct Client {
    free: VecDeque<TcpStream>,
    busy: Vec<(TcpStream, Job, Answer)>,
    buffer: Vec<u8>,
}

impl Client {
    fn connect(server: &Server, connections: usize) -> io::Result<Self> {
        let connect =
            |_| TcpStream::connect(server.address).and_then(|it| it.set_nodelay(true).map(|()| it));
        let free = (0..connections).map(connect).collect::<io::Result<_>>()?;
        Ok(Self { free, busy: Vec::new(), buffer: vec![0; 256 << 10] })
    }

    fn send(&mut self, request: &Request<'_>, job: Job) -> io::Result<()> {
        let mut socket = self.free.pop_front().expect("a connection is free");
        socket.write_all(&request.bytes)?;
        self.busy.push((socket, job, Answer::default()));
        Ok(())
    }

    /// Waits up to `limit` for something to read. Returns the jobs that this ended, and when.
    fn receive(
        &mut self,
        requests: &[&Request<'_>],
        limit: Duration,
    ) -> io::Result<Vec<(Job, Instant)>> {
        let readable = system::readable(self.busy.iter().map(|(socket, ..)| socket), limit)?;
        let mut ended = Vec::new();
        for index in (0..readable.len()).rev().filter(|&index| readable[index]) {
            let (socket, job, answer) = &mut self.busy[index];
            let request = requests[job.kind];
            let fail = |why: &dyn std::fmt::Display| {
                io::Error::other(format!("`{}`: {why}", request.name))
            };
            let bytes = match socket.read(&mut self.buffer).map_err(|error| fail(&error))? {
                0 => return Err(fail(&"the server closed the connection")),
                count => &self.buffer[..count],
            };
            if let Some(body) = answer.feed(bytes).map_err(|error| fail(&error))? {
                ended.push((*job, Instant::now()));
                if !(request.is_right)(body) {
                    return Err(fail(&format!("a wrong answer of {} bytes", body.len())));
                }
                self.free.push_back(self.busy.swap_remove(index).0);
            } else {
                system::acknowledge(socket)?;
            }
        }
        Ok(ended)
    }
}
