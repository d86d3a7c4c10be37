//! What each spawn site and class has done since the last look, as JSON.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Inspector;
use crate::observe::json::{List, OrNull, Text};
use crate::observe::{TaskDump, TaskState};
use crate::probe::PollSample;
use crate::raw_task::ClassId;
use crate::raw_task::tally::{Row, Rows, Site, Watcher};
use crate::sys::Thread;

pub(super) struct Table {
    watcher: Watcher,
    looked_at: Instant,
    rows: Rows,
    /// The polls that began before anybody was counting, each with its thread's CPU time at the last look.
    earlier: Vec<(Poll, Duration)>,
}

#[derive(Clone, Copy, PartialEq)]
struct Poll {
    site: Site,
    thread: Thread,
    sample: PollSample,
}

/// One for each thread, but for those in `counted`.
fn polls(runtimes: &[Arc<Inspector>], counted: &[Thread]) -> Vec<(Poll, Duration)> {
    let mut polls = Vec::new();
    for inspector in runtimes {
        // The innermost come first: a set runs within a task, or within the future in `block_on`.
        for view in inspector.executors().iter().rev() {
            polls.extend(view.polling_threads().filter_map(|at| {
                let poll = view.current_poll(at.probe)?;
                let site = poll.task.map(|task| (task.origin().location(), task.class().0))?;
                Some(Poll { site, thread: at.probe.user().thread, sample: poll.sample })
            }));
        }
        polls.extend(inspector.roots.all().iter().filter_map(|root| {
            let (site, thread) = ((root.call()?.1, ClassId::DEFAULT), root.probe.user().thread);
            Some(Poll { site, thread, sample: root.probe.sample()? })
        }));
    }
    polls.sort_by_key(|poll| poll.thread.0);
    polls.dedup_by_key(|poll| poll.thread);
    polls.retain(|poll| !counted.contains(&poll.thread));
    polls.into_iter().filter_map(|poll| Some((poll, poll.thread.cpu_time()?))).collect()
}

impl Table {
    pub(super) fn begin(runtimes: &[Arc<Inspector>]) -> Self {
        let watcher =
            Watcher::begin(runtimes.iter().map(|it| it.time_slice).min().unwrap_or_default());
        let (rows, counted) = watcher.read();
        Self { watcher, looked_at: Instant::now(), rows, earlier: polls(runtimes, &counted) }
    }

    pub(super) fn look(&mut self, runtimes: &[Arc<Inspector>]) -> String {
        let (rows, counted) = self.watcher.read();
        let passed = std::mem::replace(&mut self.looked_at, Instant::now()).elapsed();
        let since_last = |(site, row): (&Site, &Row)| {
            (*site, row.since(self.rows.get(site).copied().unwrap_or_default()))
        };
        let mut gains = Rows::from_iter(rows.iter().map(since_last));
        self.rows = rows;

        let earlier = std::mem::replace(&mut self.earlier, polls(runtimes, &counted));
        for (poll, cpu) in &self.earlier {
            if let Some((_, before)) = earlier.iter().find(|(it, _)| it == poll) {
                gains.entry(poll.site).or_default().cpu += cpu.saturating_sub(*before);
            }
        }

        // All tasks, those that wait for a turn, and those that are in a poll.
        let mut counts = HashMap::<Site, [usize; 3]>::new();
        for view in runtimes.iter().flat_map(|it| it.executors()) {
            for (task, _) in TaskDump::of_all(&view) {
                let [all, ready, polling] =
                    counts.entry((task.location(), task.class().0)).or_default();
                *all += 1;
                match task.state() {
                    TaskState::Idle => {}
                    TaskState::Ready | TaskState::AwaitingAdmission => *ready += 1,
                    TaskState::Running | TaskState::Suspended => *polling += 1,
                }
            }
        }
        gains.retain(|_, row| row.polls > 0 || !row.cpu.is_zero());
        counts.keys().for_each(|site| _ = gains.entry(*site).or_default());

        let rows = gains.iter().map(|(site, row)| {
            let [tasks, ready, polling] = counts.get(site).copied().unwrap_or_default();
            format!(
                r#"{{"spawned_at":{},"class":{},"tasks":{tasks},"ready":{ready},"polling":{polling},"cpu_us":{},"polls":{},"slow_polls":{},"mean_delay_us":{}}}"#,
                Text(&site.0.to_string()),
                Text(site.1.name()),
                row.cpu.as_micros(),
                row.polls,
                row.slow_polls,
                OrNull(row.delay.as_micros().checked_div(row.delays.into())),
            )
        });
        format!(r#"{{"interval_us":{},"rows":{}}}"#, passed.as_micros(), List(rows))
    }
}
