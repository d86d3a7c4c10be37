//! tokio's unstable API.
#![cfg(tokio_unstable)]

mod hooks;
mod metrics;
#[path = "../support/mod.rs"]
mod support;
mod switches;
