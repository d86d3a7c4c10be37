//! Answers `cargo unstall inspect`, for all runtimes of the process that allow it.
//!
//! A client sends a line, and gets a line of JSON. Each client has a thread, so one that is slow holds up
//! nobody. Until one comes, the only thread sleeps in `accept`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::table::Table;
use super::{Inspector, report};
use crate::observe::exit::{self, BeforeExit};
use crate::sys::private_socket::{Listener, Stream};
use crate::threads::Threads;

const MOST_CLIENTS: usize = 16;
const LONGEST_REQUEST: u64 = 64;
/// How long a client may take to send a request, or to read an answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long the last runtime waits for the server's threads. One that has a client may outlast that.
const LAST_WAIT: Duration = Duration::from_millis(100);

static SERVER: Mutex<Option<Server>> = Mutex::new(None);

struct Server {
    /// A forked child has its parent's server, but not the thread behind it.
    process: u32,
    listener: Arc<Listener>,
    threads: Arc<Threads>,
    runtimes: Vec<Arc<Inspector>>,
}

fn server() -> MutexGuard<'static, Option<Server>> {
    let mut server = SERVER.lock().unwrap_or_else(PoisonError::into_inner);
    std::mem::forget(server.take_if(|server| server.process != process::id()));
    server
}

fn runtimes() -> Vec<Arc<Inspector>> {
    server().as_ref().map_or_else(Vec::new, |server| server.runtimes.clone())
}

/// A runtime can be inspected while this exists. The socket goes with the last.
pub(crate) struct Listening(Arc<Inspector>);

impl Listening {
    /// `is_own_wish` if the program asks for it, and not only its environment.
    pub(crate) fn begin(inspector: Arc<Inspector>, is_own_wish: bool) -> io::Result<Self> {
        let mut server = server();
        let mut running = server.take().map_or_else(|| Server::start(is_own_wish), Ok)?;
        running.runtimes.push(inspector.clone());
        *server = Some(running);
        Ok(Self(inspector))
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        let mut server = server();
        server.iter_mut().for_each(|it| it.runtimes.retain(|other| !Arc::ptr_eq(other, &self.0)));
        let Some(last) = server.take_if(|server| server.runtimes.is_empty()) else { return };
        // Under the lock, since the next server will have the same path.
        last.listener.close();
        drop(server);
        last.threads.join(Some(LAST_WAIT));
    }
}

impl std::fmt::Debug for Listening {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Listening").finish_non_exhaustive()
    }
}

impl BeforeExit for Listener {
    fn before_exit(&self) {
        self.close();
    }
}

impl Server {
    fn start(is_own_wish: bool) -> io::Result<Self> {
        let (listener, threads) = (Arc::new(Listener::bind(is_own_wish)?), Threads::for_services());
        let (own, starter, clients) = (listener.clone(), threads.clone(), Arc::new(()));
        let accept = move || {
            while let Some(mut stream) = own.accept() {
                if Arc::strong_count(&clients) > MOST_CLIENTS {
                    let _ = send(&mut stream, r#"{"error":"it has too many clients"}"#);
                    continue;
                }
                let counted = clients.clone();
                let _ =
                    starter.spawn_service("unstall-inspect", move || _ = (serve(stream), counted));
            }
        };
        threads.spawn_service("unstall-inspect", accept).inspect_err(|_| listener.close())?;
        exit::register(Arc::<Listener>::downgrade(&listener));
        Ok(Self { process: process::id(), listener, threads, runtimes: Vec::new() })
    }
}

fn serve(stream: Stream) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let (mut stream, mut table) = (BufReader::new(stream), None);
    loop {
        let mut request = Vec::new();
        stream.by_ref().take(LONGEST_REQUEST).read_until(b'\n', &mut request)?;
        let answer = match &request[..] {
            b"" => return Ok(()),
            b"dump\n" => report::of(&runtimes()),
            b"table\n" => {
                let runtimes = runtimes();
                table.get_or_insert_with(|| Table::begin(&runtimes)).look(&runtimes)
            }
            _ => return send(stream.get_mut(), r#"{"error":"it knows only `dump` and `table`"}"#),
        };
        send(stream.get_mut(), &answer)?;
    }
}

fn send(stream: &mut Stream, line: &str) -> io::Result<()> {
    let (began, line) = (Instant::now(), format!("{line}\n"));
    let mut rest = line.as_bytes();
    while !rest.is_empty() {
        // A timeout of zero is an error, which ends this.
        stream.set_write_timeout(Some(PATIENCE.saturating_sub(began.elapsed())))?;
        rest = &rest[stream.write(rest)?..];
    }
    Ok(())
}
