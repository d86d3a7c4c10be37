//! The wheel against a sorted map.

use std::collections::BTreeMap;
use std::ptr::NonNull;

use proptest::collection::vec;
use proptest::prelude::*;

use super::wheel::{Node, Wheel};
use crate::property::seeded;

#[derive(Clone, Debug)]
enum Step {
    /// A node that is due this long after the time that the wheel knows to have passed.
    Insert(u64),
    /// A node with the same deadline as one that is there.
    InsertBeside(usize),
    Remove(usize),
    Advance(u64),
    /// To the wheel's own next deadline, or one nanosecond short of it.
    AdvanceToNext {
        short: bool,
    },
    /// Up to this many, so that some due nodes may stay.
    Pop(usize),
}

/// Spans of every magnitude, many of them at the edge of a slot.
fn span() -> impl Strategy<Value = u64> {
    let any_size = (any::<u64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift);
    let at_an_edge = (0..11u32, 0..3u64).prop_map(|(level, off)| (1 << (6 * level)) + off - 1);
    prop_oneof![0..200u64, any_size, at_an_edge]
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        5 => span().prop_map(Step::Insert),
        1 => any::<usize>().prop_map(Step::InsertBeside),
        2 => any::<usize>().prop_map(Step::Remove),
        1 => span().prop_map(Step::Advance),
        2 => any::<bool>().prop_map(|short| Step::AdvanceToNext { short }),
        3 => (1..5usize).prop_map(Step::Pop),
    ]
}

/// By deadline, and then by order of insertion.
type Reference = BTreeMap<(u64, usize), NonNull<Node>>;

fn pick(reference: &Reference, choice: usize) -> Option<(u64, usize)> {
    reference.keys().nth(choice.checked_rem(reference.len())?).copied()
}

fn slack_of(step: usize) -> u32 {
    [0, 7, 5000, 1_000_000][step % 4]
}

fn pop_both(wheel: &mut Wheel, reference: &mut Reference, now: u64) {
    let due = reference.first_entry().filter(|first| first.key().0 <= now).map(|due| due.remove());
    assert_eq!(wheel.pop(now), due);
    if due.is_none() {
        assert!(wheel.next_deadline().is_none_or(|next| next > now), "a worker would spin");
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn nodes_come_out_in_order_and_never_early(steps in vec(step(), 0..120)) {
        let nodes: Vec<_> = steps.iter().map(|_| Node::default()).collect();
        let (mut wheel, mut reference, mut now) = (Wheel::new(), Reference::new(), 0u64);
        for (index, step) in steps.into_iter().enumerate() {
            let mut deadline = None;
            match step {
                Step::Insert(span) => deadline = Some(wheel.elapsed().saturating_add(span)),
                Step::InsertBeside(choice) => deadline = pick(&reference, choice).map(|key| key.0),
                Step::Remove(choice) => {
                    if let Some(key) = pick(&reference, choice) {
                        // SAFETY: the reference holds the same nodes as the wheel.
                        unsafe { wheel.remove(reference.remove(&key).unwrap()) };
                    }
                }
                Step::Advance(span) => now = now.saturating_add(span),
                Step::AdvanceToNext { short } => {
                    now = now.max(wheel.next_deadline().unwrap_or(0).saturating_sub(short.into()));
                }
                Step::Pop(most) => {
                    (0..most).for_each(|_| pop_both(&mut wheel, &mut reference, now));
                }
            }
            if let Some(deadline) = deadline {
                let node = NonNull::from(&nodes[index]);
                // SAFETY: each step has its own node, which outlives the wheel. The deadline is not
                // before `elapsed`, as the assertion below shows for those that are there.
                unsafe { wheel.insert(node, deadline, slack_of(index)) };
                reference.insert((deadline, index), node);
            }
            let first = reference.first_key_value().map(|(key, _)| key.0);
            prop_assert_eq!(wheel.next_deadline().is_some(), first.is_some());
            prop_assert!(wheel.next_deadline() <= first, "a worker would oversleep");
            let put_off = |deadline: u64, slack: u32| deadline.saturating_add(slack.into());
            let latest = reference.keys().map(|&(deadline, step)| put_off(deadline, slack_of(step)));
            prop_assert!(wheel.next_firing(put_off) <= latest.min().unwrap_or(u64::MAX));
            prop_assert!(wheel.elapsed() <= first.unwrap_or(now).min(now));
        }
        (0..=reference.len()).for_each(|_| pop_both(&mut wheel, &mut reference, u64::MAX));
        prop_assert_eq!(wheel.next_deadline(), None);
    }
}
