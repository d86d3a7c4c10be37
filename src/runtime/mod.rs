//! Building and running a runtime.
//!
//! | Runtime | Made by | Tasks run on | Slow tasks |
//! |---|---|---|---|
//! | Multi-threaded [`Runtime`] | [`Runtime::new`], [`Builder::new_multi_thread`] | A pool of workers | Are [preempted](Preemption) |
//! | Current-thread [`Runtime`] | [`Builder::new_current_thread`] | The thread in `block_on` | Hold up the others |
//! | [`LocalRuntime`] | [`Builder::build_local`] | Its own thread, and need not be `Send` | Hold up the others |
//!
//! # Examples
//! ```
//! use unstall::runtime::Builder;
//!
//! let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
//! let sum = runtime.block_on(async { unstall::spawn(async { 1 + 2 }).await })?;
//! assert_eq!(sum, 3);
//! # Ok::<(), std::io::Error>(())
//! ```

mod assemble;
mod block_on;
mod blocking;
pub(crate) mod bridge;
mod builder;
pub(crate) mod context;
mod diagnostics;
mod enter;
mod environment;
#[cfg(tokio_unstable)]
pub mod event_loop;
mod handle;
mod io_driver;
mod local_runtime;
#[cfg(all(unix, feature = "tokio-compat"))]
mod orphans;
#[cfg(feature = "test-util")]
mod paused_bridge;
mod root;
mod shutdown_handle;
mod standard;
mod tokio_tuning;
#[cfg(tokio_unstable)]
mod unstable;
mod worker_index;

pub use builder::Builder;
pub use enter::{EnterGuard, TryCurrentError};
pub use handle::{Handle, Id, RuntimeFlavor};
pub use io_driver::IoDriver;
pub use local_runtime::{LocalOptions, LocalRuntime};
pub use shutdown_handle::ShutdownHandle;
pub use standard::Runtime;
#[cfg(tokio_unstable)]
pub use unstable::{RngSeed, UnhandledPanic};
pub use worker_index::worker_index;

pub use crate::driver::io::shut_down::is_rt_shutdown_err;
#[cfg(tokio_unstable)]
pub use crate::observe::tokio_dump as dump;
pub use crate::observe::{
    ClassMetrics, Concern, Dump, Frame, PendingDump, RuntimeMetrics, Stall, StallKind, TaskDump,
    TaskState, Trace, Wait, WaitKind, WorkerDump,
};
pub use crate::preempt::{MissingPreemption, Preemption, PreemptionPart};
#[cfg(tokio_unstable)]
pub use crate::probe::{
    histogram::{
        HistogramConfiguration, HistogramScale, InvalidHistogramConfiguration, LogHistogram,
        LogHistogramBuilder,
    },
    task_hooks::TaskMeta,
};

pub(crate) use block_on::prepare_to_block;
