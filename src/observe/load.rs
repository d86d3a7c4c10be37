//! What the workers' metrics show, now that some polls run without a worker.
//!
//! On tokio a poll keeps a worker busy, and from parking. Autoscalers and watchdogs go by that. So the polls
//! in the lane are laid to the workers here, whenever somebody reads, and cost the polls themselves nothing.

use crate::preempt::{LanePoll, ThreadPool};
use crate::primitive::Mutex;

#[derive(Debug, Default)]
pub(crate) struct Load(Mutex<Accounts>);

#[derive(Debug, Default)]
struct Accounts {
    read_at: u64,
    lane_time: u64,
    workers: Vec<WorkerLoad>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WorkerLoad {
    pub(super) busy_nanos: u64,
    /// Odd while the worker is parked, and stands for no poll.
    pub(super) parks_and_unparks: u64,
    /// The poll in the lane that it stands for.
    pub(super) poll: Option<LanePoll>,
    /// The worker's own figures at the last reading.
    own_nanos: u64,
    own_parks_and_unparks: u64,
    /// Its own time is counted late, so it may have been given more than has passed.
    excess: u64,
}

impl Load {
    pub(super) fn of(&self, pool: &ThreadPool, worker: usize) -> WorkerLoad {
        let accounts = &mut *self.0.lock();
        accounts.workers.resize(pool.scheduler().workers().len(), WorkerLoad::default());
        accounts.share_out_time(pool);
        accounts.assign_polls(pool);
        accounts.workers[worker]
    }
}

impl Accounts {
    /// Fills the time for which workers have slept with the time that polls have spent in the lane.
    fn share_out_time(&mut self, pool: &ThreadPool) {
        let scheduler = pool.scheduler();
        let mut left = pool.lane_time().saturating_sub(self.lane_time);
        self.lane_time += left;
        let now = scheduler.clock().system_nanos();
        let passed = now.saturating_sub(std::mem::replace(&mut self.read_at, now));
        for (index, load) in self.workers.iter_mut().enumerate() {
            let own = scheduler.worker(index).driver().usage.busy_nanos.get();
            let awake = own - std::mem::replace(&mut load.own_nanos, own);
            let room = passed.saturating_sub(awake + load.excess);
            let share = if index < scheduler.active_workers() { left.min(room) } else { 0 };
            load.excess = (awake + load.excess).saturating_sub(passed);
            load.busy_nanos += awake + share;
            left -= share;
        }
    }

    /// A worker stands for one poll until that ends, and its count of parks stands still meanwhile.
    fn assign_polls(&mut self, pool: &ThreadPool) {
        let (scheduler, polls) = (pool.scheduler(), pool.lane_polls().collect::<Vec<_>>());
        let is_taken = |poll: &&LanePoll| self.workers.iter().any(|it| it.poll == Some(**poll));
        let mut free: Vec<_> = polls.iter().filter(|poll| !is_taken(poll)).copied().collect();
        for (index, load) in self.workers.iter_mut().enumerate() {
            let own = scheduler.worker(index).driver().usage.parks_and_unparks.get();
            let steps = own - std::mem::replace(&mut load.own_parks_and_unparks, own);
            let is_active = index < scheduler.active_workers();
            if is_active && load.poll.is_some_and(|poll| polls.contains(&poll)) {
                continue;
            }
            // The end of a poll must show, though the next may have begun.
            load.parks_and_unparks += if load.poll.is_some() { steps.max(1) } else { steps };
            load.poll = is_active.then(|| free.pop()).flatten();
            let is_parked = load.poll.is_none() && own % 2 == 1;
            load.parks_and_unparks += u64::from((load.parks_and_unparks % 2 == 1) != is_parked);
        }
    }
}
