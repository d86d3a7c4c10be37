//! Tasks: futures that the runtime runs on their own.

mod blocking;
mod builder;
#[cfg(not(tokio_unstable))]
mod join_set;
#[cfg(tokio_unstable)]
pub mod join_set;
mod local;
mod slab;
mod spawn;

pub use blocking::{block_in_place, no_preempt, spawn_blocking};
pub use builder::Builder;
// Where tokio had these before it moved them to `coop`.
#[doc(hidden)]
pub use coop::{Unconstrained, consume_budget, unconstrained};
pub use join_set::JoinSet;
pub use local::{LocalEnterGuard, LocalSet};
pub use slab::{SlabClaim, claim_slab, spawn_slab, try_claim_slab};
pub use spawn::{spawn, spawn_local};
pub use tokio::task::LocalKey;

pub use crate::raw_task::{AbortHandle, Id, JoinError, JoinHandle, coop, id, try_id, yield_now};

/// The futures that this module's functions return.
pub mod futures {
    pub use tokio::task::futures::TaskLocalFuture;
}
