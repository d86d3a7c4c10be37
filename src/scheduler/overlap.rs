//! Whether a task that a poll wakes should start on another worker at once.
//!
//! As a rule the poll is about to end, and the task is best left as its worker's next job. But a stage of a
//! pipeline goes on computing, and two stages would take turns on one core. So where polls are lengthy, a
//! worker times what is left of each after its first wake, and expects the same when it next wakes a task
//! from that spawn site.

use crate::driver::WAKE_UP;
use crate::raw_task::PollKind;

/// Times are in nanoseconds.
#[derive(Debug, Default)]
pub(super) struct Overlap {
    /// Timers and sockets are waking their tasks, and no poll is under way.
    pub(super) is_between_polls: bool,
    /// When the current poll first woke a task, and the bit of that task's site.
    first_wake: Option<(u64, u64)>,
    /// A bit for each site whose task had to wait the last time. Sites may share one.
    waited: u64,
}

impl Overlap {
    /// Returns whether the poll is likely to go on until another worker could have begun the task.
    pub(super) fn note_wake(&mut self, woken: PollKind, now: impl FnOnce() -> u64) -> bool {
        let site = 1 << (u32::from(woken.site()) % u64::BITS);
        if !self.is_between_polls {
            self.first_wake.get_or_insert_with(|| (now(), site));
        }
        !self.is_between_polls && self.waited & site != 0
    }

    #[inline(always)]
    pub(super) fn end_poll(&mut self, now: impl FnOnce() -> u64) {
        if let Some((woke_at, site)) = self.first_wake {
            let has_waited = now().saturating_sub(woke_at) > WAKE_UP;
            self.waited = if has_waited { self.waited | site } else { self.waited & !site };
            self.first_wake = None;
        }
    }
}
