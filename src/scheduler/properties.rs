//! The run queue, the signal tree and its slots, at their real sizes, against plain collections.

use std::collections::{BTreeSet, VecDeque};
use std::iter::from_fn;

use proptest::collection::vec;
use proptest::prelude::*;

use super::ring::CAPACITY;
use super::run_queue::{OWN_SHARE, RunQueue, STACK, STREAK};
use super::signal_tree::{GROUP, MAX_PAGES, PARTITIONS, SignalTree};
use super::slots::{SlotCache, Slots};
use crate::primitive::IndexSet;
use crate::property::seeded;
use crate::raw_task::{NewTask, Origin, Runnable};

#[derive(Clone, Copy, Debug)]
enum QueueStep {
    PushFront,
    PushBack,
    Adopt,
    Expose(usize),
    Pop,
    Steal,
}

/// A step, for one of two queues, and how often to take it: enough to fill a ring.
fn queue_steps() -> impl Strategy<Value = (QueueStep, bool, u32)> {
    let step = prop_oneof![
        Just(QueueStep::PushFront),
        Just(QueueStep::PushBack),
        Just(QueueStep::Adopt),
        (0..=STACK).prop_map(QueueStep::Expose),
        Just(QueueStep::Pop),
        Just(QueueStep::Steal),
    ];
    (step, any::<bool>(), prop_oneof![3 => 1..4u32, 1 => 1..CAPACITY])
}

#[derive(Default)]
struct PlainQueue {
    stack: Vec<u32>,
    ring: VecDeque<u32>,
    streak: u32,
    overflow: Vec<u32>,
}

impl PlainQueue {
    fn push(&mut self, task: u32, limit: u32) {
        if self.ring.len() < limit as usize {
            self.ring.push_back(task);
        } else {
            self.overflow.push(task);
        }
    }

    fn expose(&mut self, keep: usize) {
        while self.stack.len() > keep {
            let oldest = self.stack.remove(0);
            self.push(oldest, OWN_SHARE);
        }
    }

    fn pop(&mut self) -> Option<u32> {
        let alone = self.stack.len() == 1 && self.ring.is_empty();
        if alone || (self.streak < STREAK && !self.stack.is_empty()) {
            self.streak += 1;
            return self.stack.pop();
        }
        self.expose(0);
        self.streak = 0;
        self.ring.pop_front()
    }

    fn steal_from(&mut self, victim: &mut Self) -> Option<u32> {
        let room = CAPACITY as usize - self.ring.len();
        let mut loot = victim.ring.drain(..victim.ring.len().div_ceil(2).min(room + 1));
        let oldest = loot.next();
        self.ring.extend(loot);
        self.streak = 0;
        oldest
    }
}

/// Pages on both sides of the edges of a leaf and of a summary word, and the last.
const PAGES: [usize; 7] = [0, 1, GROUP - 1, GROUP, GROUP * GROUP - 1, GROUP * GROUP, MAX_PAGES - 1];

#[derive(Clone, Debug)]
enum TreeStep {
    Push(u32),
    Take { among: u64 },
}

/// Slots from few words, so that they often share one.
fn slot() -> impl Strategy<Value = u32> {
    let edge = |size: usize| proptest::sample::select(vec![0, 1, size - 1]);
    (0..PAGES.len(), edge(PARTITIONS), edge(GROUP)).prop_map(|(page, partition, bit)| {
        ((PAGES[page] * PARTITIONS + partition) * GROUP + bit) as u32
    })
}

fn tree_step() -> impl Strategy<Value = TreeStep> {
    let among = prop_oneof![Just(u64::MAX), any::<u64>()];
    prop_oneof![
        3 => slot().prop_map(TreeStep::Push),
        2 => among.prop_map(|among| TreeStep::Take { among }),
    ]
}

/// The groups that have ready slots, oldest first.
#[derive(Default)]
struct PlainTree(Vec<(usize, BTreeSet<u32>)>);

impl PlainTree {
    /// Returns false if the slot is ready already.
    fn push(&mut self, slot: u32) -> bool {
        let group = slot as usize / GROUP;
        if let Some((_, ready)) = self.0.iter_mut().find(|it| it.0 == group) {
            return ready.insert(slot);
        }
        self.0.push((group, [slot].into()));
        true
    }

    fn take(&mut self, among: u64) -> Vec<u32> {
        let oldest = self.0.iter().position(|it| among >> (it.0 % PARTITIONS) & 1 != 0);
        oldest.into_iter().flat_map(|at| self.0.remove(at).1).collect()
    }

    fn occupancy(&self) -> u64 {
        self.0.iter().fold(0, |mask, it| mask | 1 << (it.0 % PARTITIONS))
    }
}

fn push_new_task(tree: &SignalTree, slot: u32) {
    let (task, _) = NewTask::new(async {}, Origin::caller());
    // SAFETY: the slot is free. The first poll, in `take_and_end`, vacates it and ends the task.
    unsafe {
        let task = task.bind(std::ptr::null());
        tree.occupy(slot, &task);
        tree.push(task);
    }
}

fn take_and_end(tree: &SignalTree, among: u64) -> Vec<u32> {
    let end = |task: Runnable| {
        let slot = task.slot();
        assert!(task.run(|task| tree.vacate(task)).is_none());
        slot
    };
    tree.take(among).into_iter().flatten().map(end).collect()
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn run_queues_keep_every_task_in_its_order(steps in vec(queue_steps(), 0..80)) {
        let queues = [0, 1].map(|index| RunQueue::new(IndexSet::new(2).into(), index));
        let mut real = queues.map(|ends| (ends.0, ends.1, vec![]));
        let mut plain = [PlainQueue::default(), PlainQueue::default()];
        let drain = [(QueueStep::Pop, true, 2 * CAPACITY); 2];
        let mut tasks = 0..;
        for (step, swap, times) in steps.into_iter().chain(drain) {
            if swap {
                real.reverse();
                plain.reverse();
            }
            let ([(queue, stealer, spilled), other], [expected, victim]) = (&mut real, &mut plain);
            for task in tasks.by_ref().take(times as usize) {
                let overflow = |task| spilled.push(task);
                match step {
                    QueueStep::PushFront => {
                        let full = expected.stack.len() == STACK;
                        prop_assert_eq!(queue.push_front(task, overflow), full);
                        expected.expose(STACK - 1);
                        expected.stack.push(task);
                    }
                    QueueStep::PushBack => {
                        queue.push_back(task, overflow);
                        expected.push(task, OWN_SHARE);
                    }
                    QueueStep::Adopt => {
                        queue.adopt(task, overflow);
                        expected.push(task, CAPACITY);
                    }
                    QueueStep::Expose(keep) => {
                        queue.expose(keep, overflow);
                        expected.expose(keep);
                    }
                    QueueStep::Pop => prop_assert_eq!(queue.pop(overflow), expected.pop()),
                    QueueStep::Steal => {
                        prop_assert_eq!(queue.steal_from(&other.1), expected.steal_from(victim));
                    }
                }
            }
            prop_assert_eq!(&*spilled, &expected.overflow);
            prop_assert_eq!(queue.hidden(), expected.stack.len());
            prop_assert_eq!(queue.len(), expected.stack.len() + expected.ring.len());
            prop_assert_eq!(stealer.available() as usize, expected.ring.len());
            let room = CAPACITY as usize - expected.ring.len();
            prop_assert_eq!(queue.has_room_for_group(), room >= GROUP);
        }
    }

    #[test]
    fn the_signal_tree_gives_the_oldest_group(steps in vec(tree_step(), 0..200)) {
        let (tree, mut plain) = (SignalTree::new(), PlainTree::default());
        PAGES.into_iter().for_each(|page| tree.grow(page));
        for step in steps {
            match step {
                TreeStep::Push(slot) if plain.push(slot) => push_new_task(&tree, slot),
                TreeStep::Push(slot) => prop_assert!(tree.task_in(slot).is_some()),
                TreeStep::Take { among } => {
                    prop_assert_eq!(take_and_end(&tree, among), plain.take(among));
                }
            }
            prop_assert_eq!(tree.occupancy(), plain.occupancy());
        }
        while tree.occupancy() | plain.occupancy() != 0 {
            prop_assert_eq!(take_and_end(&tree, u64::MAX), plain.take(u64::MAX));
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    /// Two workers trade slots through their caches, and a third party without one.
    #[test]
    fn no_slot_has_two_tasks_and_all_come_back(
        steps in vec((0..3usize, any::<bool>(), 1..1000usize, any::<u16>()), 0..30),
    ) {
        let (tree, slots) = (SignalTree::new(), Slots::default());
        let mut caches = [SlotCache::new(), SlotCache::new()];
        let (mut out, mut in_use) = (Vec::new(), BTreeSet::new());
        for (party, takes, count, stride) in steps {
            for turn in 0..count {
                if takes {
                    let slot = match caches.get_mut(party) {
                        Some(cache) => cache.take(&slots, &tree).unwrap(),
                        None => slots.take(&tree).unwrap(),
                    };
                    prop_assert!(slots.out().any(|out| out == slot) && in_use.insert(slot));
                    out.push(slot);
                } else if let Some(at) = (turn * usize::from(stride)).checked_rem(out.len()) {
                    let slot = out.swap_remove(at);
                    in_use.remove(&slot);
                    match caches.get_mut(party) {
                        Some(cache) => cache.put(slot, &slots),
                        None => prop_assert!(!slots.put(slot)),
                    }
                }
            }
        }
        out.extend(slots.take(&tree));
        slots.close();
        prop_assert_eq!(slots.take(&tree), None);
        prop_assert!(!caches.iter_mut().any(|cache| cache.flush(&slots)));
        let drained: Vec<_> = from_fn(|| out.pop()).map(|slot| slots.put(slot)).collect();
        prop_assert_eq!(drained.iter().position(|&drained| drained), Some(drained.len() - 1));
    }
}
