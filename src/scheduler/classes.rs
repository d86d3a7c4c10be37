//! Where the ready tasks of each class wait, and what the monitor has allowed that class.
//!
//! A class's tasks have one queue for all workers, so that none waits behind the tasks of another class.
//! Its length takes part in the protocol of `idle.rs` like that of any other queue. The default class has
//! an entry for its accounts, and its tasks stay in the workers' queues.

use std::collections::VecDeque;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize as Hint};

use super::{Scheduler, Worker};
use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::primitive::atomic::{AtomicUsize, fence};
use crate::primitive::{MODEL, Mutex};
use crate::raw_task::{CLASSES, ClassId, Runnable};

/// Tasks that have kept a worker busy for so many nanoseconds are taken to want its core.
const BACKLOG: u64 = 1_000_000;

pub(crate) struct ClassQueue {
    pub(crate) id: ClassId,
    /// Each with the time since which it has waited.
    tasks: Mutex<VecDeque<(u64, Runnable)>>,
    /// Changes under the lock.
    len: AtomicUsize,
    /// The workers that are polling the class's tasks, and how many may.
    serving: AtomicUsize,
    most_serving: AtomicUsize,
    /// The rest are only hints. The lowest rank goes first.
    rank: Hint,
    /// How many of its slow polls may compute.
    pub(crate) cores: Hint,
    /// When it last had no task waiting, and none on a worker.
    busy_since: AtomicU64,
    /// The time of its runs on workers, until the monitor has turned that into CPU time.
    pub(crate) unweighed_nanos: AtomicU64,
    pub(crate) cpu_nanos: AtomicU64,
}

/// The classes that a runtime has met. It takes no memory before the first.
#[derive(Default)]
pub(super) struct Classes {
    by_id: OnceLock<Box<[OnceLock<usize>]>>,
    in_order: OnceLock<Box<[OnceLock<Box<ClassQueue>>]>>,
    count: AtomicUsize,
    adding: Mutex<()>,
}

impl ClassQueue {
    fn new(id: ClassId) -> Self {
        Self {
            id,
            tasks: Mutex::default(),
            len: AtomicUsize::new(0),
            serving: AtomicUsize::new(0),
            most_serving: AtomicUsize::new(usize::MAX),
            rank: Hint::new(0),
            cores: Hint::new(usize::MAX),
            busy_since: AtomicU64::new(0),
            unweighed_nanos: AtomicU64::new(0),
            cpu_nanos: AtomicU64::new(0),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn waits_since(&self) -> Option<u64> {
        self.tasks.lock().front().map(|&(since, _)| since)
    }

    pub(super) fn rank(&self) -> usize {
        self.rank.load(Relaxed)
    }

    fn has_room(&self) -> bool {
        self.serving.load(Relaxed) < self.most_serving.load(Relaxed)
    }

    /// Whether it has a task that one more worker may poll.
    pub(super) fn is_available(&self) -> bool {
        self.len() > 0 && self.has_room()
    }

    /// Counts one more worker, if the class is allowed that.
    pub(super) fn begin_serving(&self) -> bool {
        let most = self.most_serving.load(Relaxed);
        self.serving.fetch_update(Relaxed, Relaxed, |it| (it < most).then_some(it + 1)).is_ok()
    }

    pub(super) fn end_serving(&self, nanos: u64) {
        self.unweighed_nanos.fetch_add(nanos, Relaxed);
        self.serving.fetch_sub(1, Relaxed);
    }

    /// Changes the queue under its lock.
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut VecDeque<(u64, Runnable)>) -> R) -> R {
        let tasks = &mut *self.tasks.lock();
        let result = change(tasks);
        self.len.store(tasks.len(), Relaxed);
        result
    }

    pub(super) fn push(&self, task: Runnable, now: u64) {
        self.change(|tasks| {
            if tasks.is_empty() && self.serving.load(Relaxed) == 0 {
                self.busy_since.store(now, Relaxed);
            }
            tasks.push_back((now, task));
        });
    }
}

impl Classes {
    #[inline]
    pub(super) fn are_in_use(&self) -> bool {
        self.count.load(Relaxed) > 0
    }

    /// The default class comes first, and new ones last.
    pub(super) fn iter(&self) -> impl Iterator<Item = &ClassQueue> {
        (0..self.count.load(Acquire)).filter_map(|number| self.nth(number))
    }

    fn nth(&self, number: usize) -> Option<&ClassQueue> {
        self.in_order.get()?[number].get().map(|queue| &**queue)
    }

    #[inline]
    pub(super) fn get(&self, id: ClassId) -> Option<&ClassQueue> {
        self.nth(*self.by_id.get()?[id.index()].get()?)
    }

    fn add(&self, id: ClassId) {
        fn table<T>() -> Box<[OnceLock<T>]> {
            (0..CLASSES).map(|_| OnceLock::new()).collect()
        }

        let number = self.count.load(Relaxed);
        if self.get(id).is_none() {
            self.in_order.get_or_init(table)[number].get_or_init(|| ClassQueue::new(id).into());
            self.count.store(number + 1, Release);
            self.by_id.get_or_init(table)[id.index()].get_or_init(|| number);
        }
    }
}

impl Scheduler {
    /// Whether the tasks of a class wait apart from the others. Only a monitor can weigh them.
    #[inline(always)]
    pub(super) fn waits_in_class(&self, task: &Runnable) -> bool {
        task.is_in_class() && self.owner.heeds_classes
    }

    pub(crate) fn classes(&self) -> impl Iterator<Item = &ClassQueue> {
        self.classes.iter()
    }

    pub(crate) fn class(&self, id: ClassId) -> Option<&ClassQueue> {
        self.classes.get(id)
    }

    pub(super) fn class_or_add(&self, id: ClassId) -> &ClassQueue {
        // Loom does not see the tables, so in its models only the lock can publish an entry.
        self.classes.get(id).filter(|_| !MODEL).unwrap_or_else(|| {
            let _adding = self.classes.adding.lock();
            let is_first = !self.classes.are_in_use();
            [ClassId::DEFAULT, id].into_iter().for_each(|id| self.classes.add(id));
            if is_first {
                self.workers().for_each(Worker::request_check_now);
            }
            self.classes.get(id).expect("it has just been added")
        })
    }

    /// How many workers the quick polls of a class could keep busy.
    pub(crate) fn workers_wanted_by(&self, class: &ClassQueue, now: u64) -> usize {
        let is_backlog = |since: u64| now.saturating_sub(since) >= BACKLOG;
        if class.id == ClassId::DEFAULT {
            let since = self.workers().map(|worker| worker.counters.busy_with_default_since.get());
            since.filter(|&since| since != 0 && is_backlog(since)).count()
        } else if is_backlog(class.busy_since.load(Relaxed)) {
            class.len() + class.serving.load(Relaxed)
        } else {
            0
        }
    }

    /// For the monitor: gives a class its rank, and the most workers that may poll its tasks at once.
    ///
    /// A worker that was refused sleeps, and no task may wake it. So the monitor calls this again and again
    /// while there is a limit, and once more to lift it. Its fence pairs with that of whoever queues a task.
    pub(crate) fn allow(&self, class: &ClassQueue, rank: usize, workers: usize) {
        class.rank.store(rank, Relaxed);
        let before = class.most_serving.swap(workers, Relaxed);
        fence(SeqCst);
        let is_refused = |worker: &Worker| worker.counters.is_refused.get() != 0;
        let wakes = |worker: &&Worker| match class.id {
            ClassId::DEFAULT => workers > before || (is_refused(worker) && class.has_room()),
            _ => class.is_available() && (before < usize::MAX || is_refused(worker)),
        };
        self.workers().filter(wakes).for_each(|worker| worker.driver.parker.unpark());
    }
}
