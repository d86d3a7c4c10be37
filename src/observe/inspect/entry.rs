//! One task or future in `block_on`, while it is being asked.

use std::sync::Arc;

use super::{Concern, Wait};
use crate::local::Remote;
use crate::observe::{Frame, RuntimeView, StallKind, TaskDump, TaskState};
use crate::probe::root::Root;
use crate::raw_task::TaskRef;
use crate::raw_task::inquiry::Answer;

/// What asking has found out about one task: a stack for each thing that it waits for, or that of its poll.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub(in crate::observe) waits: Vec<Wait>,
    pub(in crate::observe) stack: Option<Arc<[Frame]>>,
    pub(in crate::observe) activity: Option<StallKind>,
    pub(in crate::observe) concern: Option<Concern>,
}

pub(super) enum Subject {
    Task(TaskRef),
    /// A task in a slab is looked up for each use, since a reference would keep its slot after its end.
    InSlot(Arc<Remote>, u32),
    Root(Arc<Root>),
}

impl Subject {
    pub(super) fn of(task: TaskRef, view: &RuntimeView) -> Self {
        match (view, task.slot_if_scarce()) {
            (RuntimeView::EventLoop(remote, _), Some(slot)) => Self::InSlot(remote.clone(), slot),
            _ => Self::Task(task),
        }
    }
}

pub(super) struct Entry {
    pub(super) dump: TaskDump,
    pub(super) subject: Subject,
    /// Among those who may be stuck apart: the runtime, each set, and each future in `block_on`.
    pub(super) executor: usize,
    /// No waker of it existed when it was asked.
    was_forgotten: bool,
    pub(super) answer: Option<Arc<Answer>>,
    /// An earlier answer had a new timer. Some futures start one in every poll, so it is asked again.
    may_have_moved: bool,
    /// The addresses in its thread's stack, if it is in a long poll.
    pub(super) poll: Option<Vec<usize>>,
}

impl Entry {
    pub(super) fn new(dump: TaskDump, subject: Subject, executor: usize) -> Self {
        let (was_forgotten, may_have_moved) = (false, false);
        Self { dump, subject, executor, was_forgotten, answer: None, may_have_moved, poll: None }
    }

    /// With exactly one reference of ours.
    fn with_task<R>(&self, act: impl FnOnce(&TaskRef) -> R) -> Option<R> {
        match &self.subject {
            Subject::Task(task) => Some(act(task)),
            Subject::InSlot(remote, slot) => {
                remote.task_in(*slot).as_ref().filter(|task| task.id() == self.dump.id).map(act)
            }
            Subject::Root(_) => None,
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        match &self.subject {
            Subject::Root(root) => root.call().is_none_or(|(id, _)| id != self.dump.id),
            _ => self.with_task(TaskRef::is_complete).unwrap_or(true),
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.answer.is_some() || self.poll.is_some() || self.has_ended()
    }

    pub(super) fn ask(&mut self) {
        if let Subject::Root(root) = &self.subject {
            return root.ask(self.dump.id);
        }
        self.was_forgotten |=
            self.with_task(|task| (task.is_forgotten(), task.ask()).0) == Some(true);
    }

    /// Returns whether it has to be asked a second time.
    pub(super) fn reopen(&mut self) -> bool {
        self.may_have_moved =
            self.answer.take_if(|it| it.has_new_timer && !it.was_due && !it.has_ended).is_some();
        self.may_have_moved
    }

    pub(super) fn concern(&self) -> Option<Concern> {
        let Some(answer) = &self.answer else {
            let is_unasked = self.dump.state == TaskState::AwaitingAdmission;
            let silent = (!is_unasked).then_some(Concern::NoAnswer);
            return self.poll.as_ref().map(|_| Concern::LongPoll).or(silent);
        };
        let has_moved = answer.has_ended
            || (self.may_have_moved && !answer.has_new_timer)
            || (self.was_forgotten && !answer.marks.is_empty());
        // A wake may have been on its way.
        if has_moved && !answer.was_due && self.with_task(TaskRef::is_notified) != Some(true) {
            return Some(Concern::MovedWhenAsked);
        }
        let is_forgotten =
            answer.marks.is_empty() && self.with_task(TaskRef::is_forgotten) == Some(true);
        is_forgotten.then_some(Concern::NothingCanWake)
    }
}
