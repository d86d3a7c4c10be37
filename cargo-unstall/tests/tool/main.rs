//! Runs the tool on small projects, as a user would.
//!
//! The projects share a target folder, so the runtime is compiled once. Cases that need no compiler
//! use `tree`. Those that compile the runtime again are ignored here, and `.ci/tool` runs them.

mod commands;
mod config;
mod init;
#[cfg(target_os = "linux")]
mod inspect;
mod install;
mod own_api;
mod published;
mod refusals;
mod run;
#[cfg(unix)]
mod signals;
mod sources;
#[cfg(target_os = "linux")]
mod stalls;
mod support;
mod versions;
