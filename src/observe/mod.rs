//! Diagnostics: metrics, dumps, stall reports and traces.
//!
//! All of them read what the schedulers publish. None polls a task or waits for a worker.

mod dump;
mod exit;
mod json;
mod load;
mod metrics;
mod prometheus;
mod prometheus_text;
mod reporter;
mod stall;
mod stall_counts;
mod stall_log;
mod strict;
mod trace;
mod trace_file;
#[cfg(tokio_unstable)]
mod unstable_metrics;
mod view;
mod watchdog;

pub use dump::{Dump, TaskDump, TaskState, WorkerDump};
pub use metrics::RuntimeMetrics;
pub use stall::{Frame, Stall, StallKind};
pub use trace::Trace;

pub(crate) use load::Load;
pub(crate) use prometheus::Scrape;
pub(crate) use reporter::StallHook;
pub(crate) use stall_counts::StallCounts;
pub(crate) use stall_log::StallLog;
pub(crate) use strict::Strict;
pub(crate) use trace_file::TraceFile;
#[cfg(tokio_unstable)]
pub(crate) use unstable_metrics::{BlockingStats, Surroundings};
pub(crate) use view::RuntimeView;
pub(crate) use watchdog::{StallConfig, Watchdog};
