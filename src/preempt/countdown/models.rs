//! Loom models of the countdown. The timer runs out only when it is made to.

use std::time::Duration;

use super::{Countdown, Limits, Time};
use crate::model::{check, share, spawn};
use crate::primitive::atomic::Ordering::{Relaxed, SeqCst};
use crate::primitive::atomic::{AtomicBool, fence};

const SLICE: Duration = Duration::from_millis(1);
/// Long after the timer was last stopped, and due to be pushed back.
const LATER: Time = Time::from_secs(1);

fn countdown() -> &'static Countdown {
    share(Countdown::new(Limits::new(SLICE)).unwrap())
}

fn wake(countdown: &Countdown, is_idle: &AtomicBool) {
    is_idle.swap(false, Relaxed);
    fence(SeqCst);
    countdown.worker_awake(|| LATER);
}

#[test]
fn a_call_is_not_undone_by_another_setting_of_the_timer() {
    for time in [None, Some(SLICE)] {
        check(3, move || {
            let (countdown, news) = (countdown(), share(AtomicBool::new(false)));
            let worker = spawn(|| countdown.worker_progressed(LATER, Duration::ZERO, || true));
            let caller = spawn(|| {
                news.store(true, Relaxed);
                countdown.call();
            });
            while !news.load(Relaxed) {
                countdown.wait(time, Time::ZERO, || true);
            }
            worker.join();
            caller.join();
        });
    }
}

/// The monitor stops the timer as one worker wakes, and that one stops it as the other wakes.
#[test]
fn the_timer_runs_while_any_worker_is_awake() {
    check(3, || {
        let (countdown, idle) = (countdown(), share([true, true].map(AtomicBool::new)));
        let all_idle = || idle.iter().all(|is_idle| is_idle.load(Relaxed));
        countdown.is_in_use.store(true, Relaxed);
        let brief = spawn(move || {
            wake(countdown, &idle[0]);
            idle[0].swap(true, Relaxed);
            countdown.worker_idle(|| Time::ZERO, all_idle);
        });
        let stuck = spawn(|| wake(countdown, &idle[1]));
        countdown.stop(Time::ZERO, all_idle);
        brief.join();
        stuck.join();
        assert!(countdown.timer.is_set());
    });
}

/// The first wake takes the flag, so the second would not start a timer that was stopped after it.
#[test]
fn the_timer_is_not_left_stopped_without_its_flag() {
    check(3, || {
        let (countdown, is_idle) = (countdown(), share(AtomicBool::new(true)));
        let monitor = spawn(|| countdown.stop(LATER, || is_idle.load(Relaxed)));
        wake(countdown, is_idle);
        is_idle.swap(true, Relaxed);
        monitor.join();
        wake(countdown, is_idle);
        assert!(countdown.timer.is_set());
    });
}
