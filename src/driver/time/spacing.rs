//! When a timer fires, if another has only just fired.
//!
//! A mostly idle service spends its CPU time on waking up. So each timer has a *slack* of up to an eighth
//! of its length, and at most tokio's millisecond. One that falls due within its slack after a firing waits
//! for the next multiple of that slack. All workers then wake together, and the monitor once for them all.
//!
//! A timer is never early, and one that is alone is never put off. All times are in nanoseconds.

/// Every slack is this, halved some times, so that its multiples include those of the larger ones.
const MOST_SLACK: u32 = 1_000_000;
const MOST_HALVINGS: u32 = MOST_SLACK.trailing_zeros();
const LENGTH_PER_SLACK: u64 = 8;

/// A timer of this length or more has the most slack.
pub(super) const LONG: u64 = MOST_SLACK as u64 * LENGTH_PER_SLACK;

/// A thread cannot sleep for less. A task that asks for that again and again is polling for something,
/// and counts on tokio's millisecond to keep it from spinning.
const NO_TIME: u64 = 20_000;

#[derive(Debug, Default)]
pub(super) struct Spacing {
    pub(super) last_fired: u64,
    /// The worker never sleeps, so there is no wake-up to save.
    pub(super) is_off: bool,
    /// Until then, a timer of no time repeats an earlier one.
    repeats_until: u64,
}

impl Spacing {
    /// For a timer that is set `now`.
    #[inline]
    pub(super) fn slack(&mut self, deadline: u64, now: u64, is_periodic: bool) -> u32 {
        let length = deadline.saturating_sub(now);
        if length >= LONG {
            MOST_SLACK
        } else if deadline.abs_diff(now) < NO_TIME && !is_periodic {
            let until = now.saturating_add(2 * u64::from(MOST_SLACK));
            if now < std::mem::replace(&mut self.repeats_until, until) { MOST_SLACK } else { 0 }
        } else {
            let mut slacks = (1..=MOST_HALVINGS).map(|halvings| MOST_SLACK >> halvings);
            slacks.find(|&slack| u64::from(slack) * LENGTH_PER_SLACK <= length).unwrap_or(0)
        }
    }

    #[inline]
    pub(super) fn fire_at(&self, deadline: u64, slack: u32) -> u64 {
        // One that was due at the last firing is left over from it.
        let is_close = (1..slack.into()).contains(&deadline.wrapping_sub(self.last_fired));
        match is_close && !self.is_off {
            true => deadline.checked_next_multiple_of(slack.into()).unwrap_or(deadline),
            false => deadline,
        }
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;
    const START: u64 = 1000 * MS + 1;

    /// The wake-ups in a second for `count` intervals at even phases, and the most that one was late.
    fn run(count: u64, period: u64) -> (usize, u64) {
        let (mut spacing, mut wake_ups, mut late) = (Spacing::default(), 0, 0);
        for deadline in (START..START + 1000 * MS).step_by((period / count) as usize) {
            let slack = spacing.slack(deadline, deadline - period, true);
            if deadline > spacing.last_fired {
                spacing.last_fired = spacing.fire_at(deadline, slack);
                wake_ups += 1;
            }
            late = late.max(spacing.last_fired - deadline);
        }
        (wake_ups, late)
    }

    #[test]
    fn a_lone_timer_is_never_put_off() {
        for period in [NO_TIME / 2, 100_000, MS, 7 * MS, 100 * MS] {
            assert_eq!(run(1, period).1, 0);
        }
    }

    #[test]
    fn dense_timers_share_wake_ups_within_their_slack() {
        for period in [MS, 5 * MS, 10 * MS, 100 * MS, 500 * MS] {
            let (wake_ups, late) = run(1000, period);
            assert!(late <= MS.min(period / 8), "{period}: {late}");
            assert!(wake_ups as u64 <= 2 + 1000 * MS / MS.min(period / 16), "{period}: {wake_ups}");
        }
    }

    #[test]
    fn only_a_repeated_timer_of_no_time_waits() {
        let (mut spacing, mut now) = (Spacing::default(), START);
        let mut sleep = |now: u64| {
            let slack = spacing.slack(now, now, false);
            spacing.last_fired = spacing.fire_at(now, slack);
            spacing.last_fired
        };
        assert_eq!(sleep(now), now);
        for tick in 1001..1010 {
            now = sleep(now + 5000);
            assert_eq!(now, tick * MS);
        }
        assert_eq!(sleep(now + 5 * MS + 1), now + 5 * MS + 1);
    }
}
