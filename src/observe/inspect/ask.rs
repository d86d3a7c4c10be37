//! Asks the tasks of a runtime where they wait, and reads the stacks of the polls that are under way.
//!
//! A question is a poll, so only a few are open at a time, and other work never queues behind many.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::entry::{Entry, Subject};
use super::wait::Stacks;
use super::{Concern, Inspector, concern};
use crate::observe::view::PollingThread;
use crate::observe::{Dump, RuntimeView, StallKind, TaskDump, TaskState};
use crate::preempt;
use crate::probe::{PollSample, Probe};
use crate::raw_task::Id;
use crate::raw_task::inquiry::{Answer, Inquiry};
use crate::sys::{Activity, stack};

const MOST_OPEN: usize = 32;
/// A question no longer counts as open after this. Its task may be waiting for slow polls.
const OPEN_FOR: Duration = Duration::from_millis(10);
/// How long an executor may be silent before the rest of its tasks are not asked.
const PATIENCE: Duration = Duration::from_millis(500);
/// The most time for all questions, and for one round of reading threads' stacks.
const LONGEST_ASKING: Duration = Duration::from_secs(20);
const LONGEST_READING: Duration = Duration::from_secs(1);
/// A poll that is seen twice, so far apart, has its thread's stack read. Any other task is asked.
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

struct Census {
    views: Vec<RuntimeView>,
    entries: Vec<Entry>,
    by_id: HashMap<Id, usize>,
}

impl Inspector {
    /// Blocks for a bounded time, whatever the runtime does.
    pub(in crate::observe) fn ask(self: &Arc<Self>) -> Dump {
        let mut census = Census::take(self);
        census.read_polls(self);
        census.ask(0..census.entries.len());
        let again =
            census.entries.iter_mut().enumerate().filter_map(|(at, it)| it.reopen().then_some(at));
        let again = Vec::from_iter(again);
        census.ask(again.into_iter());
        census.read_polls(self);

        let (mut stacks, mut dump) = (Stacks::default(), Dump::of_workers(self));
        for mut entry in census.entries {
            let concern = entry.concern();
            if concern != Some(Concern::MovedWhenAsked) && entry.has_ended() {
                continue;
            }
            let marks = entry.answer.iter().flat_map(|answer| &answer.marks);
            let findings = &mut entry.dump.findings;
            findings.waits = marks.map(|mark| stacks.wait(mark)).collect();
            findings.stack = entry.poll.map(|addresses| stacks.of_poll(&addresses));
            findings.concern = concern;
            match entry.subject {
                Subject::Root(_) => dump.block_ons.push(entry.dump),
                _ => dump.tasks.push(entry.dump),
            }
        }
        concern::mark_cycles(&mut dump.tasks);
        dump.sort();
        dump
    }
}

impl Census {
    fn take(inspector: &Inspector) -> Self {
        let (views, mut entries) = (inspector.executors(), Vec::new());
        let mut add = |dump, subject, executor| entries.push(Entry::new(dump, subject, executor));
        for (executor, root) in (views.len()..).zip(inspector.roots.all()) {
            if let Some((id, location)) = root.call() {
                add(TaskDump::of_root(id, location), Subject::Root(root), executor);
            }
        }
        for (executor, view) in views.iter().enumerate() {
            TaskDump::of_all(view)
                .for_each(|(dump, task)| add(dump, Subject::of(task, view), executor));
        }
        // Tasks that are ready may be at the end of a long queue, and must not hold up the others.
        entries.sort_by_key(|entry| entry.dump.state != TaskState::Idle);
        let by_id = entries.iter().enumerate().map(|(at, entry)| (entry.dump.id, at)).collect();
        Self { views, entries, by_id }
    }

    /// Reads the stack of each entry that has not answered, and stays in one poll.
    fn read_polls(&mut self, inspector: &Inspector) {
        let roots = inspector.roots.all();
        let of_tasks = self.views.iter().flat_map(|view| {
            view.polling_threads().filter_map(|at| {
                let poll = view.current_poll(at.probe)?;
                Some((poll.task?.id(), at, poll.sample))
            })
        });
        let of_roots = roots.iter().filter_map(|root| {
            let at = PollingThread { probe: &root.probe, is_suspended: false };
            Some((root.call()?.0, at, root.probe.sample()?))
        });
        let is_open =
            |id: &Id| self.by_id.get(id).is_some_and(|&at| !self.entries[at].is_settled());
        let mut polls = Vec::from_iter(of_tasks.chain(of_roots).filter(|(id, ..)| is_open(id)));
        if polls.is_empty() {
            return;
        }
        thread::sleep(BETWEEN_LOOKS);
        // A thread that is suspended takes the signal only when it is resumed.
        polls.sort_by_key(|(_, at, _)| at.is_suspended);
        let (mut handler, began) = (None, Instant::now());
        let mut read = |probe: &Probe, sample: PollSample| {
            let is_possible =
                stack::SUPPORTED && inspector.may_signal && began.elapsed() < LONGEST_READING;
            let interrupter = is_possible.then(|| preempt::interrupter(inspector.signal))?.ok()?;
            handler.get_or_insert_with(|| interrupter.install());
            stack::capture(interrupter, probe.user().thread, || probe.shows(sample))
        };
        for (id, at, sample) in polls.into_iter().filter(|(_, at, sample)| at.probe.shows(*sample))
        {
            let activity = match at.probe.user().thread.activity() {
                _ if at.is_suspended => None,
                Activity::Blocked => Some(StallKind::Blocked),
                Activity::Runnable => Some(StallKind::Computing),
                Activity::Unknown => None,
            };
            let addresses = read(at.probe, sample);
            let entry = &mut self.entries[self.by_id[&id]];
            entry.poll = addresses.or_else(|| at.probe.shows(sample).then(Vec::new));
            if entry.poll.is_some() {
                entry.dump.findings.activity = activity;
                entry.dump.state = at.state();
            }
        }
    }

    fn ask(&mut self, mut unasked: impl Iterator<Item = usize>) {
        let (inquiry, began) = (Inquiry::begin(), Instant::now());
        let mut open = VecDeque::<(usize, Instant)>::new();
        // Questions that were open for too long, and since when each executor has owed an answer.
        let (mut late, mut silent_since) = (Vec::new(), HashMap::<usize, Instant>::new());
        while began.elapsed() < LONGEST_ASKING {
            let now = Instant::now();
            while open.len() < MOST_OPEN
                && let Some(at) = unasked.next()
            {
                let entry = &mut self.entries[at];
                if !entry.is_settled()
                    && entry.dump.state != TaskState::AwaitingAdmission
                    && now - *silent_since.entry(entry.executor).or_insert(now) < PATIENCE
                {
                    entry.ask();
                    open.push_back((at, now));
                }
            }
            if open.is_empty() {
                late.retain(|&(at, since): &(usize, Instant)| {
                    now - since < PATIENCE && !self.entries[at].is_settled()
                });
                if late.is_empty() {
                    break;
                }
            }
            // A task that ends gives no answer, so this has to look again without one.
            let first = inquiry.answers.recv_timeout(OPEN_FOR / 2).ok();
            for answer in first.into_iter().chain(inquiry.answers.try_iter()) {
                self.take_answer(answer).map(|executor| silent_since.remove(&executor));
            }
            open.retain(|&(at, since)| {
                let (entry, is_late) = (&self.entries[at], now - since >= OPEN_FOR);
                if entry.answer.is_some() || (is_late && entry.has_ended()) {
                    silent_since.remove(&entry.executor);
                    return false;
                }
                late.extend(is_late.then_some((at, since)));
                !is_late
            });
        }
        inquiry.answers.try_iter().for_each(|answer| _ = self.take_answer(answer));
    }

    /// Returns the executor that has answered, if it is one of ours.
    fn take_answer(&mut self, answer: Arc<Answer>) -> Option<usize> {
        let entry = &mut self.entries[*self.by_id.get(&answer.id)?];
        entry.answer.get_or_insert(answer);
        Some(entry.executor)
    }
}
