//! Where a worker looks for tasks beyond its own queue.

use super::signal_tree::Found;
use super::{OwnedWorker, Scheduler};
use crate::driver::WakeList;
use crate::primitive::atomic::Ordering::Relaxed;
use crate::primitive::{MODEL, hint};
use crate::raw_task::Runnable;

/// Looks that the only searcher takes before it parks, and spins between them. Together they last
/// about as long as parking and being woken would.
const LOOKS: u32 = if MODEL { 1 } else { 8 };
const SPINS: u32 = 64;

/// After a sleep of so many nanoseconds work is sparse, and spinning is unlikely to find the next.
const LONG_SLEEP: u64 = 500_000;

/// One in so many visits to the signal tree begins with the other workers' partitions.
const OTHERS_FIRST_EVERY: u32 = if MODEL { 2 } else { 64 };

impl Scheduler {
    /// Finds a task for a worker that has none. Returns `None` if there is none, or if the worker's
    /// own timers and sockets have made some due.
    pub(super) fn search(&self, owned: &mut OwnedWorker, due: &mut WakeList) -> Option<Runnable> {
        if let Some(keeper) = self.asked_to_stand_back(owned) {
            return self.search_beside(keeper, owned);
        }
        if let Some(task) = self.take_from_tree(owned) {
            self.notify_if_work();
            return Some(task);
        }
        if let Some(until) = owned.fan_out.end() {
            self.stand_back.ask(owned.index, until);
        }
        if !owned.driver.is_fresh() {
            owned.driver.check(due);
        }
        if !due.is_empty() {
            return None;
        }
        let alone = std::mem::replace(&mut owned.searching, true) || self.idle.start_searching();
        // Spinning sees no sockets, and takes the core from whoever is about to write to them.
        let spins = alone
            && owned.driver.last_sleep() < LONG_SLEEP
            && !self.closing.load(Relaxed)
            && !owned.driver.handle().reactor.must_poll();
        for look in 1.. {
            if let Some(task) = self.take_from_tree(owned).or_else(|| self.steal(owned, None)) {
                return Some(task);
            }
            if look == LOOKS || !spins {
                break;
            }
            (0..SPINS).for_each(|_| hint::spin_loop());
        }
        None
    }

    /// Takes one look at the signal tree and the other workers' rings.
    pub(super) fn find_at_once(&self, owned: &mut OwnedWorker) -> Option<Runnable> {
        let was_occupied = self.has_shared_work();
        let task = self.take_from_tree(owned).or_else(|| self.steal(owned, None));
        if was_occupied {
            self.notify_if_work();
        }
        task
    }

    pub(super) fn asked_to_stand_back(&self, owned: &OwnedWorker) -> Option<usize> {
        // The worker's own reading is older, and saves a new one if the request had run out even then.
        self.stand_back.asked_by(owned.driver.looked_at()).filter(|&it| it != owned.index)?;
        self.stand_back.asked_by(self.clock.system_nanos()).filter(|&it| it != owned.index)
    }

    /// Searches everywhere but in the signal tree and the ring of `keeper`, which has a fan-out in both.
    #[cold]
    fn search_beside(&self, keeper: usize, owned: &mut OwnedWorker) -> Option<Runnable> {
        if !std::mem::replace(&mut owned.searching, true) {
            self.idle.start_searching();
        }
        self.steal(owned, Some(keeper))
    }

    /// Takes a group of tasks for a worker that has none.
    fn take_from_tree(&self, owned: &mut OwnedWorker) -> Option<Runnable> {
        if self.tree.occupancy() == 0 {
            return None;
        }
        let mut found = self.take_group(owned)?;
        let first = found.next();
        self.adopt(owned, found);
        first
    }

    /// Gives the signal tree its turn on a busy worker.
    #[inline]
    pub(super) fn visit_tree(&self, owned: &mut OwnedWorker) {
        if self.tree.occupancy() != 0
            && owned.queue.has_room_for_group()
            && self.stand_back.asked_by(owned.driver.looked_at()).is_none_or(|it| it == owned.index)
        {
            self.take_group(owned).into_iter().for_each(|found| self.adopt(owned, found));
            self.notify_if_work();
        }
    }

    /// Prefers the worker's own partitions, so that under overload a task stays with one worker,
    /// its cache and its timers. The others get a turn now and then, for their owner may be stuck.
    fn take_group(&self, owned: &mut OwnedWorker) -> Option<Found<'_>> {
        let own = self.partitions_of(owned.index);
        owned.groups_taken = owned.groups_taken.wrapping_add(1);
        let first = if owned.groups_taken.is_multiple_of(OTHERS_FIRST_EVERY) { !own } else { own };
        self.tree.take(first).or_else(|| self.tree.take(!first))
    }

    fn adopt(&self, owned: &mut OwnedWorker, found: Found<'_>) {
        found.for_each(|task| owned.queue.adopt(task, |task| self.overflow(task)));
    }

    fn steal(&self, owned: &mut OwnedWorker, spared: Option<usize>) -> Option<Runnable> {
        if self.listed_rings.is_empty(self.workers().len()) {
            return None;
        }
        let listed = self.listed_rings.iter(owned.next_victim, self.workers().len());
        let own = owned.index;
        listed.filter(|&it| it != own && Some(it) != spared).find_map(|victim| {
            owned.next_victim = victim + 1;
            let before = owned.queue.pushed();
            let task = owned.queue.steal_from(&self.worker(victim).stealer)?;
            owned.worker.counters.steals.add(1);
            owned
                .worker
                .counters
                .stolen
                .add(1 + u64::from(owned.queue.pushed().wrapping_sub(before)));
            Some(task)
        })
    }
}
