//! Diagnostics: metrics, dumps, stall reports and traces.
//!
//! They read what the schedulers publish. Only `inspect` has tasks polled, and it waits for no worker for long.

mod class_metrics;
mod dump;
mod exit;
mod frame;
mod inspect;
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

pub use class_metrics::ClassMetrics;
pub use dump::{Dump, TaskDump, TaskState, WorkerDump};
pub use frame::Frame;
#[cfg(tokio_unstable)]
pub use inspect::tokio_dump;
pub use inspect::{Concern, PendingDump, Wait, WaitKind};
pub use metrics::RuntimeMetrics;
pub use stall::{Stall, StallKind};
pub use trace::Trace;

pub(crate) use class_metrics::Refusals;
pub(crate) use inspect::{Inspector, Listening};
pub(crate) use load::Load;
pub(crate) use prometheus::Scrape;
pub(crate) use reporter::StallHook;
pub(crate) use stall_counts::StallCounts;
pub(crate) use stall_log::{StallLog, say};
pub(crate) use strict::Strict;
pub(crate) use trace_file::TraceFile;
#[cfg(tokio_unstable)]
pub(crate) use unstable_metrics::{BlockingStats, Surroundings};
pub(crate) use view::RuntimeView;
pub(crate) use watchdog::{StallConfig, Watchdog};
