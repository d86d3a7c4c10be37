//! Which workers sleep, and which are looking for work.
//!
//! # The protocol
//!
//! A producer queues a task, passes a `SeqCst` fence, and wakes a sleeper unless somebody is
//! searching. A worker that runs out of work joins the sleepers, stops searching, passes a `SeqCst`
//! fence, and **looks at every queue again** before it parks. One of the fences comes first, so
//! either the producer sees the sleeper, or the sleeper sees the task.
//!
//! A producer that sees a searcher leaves the task to it. So a searcher that finds other work and
//! was the last takes over the producer's duty: it passes the fence, looks at every queue, and wakes
//! a sleeper if a task is left.

use crossbeam_utils::CachePadded;

use crate::primitive::Mutex;
use crate::primitive::atomic::AtomicU32;
use crate::primitive::atomic::Ordering::{AcqRel, Relaxed};

const SEARCHER: u32 = 1;
const SLEEPER: u32 = 1 << 16;

#[derive(Debug, Default)]
pub(super) struct Idle {
    /// Sleepers in the high half and searchers in the low. The high half changes under the lock.
    counts: CachePadded<AtomicU32>,
    /// The last to fall asleep is woken first: its cache is the warmest.
    sleepers: Mutex<Vec<usize>>,
}

fn needs_waking(counts: u32) -> bool {
    counts != 0 && counts.is_multiple_of(SLEEPER)
}

impl Idle {
    /// Whether any worker is out of work. A hint.
    #[inline]
    pub(super) fn any(&self) -> bool {
        self.counts.load(Relaxed) != 0
    }

    /// Whether a worker sleeps and none searches.
    #[inline]
    pub(super) fn needs_waking(&self) -> bool {
        needs_waking(self.counts.load(Relaxed))
    }

    /// Turns a sleeper into a searcher, if that is still needed. The caller unparks it.
    pub(super) fn wake_one(&self) -> Option<usize> {
        let mut sleepers = self.sleepers.lock();
        let worker = if self.needs_waking() { sleepers.pop() } else { None }?;
        self.counts.fetch_sub(SLEEPER - SEARCHER, AcqRel);
        Some(worker)
    }

    /// Returns whether the caller is the only searcher.
    pub(super) fn start_searching(&self) -> bool {
        self.counts.fetch_add(SEARCHER, AcqRel).is_multiple_of(SLEEPER)
    }

    /// Returns whether the caller was the last searcher, and leaves sleepers behind.
    pub(super) fn stop_searching(&self) -> bool {
        needs_waking(self.counts.fetch_sub(SEARCHER, AcqRel) - SEARCHER)
    }

    /// Turns a searcher into a sleeper. Returns the number of sleepers.
    pub(super) fn begin_sleep(&self, worker: usize) -> usize {
        let mut sleepers = self.sleepers.lock();
        sleepers.push(worker);
        self.counts.fetch_add(SLEEPER - SEARCHER, AcqRel);
        sleepers.len()
    }

    /// Makes a worker that went to sleep a searcher again, unless [`Self::wake_one`] has done so.
    pub(super) fn end_sleep(&self, worker: usize) {
        let mut sleepers = self.sleepers.lock();
        if let Some(at) = sleepers.iter().rposition(|&sleeper| sleeper == worker) {
            sleepers.remove(at);
            self.counts.fetch_sub(SLEEPER - SEARCHER, AcqRel);
        }
    }
}
