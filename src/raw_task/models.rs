//! Loom models of the task's state word, its output and its references.

use std::cell::RefCell;
use std::future::pending;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};

use super::inquiry::Inquiry;
use super::{JoinHandle, NewTask, Origin, Owner, Runnable, TaskRef, yield_now};
use crate::model::{News, Tracked, Wakes, block_on, check, spawn, tracked};
use crate::primitive::per_thread;

per_thread! {
    static QUEUE: RefCell<Vec<Runnable>> = RefCell::new(Vec::new());
}

/// Leaves a permit with the thread that won it, so that only the state word orders the polls.
static OWNER: Owner = Owner { schedule, heeds_classes: false };

fn schedule(_: NonNull<Owner>, task: Runnable) {
    QUEUE.with(|queue| queue.borrow_mut().push(task));
}

/// Queues a new task on this thread.
fn start<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (task, handle) = NewTask::new(future, Origin::caller());
    // SAFETY: the owner is a static, and the task is `Send`.
    unsafe { task.bind(&OWNER) }.schedule();
    handle
}

/// Polls until this thread has no permit left.
fn run() {
    while let Some(task) = QUEUE.with(|queue| queue.borrow_mut().pop()) {
        task.run(|_| ()).and_then(|paused| paused.rest()).into_iter().for_each(Runnable::schedule);
    }
}

#[test]
fn a_poll_begins_after_every_wake_and_never_beside_another() {
    check(3, || {
        let (first, second) = (News::new(), News::new());
        let (mut one, mut other) = (Box::pin(first.heard()), Box::pin(second.heard()));
        let (future, fate) = tracked(std::future::poll_fn(move |cx| {
            match (one.as_mut().poll(cx), other.as_mut().poll(cx)) {
                (Poll::Ready(()), both) => both,
                _ => Poll::Pending,
            }
        }));
        let task = start(future);
        run();
        let (by_value, by_ref) = (first.waker(), second.waker());
        let rival = spawn(move || {
            first.tell();
            by_value.wake();
            run();
        });
        second.tell();
        by_ref.wake_by_ref();
        run();
        rival.join();
        assert!(task.is_finished() && fate.is_dropped(), "a wake was lost");
    });
}

#[test]
fn a_task_that_wakes_itself_loses_no_other_wake() {
    check(3, || {
        let news = News::new();
        let (future, _) = tracked(async move {
            tokio::join!(news.heard(), yield_now());
        });
        let task = start(future);
        let waker = spawn(move || {
            news.tell_and_wake();
            run();
        });
        run();
        waker.join();
        assert!(task.is_finished(), "a wake was lost");
    });
}

#[test]
fn aborting_an_idle_task_drops_it_once_and_resolves_its_handle() {
    check(3, || {
        let news = News::new();
        let (future, fate) = tracked(news.heard());
        let task = start(future);
        run();
        let (waker, abort) = (news.waker(), task.abort_handle());
        let rival = spawn(move || {
            waker.wake();
            run();
        });
        abort.abort();
        run();
        assert!(block_on(task).unwrap_err().is_cancelled());
        assert!(fate.is_dropped());
        rival.join();
    });
}

#[test]
fn an_abort_at_any_point_of_a_poll_ends_the_task() {
    check(4, || {
        let (future, fate) = tracked(pending::<()>());
        let task = start(future);
        let aborter = spawn(move || {
            task.abort();
            run();
            assert!(block_on(task).unwrap_err().is_cancelled());
            assert!(fate.is_dropped());
        });
        run();
        aborter.join();
    });
}

#[test]
fn an_abort_that_races_completion_leaves_one_result() {
    check(4, || {
        let (output, fate) = Tracked::new();
        let task = start(async move { output });
        let aborter = spawn(move || {
            task.abort();
            match block_on(task) {
                Ok(mut output) => output.touch(),
                Err(error) => assert!(error.is_cancelled() && fate.is_dropped()),
            }
        });
        run();
        aborter.join();
        assert!(fate.is_dropped());
    });
}

#[test]
fn the_output_is_taken_exactly_once() {
    check(4, || {
        let (output, fate) = Tracked::new();
        let task = start(async move { output });
        let joiner = spawn(move || block_on(task).unwrap().touch());
        run();
        joiner.join();
        assert!(fate.is_dropped());
    });
}

#[test]
fn an_output_that_nobody_takes_is_dropped_exactly_once() {
    for polled in [false, true] {
        check(4, move || {
            let ((output, fate), (wakes, waker)) = (Tracked::new(), Wakes::new());
            let mut task = start(async move { output });
            let joiner = spawn(move || {
                if polled {
                    drop(Pin::new(&mut task).poll(&mut Context::from_waker(&waker)));
                }
            });
            run();
            joiner.join();
            assert!(wakes.total() <= 1);
            assert!(fate.is_dropped(), "neither side dropped the output");
        });
    }
}

#[test]
fn completion_wakes_the_newest_join_waker() {
    check(4, || {
        let ((old, old_waker), (new, new_waker)) = (Wakes::new(), Wakes::new());
        let mut task = start(async {});
        let joiner = spawn(move || {
            let mut poll = |waker| Pin::new(&mut task).poll(&mut Context::from_waker(waker));
            let waits = [&old_waker, &old_waker, &new_waker].iter().all(|w| poll(w).is_pending());
            (task, waits)
        });
        run();
        let (task, waits) = joiner.join();
        assert!(task.is_finished());
        assert_eq!(new.total(), usize::from(waits));
        assert!(old.total() <= usize::from(!waits));
    });
}

#[test]
fn the_last_reference_frees_the_task_on_any_thread() {
    check(2, || {
        let news = News::new();
        let task = start(news.heard());
        run();
        let waker = news.waker();
        let stale = waker.clone();
        news.tell();
        waker.wake();
        let threads = [spawn(move || stale.wake()), spawn(move || drop(task))];
        run();
        threads.into_iter().for_each(|thread| thread.join());
    });
}

/// Asks from another thread, while this one does `meanwhile`. The asker may hold the last reference.
fn ask_during(task: TaskRef, meanwhile: impl FnOnce()) {
    let (inquiry, id) = (Inquiry::begin(), task.id());
    let asker = spawn(move || {
        task.ask();
        run();
        task
    });
    meanwhile();
    run();
    let task = asker.join();
    let answers = inquiry.answers.try_iter().filter(|answer| answer.id == id).count();
    assert!(answers == 1 || (answers == 0 && task.is_complete()), "the question was lost");
}

/// The reference that a dump takes while the task is queued.
fn listed() -> TaskRef {
    // SAFETY: the permit keeps the task alive.
    QUEUE.with(|queue| unsafe { TaskRef::retain(queue.borrow().last().unwrap().as_raw()) })
}

#[test]
fn a_question_at_any_point_of_a_poll_is_answered() {
    check(4, || {
        let task = start(async { (yield_now().await, pending::<()>().await) });
        ask_during(listed(), || ());
        task.abort();
        run();
    });
}

#[test]
fn a_question_loses_no_wake() {
    check(3, || {
        let news = News::new();
        let (future, fate) = tracked(news.heard());
        let (task, asked) = (start(future), listed());
        run();
        let waker = news.waker();
        ask_during(asked, || (news.tell(), waker.wake(), drop(task)).0);
        assert!(fate.is_dropped(), "a wake was lost");
    });
}

#[test]
fn a_question_beside_an_abort_drops_the_future_once() {
    check(4, || {
        let (future, fate) = tracked(pending::<()>());
        let (task, asked) = (start(future), listed());
        run();
        ask_during(asked, move || task.abort());
        assert!(fate.is_dropped());
    });
}
