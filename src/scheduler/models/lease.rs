//! The lease, with a tracked value for a worker: loom fails any two uses that are not in order.

use crate::model::{Spawned, Tracked, check, share, spawn};
use crate::scheduler::Lease;
use crate::sys::fence::Fence;

/// Makes one attempt on the poll that it finds, and returns the worker if that succeeds.
fn take(lease: &Lease<Tracked>) -> Option<Box<Tracked>> {
    let [taken] = Lease::take_all([Some((lease, lease.progress()))]);
    taken
}

fn monitor(lease: &'static Lease<Tracked>) -> Spawned<Option<Box<Tracked>>> {
    spawn(|| take(lease).map(used))
}

fn used(mut worker: Box<Tracked>) -> Box<Tracked> {
    worker.touch();
    worker
}

#[track_caller]
fn assert_held(workers: usize, holders: impl IntoIterator<Item = Option<Box<Tracked>>>) {
    let held: Vec<_> = holders.into_iter().flatten().collect();
    assert_eq!(held.len(), workers, "a worker has no holder, or two");
}

#[test]
fn a_worker_has_one_holder_when_it_is_taken_as_its_poll_uses_it_or_ends() {
    check(3, || {
        let lease = share(Lease::new(Fence::new()));
        let (holder, monitor) = (lease.hold(), monitor(lease));
        let poll = || holder.with((), |worker, ()| worker.touch());
        let kept = holder.lend(Box::new(Tracked::new().0), poll).1.map(used);
        assert_held(1, [monitor.join(), kept]);
    });
}

/// The barrier always fails in a model, and the first poll's light fences may be none at all.
#[test]
fn a_worker_has_one_holder_when_the_barrier_stops_working() {
    check(2, || {
        let lease = share(Lease::new(Fence::asymmetric()));
        let holder = lease.hold();
        let monitor = spawn(|| (0..2).find_map(|_| take(lease)).map(used));
        let poll = || [(); 2].map(|()| holder.with((), |worker, ()| worker.touch()));
        let kept = holder.lend(Box::new(Tracked::new().0), poll).1.map(used);
        assert_held(1, [monitor.join(), kept]);
    });
}

#[test]
fn a_late_claim_does_not_take_the_worker_of_the_next_poll() {
    check(3, || {
        let lease = share(Lease::new(Fence::new()));
        let (holder, monitor) = (lease.hold(), monitor(lease));
        let poll = || holder.lend(Box::new(Tracked::new().0), || ()).1.map(used);
        let (first, second) = (poll(), poll());
        assert_held(2, [monitor.join(), first, second]);
    });
}

#[test]
fn a_worker_has_one_holder_when_it_is_taken_as_its_poll_surrenders_it() {
    check(3, || {
        let lease = share(Lease::new(Fence::new()));
        let (holder, monitor) = (lease.hold(), monitor(lease));
        let (given, kept) =
            holder.lend(Box::new(Tracked::new().0), || holder.surrender().map(used));
        assert_held(1, [monitor.join(), given, kept]);
    });
}

#[test]
fn each_worker_has_one_holder_when_two_threads_take_from_successive_polls() {
    check(4, || {
        let lease = share(Lease::new(Fence::new()));
        let holder = lease.hold();
        let poll = || {
            let (taker, kept) = holder.lend(Box::new(Tracked::new().0), || monitor(lease));
            (taker, kept.map(used))
        };
        let polls = [poll(), poll()];
        assert_held(2, polls.into_iter().flat_map(|(taker, kept)| [taker.join(), kept]));
    });
}

#[test]
fn each_worker_has_one_holder_when_two_are_taken_under_one_fence() {
    check(2, || {
        let leases = [(); 2].map(|()| share(Lease::new(Fence::new())));
        let carriers = leases.map(|lease| {
            spawn(move || {
                let holder = lease.hold();
                let poll = || holder.with((), |worker: &mut Tracked, ()| worker.touch());
                holder.lend(Box::new(Tracked::new().0), poll).1.map(used)
            })
        });
        let taken = Lease::take_all(leases.map(|lease| Some((lease, lease.progress()))));
        for (taken, carrier) in taken.into_iter().zip(carriers) {
            assert_held(1, [taken.map(used), carrier.join()]);
        }
    });
}
