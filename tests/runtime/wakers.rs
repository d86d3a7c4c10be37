//! Wakers that the user supplies, and those that the runtime gives out.

use std::future::{pending, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use unstall::spawn;
use unstall::sync::oneshot;
use unstall::task::{JoinSet, LocalSet, yield_now};
use unstall::time::{Instant, sleep};

use crate::support::*;

fn poll_with<F: Future>(waker: &Waker, future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(waker))
}

fn counting(wakes: &Counter) -> Waker {
    let wakes = wakes.clone();
    waker_from(move || _ = wakes.bump())
}

fn panicking(wakes: &Counter) -> Waker {
    let wakes = wakes.clone();
    waker_from(move || panic!("in wake {}", wakes.bump()))
}

/// A waker that does nothing but keep `owned`, until its last clone is dropped.
fn owning(owned: impl Send + Sync + 'static) -> Waker {
    waker_from(move || _ = std::hint::black_box(&owned))
}

async fn own_waker() -> Waker {
    poll_fn(|cx| Poll::Ready(cx.waker().clone())).await
}

#[test]
fn a_waker_is_recognised_in_its_clones() {
    async fn check() {
        let kept = own_waker().await.clone();
        yield_now().await;
        assert!(poll_fn(|cx| Poll::Ready(cx.waker().will_wake(&kept))).await);
    }

    run_on_all(check);
    on_all(|kind| {
        let runtime = kind.start();
        runtime.handle().block_on(check());
        runtime.block_on(async {
            let mut set = JoinSet::new();
            set.spawn(check());
            set.join_all().await;
            let set = LocalSet::new();
            set.run_until(set.spawn_local(check())).await.unwrap();
        });
    });
}

#[test]
fn a_yield_has_woken_its_waker_when_block_on_returns_or_unwinds() {
    on_all(|kind| {
        let runtime = kind.start();
        for unwinds in [false, true] {
            let wakes = Counter::new();
            let root = async {
                assert!(poll_with(&counting(&wakes), pin!(yield_now())).is_pending());
                assert!(!unwinds);
            };
            let ended = catch_unwind(AssertUnwindSafe(|| runtime.block_on(root)));
            assert_eq!((ended.is_err(), wakes.get()), (unwinds, 1));
        }
    });
}

#[test]
fn the_panic_of_a_waker_stays_out_of_a_yield() {
    run_on_all(|| async {
        let wakes = Counter::new();
        let (waker, mut turn) = (panicking(&wakes), pin!(yield_now()));
        assert!(poll_with(&waker, turn.as_mut()).is_pending());
        assert!(poll_with(&waker, turn).is_ready());
        assert_eq!(wakes.get(), 1);
    });
}

#[test]
fn the_panic_of_a_waker_stays_out_of_a_reset() {
    run_on_all(|| async {
        let (wakes, past) = (Counter::new(), Instant::now());
        sleep(ms(1)).await;
        let mut timer = pin!(sleep(FOREVER));
        assert!(poll_with(&panicking(&wakes), timer.as_mut()).is_pending());
        timer.as_mut().reset(past);
        assert!(timer.is_elapsed() && wakes.get() == 1);
    });
}

#[test]
fn the_panic_of_a_waker_stays_out_of_a_local_set_and_its_tasks() {
    let (mut set, wakes, (go, wait)) = (pin!(LocalSet::new()), Counter::new(), oneshot::channel());
    let waker = panicking(&wakes);
    set.spawn_local(async {
        wait.await.unwrap();
        // More than one poll of the set gets through.
        for _ in 0..100 {
            yield_now().await;
        }
    });
    assert!(poll_with(&waker, set.as_mut()).is_pending());
    go.send(()).unwrap();
    assert_eq!(wakes.get(), 1);
    assert!(poll_with(&waker, set.as_mut()).is_pending());
    assert_eq!(wakes.get(), 2);
    assert!(poll_with(&waker, set).is_ready());
}

#[test]
fn a_join_handle_works_after_the_waker_that_it_replaced_has_panicked() {
    run_on_all(|| async {
        let (go, wait) = oneshot::channel();
        let mut task = pin!(spawn(wait));
        let bomb = OnDrop::new(|| panic!("in a destructor"));
        assert!(poll_with(&owning(bomb), task.as_mut()).is_pending());
        catch_unwind(AssertUnwindSafe(|| poll_with(Waker::noop(), task.as_mut()))).unwrap_err();
        go.send(7).unwrap();
        assert_eq!(task.await.unwrap(), Ok(7));
    });
}

#[test]
fn the_destructor_of_a_timers_waker_may_use_the_timers() {
    /// Its waker owns a second timer that waits.
    fn owner(drops: &Counter) -> Pin<Box<unstall::time::Sleep>> {
        let [mut outer, mut inner] = [(); 2].map(|()| Box::pin(sleep(FOREVER)));
        assert!(poll_with(Waker::noop(), inner.as_mut()).is_pending());
        assert!(poll_with(&owning((inner, drops.bump_on_drop())), outer.as_mut()).is_pending());
        outer
    }

    on_all(|kind| {
        let (runtime, drops) = (kind.with_workers(1), Counter::new());
        let _left_for_shutdown = runtime.block_on(async {
            drop(owner(&drops));
            assert!(poll_with(Waker::noop(), owner(&drops).as_mut()).is_pending());
            let mut fires = owner(&drops);
            fires.as_mut().reset(Instant::now() + ms(1));
            while drops.get() < 3 {
                yield_now().await;
            }
            Some(owner(&drops))
        });
        drop(runtime);
        assert_eq!(drops.get(), 4);
    });
}

#[test]
fn the_destructor_of_a_join_sets_waker_may_end_a_member() {
    on_single(|kind| {
        let runtime = Kind::CurrentThread.start().into_standard();
        let mut set = JoinSet::new();
        set.spawn_on(pending::<()>(), runtime.handle());
        assert!(set.poll_join_next(&mut Context::from_waker(&owning(runtime))).is_pending());
        let ended = kind.start().block_on(set.join_next());
        assert!(ended.unwrap().unwrap_err().is_cancelled());
    });
}
