//! The single-threaded scheduler. It shares the task and the driver with the multi-threaded one.

#[allow(unsafe_code)]
mod biased_lock;
mod event_loop;
#[allow(unsafe_code)]
mod executor;
#[allow(unsafe_code)]
mod inbox;
#[allow(unsafe_code)]
mod registry;
mod root;
#[allow(unsafe_code)]
mod slab;
mod table;

#[cfg(all(test, unstall_loom))]
#[allow(unsafe_code)]
mod models;
#[cfg(all(test, not(unstall_loom)))]
#[allow(unsafe_code)]
mod properties;

#[cfg(tokio_unstable)]
pub(crate) use event_loop::hosted::{Host, Turn};
pub(crate) use event_loop::{EventLoop, Wait};
pub(crate) use executor::{Executor, Notifier, Remote, ThreadKey};
pub(crate) use slab::{NoSlot, Slab, SlabConfig, SlabSlot};
