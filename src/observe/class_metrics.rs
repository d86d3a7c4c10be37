//! What a runtime knows of each class.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::RuntimeMetrics;
use crate::primitive::Mutex;
use crate::raw_task::{Class, ClassId};

/// The requests that have been refused, by class.
pub(crate) type Refusals = Mutex<BTreeMap<ClassId, u64>>;

/// The figures of one [`Class`] on one runtime, at one moment.
///
/// Only a runtime that preempts measures them, from its first task in any class. On others, all but the
/// refusals are zero.
///
/// # Examples
/// ```
/// # #[unstall::main] async fn main() {
/// let reports = unstall::task::Class::new("reports", 10);
/// reports.spawn(async {}).await.unwrap();
/// assert_eq!(unstall::runtime::Handle::current().metrics().class(&reports).waiting_tasks(), 0);
/// # }
/// ```
#[derive(Clone, Debug, Default)]
pub struct ClassMetrics {
    class: Class,
    cpu_time: Duration,
    queue_delay: Duration,
    waiting_tasks: usize,
    refusals: u64,
}

impl ClassMetrics {
    /// Returns the class.
    pub fn class(&self) -> &Class {
        &self.class
    }

    /// Returns the CPU time of its polls, as of the monitor's last look. That of quick polls is an estimate.
    pub fn cpu_time(&self) -> Duration {
        self.cpu_time
    }

    /// Returns how long its oldest ready task has waited to start, or zero. In the default class, only
    /// the tasks that wait for slow polls count.
    pub fn queue_delay(&self) -> Duration {
        self.queue_delay
    }

    /// Returns the number of such tasks, without the few that a worker is about to poll.
    pub fn waiting_tasks(&self) -> usize {
        self.waiting_tasks
    }

    /// Returns how many requests `compat::tower::ShedLayer` has refused for it.
    pub fn refusals(&self) -> u64 {
        self.refusals
    }
}

/// Classes.
impl RuntimeMetrics {
    /// Returns the figures of a class.
    pub fn class(&self, class: &Class) -> ClassMetrics {
        let refusals = self.refusals.lock().get(&class.0).copied().unwrap_or(0);
        let unmeasured = ClassMetrics { class: class.clone(), refusals, ..ClassMetrics::default() };
        let Some(pool) = self.view.pool() else { return unmeasured };
        let (admitting, admitting_since) = pool.awaiting_admission_in(class.0);
        let queue = pool.scheduler().class(class.0);
        let since = queue.and_then(|it| it.waits_since()).into_iter().chain(admitting_since).min();
        ClassMetrics {
            cpu_time: Duration::from_nanos(queue.map_or(0, |it| it.cpu_nanos.load(Relaxed))),
            queue_delay: Duration::from_nanos(
                since.map_or(0, |it| self.view.now().saturating_sub(it)),
            ),
            waiting_tasks: admitting + queue.map_or(0, |it| it.len()),
            ..unmeasured
        }
    }

    /// Returns those of each class that the runtime has measured or refused a request for. From the first
    /// that it measures, the default class is among them.
    pub fn classes(&self) -> Vec<ClassMetrics> {
        let mut ids: BTreeSet<_> = self.refusals.lock().keys().copied().collect();
        ids.extend(
            self.view.pool().into_iter().flat_map(|it| it.scheduler().classes()).map(|it| it.id),
        );
        ids.into_iter().map(|id| self.class(&Class(id))).collect()
    }
}
