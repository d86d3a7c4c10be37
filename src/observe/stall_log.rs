//! Prints every stall to standard error, and appends it to a file of JSON lines if there is one.
//!
//! Unlike a hook's reports, these are not limited per spawn site, because all of a server's tasks have
//! the same one. A stall is written as soon as it is seen, and its length follows in a second line, so
//! the file is of use however the process ends. `docs/settings.md` has the format.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Write};
use std::process;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, SystemTime};

use super::Stall;
use super::exit::{self, BeforeExit};
use super::json::{List, Text, frame};
use super::reporter::UnresolvedStall;
use crate::sys;
use crate::threads::Threads;

/// Stalls that may wait to be written. Later ones are only counted.
const BACKLOG: usize = 1024;
/// How long a flush waits for them. Standard error may be a pipe that nobody reads.
const FLUSH_PATIENCE: Duration = Duration::from_secs(10);

/// Names a stall among those of this process.
#[derive(Clone, Copy)]
pub(super) struct Number(u64);

enum Message {
    Seen {
        number: Number,
        began: SystemTime,
        left_out: u64,
        unresolved: UnresolvedStall,
    },
    Ended(Number, Duration),
    /// Dropped once all earlier messages are written.
    Flush(#[expect(dead_code)] Sender<()>),
}

pub(crate) struct StallLog {
    messages: Sender<Message>,
    waiting: Arc<AtomicUsize>,
    left_out: AtomicU64,
}

impl StallLog {
    /// The thread ends when the log is dropped and its backlog is done.
    pub(crate) fn start(
        threads: &Arc<Threads>,
        file: Option<File>,
        once: bool,
    ) -> io::Result<Arc<Self>> {
        let ((messages, backlog), waiting) = (channel(), Arc::<AtomicUsize>::default());
        let log =
            Arc::new(Self { messages, waiting: waiting.clone(), left_out: AtomicU64::new(0) });
        let has_file = file.is_some();
        threads.spawn_service("unstall-stall-log", move || {
            sys::stack::load_symbols();
            let mut output = Output { file, printed: once.then(HashSet::new) };
            for message in backlog {
                match message {
                    Message::Seen { number, began, left_out, unresolved } => {
                        let stall = Some(unresolved.finish()).filter(|it| !it.is_runtimes_own());
                        stall.inspect(|stall| output.seen(number, began, left_out, stall));
                        waiting.fetch_sub(1, Relaxed);
                    }
                    Message::Ended(number, took) => {
                        output.append(number, &format!(r#""took_us":{}"#, took.as_micros()));
                    }
                    Message::Flush(_) => {}
                }
            }
        })?;
        if has_file {
            // Stalls would wait for the symbols to load, and a Ctrl-C in that time would lose them.
            log.flush();
        }
        exit::register(Arc::<Self>::downgrade(&log));
        Ok(log)
    }

    /// Logs a stall, or counts it and returns `None`. Never waits.
    pub(super) fn seen(&self, unresolved: UnresolvedStall) -> Option<Number> {
        static NEXT: AtomicU64 = AtomicU64::new(1);

        if self.waiting.load(Relaxed) >= BACKLOG {
            self.left_out.fetch_add(1, Relaxed);
            return None;
        }
        self.waiting.fetch_add(1, Relaxed);
        let (number, left_out) =
            (Number(NEXT.fetch_add(1, Relaxed)), self.left_out.swap(0, Relaxed));
        let began = SystemTime::now() - unresolved.stall.elapsed;
        self.messages
            .send(Message::Seen { number, began, left_out, unresolved })
            .ok()
            .map(|()| number)
    }

    pub(super) fn ended(&self, number: Number, took: Duration) {
        let _ = self.messages.send(Message::Ended(number, took));
    }

    fn flush(&self) {
        let (flush, flushed) = channel();
        let _ = self.messages.send(Message::Flush(flush));
        let _ = flushed.recv_timeout(FLUSH_PATIENCE);
    }
}

impl BeforeExit for StallLog {
    fn before_exit(&self) {
        self.flush();
        // For the ends of polls that the watchdog has seen meanwhile.
        self.flush();
    }
}

struct Output {
    file: Option<File>,
    /// The user's own lines, or else the spawn sites, if each is to be printed only once.
    printed: Option<HashSet<String>>,
}

impl Output {
    fn seen(&mut self, number: Number, began: SystemTime, left_out: u64, stall: &Stall) {
        let began = began.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros();
        let (elapsed, kind) = (stall.elapsed().as_micros(), stall.kind());
        let site = stall.location().to_string();
        let frames = stall.backtrace().unwrap_or_default();
        // The file comes first, because the stalled poll may hold the lock of standard error.
        self.append(
            number,
            &format!(
                r#""began_us":{began},"elapsed_us":{elapsed},"kind":"{kind}","left_out":{left_out},"spawned_at":{},"frames":{}"#,
                Text(&site),
                List(frames.iter().map(frame)),
            ),
        );
        let own = frames.iter().find(|frame| frame.is_users_own());
        let line = own.map_or(site, |frame| format!("{:?}", (frame.file(), frame.line())));
        if self.printed.as_mut().is_some_and(|printed| !printed.insert(line)) {
            return;
        }
        if left_out > 0 {
            say(&format!("{left_out} stalls are left out, because they came too fast to print"));
        }
        say(&stall.to_string());
    }

    /// One write, so that the lines of several runtimes and processes do not mix.
    fn append(&mut self, Number(number): Number, fields: &str) {
        let line = format!("{{\"pid\":{},\"stall\":{number},{fields}}}\n", process::id());
        if let Some(Err(error)) = self.file.as_mut().map(|file| file.write_all(line.as_bytes())) {
            say(&format!("the file of stalls cannot be written any further: {error}"));
            self.file = None;
        }
    }
}

/// Not `eprintln!`, which panics on a closed pipe, and which a test harness would capture.
pub(crate) fn say(text: &str) {
    let _ = io::stderr().write_all(format!("unstall: {text}\n").as_bytes());
}
