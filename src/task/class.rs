//! Making a class, and running work in it.

use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::spawn::submit;
use crate::raw_task::{CLASSES, Class, ClassId, JoinHandle, Origin, SendTask, current};

/// A scope that is polled so often within one poll of its task is in another executor's `block_on`. That
/// poll cannot end before the scope does.
const MOST_WAITS: u8 = 128;

impl Class {
    /// Returns the class with this name and weight. The name may be any text.
    ///
    /// Calls with the same two give the same class, which lasts as long as the process.
    ///
    /// # Panics
    /// If `weight` is zero, or if the process has 1,023 other classes.
    #[track_caller]
    pub fn new(name: impl AsRef<str>, weight: u32) -> Self {
        let name = name.as_ref();
        assert!(weight > 0, "the class {name:?} has a weight of zero; 1 is the lowest");
        let Some(id) = ClassId::find_or_add(name, weight) else {
            panic!(
                "the class {name:?} is one more than the {CLASSES} that a process can have; make one \
                 for each kind of work, and not for each request"
            );
        };
        Self(id)
    }

    /// Returns the class of the calling code: that of the innermost [scope](Self::scope), or else of the
    /// task. It is the one that a new task inherits.
    pub fn current() -> Self {
        Self(ClassId::current())
    }

    /// Sets how many slow polls the class may have under way for each worker, in place of
    /// [the runtime's setting](crate::runtime::Builder::slow_polls_per_worker). All its tasks count
    /// together, whatever their spawn sites.
    ///
    /// # Panics
    /// If `count` is zero, or this is the default class.
    #[track_caller]
    pub fn set_slow_polls_per_worker(&self, count: usize) {
        assert!(count > 0, "`slow_polls_per_worker` is zero; allow at least one");
        assert!(
            self.0 != ClassId::DEFAULT,
            "the default class has a bound for each spawn site; use `Builder::slow_polls_per_worker`"
        );
        self.0.set_slow_polls_per_worker(count);
    }

    /// As [`spawn`](crate::spawn), with its panics, in this class. [`Builder::class`](super::Builder::class)
    /// does the same for the other ways to spawn.
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let (task, join) = SendTask::new(future, Origin::caller_with(None, Some(self.0)));
        submit(task);
        join
    }

    /// Runs a part of a task in this class.
    ///
    /// It first yields, so `future` starts only when the class has its turn and a place for it. The whole
    /// task then counts for the class until `future` ends, or for the last one polled if it has several
    /// scopes side by side. In `block_on` a scope only passes its class on to the tasks that it spawns.
    ///
    /// # Cancel safety
    /// As `future`'s.
    ///
    /// # Examples
    /// ```
    /// use unstall::task::Class;
    ///
    /// # #[unstall::main] async fn main() {
    /// let connection = unstall::spawn(async {
    ///     let rows = Class::new("reports", 10).scope(async { (1..=100).sum::<u32>() }).await;
    ///     (rows, Class::current())
    /// });
    /// assert_eq!(connection.await.unwrap(), (5050, Class::default()));
    /// # }
    /// ```
    pub fn scope<F: IntoFuture>(&self, future: F) -> Scope<F::IntoFuture> {
        Scope {
            future: future.into_future(),
            stay: Stay { class: self.0, stage: Stage::New, waits: 0 },
        }
    }
}

pin_project! {
    /// The future of [`Class::scope`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless polled"]
    pub struct Scope<F> {
        #[pin]
        future: F,
        stay: Stay,
    }
}

/// The time for which a task is in a scope's class.
#[derive(Debug)]
struct Stay {
    class: ClassId,
    stage: Stage,
    waits: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    New,
    Waiting,
    Running,
    Ended,
}

impl Stay {
    fn end(&mut self) {
        if matches!(
            std::mem::replace(&mut self.stage, Stage::Ended),
            Stage::Waiting | Stage::Running
        ) {
            current::move_to(ClassId::current(), false);
        }
    }
}

impl Drop for Stay {
    fn drop(&mut self) {
        self.end();
    }
}

impl<F: Future> Future for Scope<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let stay = this.stay;
        // It may be polled again before the task's poll has ended, so it asks each time.
        let must_wait = current::move_to(stay.class, stay.stage == Stage::New);
        if must_wait && stay.stage != Stage::Running && stay.waits < MOST_WAITS {
            (stay.stage, stay.waits) = (Stage::Waiting, stay.waits + 1);
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        stay.stage = Stage::Running;
        let polled = stay.class.within(|| this.future.poll(cx));
        if polled.is_ready() {
            stay.end();
        }
        polled
    }
}
