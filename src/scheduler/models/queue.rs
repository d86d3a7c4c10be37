//! The ring and the LIFO stack. Items are numbers from zero, so a slot that was never filled, or is
//! read twice, shows up in the total.

use std::iter::from_fn;

use crate::model::{Spawned, check, share, spawn};
use crate::primitive::IndexSet;
use crate::primitive::thread;
use crate::scheduler::ring::{self, CAPACITY, Producer, Stealer};
use crate::scheduler::run_queue::RunQueue;

/// A ring that has moved on by `skip` slots, and holds the numbers below `items`.
fn ring(skip: u32, items: u32) -> (Producer<u32>, &'static Stealer<u32>) {
    let (mut owner, stealer) = ring::new();
    for _ in 0..skip {
        owner.push(u32::MAX, CAPACITY).unwrap();
        owner.pop().unwrap();
    }
    (0..items).for_each(|item| owner.push(item, CAPACITY).unwrap());
    (owner, share(stealer))
}

/// Far enough from the wrap-around that no model reaches it.
const PAST_THE_WRAP: u32 = 2;

fn steal(victim: &Stealer<u32>) -> Vec<u32> {
    let (mut own, _) = ring(PAST_THE_WRAP, 0);
    victim.steal(&mut own).into_iter().chain(from_fn(|| own.pop())).collect()
}

fn thief(victim: &'static Stealer<u32>) -> Spawned<Vec<u32>> {
    spawn(|| steal(victim))
}

#[track_caller]
fn assert_each_once(items: u32, seen: impl IntoIterator<Item = Vec<u32>>) {
    let mut seen: Vec<_> = seen.into_iter().flatten().collect();
    seen.sort_unstable();
    assert_eq!(seen, Vec::from_iter(0..items), "an item was lost, repeated or made up");
}

#[test]
fn only_pushed_items_come_out() {
    check(3, || {
        let (mut owner, victim) = ring(PAST_THE_WRAP, 0);
        let thief = thief(victim);
        let mut popped = Vec::from_iter(owner.pop());
        for item in 0..2 {
            owner.push(item, CAPACITY).unwrap();
            popped.extend(owner.pop());
        }
        assert_each_once(2, [popped, thief.join()]);
    });
}

fn two_thieves_and_the_owner(skip: u32) {
    let (mut owner, victim) = ring(skip, 2);
    let thieves = [thief(victim), thief(victim)];
    owner.push(2, CAPACITY).unwrap();
    let popped = from_fn(|| owner.pop()).collect();
    assert_each_once(3, thieves.map(Spawned::join).into_iter().chain([popped]));
}

#[test]
fn each_item_comes_out_once_with_two_thieves() {
    check(2, || two_thieves_and_the_owner(PAST_THE_WRAP));
}

#[test]
fn each_item_comes_out_once_across_the_wrap_around() {
    // A new ring starts two below the maximum index.
    check(2, || two_thieves_and_the_owner(0));
    check(0, || assert_eq!(steal(ring(0, 3).1), [0, 1]));
}

#[test]
fn a_claimed_slot_is_not_refilled_before_it_is_read() {
    check(3, || {
        let (mut owner, victim) = ring(PAST_THE_WRAP, CAPACITY);
        let thief = thief(victim);
        let mut kept = Vec::from_iter(owner.pop());
        kept.extend((CAPACITY..CAPACITY + 2).filter_map(|item| owner.push(item, CAPACITY).err()));
        let stolen = thief.join();
        assert_each_once(CAPACITY + 2, [kept, stolen, from_fn(|| owner.pop()).collect()]);
    });
}

/// A thief that spun without yielding would run into the limit on steps instead.
#[test]
fn a_steal_never_waits_for_another_thief() {
    check(3, || {
        let (mut owner, victim) = ring(PAST_THE_WRAP, CAPACITY);
        let thief = thief(victim);
        let stolen = steal(victim);
        assert_eq!(thread::yields(), 0, "a thief waited");
        assert_each_once(CAPACITY, [stolen, thief.join(), from_fn(|| owner.pop()).collect()]);
    });
}

#[test]
fn emptying_the_stack_loses_no_task_whatever_room_the_ring_has() {
    for queued in 0..=CAPACITY {
        check(2, move || {
            let (mut queue, victim) = RunQueue::new(IndexSet::new(1).into(), 0);
            let mut spilled = Vec::new();
            (0..queued).for_each(|item| queue.adopt(item, |_| unreachable!()));
            let thief = thief(share(victim));
            for item in queued..queued + 3 {
                queue.push_front(item, |item| spilled.push(item));
            }
            queue.expose(0, |item| spilled.push(item));
            assert_eq!(queue.hidden(), 0);
            let stolen = thief.join();
            let popped = from_fn(|| queue.pop(|_| unreachable!())).collect();
            assert_each_once(queued + 3, [spilled, stolen, popped]);
        });
    }
}
