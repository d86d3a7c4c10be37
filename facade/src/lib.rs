//! tokio's API, served by the [unstall] runtime.
//!
//! `cargo unstall` puts this package in tokio's place, for a program and all its dependencies.
//!
//! | Items | Come from |
//! |---|---|
//! | `runtime`, `task`, `time`, `net`, `signal`, readiness in `io` | unstall |
//! | `sync`, `fs`, `process`, the rest of `io`, the macros | The real tokio, which needs no scheduler for them |
//!
//! What unstall adds to tokio's API is under [`tokio::unstall`](unstall). The other modules list
//! unstall's items one by one, because an extra name could make a program's glob imports ambiguous.

pub mod process;
pub mod sync;

pub use real_tokio::{fs, pin, task_local};
// The attributes expand to calls of `tokio::runtime::Builder`, which is unstall's here.
#[cfg(feature = "macros")]
pub use real_tokio::{join, main, select, test, try_join};
#[doc(hidden)]
#[cfg(feature = "macros")]
pub use real_tokio::macros;
pub use unstall;
pub use unstall::spawn;

/// Asynchronous I/O: the traits, their helpers, standard I/O and readiness.
pub mod io {
    // The names below take the place of those that would need tokio's own I/O driver.
    pub use real_tokio::io::*;
    #[cfg(unix)]
    pub use unstall::io::unix;
    pub use unstall::io::{Interest, Ready};
}

/// TCP, UDP and Unix sockets, and pipes.
pub mod net {
    #[cfg(windows)]
    pub use unstall::net::windows;
    pub use unstall::net::{
        TcpListener, TcpSocket, TcpStream, ToSocketAddrs, UdpSocket, lookup_host, tcp,
    };
    #[cfg(unix)]
    pub use unstall::net::{UnixDatagram, UnixListener, UnixSocket, UnixStream, unix};
}

/// Building and running a runtime.
pub mod runtime {
    pub use unstall::runtime::{
        Builder, EnterGuard, Handle, Id, LocalOptions, LocalRuntime, Runtime, RuntimeFlavor,
        RuntimeMetrics, TryCurrentError, is_rt_shutdown_err, worker_index,
    };
    #[cfg(tokio_unstable)]
    pub use unstall::runtime::{
        Dump, dump, HistogramConfiguration, HistogramScale, InvalidHistogramConfiguration, LogHistogram,
        LogHistogramBuilder, RngSeed, TaskMeta, UnhandledPanic, event_loop,
    };
}

/// Ctrl-C, Unix signals and Windows console events.
pub mod signal {
    pub use unstall::signal::ctrl_c;
    #[cfg(unix)]
    pub use unstall::signal::unix;
    #[cfg(windows)]
    pub use unstall::signal::windows;
}

/// Empty, as in tokio. Streams are in the crate `tokio-stream`.
pub mod stream {}

/// Tasks: futures that the runtime runs on their own.
pub mod task {
    #[cfg(tokio_unstable)]
    pub use unstall::task::{Builder, join_set};
    #[doc(hidden)]
    pub use unstall::task::coop::{Unconstrained, consume_budget, unconstrained};
    pub use unstall::task::{
        AbortHandle, Id, JoinError, JoinHandle, JoinSet, LocalEnterGuard, LocalKey, LocalSet,
        block_in_place, coop, id, spawn, spawn_blocking, spawn_local, try_id, yield_now,
    };

    /// The futures that this module's functions return.
    pub mod futures {
        pub use unstall::task::futures::TaskLocalFuture;
    }
}

/// Sleeping, timeouts and intervals.
pub mod time {
    pub use unstall::time::{
        Duration, Instant, Interval, MissedTickBehavior, Sleep, Timeout, error, interval,
        interval_at, sleep, sleep_until, timeout, timeout_at,
    };
    #[cfg(feature = "test-util")]
    pub use unstall::time::{advance, pause, resume};
}
