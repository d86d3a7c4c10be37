//! How classes share the cores.
//!
//! A class's *time* is the CPU time that it has had, over its weight. The class with the least goes first,
//! and each takes as many cores as it wants of those that are left. A class that wants little would save up
//! without end, so none stays further than [`LONGEST_WAIT`] behind the last class that got a core.
//! One long run of a very light class would be a debt for minutes, so a wait of [`STARVED`] pays any debt.

use std::cmp::Reverse;
use std::time::Duration;

use super::shares::{LONGEST_WAIT, TURN};
use crate::preempt::Time;
use crate::raw_task::ClassId;

const STARVED: Duration = Duration::from_secs(1);

/// Where a class stands, until the next look.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Standing {
    /// The lowest goes first.
    pub(crate) rank: usize,
    /// The cores that the classes ahead take for their quick polls, and for their slow ones.
    pub(crate) for_quick: usize,
    pub(crate) for_slow: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Account {
    pub(crate) class: ClassId,
    pub(crate) weight: u32,
    /// Its CPU time in all, and the cores that its quick polls and its slow ones want.
    pub(crate) used: Duration,
    pub(crate) wants: [usize; 2],
    pub(crate) standing: Standing,
    charged: Duration,
    time: u128,
    has_core: bool,
    /// Since when it has wanted a core and had no CPU time.
    waits_since: Option<Time>,
}

impl Account {
    pub(crate) fn new(class: ClassId, weight: u32) -> Self {
        Self { class, weight, ..Self::default() }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Weights {
    /// The time of the last class that got a core.
    time: u128,
}

fn weighted(time: Duration, weight: u32) -> u128 {
    (time.as_nanos() << u32::BITS) / u128::from(weight)
}

impl Weights {
    /// Gives each account its standing, and returns the one behind them all.
    pub(crate) fn rank(&mut self, accounts: &mut [Account], cores: usize, now: Time) -> Standing {
        let is_active = |it: &&Account| it.wants != [0; 2] || it.used > it.charged;
        let heaviest = accounts.iter().filter(is_active).map(|it| it.weight).max().unwrap_or(1);
        let saved = weighted(LONGEST_WAIT, heaviest);
        for it in accounts.iter_mut() {
            let unpaid = it.used - std::mem::replace(&mut it.charged, it.used);
            let waits = unpaid.is_zero() && it.wants != [0; 2];
            it.waits_since = waits.then(|| it.waits_since.unwrap_or(now));
            if it.waits_since.is_some_and(|since| now - since >= STARVED) {
                it.time = 0;
            }
            it.time = it.time.max(self.time.saturating_sub(saved)) + weighted(unpaid, it.weight);
        }
        // A switch costs time, so a class keeps its cores for about a turn.
        let switch = |it: &Account| if it.has_core { 0 } else { weighted(TURN, heaviest) };
        accounts.sort_unstable_by_key(|it| (it.time + switch(it), Reverse(it.weight), it.class));
        let mut next = Standing::default();
        for it in accounts {
            let ([quick, slow], left) = (it.wants, cores - next.for_quick - next.for_slow);
            it.has_core = left > 0 && it.wants != [0; 2];
            if it.has_core {
                self.time = self.time.max(it.time);
            }
            it.standing = next;
            next.rank += 1;
            next.for_slow += slow.min(left);
            next.for_quick += quick.min(left - slow.min(left));
        }
        next
    }
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(2);

    /// Runs classes of these weights and wishes, and returns the cores that each has had on average.
    fn run(weights: &mut Weights, accounts: &mut [Account], cores: usize, ticks: u32) -> Vec<f64> {
        let by_class = |accounts: &mut [Account]| {
            accounts.sort_by_key(|it| it.class);
            accounts.iter().map(|it| it.used).collect::<Vec<_>>()
        };
        let before = by_class(accounts);
        for tick in 0..ticks {
            weights.rank(accounts, cores, TICK * tick);
            for it in accounts.iter_mut() {
                let left = cores - it.standing.for_quick - it.standing.for_slow;
                it.used += TICK * (it.wants[0] + it.wants[1]).min(left) as u32;
            }
        }
        let gains = by_class(accounts).into_iter().zip(before);
        gains.map(|(after, before)| (after - before).div_duration_f64(TICK * ticks)).collect()
    }

    fn accounts(classes: &[(u32, [usize; 2])]) -> Vec<Account> {
        let account = |(at, &(weight, wants)): (usize, &(u32, [usize; 2]))| {
            let class = ClassId::find_or_add(&format!("simulated {at}"), 1).unwrap();
            Account { wants, ..Account::new(class, weight) }
        };
        classes.iter().enumerate().map(account).collect()
    }

    #[test]
    fn cores_go_by_weight_as_far_as_they_are_wanted() {
        let cases: [(&[_], &[f64]); 6] = [
            (&[(1, [0, 4]), (1, [0, 40])], &[2.0, 2.0]),
            (&[(1, [9, 0]), (3, [0, 4])], &[1.0, 3.0]),
            (&[(1, [0, 4]), (99, [4, 0])], &[0.04, 3.96]),
            (&[(u32::MAX, [0, 4]), (u32::MAX / 3, [0, 4])], &[3.0, 1.0]),
            (&[(900, [0, 1]), (2, [4, 0]), (1, [0, 4])], &[1.0, 2.0, 1.0]),
            (&[(100, [0, 0]), (1, [0, 4])], &[0.0, 4.0]),
        ];
        for (classes, expected) in cases {
            let had = run(&mut Weights::default(), &mut accounts(classes), 4, 2000);
            assert!(
                had.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.03),
                "{classes:?}: {had:?}"
            );
        }
    }

    #[test]
    fn no_debt_keeps_a_class_waiting_for_long() {
        for heavy in [1000, u32::MAX] {
            let (mut weights, mut classes) =
                (Weights::default(), accounts(&[(1, [1, 0]), (heavy, [1, 0])]));
            classes[0].used = Duration::from_millis(100);
            let had = run(&mut weights, &mut classes, 1, 1100)[0];
            assert!(had > 0.0 && had < 0.01, "{had} beside a weight of {heavy}");
        }
    }

    #[test]
    fn idle_cores_leave_no_debt_and_no_credit() {
        for (weight, share) in [(1, 0.02), (100, 1.0), (900, 1.8)] {
            let (mut weights, mut classes) =
                (Weights::default(), accounts(&[(weight, [0, 2]), (100, [0, 0])]));
            run(&mut weights, &mut classes, 2, 5000);
            classes[1].wants = [2, 0];
            let had = run(&mut weights, &mut classes, 2, 500)[0];
            assert!((had - share).abs() < 0.04, "{had} at a weight of {weight}");
        }
    }
}
