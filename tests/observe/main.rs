//! Stall reports, strict tests, metrics, dumps and traces.

mod dump;
mod environment;
mod load;
mod metrics;
mod prometheus;
mod samples;
mod stalls;
mod strict;
#[path = "../support/mod.rs"]
mod support;
mod trace;
#[cfg(feature = "tracing")]
mod tracing;
