//! Asks the tasks of a runtime where they wait, and reads the stacks of the polls that are under way.
//!
//! A question is a poll, so only a few are open at a time, and other work never queues behind many.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::wait::Stacks;
use super::{Concern, Inspector, Wait, concern};
use crate::observe::view::PollingThread;
use crate::observe::{Dump, Frame, RuntimeView, StallKind, TaskDump, TaskState};
use crate::preempt;
use crate::probe::root::Root;
use crate::probe::{PollSample, Probe};
use crate::raw_task::inquiry::{Answer, Inquiry};
use crate::raw_task::{Id, TaskRef};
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

/// What asking has found out about one task: a stack for each thing that it waits for, or that of its poll.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub(in crate::observe) waits: Vec<Wait>,
    pub(in crate::observe) stack: Option<Arc<[Frame]>>,
    pub(in crate::observe) activity: Option<StallKind>,
    pub(in crate::observe) concern: Option<Concern>,
}

enum Subject {
    Task(TaskRef),
    Root(Arc<Root>),
}

struct Entry {
    dump: TaskDump,
    subject: Subject,
    /// Among those who may be stuck apart: the runtime, each set, and each future in `block_on`.
    executor: usize,
    /// No waker of it existed when it was asked.
    was_forgotten: bool,
    answer: Option<Arc<Answer>>,
    /// The addresses in its thread's stack, if it is in a long poll.
    poll: Option<Vec<usize>>,
}

impl Entry {
    fn has_ended(&self) -> bool {
        match &self.subject {
            Subject::Task(task) => task.is_complete(),
            Subject::Root(root) => root.call().is_none_or(|(id, _)| id != self.dump.id),
        }
    }

    fn is_settled(&self) -> bool {
        self.answer.is_some() || self.poll.is_some() || self.has_ended()
    }

    fn ask(&mut self) {
        match &self.subject {
            Subject::Task(task) => {
                self.was_forgotten = task.is_forgotten();
                task.ask();
            }
            Subject::Root(root) => root.ask(self.dump.id),
        }
    }

    fn concern(&self) -> Option<Concern> {
        let Some(answer) = &self.answer else {
            let is_unasked = self.dump.state == TaskState::AwaitingAdmission;
            let silent = (!is_unasked).then_some(Concern::NoAnswer);
            return self.poll.as_ref().map(|_| Concern::LongPoll).or(silent);
        };
        let Subject::Task(task) = &self.subject else { return None };
        let has_moved = answer.has_moved || (self.was_forgotten && !answer.marks.is_empty());
        // A wake may have been on its way.
        if has_moved && !answer.was_due && !task.is_notified() {
            return Some(Concern::MovedWhenAsked);
        }
        (answer.marks.is_empty() && task.is_forgotten()).then_some(Concern::NothingCanWake)
    }
}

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
        census.ask_all();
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
                Subject::Task(_) => dump.tasks.push(entry.dump),
                Subject::Root(_) => dump.block_ons.push(entry.dump),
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
        let mut add = |dump, subject, executor| {
            let (answer, poll) = (None, None);
            entries.push(Entry { dump, subject, executor, was_forgotten: false, answer, poll });
        };
        for (executor, root) in (views.len()..).zip(inspector.roots.all()) {
            if let Some((id, location)) = root.call() {
                add(TaskDump::of_root(id, location), Subject::Root(root), executor);
            }
        }
        for (executor, view) in views.iter().enumerate() {
            TaskDump::of_all(view)
                .for_each(|(dump, task)| add(dump, Subject::Task(task), executor));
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
            let is_possible = stack::SUPPORTED && began.elapsed() < LONGEST_READING;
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

    fn ask_all(&mut self) {
        let (inquiry, began) = (Inquiry::begin(), Instant::now());
        let mut open = VecDeque::<(usize, Instant)>::new();
        // Questions that were open for too long, and since when each executor has owed an answer.
        let (mut late, mut silent_since) = (Vec::new(), HashMap::<usize, Instant>::new());
        let mut unasked = 0..self.entries.len();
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
                if entry.is_settled() {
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
