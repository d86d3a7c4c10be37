//! Loom models of a group's places and queue. No monitor is there to make up for a lost start.

use super::simulated::{Workers, task};
use super::{Group, Joined, Start};
use crate::model::{check, share, spawn};
use crate::primitive::atomic::Ordering::Relaxed;

fn started(joined: Joined) -> Option<Start> {
    match joined {
        Joined::Starts(start) => Some(start),
        Joined::Waits { .. } => None,
        Joined::Closed(_) => panic!("nobody closes the group"),
    }
}

/// Ends polls as a carrier does, for as long as each gives its place to another. Returns how many.
fn finish(group: &Group, room: &Workers, mut next: Option<Start>) -> usize {
    let mut polls = 0;
    while let Some(Start { task, place }) = next {
        task.cancel();
        (next, polls) = (group.leave(place, true, room), polls + 1);
    }
    polls
}

/// One of them is aborted while it waits, which only changes what its poll does.
#[test]
fn tasks_that_join_as_the_last_slow_poll_ends_start_once_and_return_every_place() {
    for bound in [1, 2] {
        check(3, move || {
            let (group, room) =
                (share(Group::new(0, Default::default())), share(Workers::new(1, bound)));
            let first = started(group.join(task(), true, room));
            let joiners = [false, true].map(|is_aborted| {
                spawn(move || {
                    let task = task();
                    if is_aborted {
                        task.mark_cancelled();
                    }
                    finish(group, room, started(group.join(task, !is_aborted, room)))
                })
            });
            let polls =
                finish(group, room, first) + joiners.map(|it| it.join()).iter().sum::<usize>();
            assert_eq!((polls, group.places(), group.waiting()), (3, 0, 0));
        });
    }
}

#[test]
fn a_task_that_joins_as_the_group_closes_is_given_back_once() {
    check(3, || {
        let (group, room) = (share(Group::new(0, Default::default())), share(Workers::new(1, 1)));
        let _place = group.take_place();
        let joiner = spawn(move || match group.join(task(), true, room) {
            Joined::Closed(task) => Some(task.cancel()).iter().count(),
            Joined::Waits { .. } => 0,
            Joined::Starts(_) => panic!("there is no place"),
        });
        let released = group.close().map(|task| task.cancel()).count();
        assert_eq!((released + joiner.join(), group.waiting()), (1, 0));
    });
}

#[test]
fn a_worker_and_a_waiting_task_never_both_take_the_last_of_the_room() {
    check(3, || {
        let (group, room) = (share(Group::new(0, Default::default())), share(Workers::new(1, 1)));
        let worker = spawn(move || {
            room.polling.store(1, Relaxed);
            group.has_room_on_workers(room)
        });
        let start = started(group.join(task(), true, room));
        assert!(!(worker.join() && start.is_some()), "two polls are under way");
        assert_eq!(group.places(), usize::from(start.is_some()), "a place was kept");
        start.map(|start| start.task).into_iter().chain(group.close()).for_each(|it| it.cancel());
    });
}
