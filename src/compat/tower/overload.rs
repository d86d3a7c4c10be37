//! Telling a standing queue from a burst, as CoDel does.
//!
//! The delay is seen only when a request arrives. But it is the age of the oldest waiting task, so
//! each sight also tells of the past: the queue has not been empty for that long, and the delay has
//! been over the target for as long as it exceeds it. So a quiet spell needs no timer to end it.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug)]
pub(super) struct Rule {
    pub(super) target: Duration,
    pub(super) interval: Duration,
}

/// `seen` is when the delay was last found over the target.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Load {
    #[default]
    Normal,
    /// By then it had been over the target for `length`, which is less than an interval.
    Burst {
        seen: Instant,
        length: Duration,
    },
    Overloaded {
        seen: Instant,
    },
}

impl Rule {
    /// Returns the load after a request that finds `delay`, and whether to refuse that request.
    pub(super) fn judge(self, load: Load, now: Instant, delay: Duration) -> (Load, bool) {
        let excess = delay.saturating_sub(self.target);
        let length = match load {
            Load::Overloaded { seen } if (now - seen).saturating_sub(excess) < self.interval => {
                return if excess.is_zero() {
                    (load, false)
                } else {
                    (Load::Overloaded { seen: now }, true)
                };
            }
            _ if excess.is_zero() => return (Load::Normal, false),
            // It is the same burst only if the queue cannot have drained in between.
            Load::Burst { seen, length } if now - seen <= delay => {
                excess.max(length + (now - seen))
            }
            _ => excess,
        };
        if length < self.interval {
            (Load::Burst { seen: now, length }, false)
        } else {
            (Load::Overloaded { seen: now }, true)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes the time of each request and the delay that it finds, and returns the times of those
    /// that are refused. All are in milliseconds, with a target of 10 and an interval of 100.
    fn refused(requests: impl IntoIterator<Item = (u64, u64)>) -> Vec<u64> {
        let ms = Duration::from_millis;
        let rule = Rule { target: ms(10), interval: ms(100) };
        let (start, mut load) = (Instant::now(), Load::Normal);
        let refusal = |(time, delay)| {
            let (next, refuses) = rule.judge(load, start + ms(time), ms(delay));
            load = next;
            refuses.then_some(time)
        };
        requests.into_iter().filter_map(refusal).collect()
    }

    fn steady(from: u64, to: u64, delay: u64) -> impl Iterator<Item = (u64, u64)> {
        (from..=to).step_by(10).map(move |time| (time, delay))
    }

    const NONE: [u64; 0] = [];

    #[test]
    fn a_delay_at_the_target_is_never_refused() {
        assert_eq!(refused(steady(0, 1000, 10)), NONE);
    }

    #[test]
    fn a_standing_queue_is_refused_after_an_interval() {
        assert_eq!(refused(steady(0, 120, 11)), [100, 110, 120]);
    }

    #[test]
    fn bursts_that_drain_within_an_interval_are_not_refused() {
        assert_eq!(refused(steady(0, 90, 11).chain([(95, 0)]).chain(steady(100, 190, 11))), NONE);
    }

    #[test]
    fn bursts_do_not_add_up_when_no_request_sees_them_drain() {
        assert_eq!(refused([(0, 20), (60, 20), (120, 20), (5000, 20)]), NONE);
    }

    #[test]
    fn one_task_that_has_waited_long_enough_proves_overload() {
        assert_eq!(refused([(0, 109)]), NONE);
        assert_eq!(refused([(0, 110)]), [0]);
    }

    #[test]
    fn overload_outlasts_a_dip_and_refuses_only_over_the_target() {
        assert_eq!(
            refused([(0, 200), (10, 0), (90, 10), (95, 11), (190, 0), (194, 11)]),
            [0, 95, 194]
        );
    }

    #[test]
    fn overload_ends_after_an_interval_under_the_target() {
        assert_eq!(
            refused([(0, 200)].into_iter().chain(steady(10, 100, 0)).chain([(110, 30)])),
            [0]
        );
    }

    #[test]
    fn overload_ends_while_no_request_arrives() {
        assert_eq!(refused([(0, 200), (5000, 30)]), [0]);
    }
}
