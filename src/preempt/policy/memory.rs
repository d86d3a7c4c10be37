//! Whether the slow polls hold too much memory.
//!
//! No allocator tells that. So they are charged with all that the process has grown by since no group
//! had more of them than there are workers. If the growth was somebody else's, the lower bound soon
//! brings the groups back to that state, and the count begins again.

use super::bound::LONGEST_PATIENCE;
use super::shares::TURN;
use super::{InspectSystem, LongPoll};
use crate::preempt::{OF_LATE, Time};
use crate::sys::resources::Memory;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Pressure {
    #[default]
    Low,
    OverBudget,
    /// The polls have taken half of the memory that was left, or less than a tenth of all is.
    AtLimit,
}

#[derive(Debug, Default)]
pub(crate) struct MemoryWatch {
    pub(crate) pressure: Pressure,
    budget: u64,
    baseline: Option<u64>,
    read_at: Time,
    /// The resident set at which nothing would be left, all that there is, and when to read those again.
    ceiling: (u64, u64, Time),
}

impl MemoryWatch {
    pub(crate) fn new(budget: u64) -> Self {
        Self { budget, ..Self::default() }
    }

    /// `polls` are in the order of their groups.
    pub(crate) fn look<T>(
        &mut self,
        system: &impl InspectSystem,
        polls: &[LongPoll<T>],
        workers: usize,
        now: Time,
    ) {
        // A poll that has lasted so long is part of the program, and no longer work under way.
        let is_recent = |poll: &&LongPoll<T>| now - poll.arrived_at < LONGEST_PATIENCE;
        let mut groups = polls.chunk_by(LongPoll::is_of_same_group);
        let are_charged = groups.any(|polls| polls.iter().filter(is_recent).count() > workers);
        if polls.len() < workers {
            (self.pressure, self.baseline) = (Pressure::Low, None);
            return;
        }
        let is_close = are_charged || self.pressure == Pressure::OverBudget;
        let spacing = if is_close { TURN / 20 } else { OF_LATE };
        if self.baseline.is_some() && now - self.read_at < spacing {
            return;
        }
        let Some(resident) = system.resident() else { return };
        let baseline =
            self.baseline.filter(|_| are_charged).map_or(resident, |it| it.min(resident));
        (self.baseline, self.read_at) = (Some(baseline), now);
        if now >= self.ceiling.2 {
            let Memory { left, total } = system.memory().unwrap_or(Memory { left: !0, total: !0 });
            self.ceiling = (resident.saturating_add(left).min(total), total, now + OF_LATE);
        }
        let (held, left) = (resident - baseline, self.ceiling.0.saturating_sub(resident));
        self.pressure = if left < held.max(self.ceiling.1 / 10) {
            Pressure::AtLimit
        } else if held >= self.budget {
            Pressure::OverBudget
        } else {
            Pressure::Low
        };
    }
}
