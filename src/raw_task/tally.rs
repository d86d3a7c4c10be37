//! Counts the polls of the whole process by spawn site and class, while somebody is watching.
//!
//! Otherwise a poll, a wake and a spawn each pay one load. Each thread writes a sheet of its own, under a
//! lock that only a watcher contends for.

use std::collections::HashMap;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use super::{ClassId, Id};
use crate::primitive::Mutex;
use crate::sys::{Thread, stack};

/// The tasks whose time of waking is known at once. Beyond that, some go uncounted in the queue delay.
const STAMPS: usize = 1 << 16;
/// The bits of a stamp that hold microseconds. The others tell apart the ids that share it.
const TIME_BITS: u32 = 44;
const TIME_MASK: u64 = (1 << TIME_BITS) - 1;

pub(crate) type Site = (&'static Location<'static>, ClassId);
pub(crate) type Rows = HashMap<Site, Row>;

/// Every figure only grows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Row {
    pub(crate) cpu: Duration,
    pub(crate) polls: u64,
    pub(crate) slow_polls: u64,
    /// From wakes to their polls, and how many of those that adds up.
    pub(crate) delay: Duration,
    pub(crate) delays: u64,
}

static WATCHERS: AtomicUsize = AtomicUsize::new(0);
static BOOK: LazyLock<Book> = LazyLock::new(|| Book {
    sheets: Mutex::default(),
    ended: Mutex::default(),
    stamps: (0..STAMPS).map(|_| AtomicU64::new(0)).collect(),
    slice_nanos: AtomicU64::new(0),
    origin: Instant::now(),
});

struct Book {
    sheets: Mutex<Vec<Arc<Mutex<Sheet>>>>,
    /// The sum of those whose threads have ended.
    ended: Mutex<Rows>,
    stamps: Box<[AtomicU64]>,
    slice_nanos: AtomicU64,
    origin: Instant,
}

#[derive(Default)]
struct Sheet {
    thread: Thread,
    rows: Rows,
    /// The polls that are under way, outermost first, each with its start until it has counted as slow.
    polls: Vec<(Site, Option<Instant>)>,
    /// The thread's CPU time, as far as it is in the rows.
    cpu: Duration,
}

thread_local! {
    static SHEET: Arc<Mutex<Sheet>> = {
        let sheet = Arc::new(Mutex::new(Sheet { thread: stack::this_thread(), ..Sheet::default() }));
        BOOK.sheets.lock().push(sheet.clone());
        sheet
    };
}

/// Zero while nobody watches.
#[inline(always)]
pub(crate) fn watchers() -> usize {
    WATCHERS.load(Relaxed)
}

#[inline(always)]
pub(super) fn note_ready(id: impl FnOnce() -> Id) {
    if watchers() != 0 {
        stamp(id());
    }
}

#[cold]
fn stamp(id: Id) {
    let (stamp, now) = BOOK.stamp_of(id);
    stamp.store(now, Relaxed);
}

impl Book {
    /// Where the task's stamp is, and what it would be now. That is never zero.
    fn stamp_of(&self, id: Id) -> (&AtomicU64, u64) {
        let (id, micros) = (id.as_u64(), self.origin.elapsed().as_micros() as u64 + 1);
        (&self.stamps[id as usize % STAMPS], (id / STAMPS as u64) << TIME_BITS | micros & TIME_MASK)
    }

    fn take_delay(&self, id: Id) -> Option<Duration> {
        let (stamp, now) = self.stamp_of(id);
        let then = Some(stamp.swap(0, Relaxed)).filter(|&it| it != 0 && it ^ now <= TIME_MASK)?;
        Some(Duration::from_micros(now.saturating_sub(then)))
    }
}

impl Sheet {
    /// Brings the row of the innermost poll up to now.
    fn settle(&mut self) {
        let cpu = self.thread.cpu_time().unwrap_or(self.cpu);
        let used = cpu.saturating_sub(std::mem::replace(&mut self.cpu, cpu));
        let Some((site, began)) = self.polls.last_mut() else { return };
        let slice = Duration::from_nanos(BOOK.slice_nanos.load(Relaxed));
        let row = self.rows.entry(*site).or_default();
        row.cpu += used;
        row.slow_polls += u64::from(began.take_if(|began| began.elapsed() >= slice).is_some());
    }
}

/// Counts one poll, from its creation until it is dropped.
pub(crate) struct Counted(Option<Id>);

impl Counted {
    /// `None` while nobody watches. The future in `block_on` has no `id`, and no queue to wait in.
    pub(crate) fn begin(site: Site, id: Option<Id>) -> Option<Self> {
        let begin = |sheet: &Arc<Mutex<Sheet>>| {
            let (delay, mut sheet) = (id.and_then(|id| BOOK.take_delay(id)), sheet.lock());
            sheet.settle();
            sheet.polls.push((site, Some(Instant::now())));
            let (delays, delay) = (delay.is_some().into(), delay.unwrap_or_default());
            *sheet.rows.entry(site).or_default() +=
                Row { polls: 1, delay, delays, ..Row::default() };
            Self(id)
        };
        (watchers() != 0).then(|| SHEET.try_with(begin).ok()).flatten()
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        let _ = SHEET.try_with(|sheet| {
            let mut sheet = sheet.lock();
            sheet.settle();
            sheet.polls.pop();
        });
        // A task that was woken during its poll is ready from now. A later wake stamps it again.
        self.0.into_iter().for_each(stamp);
    }
}

impl Row {
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self {
            cpu: self.cpu - earlier.cpu,
            polls: self.polls - earlier.polls,
            slow_polls: self.slow_polls - earlier.slow_polls,
            delay: self.delay - earlier.delay,
            delays: self.delays - earlier.delays,
        }
    }
}

impl std::ops::AddAssign for Row {
    fn add_assign(&mut self, other: Self) {
        self.cpu += other.cpu;
        self.polls += other.polls;
        self.slow_polls += other.slow_polls;
        self.delay += other.delay;
        self.delays += other.delays;
    }
}

/// Polls are counted while one of these exists.
pub(crate) struct Watcher(());

impl Watcher {
    /// A poll is slow from `slice` on.
    pub(crate) fn begin(slice: Duration) -> Self {
        BOOK.slice_nanos.store(slice.as_nanos() as u64, Relaxed);
        if watchers() == 0 {
            BOOK.stamps.iter().for_each(|stamp| stamp.store(0, Relaxed));
        }
        WATCHERS.fetch_add(1, Relaxed);
        Self(())
    }

    /// All that has ever been counted, and the threads whose current polls are in that.
    pub(crate) fn read(&self) -> (Rows, Vec<Thread>) {
        let (mut rows, mut polling) = (Rows::new(), Vec::new());
        let (mut sheets, ended) = (BOOK.sheets.lock(), &mut *BOOK.ended.lock());
        sheets.retain(|sheet| {
            let (runs, mut sheet) = (Arc::strong_count(sheet) > 1, sheet.lock());
            if !sheet.polls.is_empty() {
                sheet.settle();
                polling.push(sheet.thread);
            }
            add(if runs { &mut rows } else { ended }, &sheet.rows);
            runs
        });
        add(&mut rows, ended);
        (rows, polling)
    }
}

fn add(sum: &mut Rows, rows: &Rows) {
    rows.iter().for_each(|(site, row)| *sum.entry(*site).or_default() += *row);
}

impl Drop for Watcher {
    fn drop(&mut self) {
        WATCHERS.fetch_sub(1, Relaxed);
    }
}
