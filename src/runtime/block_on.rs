//! Blocking a thread, and what that means for the worker that it may be carrying.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crossbeam_utils::sync::{Parker, Unparker};

use crate::preempt;
use crate::raw_task::current;
use crate::sys::Critical;
use crate::threads::Driving;

/// Gives up this thread's worker, if it has one. `call` names the caller in a panic.
#[track_caller]
pub(crate) fn prepare_to_block(call: &str) {
    assert!(
        Driving::get() != Driving::EventLoop,
        "{call} would block the single-threaded runtime that this thread is running; \
         use `.await` or `spawn_blocking`, or a multi-threaded runtime"
    );
    preempt::leave_worker();
    let _ = super::context::try_with(|handle| handle.inspector().roots.mark_blocking());
}

struct Unpark(Unparker);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // The parker has a lock inside, whose holder must not be suspended.
        let _critical = Critical::enter();
        self.0.unpark();
    }
}

/// Polls a future, and parks the thread in between.
#[track_caller]
pub(super) fn on_this_thread<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    prepare_to_block("`block_on`");
    // The thread's own token would not do: the future may park too.
    let parker = Parker::new();
    let waker = Waker::from(Arc::new(Unpark(parker.unparker().clone())));
    let mut cx = Context::from_waker(&waker);
    Driving::OneFuture.during(|| {
        current::around_block_on(|call| {
            loop {
                if let Poll::Ready(output) = call.poll(|| future.as_mut().poll(&mut cx)) {
                    return output;
                }
                // The same lock is held on the way to sleep, and wakers wait for it.
                let _critical = Critical::enter();
                preempt::count_as_blocking(|| parker.park());
            }
        })
    })
}
