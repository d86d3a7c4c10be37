//! Running crates that were written for tokio.
//!
//! The I/O traits and `sync` are tokio's own, so a crate that only takes a stream or a channel
//! works as it is. For the others there are four Cargo features:
//!
//! | Feature | Gives | For |
//! |---|---|---|
//! | `hyper` | `compat::hyper` | hyper's servers and clients, and crates that accept its executor |
//! | `axum` | `compat::axum::serve` | axum routers and tonic services |
//! | `tower` | `compat::tower` | classes, deadlines and load shedding in those |
//! | `tokio-compat` | `with_tokio`, `spawn_on_tokio` | crates that open tokio's sockets, use its timers or call `tokio::spawn` |
//!
//! # The bridge
//!
//! With the last feature, a runtime built with `enable_all()`, as by `#[unstall::main]`, owns a
//! *bridge*: a tokio runtime with one thread, named `unstall-bridge`. All its tasks have the bridge's
//! context, so `fs`, `process` and crates such as reqwest need no wrapper. The bridge's blocking pool
//! has the runtime's settings, and the bridge ends with the runtime.
//!
//! **Tasks that a library starts with `tokio::spawn` run on the bridge and are not preempted.** A
//! slow one delays the bridge's sockets and timers, though none of unstall's.
//!
//! # The shared bridge
//!
//! `with_tokio` and `spawn_on_tokio` use one more bridge, which belongs to the process. It starts on
//! first use and never stops, so what is made there outlives any runtime.

#[cfg(feature = "axum")]
pub mod axum;
#[cfg(any(feature = "axum", feature = "tokio-compat"))]
mod bridge;
#[cfg(feature = "hyper")]
pub mod hyper;
#[cfg(feature = "tower")]
pub mod tower;

#[cfg(feature = "tokio-compat")]
pub use bridge::{WithTokio, spawn_on_tokio, with_tokio};

/// Makes sure that the real tokio's sockets and timers are driven, for the current runtime.
#[cfg(feature = "stand-in")]
#[doc(hidden)]
pub fn start_bridge_thread() -> std::io::Result<()> {
    crate::runtime::Handle::try_current().map_or(Ok(()), |handle| handle.start_bridge_thread())
}
