//! Starting tasks without allocating.

use super::spawn::submit_to_local_runtime;
use crate::local::{NoSlot, Slab, SlabSlot};
use crate::raw_task::{JoinHandle, Origin};

/// A reserved slot of a [`LocalRuntime`](crate::runtime::LocalRuntime)'s slab. Dropping it returns
/// the slot.
#[derive(Debug)]
#[must_use = "dropping a claim returns its slot"]
pub struct SlabClaim(SlabSlot);

impl SlabClaim {
    /// Starts a task in the slot, on the current `LocalRuntime`.
    ///
    /// # Panics
    /// If the future is too large for the slot, or this thread is in no `LocalRuntime`.
    #[inline]
    #[track_caller]
    pub fn spawn<F>(self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
        F::Output: 'static,
    {
        let (task, join) = self.0.fill(future, Origin::caller());
        task.open_span("local", [size_of::<F>(); 2]);
        submit_to_local_runtime(task);
        join
    }
}

/// As [`spawn_local`](crate::task::spawn_local), in a slot of the slab instead of on the heap.
///
/// The slot is free again once the task has ended and its handle and wakers are dropped.
///
/// # Panics
/// If the future is too large for a slot, or as [`claim_slab`].
///
/// # Examples
/// ```
/// use unstall::runtime::Builder;
///
/// let runtime = Builder::new_current_thread().slab_bounded(256, 64).build_local(Default::default())?;
/// let answer = runtime.block_on(async { unstall::task::spawn_slab(async { 42 }).await })?;
/// assert_eq!(answer, 42);
/// # Ok::<(), std::io::Error>(())
/// ```
#[inline]
#[track_caller]
pub fn spawn_slab<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + 'static,
    F::Output: 'static,
{
    claim_slab().spawn(future)
}

/// Reserves a slot, to spawn into later.
///
/// # Panics
/// If a bounded slab is full, or outside `block_on` of a `LocalRuntime` that has a slab.
#[inline]
#[track_caller]
pub fn claim_slab() -> SlabClaim {
    match Slab::claim() {
        Ok(slot) => SlabClaim(slot),
        Err(why) => panic!("{why}"),
    }
}

/// Reserves a slot, or returns `None` if a bounded slab is full.
///
/// # Panics
/// Outside `block_on` of a `LocalRuntime` that has a slab.
#[inline]
#[track_caller]
pub fn try_claim_slab() -> Option<SlabClaim> {
    match Slab::claim() {
        Ok(slot) => Some(SlabClaim(slot)),
        Err(NoSlot::Full(_)) => None,
        Err(why) => panic!("{why}"),
    }
}
