//! Classes: who is in one, and what their weights and bounds do.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::thread;

use unstall::runtime::{Handle, TaskState};
use unstall::task::{Builder, Class, JoinSet, spawn_blocking, yield_now};

use crate::slow::*;
use crate::support::*;

fn spawn_in<F>(
    runtime: &AnyRuntime,
    class: &Class,
    future: F,
) -> unstall::task::JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    Builder::new().class(class).spawn_on(future, runtime.handle()).unwrap()
}

/// A fixed amount of work, which takes some tens of microseconds.
fn piece_of_work() {
    (0..2000).for_each(|step| _ = std::hint::black_box(step));
}

/// Tasks that work until `stop`, and yield after so many pieces. Returns the count of pieces.
fn work(
    runtime: &AnyRuntime,
    class: &Class,
    (tasks, pieces): (usize, usize),
    stop: &Flag,
) -> Counter {
    let done = Counter::new();
    for (done, stop) in vec![(done.clone(), stop.clone()); tasks] {
        spawn_in(runtime, class, async move {
            while !stop.is_set() {
                (0..pieces)
                    .take_while(|_| !stop.is_set())
                    .for_each(|_| _ = (piece_of_work(), done.bump()));
                yield_now().await;
            }
        });
    }
    done
}

/// Asserts that, in the end, a class with few tasks does more than one that is far lighter and has many.
fn assert_weight_wins(kind: Kind, heavy: &Class, light: &Class, pieces: [usize; 2]) {
    if !can_weigh_polls() {
        return;
    }
    let (runtime, stop) = (kind.start(), Flag::new());
    let _stop = stop.set_on_drop();
    let light = work(&runtime, light, (20, pieces[1]), &stop);
    light.wait_for(100);
    let heavy = work(&runtime, heavy, (2, pieces[0]), &stop);
    wait_until(&format!("the heavy class is well ahead, at {pieces:?}"), || {
        heavy.get() > 5000 && heavy.get() > 3 * light.get()
    });
    let before = light.get();
    wait_until("the light class goes on too", || light.get() > before);
}

#[test]
fn weights_hold_whatever_the_number_of_tasks_and_the_length_of_their_polls() {
    on_preempting(|kind| {
        for pieces in [[1, 1], [1, 300], [300, 1], [300, 300]] {
            assert_weight_wins(kind, &Class::new("heavy", 30), &Class::new("light", 1), pieces);
        }
    });
}

#[test]
fn ordinary_tasks_are_a_class_like_any_other() {
    on_preempting(|kind| {
        assert_weight_wins(kind, &Class::default(), &Class::new("light", 3), [1, 300]);
        assert_weight_wins(kind, &Class::new("heavy", 3000), &Class::default(), [300, 1]);
    });
}

#[test]
fn weights_hold_on_polls_that_never_end() {
    on_each(&[Kind::FULL], |kind| {
        assert_weight_wins(
            kind,
            &Class::new("heavy", 30),
            &Class::new("light", 1),
            [usize::MAX; 2],
        );
    });
}

#[test]
fn the_lightest_class_uses_every_idle_core() {
    on_preempting(|kind| {
        let (runtime, stop, peak) = (kind.start(), Flag::new(), Peak::default());
        let _stop = stop.set_on_drop();
        for (stop, peak) in vec![(stop.clone(), peak.clone()); 2] {
            spawn_in(&runtime, &Class::new("light", 1), async move { peak.during(|| stop.spin()) });
        }
        wait_until("both run", || {
            let dump = runtime.handle().dump();
            peak.get() == 2 && dump.tasks().iter().all(|task| task.state() == TaskState::Running)
        });
        assert_serves(&runtime);
    });
}

#[test]
fn a_request_does_not_wait_for_the_turn_of_a_class_that_holds_its_lock() {
    if !can_weigh_polls() {
        return;
    }
    on_each(&[Kind::FULL], |kind| {
        let (runtime, stop, lock) = (kind.start(), Flag::new(), Arc::new(Mutex::new(())));
        let (_stop, locked, wanted) = (stop.set_on_drop(), Flag::new(), Flag::new());
        let (held, locks, is_wanted) = (lock.clone(), locked.clone(), wanted.clone());
        spawn_in(&runtime, &Class::new("light", 1), async move {
            let _held = held.lock().unwrap();
            locks.set();
            is_wanted.spin();
            (0..2000).for_each(|_| piece_of_work());
        });
        locked.wait();
        let others = work(&runtime, &Class::new("heavy", 100_000), (2, usize::MAX), &stop);
        await_suspensions(runtime.handle(), 1);
        // The holder goes by the request's class, so that must not be behind the others on its own account.
        let request = spawn_in(&runtime, &Class::new("requests", 1_000_000), async move {
            let before = (wanted.set(), others.get()).1;
            drop(lock.lock());
            others.get() - before
        });
        let waited_for = runtime.block_on(request).unwrap();
        // On brief turns alone, the others would do about 200 times the holder's work.
        assert!(waited_for < 40 * 2000, "{waited_for} pieces went first");
    });
}

#[test]
fn a_class_has_one_bound_for_all_its_sites_and_its_blocking_functions() {
    on_preempting(|kind| {
        let (runtime, class, site) =
            (kind.start(), Class::new("narrow", 100), crate::bound::Site::new());
        class.set_slow_polls_per_worker(2);
        let job = {
            let site = site.clone();
            move || site.slow_poll(|| thread::sleep(ms(10)))
        };
        let parent = spawn_in(&runtime, &class, async move {
            let mut jobs = JoinSet::new();
            for job in vec![job; 30] {
                let [first, second] = [job.clone(), job.clone()];
                jobs.spawn(async move { first() });
                jobs.spawn(async move { second() });
                jobs.spawn_blocking(job);
            }
            jobs.join_all().await
        });
        runtime.block_on(parent).unwrap();
        site.assert_within(4);
    });
}

#[test]
fn children_inherit_the_class_of_their_task_or_scope() {
    async fn of_children() -> [Class; 2] {
        let task = unstall::spawn(async { Class::current() });
        [task.await.unwrap(), spawn_blocking(Class::current).await.unwrap()]
    }
    run_on_all(|| async {
        let [outer, inner, default] =
            [Class::new("outer", 1), Class::new("inner", 2), Class::default()];
        let family = outer.clone().spawn(async move {
            assert_eq!(of_children().await, [outer.clone(), outer.clone()]);
            let (scoped, beside) = unstall::join!(inner.scope(of_children()), of_children());
            assert_eq!(
                (scoped, beside),
                ([inner.clone(), inner.clone()], [outer.clone(), outer.clone()])
            );
            let nested =
                inner.scope(async { (default.scope(of_children()).await, Class::current()) });
            assert_eq!(nested.await, ([default.clone(), default.clone()], inner.clone()));
            assert_eq!(default.spawn(of_children()).await.unwrap(), [default.clone(), default]);
        });
        family.await.unwrap();
        assert_eq!(Class::new("root", 1).scope(of_children()).await[0].name(), "root");
        assert_eq!(Class::current(), Class::default());
    });
}

#[test]
fn a_scope_waits_for_its_place_and_leaves_the_quick_polls_of_its_site_alone() {
    on_preempting(|kind| {
        let (runtime, class, site) =
            (kind.start(), Class::new("route", 100), crate::bound::Site::new());
        let ended = Counter::new();
        let connection = |is_slow: bool| {
            let (class, site, ended) = (class.clone(), site.clone(), ended.clone());
            runtime.spawn(async move {
                if is_slow {
                    let mut route = std::pin::pin!(
                        class.scope(async { site.slow_poll(|| thread::sleep(ms(20))) })
                    );
                    // As hyper does, within one poll of the task.
                    std::future::poll_fn(|cx| match route.as_mut().poll(cx) {
                        Poll::Pending => route.as_mut().poll(cx),
                        ready => ready,
                    })
                    .await;
                    ended.bump();
                }
            })
        };
        (0..3000).for_each(|_| drop(connection(true)));
        ended.wait_for(16);
        runtime.join_all((0..20).map(|_| connection(false)));
        assert!(ended.get() < 1500, "{} slow requests went first", ended.get());
        site.assert_within(8);
        let metrics = runtime.handle().metrics().class(&class);
        assert!(metrics.waiting_tasks() > 1000 && metrics.queue_delay() >= ms(20), "{metrics:?}");
    });
}

#[test]
fn a_scope_runs_within_another_executor() {
    on_preempting(|kind| {
        kind.start().run(async {
            let mut scope = std::pin::pin!(Class::new("nested", 1).scope(async {}));
            while scope.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {}
        });
    });
}

#[test]
fn a_task_leaves_the_class_of_a_scope_that_ends_or_is_dropped() {
    on_preempting(|kind| {
        kind.start().run(async {
            let shown = || Handle::current().dump().tasks()[0].class().clone();
            let class = Class::new("scoped", 5);
            assert_eq!(class.scope(async { shown() }).await, class);
            assert_eq!(shown(), Class::default());
            let _ = unstall::time::timeout(ms(1), class.scope(std::future::pending::<()>())).await;
            assert_eq!(shown(), Class::default());
        });
    });
}

#[test]
fn shutdown_drops_the_tasks_that_wait_in_a_class() {
    on_all(|kind| {
        let (runtime, dropped) = (kind.start(), Counter::new());
        for weight in (1..=500).map(|it| 1 + it % 5) {
            let held = dropped.bump_on_drop();
            spawn_in(&runtime, &Class::new("doomed", weight), async move {
                let _held = held;
                loop {
                    compute_for(ms(2));
                    yield_now().await;
                }
            });
        }
        runtime.block_on(async { unstall::time::sleep(ms(20)).await });
        drop(runtime);
        assert_eq!(dropped.get(), 500);
    });
}

#[test]
fn misuse_is_named() {
    assert_misuse(&["\"a\\nb\"", "weight of zero"], || Class::new("a\nb", 0));
    assert_misuse(&["is zero"], || Class::new("a", 1).set_slow_polls_per_worker(0));
    assert_misuse(&["default class"], || Class::default().set_slow_polls_per_worker(1));
    assert_eq!(Class::new("default", 100), Class::default());
}

#[test]
fn too_many_classes_are_refused() {
    in_child(|| {
        (1..1024).for_each(|weight| _ = Class::new("many", weight));
        assert_misuse(&["1024"], || Class::new("many", 1024));
        let class = Class::new("many", 1023);
        let runtime = Kind::HAND_OFF.start();
        runtime.block_on(spawn_in(&runtime, &class, async { thread::sleep(ms(20)) })).unwrap();
    });
}
