//! The signal tree, with two bits to a word.

use std::iter::from_fn;

use crate::model::{check, share, spawn};
use crate::raw_task::{NewTask, Origin, Runnable};
use crate::scheduler::signal_tree::{GROUP, MAX_PAGES, PARTITIONS, SignalTree};

/// Slots, by the lowest word that they have in common with slot zero.
const SAME_SIGNAL_WORD: usize = 1;
const SAME_LEAF: usize = GROUP * PARTITIONS;
const SAME_SUMMARY: usize = SAME_LEAF * GROUP;
const SAME_OCCUPANCY_MASK: usize = GROUP;

fn tree() -> &'static SignalTree {
    let tree = share(SignalTree::new());
    (0..MAX_PAGES).for_each(|page| tree.grow(page));
    tree
}

fn task(tree: &SignalTree, slot: usize) -> Runnable {
    let (task, _) = NewTask::new(async {}, Origin::caller());
    // SAFETY: the first poll completes the task, which `finish` takes out of its slot. No model
    // uses a slot twice at once.
    unsafe {
        let task = task.bind(std::ptr::null());
        tree.occupy(slot as u32, &task);
        task
    }
}

fn push(tree: &SignalTree, task: Runnable) {
    // SAFETY: `task` put it in a slot of the model's one tree.
    unsafe { tree.push(task) }
}

fn finish(tree: &SignalTree, task: Runnable) {
    assert!(task.run(|task| tree.vacate(task)).is_none());
}

fn take(tree: &SignalTree) -> Option<Vec<Runnable>> {
    tree.take(u64::MAX).map(Iterator::collect)
}

/// A search follows only set bits from the top, so a clear ancestor hides a task.
fn assert_all_found(tree: &SignalTree, count: usize, taken: Vec<Vec<Runnable>>) {
    let tasks: Vec<_> = taken.into_iter().chain(from_fn(|| take(tree))).flatten().collect();
    assert_eq!(tasks.len(), count, "a ready task is hidden under a clear bit");
    tasks.into_iter().for_each(|task| finish(tree, task));
}

#[test]
fn no_summary_stays_clear_over_a_ready_task() {
    for slot in [SAME_SIGNAL_WORD, SAME_LEAF, SAME_SUMMARY, SAME_OCCUPANCY_MASK] {
        check(3, move || {
            let tree = tree();
            push(tree, task(tree, 0));
            let late = task(tree, slot);
            let producer = spawn(|| push(tree, late));
            let taken = Vec::from_iter(take(tree));
            producer.join();
            assert_all_found(tree, 2, taken);
        });
    }
}

/// One consumer clears a bit and restores it. Meanwhile the other has cleared the bits above.
#[test]
fn a_restored_summary_bit_restores_its_ancestors() {
    for slot in [SAME_SIGNAL_WORD, SAME_LEAF] {
        check(3, move || {
            let tree = tree();
            push(tree, task(tree, 0));
            let late = task(tree, slot);
            let other = spawn(|| {
                push(tree, late);
                take(tree)
            });
            let taken = take(tree).into_iter().chain(other.join());
            assert_all_found(tree, 2, taken.collect());
        });
    }
}

#[test]
fn a_scan_never_touches_a_task_that_has_left_its_slot() {
    check(3, || {
        let tree = tree();
        let first = task(tree, 0);
        let scanner = spawn(|| tree.task_in(0).inspect(|task| task.abort()).is_some());
        finish(tree, first);
        push(tree, task(tree, 0));
        assert_all_found(tree, 1, Vec::new());
        scanner.join();
        assert!(tree.task_in(0).is_none());
    });
}
