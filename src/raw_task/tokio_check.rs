//! Finding out, through tokio's public API, whether [`tokio_budget`](super::tokio_budget) works with the
//! version of tokio that the program is built with.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use tokio::task::{LocalSet, coop};

/// A budget of so many operations counts as no limit.
const ENDLESS: usize = 4096;

/// Calls `code` at the start of a tokio task, and leaves this thread's budget as it was.
///
/// A `LocalSet` gives its tasks a budget without any runtime, and may be polled within one.
pub(super) fn in_tokio_task<R: 'static>(code: impl Fn() -> Option<R> + 'static) -> Option<R> {
    let (set, found) = (LocalSet::new(), Rc::new(Cell::new(None)));
    let slot = found.clone();
    set.spawn_local(poll_fn(move |_| {
        slot.set(code());
        Poll::Ready(())
    }));
    let _ = pin!(set).poll(&mut Context::from_waker(Waker::noop()));
    found.take()
}

/// Spends one unit of tokio's budget, if there is one.
pub(super) fn proceed() -> Option<coop::RestoreOnPending> {
    match coop::poll_proceed(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(guard) => Some(guard),
        Poll::Pending => None,
    }
}

/// Completes up to `most` operations, and returns how many the budget allowed.
fn spend(most: usize) -> usize {
    // tokio's types keep a unit in the one way, and ours in the other.
    let keep = |number: usize, guard: coop::RestoreOnPending| match number % 2 {
        0 => guard.made_progress(),
        _ => std::mem::forget(guard),
    };
    (0..most).map_while(|number| proceed().map(|guard| keep(number, guard))).count()
}

/// Whether `refill` gives the budget of a fresh tokio task whatever there was before, and `unlimited`
/// runs its argument with no limit and then puts back the budget from before.
pub(super) fn passes(refill: impl Fn(), unlimited: fn(&mut dyn FnMut())) -> bool {
    // First where tokio cleans up: an `unlimited` that fails could leave this thread spent for good.
    let measure = move || {
        let (full, mut is_lifted) = (spend(ENDLESS), false);
        unlimited(&mut || is_lifted = spend(full + 1) > full);
        ((1..ENDLESS).contains(&full) && is_lifted && spend(1) == 0).then_some(full)
    };
    let Some(full) = in_tokio_task(measure) else { return false };

    // Then outside tokio's tasks, as our polls are.
    let is_filled = || {
        refill();
        spend(full + 1) == full && !coop::has_budget_remaining()
    };
    let is_unlimited = || spend(full + 1) > full;
    let mut has_passed = false;
    unlimited(&mut || {
        unlimited(&mut || {
            // From no limit, from a spent budget, and from one that is partly spent.
            has_passed = is_filled() && is_filled();
            refill();
            has_passed &= spend(1) == 1 && is_filled();
            unlimited(&mut || has_passed &= is_unlimited());
        });
        has_passed &= is_unlimited();
    });
    has_passed
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use super::super::tokio_budget::{Full, with_unlimited};
    use super::*;

    fn unlimited(code: &mut dyn FnMut()) {
        with_unlimited(code);
    }

    fn refill() {
        Full::for_this_thread().expect("the locked tokio passes").refill();
    }

    /// Returns the verdict, and checks that the thread is left without a limit.
    fn verdict(refill: impl Fn(), unlimited: fn(&mut dyn FnMut())) -> bool {
        let verdict = passes(refill, unlimited);
        assert_eq!(spend(ENDLESS), ENDLESS);
        verdict
    }

    #[test]
    fn the_locked_tokio_passes() {
        assert!(verdict(refill, unlimited));
    }

    #[test]
    fn a_refill_that_sets_no_limit_is_rejected() {
        assert!(!verdict(|| (), unlimited));
    }

    #[test]
    fn a_refill_of_too_little_is_rejected() {
        assert!(!verdict(|| _ = (refill(), spend(1)), unlimited));
    }

    #[test]
    fn a_refill_that_leaves_a_spent_budget_spent_is_rejected() {
        assert!(!verdict(|| _ = coop::has_budget_remaining().then(refill), unlimited));
    }

    #[test]
    fn a_refill_that_wears_out_is_rejected() {
        for uses in 1..=3 {
            let left = Cell::new(uses);
            let worn = || _ = (left.replace(left.get() - 1) > 0).then(refill);
            assert!(!verdict(worn, unlimited), "after {uses} uses");
        }
    }

    #[test]
    fn a_limit_that_cannot_be_lifted_is_rejected() {
        assert!(!verdict(refill, |code| code()));
    }

    #[test]
    fn a_budget_that_is_not_put_back_is_rejected() {
        assert!(!verdict(refill, |code| (unlimited(code), refill()).0));
    }
}
