//! Running crates that were written for tokio.
//!
//! The I/O traits and `sync` are tokio's own, so a crate that only takes a stream or a channel
//! works as it is. For the others there are three Cargo features:
//!
//! | Feature | Gives | For |
//! |---|---|---|
//! | `hyper` | `compat::hyper` | hyper's servers and clients, and crates that accept its executor |
//! | `axum` | `compat::axum::serve` | axum routers and tonic services |
//! | `tokio-compat` | `with_tokio`, `spawn_on_tokio` | crates that open tokio's sockets, use its timers or call `tokio::spawn` |
//!
//! # The bridge
//!
//! The last feature adds the bridge: one tokio runtime for the whole process, with one worker
//! named `unstall-bridge`, which starts on first use and never stops. A runtime built with
//! `enable_all()`, as by `#[unstall::main]`, gives all its tasks the bridge's context, so that
//! crates such as reqwest need no wrapper.
//!
//! **Tasks that a library starts with `tokio::spawn` run on the bridge and are not preempted.** A
//! slow one delays every tokio socket and timer in the process, though none of unstall's.

#[cfg(feature = "axum")]
pub mod axum;
#[cfg(any(feature = "axum", feature = "tokio-compat"))]
pub(crate) mod bridge;
#[cfg(feature = "hyper")]
pub mod hyper;

#[cfg(feature = "tokio-compat")]
pub use bridge::{WithTokio, spawn_on_tokio, with_tokio};
