//! Asking for a hand-off, and the memory of which tasks overran.

use unstall::runtime::Handle;
use unstall::task::{block_in_place, no_preempt, yield_now};

use crate::slow::*;
use crate::support::*;

/// One worker, which is handed off only on request.
fn patient(kind: Kind) -> AnyRuntime {
    kind.start_with(|builder| builder.worker_threads(1).time_slice(FOREVER))
}

#[test]
fn interrupting_a_worker_hands_it_off_at_once() {
    on_multi(|kind| {
        let runtime = patient(kind);
        assert!(!runtime.handle().interrupt_worker(0));
        for (count, start) in [(1, Slow::spinning as fn(&_, _) -> _), (2, Slow::blocked)] {
            let slow = start(&runtime, 1);
            assert!(runtime.handle().interrupt_worker(0));
            assert_serves(&runtime);
            assert_eq!(runtime.handle().metrics().hand_off_count(), count);
            slow.finish(&runtime);
        }
    });
}

#[test]
fn interrupts_that_race_with_quick_polls_lose_nothing() {
    on_multi(|kind| {
        let (runtime, stop) = (kind.start_with(|builder| builder.time_slice(FOREVER)), Flag::new());
        let start = |_| {
            let stop = stop.clone();
            runtime.spawn(async move {
                for number in (0..).take_while(|_| !stop.is_set()) {
                    // An interrupt fails unless the poll outlasts its barrier, so some do and some do not.
                    let length = std::time::Duration::from_nanos(500 << (number % 10));
                    let poll = async move { (compute_for(length), number).1 };
                    assert_eq!(unstall::spawn(poll).await.unwrap(), number);
                    unstall::time::sleep(ms(0)).await;
                }
            })
        };
        let (tasks, mut hand_offs): (Vec<_>, _) = ((0..8).map(start).collect(), 0);
        wait_until("many interrupts succeed", || {
            hand_offs += (0..8).filter(|turn| runtime.handle().interrupt_worker(turn % 2)).count();
            hand_offs >= 100
        });
        stop.set();
        runtime.join_all(tasks);
    });
}

#[test]
fn a_task_that_overran_is_polled_apart_until_a_poll_is_quick() {
    on_preempting(|kind| {
        patient(kind).run(async {
            let (handle, metrics) = (Handle::current(), Handle::current().metrics());
            assert!(handle.interrupt_worker(0));
            yield_now().await;
            assert_eq!((metrics.num_long_polls(), metrics.hand_off_count()), (1, 1));
            // This would never end on the worker, for nothing hands it off.
            let served = Flag::new();
            let flag = served.clone();
            unstall::spawn(async move { flag.set() });
            served.wait();
            yield_now().await;
            assert_eq!((metrics.num_long_polls(), metrics.hand_off_count()), (0, 1));
        });
    });
}

#[test]
fn giving_the_worker_away_is_no_overrun() {
    on_preempting(|kind| {
        patient(kind).run(async {
            block_in_place(|| ());
            yield_now().await;
            assert_eq!(Handle::current().metrics().num_long_polls(), 0);
        });
    });
}

#[test]
fn no_preempt_does_not_keep_the_worker() {
    assert_eq!(no_preempt(|| no_preempt(|| 1)), 1);
    on_preempting(|kind| {
        let runtime = kind.with_workers(1);
        let slow = Slow::start(&runtime, 2, |_, stop| no_preempt(|| stop.spin()));
        assert_serves(&runtime);
        slow.finish(&runtime);
    });
}
