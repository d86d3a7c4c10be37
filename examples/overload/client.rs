//! The load, from plain threads.
//!
//! It is an open loop: each request has a time at which it is due, whatever became of the others,
//! and is timed from then. So a wait for a free connection counts against the server too.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{iter, thread};

/// A server that takes this long to answer has hung.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Answer {
    pub status: u16,
    /// When it came, from the start of the run.
    pub at: Duration,
    pub delay: Duration,
}

pub struct Client(Vec<Connection>);

impl Client {
    pub fn connect(address: SocketAddr, connections: usize) -> io::Result<Self> {
        (0..connections).map(|_| Connection::open(address)).collect::<Result<_, _>>().map(Self)
    }

    /// Asks for `path` at each of `times` after `start`, with a thread for each connection.
    pub fn get(self, path: &str, start: Instant, times: &[Duration]) -> io::Result<Vec<Answer>> {
        let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n");
        let next = AtomicUsize::new(0);
        let drive = |mut connection: Connection| -> io::Result<Vec<Answer>> {
            let send = |&due: &Duration| {
                thread::sleep((start + due).saturating_duration_since(Instant::now()));
                let (status, at) = (connection.exchange(&request)?, start.elapsed());
                Ok(Answer { status, at, delay: at.saturating_sub(due) })
            };
            iter::from_fn(|| times.get(next.fetch_add(1, Relaxed))).map(send).collect()
        };
        thread::scope(|scope| {
            let threads: Vec<_> = self.0.into_iter().map(|it| scope.spawn(|| drive(it))).collect();
            let mut answers = Vec::new();
            for thread in threads {
                answers.extend(thread.join().expect("the client panicked")?);
            }
            Ok(answers)
        })
    }
}

struct Connection(BufReader<TcpStream>);

impl Connection {
    fn open(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Returns the status of the answer.
    fn exchange(&mut self, request: &str) -> io::Result<u16> {
        self.0.get_mut().write_all(request.as_bytes())?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if self.0.read_line(&mut head)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        let length = head.lines().find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
        self.0.read_exact(&mut vec![0; length.unwrap_or(0)])?;
        let status = head.split(' ').nth(1).and_then(|it| it.parse().ok());
        status.ok_or_else(|| io::Error::other(format!("the server answered: {head}")))
    }
}
