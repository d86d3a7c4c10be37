//! Each worker's table of sockets, and their readiness. `io` and `net` are the public face of them.

// Without sockets there is nothing to register, but the driver still owns a reactor.
#![cfg_attr(not(feature = "net"), expect(dead_code))]

mod interest;
mod reactor;
mod readiness;
mod ready;
pub(crate) mod shut_down;

#[cfg(all(test, unstall_loom))]
mod models;

pub use interest::Interest;
pub(crate) use reactor::Reactor;
#[cfg(feature = "net")]
pub(crate) use readiness::Direction;
pub(crate) use readiness::{Readiness, ReadyEvent};
pub use ready::Ready;
