//! Loom models of a timer that one thread fires while another owns it.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use super::timers::Timer;
use super::{Clock, Timers};
use crate::driver::{Driver, WakeList};
use crate::model::{Spawned, Wakes, block_on, check, spawn};
use crate::raw_task::current;
use crate::sys::{self, model_clock};

const SOON: Duration = Duration::from_millis(1);

/// Waits for a timer in `timers`, which ends only if the model lets time pass.
pub(crate) async fn sleep(timers: Arc<Timers>) {
    let (mut timer, deadline) = (Box::pin(Timer::new(timers)), sys::now() + SOON);
    if poll_fn(|cx| timer.as_mut().poll(deadline, cx.waker())).await.is_err() {
        assert!(current::is_last_poll(), "a timer was closed under a task that is not cancelled");
        return;
    }
    assert!(sys::now() >= deadline, "a timer fired early");
}

fn driver() -> Driver {
    Driver::new(Arc::new(Clock::new(false)), 1).unwrap()
}

/// A timer that is queued with `waker`, its deadline, and the thread that is about to fire it.
fn about_to_fire(waker: Waker) -> (Pin<Box<Timer>>, Instant, Spawned<()>) {
    let (timers, deadline) = (driver().handle().timers.clone(), sys::now() + SOON);
    let mut timer = Box::pin(Timer::new(timers.clone()));
    assert!(timer.as_mut().poll(deadline, &waker).is_pending());
    let worker = spawn(move || {
        let mut due = Vec::new();
        timers.expire(timers.clock().nanos_at(deadline), &mut due);
        due.into_iter().for_each(Waker::wake);
    });
    (timer, deadline, worker)
}

#[test]
fn a_timer_that_is_reset_as_it_fires_gives_its_waker_to_one_side() {
    check(4, || {
        let ((old, old_waker), (new, new_waker)) = (Wakes::new(), Wakes::new());
        let (mut timer, deadline, worker) = about_to_fire(old_waker);
        let returned = timer.as_mut().reset(None).is_some();
        assert!(timer.as_mut().poll(deadline + SOON, &new_waker).is_pending());
        worker.join();
        assert!(!timer.has_fired(), "the old deadline fired the new one");
        drop((timer, new_waker));
        assert_eq!((old.total(), new.total()), (usize::from(!returned), 0));
    });
}

#[test]
fn a_timer_that_changes_wakers_as_it_fires_wakes_the_newest() {
    check(4, || {
        let ((old, old_waker), (new, new_waker)) = (Wakes::new(), Wakes::new());
        let (mut timer, deadline, worker) = about_to_fire(old_waker.clone());
        let waits =
            [old_waker, new_waker].map(|waker| timer.as_mut().poll(deadline, &waker).is_pending());
        worker.join();
        assert!(timer.has_fired());
        assert_eq!(new.total(), usize::from(waits[1]));
        assert!(old.total() <= usize::from(!waits[1]));
    });
}

#[test]
fn a_timer_that_races_shutdown_is_refused_or_woken() {
    check(4, || {
        let (driver, (wakes, waker)) = (driver().handle().clone(), Wakes::new());
        let mut timer = Box::pin(Timer::new(driver.timers.clone()));
        let closer = spawn(move || {
            let mut due = WakeList::new();
            driver.close(&mut due);
            due.wake();
        });
        let mut poll = || timer.as_mut().poll(sys::now() + SOON, &waker);
        let waited = poll().is_pending();
        closer.join();
        assert!(matches!(poll(), Poll::Ready(Err(_))));
        drop(waker);
        assert_eq!(wakes.total(), usize::from(waited));
    });
}

#[test]
fn a_timer_from_another_thread_wakes_its_parked_worker() {
    check(3, || {
        model_clock::let_time_pass();
        let (mut driver, mut due) = (driver(), WakeList::new());
        let timers = driver.handle().timers.clone();
        let sleeper = spawn(move || block_on(sleep(timers)));
        while due.is_empty() {
            driver.park(&mut due, || ());
        }
        due.wake();
        sleeper.join();
    });
}
