//! What looks wrong about a task.

use std::collections::HashMap;
use std::fmt;

use super::WaitKind;
use crate::observe::TaskDump;

/// Why a task of a dump deserves a look. The likeliest causes of a hang compare as least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Concern {
    /// It waits only for other tasks, and through them for itself.
    JoinCycle,
    /// It has stayed in one poll, which computes or blocks.
    LongPoll,
    /// It had not been woken, and moved on when it was asked. It has probably lost a wake-up.
    MovedWhenAsked,
    /// It waits, and no waker of it exists.
    NothingCanWake,
    /// It was not polled in time, because its runtime or set is held up or is not being run.
    NoAnswer,
}

impl Concern {
    /// Its name in the JSON, and in words.
    pub(super) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::JoinCycle => ("join_cycle", "is in a cycle of join handles"),
            Self::LongPoll => ("long_poll", "stays in one poll"),
            Self::MovedWhenAsked => ("moved_when_asked", "moved on only because it was asked"),
            Self::NothingCanWake => ("nothing_can_wake", "nothing can wake it"),
            Self::NoAnswer => ("no_answer", "could not be asked in time"),
        }
    }
}

impl fmt::Display for Concern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.names().1)
    }
}

/// A task has one handle, and so at most one task that waits for it. Following those either ends or circles.
pub(super) fn mark_cycles(tasks: &mut [TaskDump]) {
    let mut waiter_of = HashMap::new();
    for (at, task) in tasks.iter().enumerate() {
        let joins = task.waits().iter().map(|wait| match wait.kind() {
            WaitKind::Task(id) => Some((id, at)),
            _ => None,
        });
        waiter_of.extend(joins.collect::<Option<Vec<_>>>().into_iter().flatten());
    }
    for first in 0..tasks.len() {
        let mut path = vec![first];
        while let Some(next) = path.last().and_then(|&at| waiter_of.remove(&tasks[at].id)) {
            path.push(next);
        }
        if let Some((last, before)) = path.split_last() {
            let circle = before.iter().skip_while(|at| *at != last);
            circle.for_each(|&at| tasks[at].findings.concern = Some(Concern::JoinCycle));
        }
    }
}
