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
//! a sleeper if a task is left. For the same reason, only the last searcher has to look before it parks.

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
    sleepers: Mutex<Sleepers>,
}

/// A stack from which any worker can leave at once, as it does when its own socket or timer wakes it.
#[derive(Debug, Default)]
struct Sleepers {
    top: Option<usize>,
    /// By worker, while it is in the stack.
    links: Vec<Option<Link>>,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    above: Option<usize>,
    below: Option<usize>,
}

impl Sleepers {
    fn link(&mut self, worker: Option<usize>) -> Option<&mut Link> {
        self.links[worker?].as_mut()
    }

    fn push(&mut self, worker: usize) {
        self.links.resize(self.links.len().max(worker + 1), None);
        let below = self.top.replace(worker);
        self.links[worker] = Some(Link { above: None, below });
        self.link(below).into_iter().for_each(|link| link.above = Some(worker));
    }

    /// Returns whether the worker was there.
    fn remove(&mut self, worker: usize) -> bool {
        let Some(Link { above, below }) = self.links[worker].take() else { return false };
        self.link(below).into_iter().for_each(|link| link.above = above);
        match self.link(above) {
            Some(link) => link.below = below,
            None => self.top = below,
        }
        true
    }
}

/// What the other workers were doing as one fell asleep.
pub(super) struct Others {
    pub(super) asleep: usize,
    pub(super) are_searching: bool,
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

    pub(super) fn has_one_searcher(&self) -> bool {
        self.counts.load(Relaxed) % SLEEPER == SEARCHER
    }

    /// Turns a sleeper into a searcher, if that is still needed. The caller unparks it.
    pub(super) fn wake_one(&self) -> Option<usize> {
        let mut sleepers = self.sleepers.lock();
        let worker = sleepers.top.filter(|_| self.needs_waking())?;
        sleepers.remove(worker);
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

    /// Turns a searcher into a sleeper.
    pub(super) fn begin_sleep(&self, worker: usize) -> Others {
        let mut sleepers = self.sleepers.lock();
        sleepers.push(worker);
        let before = self.counts.fetch_add(SLEEPER - SEARCHER, AcqRel);
        Others { asleep: (before / SLEEPER) as usize, are_searching: before % SLEEPER > SEARCHER }
    }

    /// Makes a worker that went to sleep a searcher again, unless [`Self::wake_one`] has done so.
    pub(super) fn end_sleep(&self, worker: usize) {
        let mut sleepers = self.sleepers.lock();
        if sleepers.remove(worker) {
            self.counts.fetch_sub(SLEEPER - SEARCHER, AcqRel);
        }
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_last_to_sleep_is_woken_first_whoever_has_left() {
        for leavers in 0..32 {
            let (idle, order) = (Idle::default(), [3, 0, 70, 1, 2]);
            for worker in order {
                idle.start_searching();
                idle.begin_sleep(worker);
            }
            let (left, stayed): (Vec<_>, Vec<_>) = (0..5).partition(|at| leavers & 1 << at != 0);
            for at in left {
                idle.end_sleep(order[at]);
                idle.stop_searching();
            }
            let woken =
                std::iter::from_fn(|| idle.wake_one().inspect(|_| _ = idle.stop_searching()));
            assert!(woken.eq(stayed.into_iter().rev().map(|at| order[at])));
        }
    }
}
