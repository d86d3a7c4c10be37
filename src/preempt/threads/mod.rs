//! The carriers, and how workers and polls get one.
//!
//! A worker moves back when the poll that lost it has ended. Its first thread, now a spare, asks it for a
//! check, and whoever carries it gives it up between two polls. The spare pool's lock decides who gets it.

#[allow(unsafe_code)]
mod carrier;
#[allow(unsafe_code)]
pub(super) mod carrier_loop;
mod hand_off;
mod park_hooks;
pub(super) mod patient;
mod spare_pool;
mod starter;
pub(super) mod suspension;

use std::io;
use std::sync::{Arc, OnceLock};

pub(super) use carrier::Carrier;
pub(crate) use carrier_loop::{count_as_blocking, interrupter, leave_worker};
pub(crate) use hand_off::interrupt_worker;
pub(super) use hand_off::{Overrun, hand_off, queue, staff};
pub(super) use park_hooks::ParkHookOrder;
pub(super) use spare_pool::{Job, SparePool};

use super::{Config, TEAM, ThreadPool};
use crate::primitive::Mutex;
use crate::primitive::atomic::AtomicUsize;
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::threads::{Driving, Threads};

pub(super) struct Carriers {
    pub(super) threads: Arc<Threads>,
    pub(super) spares: Mutex<SparePool>,
    /// An entry outlives its thread, and serves the next.
    table: Box<[OnceLock<Box<Carrier>>]>,
    /// Entries that exist.
    made: AtomicUsize,
    /// Held while one is added. That allocates, so it cannot be the spare pool's lock.
    adding: Mutex<()>,
    /// Each worker's carrier plus one, or zero. Changes under the spare pool's lock.
    of_workers: Box<[AtomicUsize]>,
}

impl Carriers {
    pub(super) fn new(config: &Config, threads: Arc<Threads>) -> Self {
        Self {
            threads,
            spares: Mutex::new(SparePool::new(config)),
            table: (0..config.max_carriers).map(|_| OnceLock::new()).collect(),
            made: AtomicUsize::new(0),
            adding: Mutex::new(()),
            of_workers: (0..config.most_workers()).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(super) fn get(&self, index: usize) -> &Carrier {
        self.table[index].get().expect("a carrier exists before it is counted")
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Carrier> {
        (0..self.count()).map(|index| self.get(index))
    }

    pub(super) fn of_worker(&self, worker: usize) -> Option<&Carrier> {
        Some(self.get(self.of_workers[worker].load(Acquire).checked_sub(1)?))
    }

    pub(super) fn count(&self) -> usize {
        self.made.load(Acquire)
    }

    fn assign(&self, spares: &mut SparePool, worker: usize, carrier: Option<usize>) {
        spares.note_carrier(worker, carrier);
        self.of_workers[worker].store(carrier.map_or(0, |index| index + 1), Release);
    }

    /// The spare that should take `worker` over from its present carrier.
    pub(super) fn successor(&self, spares: &SparePool, worker: usize) -> Option<usize> {
        spares.successor(worker, self.of_worker(worker)?.index)
    }

    /// Prepares the entry of a carrier that is about to start, if there may be one more and it `is_wanted`.
    pub(super) fn reserve_index(
        &self,
        config: &Config,
        is_wanted: fn(&SparePool) -> bool,
    ) -> Option<usize> {
        let _adding = self.adding.lock();
        let index = Some(self.spares.lock()).filter(|it| is_wanted(it))?.reserve_index()?;
        // The spare pool uses the lowest new index.
        self.table[index].get_or_init(|| Box::new(Carrier::new(index, config)));
        self.made.store(self.made.load(Relaxed).max(index + 1), Release);
        Some(index)
    }
}

/// Starts a carrier for each worker, and the threads that start all later ones.
pub(super) fn start(pool: &Arc<ThreadPool>, workers: usize) -> io::Result<()> {
    (0..workers).try_for_each(|_| add_carrier(pool, |_| true).map(drop))?;
    (0..workers.div_ceil(TEAM)).try_for_each(|team| {
        let (own, run) = (pool.clone(), if team == 0 { starter::run } else { starter::assist });
        pool.carriers.threads.spawn_service("unstall-starter", move || run(&own))
    })
}

/// Returns whether it has.
fn add_carrier(pool: &Arc<ThreadPool>, is_wanted: fn(&SparePool) -> bool) -> io::Result<bool> {
    let Some(index) = pool.carriers.reserve_index(&pool.config, is_wanted) else {
        return Ok(false);
    };
    let own = pool.clone();
    let run = move || Driving::OneFuture.during(|| carrier_loop::run(&own, index));
    pool.carriers.threads.spawn(run).map(|()| true).map_err(|error| {
        pool.carriers.spares.lock().refused(index);
        io::Error::new(error.kind(), format!("the OS refused a thread: {error}"))
    })
}
