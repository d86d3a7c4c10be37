//! `spawn_timeout`, `is_cancelled`, and what becomes of a poll whose task is cancelled.

use std::future::pending;

use unstall::runtime::TaskState;
use unstall::task::{block_in_place, is_cancelled, spawn_blocking, spawn_timeout};

use crate::slow::*;
use crate::support::*;

fn spin_until_cancelled() {
    while !is_cancelled() {
        std::hint::spin_loop();
    }
}

#[test]
fn the_deadline_comes_although_the_future_computes_or_blocks() {
    on_preempting(|kind| {
        for stick in [Flag::spin, Flag::wait] {
            let (runtime, release) = (kind.with_workers(1), Flag::new());
            let _release = release.set_on_drop();
            let request =
                async move { spawn_timeout(ms(10), async move { stick(&release) }).await };
            assert!(runtime.run(request).is_err());
        }
    });
}

#[test]
fn an_answer_in_time_is_given_and_a_panic_goes_on() {
    run_on_all(|| async {
        assert_eq!(spawn_timeout(FOREVER, async { is_cancelled() }).await, Ok(false));
        assert!(spawn_timeout(ms(0), pending::<()>()).await.is_err());
        let caller =
            unstall::spawn(async { spawn_timeout(FOREVER, async { panic!("late") }).await });
        assert_eq!(panic_message(caller.await.unwrap_err().into_panic()), "late");
        assert!(!is_cancelled());
    });
}

#[test]
fn the_task_is_aborted_whether_or_not_anybody_waits() {
    on_multi(|kind| {
        let (runtime, dropped) = (kind.start(), Counter::new());
        let _entered = runtime.handle().enter();
        let unpolled = spawn_timeout(ms(5), dropped.bump_on_drop().hold());
        dropped.wait_for(1);
        assert!(runtime.block_on(unpolled).is_err());
        drop(spawn_timeout(FOREVER, dropped.bump_on_drop().hold()));
        dropped.wait_for(2);
    });
}

#[test]
fn a_loop_can_leave_early_and_its_output_is_no_answer() {
    on_preempting(|kind| {
        // The runtime waits for each of these loops when it is dropped.
        kind.start().run(async {
            assert!(spawn_timeout(ms(10), async { spin_until_cancelled() }).await.is_err());
            assert!(
                spawn_timeout(ms(10), async { block_in_place(spin_until_cancelled) })
                    .await
                    .is_err()
            );
        });
    });
}

#[test]
fn a_blocking_function_learns_of_its_own_abort_and_of_its_spawners() {
    on_all(|kind| {
        let (runtime, stage) = (kind.start(), Counter::new());
        let job = |stage: Counter| move || (stage.bump(), spin_until_cancelled(), stage.bump());
        let own = runtime.handle().spawn_blocking(job(stage.clone()));
        stage.wait_for(1);
        own.abort();
        stage.wait_for(2);
        let inner = job(stage.clone());
        let spawner = runtime.spawn(async { spawn_blocking(inner).await });
        runtime.block_on(unstall::task::yield_now());
        stage.wait_for(3);
        spawner.abort();
        stage.wait_for(4);
    });
}

#[test]
fn an_aborted_poll_yields_the_cpu_to_a_newer_one_of_its_site_and_still_ends() {
    if !can_weigh_polls() {
        return;
    }
    on_each(&[Kind::FULL], |kind| {
        let (runtime, stop) = (kind.with_workers(1), Flag::new());
        let (_stop, counts) = (stop.set_on_drop(), [Counter::new(), Counter::new()]);
        let start =
            |count: Counter, stop: Flag| runtime.spawn(async move { count.count_until(&stop) });
        let aborted = start(counts[0].clone(), stop.clone());
        counts[0].wait_for(1);
        aborted.abort();
        start(counts[1].clone(), stop.clone());
        await_suspensions(runtime.handle(), 1);
        wait_until("the newer one is far ahead", || counts[1].get() > 5 * counts[0].get());
        let (dump, before) = (runtime.handle().dump(), counts[0].get());
        assert!(dump.tasks().iter().all(|task| task.state() != TaskState::Idle));
        assert_eq!(runtime.handle().metrics().num_long_polls(), 2);
        wait_until("the aborted one goes on", || counts[0].get() > before);
    });
}
