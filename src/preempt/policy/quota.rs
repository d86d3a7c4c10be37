//! Keeps long polls from spending a cgroup's CPU quota.
//!
//! When the quota is gone, the kernel stops every thread until the next period. So the long polls are
//! paused whenever the process is ahead of an even pace a little below the quota.

use std::time::Duration;

use super::{InspectSystem, TURN};
use crate::preempt::{OF_LATE, Time};
use crate::sys::resources::CpuQuota;

/// The part of the quota at which the process is held, and the part that long polls get regardless.
const PACE: f64 = 0.9;
const LEAST_FOR_LONG_POLLS: f64 = 0.25;

#[derive(Debug, Default)]
pub(crate) struct Pacer {
    quota: Option<CpuQuota>,
    read_at: Option<Time>,
    /// When the accounts were last made up, and the process's CPU time then.
    last: Option<(Time, Duration)>,
    /// Seconds of CPU time that the process, and the long polls, may yet use.
    credit: [f64; 2],
}

impl Pacer {
    pub(crate) fn has_quota(&self) -> bool {
        self.quota.is_some()
    }

    /// Reads the quota now and then.
    pub(crate) fn refresh(&mut self, system: &impl InspectSystem, now: Time) {
        if self.read_at.is_none_or(|at| now - at >= OF_LATE) {
            (self.quota, self.read_at) = (system.cpu_quota(), Some(now));
        }
    }

    /// How many slow polls may compute, now that they have `used` this much more.
    pub(crate) fn shares(
        &mut self,
        system: &impl InspectSystem,
        workers: usize,
        used: Duration,
        now: Time,
    ) -> usize {
        let Some(quota) = self.quota else { return workers };
        let most = workers.min(quota.cores().ceil() as usize);
        let Some(cpu) = system.process_cpu_time() else { return most };
        let (then, cpu_then) = self.last.replace((now, cpu)).unwrap_or((now, cpu));
        let accounts = [(PACE, cpu.saturating_sub(cpu_then)), (LEAST_FOR_LONG_POLLS, used)];
        for (credit, (part, spent)) in self.credit.iter_mut().zip(accounts) {
            let earned = |time: Duration| part * quota.cores() * time.as_secs_f64();
            let balance = *credit + earned(now - then) - spent.as_secs_f64();
            *credit = balance.clamp(-earned(quota.period), earned(TURN / 5));
        }
        if self.credit.iter().any(|&credit| credit >= 0.0) { most } else { 0 }
    }
}
