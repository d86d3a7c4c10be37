use std::future::pending;
use std::sync::mpsc;

use unstall::runtime::{Builder, RngSeed, UnhandledPanic};
use unstall::task::{LocalSet, spawn_local};

use crate::message_of;
use crate::support::*;

#[test]
fn a_panic_can_end_all_tasks_and_every_later_block_on() {
    on_single(|kind| {
        let runtime = kind.start_with(|it| it.unhandled_panic(UnhandledPanic::ShutdownRuntime));
        let (other, ran) = (runtime.spawn(pending::<()>()), Flag::new());
        runtime.spawn(async { panic!("first") });
        let runs = ran.clone();
        runtime.spawn(async move { runs.set() });
        for _ in 0..2 {
            assert!(message_of(|| runtime.block_on(pending::<()>())).contains("task panicked"));
        }
        assert!(other.is_finished() && !ran.is_set() && runtime.spawn(async {}).is_finished());
    });
    let refused =
        || _ = Builder::new_multi_thread().unhandled_panic(UnhandledPanic::ShutdownRuntime);
    assert!(message_of(refused).contains("needs one thread"));
}

#[test]
fn a_set_and_its_runtime_each_have_their_own_rule_for_panics() {
    let fail = || async { spawn_local(async { panic!("inner") }).await.is_err() };
    let strict = Kind::Local.start_with(|it| it.unhandled_panic(UnhandledPanic::ShutdownRuntime));
    assert!(strict.block_on(LocalSet::new().run_until(fail())));

    let (lenient, mut set) = (Kind::CurrentThread.start(), LocalSet::new());
    set.unhandled_panic(UnhandledPanic::ShutdownRuntime);
    assert!(message_of(|| _ = lenient.block_on(set.run_until(fail()))).contains("task panicked"));
    assert_eq!(lenient.run(async { 1 }), 1);
}

#[unstall::test(unhandled_panic = "shutdown_runtime")]
#[should_panic(expected = "task panicked")]
async fn the_attribute_sets_the_rule() {
    let _ = unstall::spawn(async { panic!("first") }).await;
}

#[test]
fn a_seed_fixes_the_branches_of_select() {
    let branches = |seed: &[u8]| {
        let runtime = Kind::CurrentThread
            .start_with(|it| it.enable_all().rng_seed(RngSeed::from_bytes(seed)));
        runtime.run(async {
            // The bridge is still the current tokio runtime.
            unstall::fs::metadata(".").await.unwrap();
            let mut taken = Vec::new();
            for _ in 0..64 {
                taken.push(unstall::select! { () = async {} => 0, () = async {} => 1 });
            }
            taken
        })
    };
    assert_eq!(branches(b"one"), branches(b"one"));
    assert_ne!(branches(b"one"), branches(b"two"));
}

#[test]
fn without_the_lifo_slot_another_worker_takes_a_task_from_behind_a_blocked_poll() {
    on_each(&[Kind::OFF], |kind| {
        kind.start_with(Builder::disable_lifo_slot).run(async {
            let (sender, sent) = mpsc::channel();
            unstall::spawn(async move { sender.send(()) });
            sent.recv().unwrap();
        });
    });
}
