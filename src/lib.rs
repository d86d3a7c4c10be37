//! An async runtime that preempts slow tasks.
//!
//! A task that computes or blocks for too long keeps its thread, while the other tasks, timers and
//! sockets of its worker move to another. With the default time slice of 1 ms, that takes about two to
//! four milliseconds, and less while slow tasks are frequent. The API is tokio's, under the same paths.
//!
//! ```
//! use std::time::Duration;
//!
//! #[unstall::main(worker_threads = 1)]
//! async fn main() {
//!     let (release, wait) = std::sync::mpsc::channel();
//!     // This blocks the only worker, until a task that needs that worker has run.
//!     let blocked = unstall::spawn(async move { wait.recv() });
//!     unstall::spawn(async move {
//!         unstall::time::sleep(Duration::from_millis(10)).await;
//!         release.send("served").unwrap();
//!     });
//!     assert_eq!(blocked.await.unwrap(), Ok("served"));
//! }
//! ```
//!
//! # Limits
//!
//! - Only tasks of the multi-threaded runtime are preempted. Futures in the *same* task, as in
//!   `select!` and `timeout`, still wait for each other.
//! - A slow task runs in parallel with the workers, so `worker_threads(1)` can run two tasks at once.
//! - On Linux, slow tasks are paused with `SIGURG`. A system call in one can, rarely, fail with `EINTR`
//!   or be cut short. [`Preemption::HandOff`](runtime::Preemption::HandOff) needs no signal.
//!
//! The manual is in the `docs` folder of the source. Begin with `preemption.md` and `migrating.md`.
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `backtrace` | yes | The stalled poll's stack in stall reports |
//! | `macros` | yes | `#[main]`, `#[test]`, `select!`, `join!` and `try_join!` |
//! | `net` | yes | TCP, UDP and Unix sockets |
//! | `signal` | yes | Ctrl-C and Unix signals |
//! | `hyper` | | Executor, timer and I/O adapters for hyper |
//! | `axum` | | `compat::axum::serve` |
//! | `tower` | | Layers that give a route a class, a deadline and load shedding |
//! | `tokio-compat` | | The bridge for crates that need tokio, with `fs`, `process` and standard I/O |
//! | `task-spans` | | With `--cfg tokio_unstable`, what tokio-console reads |
//! | `tracing` | | The same, and stalls as `tracing` events |
//! | `schedule-latency` | | With `--cfg tokio_unstable`, the time from a wake to its poll |
//! | `test-util` | | Pausing and advancing time |
//! | `io-uring` | | The choice of io_uring for TCP streams on Linux, with [`runtime::IoDriver`] |
//!
//! tokio's feature names work too. `full` is `macros`, `net`, `signal` and `tokio-compat`; `fs`,
//! `process` and `io-std` are `tokio-compat`; `rt`, `rt-multi-thread`, `time`, `sync` and `io-util`
//! add nothing. tokio's unstable API is there under the same flag, `--cfg tokio_unstable`.

// Each module that needs it says so where it is declared. `docs/architecture.md` lists them.
#![deny(unsafe_code)]

pub mod channel;
pub mod compat;
pub mod io;
#[cfg(feature = "net")]
pub mod net;
pub mod runtime;
#[cfg(feature = "signal")]
pub mod signal;
pub mod task;
pub mod time;
pub mod world;

mod driver;
mod local;
#[cfg(all(test, unstall_loom))]
mod model;
mod observe;
mod preempt;
mod primitive;
mod probe;
#[cfg(all(test, not(unstall_loom)))]
mod property;
#[allow(unsafe_code)]
mod raw_task;
mod scheduler;
#[allow(unsafe_code)]
mod sys;
mod threads;

/// Channels and locks. They are tokio's own types, which work on any runtime.
///
/// They take part in the [cooperative budget](crate::task::coop).
pub mod sync {
    #[doc(no_inline)]
    pub use tokio::sync::*;
    // Under `cargo unstall`, tokio-util depends on this crate.
    #[cfg(not(feature = "stand-in"))]
    #[doc(no_inline)]
    pub use tokio_util::sync::CancellationToken;
}

#[cfg(feature = "signal")]
pub use signal::shutdown_signal;
pub use task::spawn;
#[cfg(feature = "tokio-compat")]
#[doc(no_inline)]
pub use tokio::{fs, process};
#[cfg(feature = "macros")]
#[doc(no_inline)]
pub use tokio::{join, select, try_join};
#[doc(no_inline)]
pub use tokio::{pin, task_local};
#[cfg(feature = "macros")]
pub use unstall_macros::{main, test};

/// Runs the examples of the manual as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/choosing.md")]
    mod choosing {}
    #[doc = include_str!("../docs/classes.md")]
    mod classes {}
    #[doc = include_str!("../docs/diagnostics.md")]
    mod diagnostics {}
    #[doc = include_str!("../docs/guarantees.md")]
    mod guarantees {}
    #[doc = include_str!("../docs/inspect.md")]
    mod inspect {}
    #[doc = include_str!("../docs/io-uring.md")]
    mod io_uring {}
    #[doc = include_str!("../docs/low-latency.md")]
    mod low_latency {}
    #[doc = include_str!("../docs/migrating.md")]
    mod migrating {}
    #[doc = include_str!("../docs/platforms.md")]
    mod platforms {}
    #[doc = include_str!("../docs/preemption.md")]
    mod preemption {}
    #[doc = include_str!("../docs/production.md")]
    mod production {}
    #[doc = include_str!("../docs/settings.md")]
    mod settings {}
}
