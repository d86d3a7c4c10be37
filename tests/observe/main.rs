//! Stall reports, strict tests, metrics, dumps and traces.

mod classes;
mod dump;
mod environment;
#[cfg(target_os = "linux")]
mod inspect;
mod load;
mod metrics;
mod prometheus;
mod samples;
mod stacks;
mod stalls;
mod strict;
#[path = "../support/mod.rs"]
mod support;
mod trace;
#[cfg(feature = "tracing")]
mod tracing;
