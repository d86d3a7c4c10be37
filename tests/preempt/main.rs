//! What the runtime does about polls that are slow, or never return.

#[path = "../support/mod.rs"]
mod support;

mod bound;
mod classes;
mod control;
mod deadlines;
mod ending;
mod first_threads;
mod locks;
mod many_workers;
mod slow;
mod stall;
mod stress;
mod threads;

// These look at threads through `/proc`.
#[cfg(target_os = "linux")]
mod admission;
#[cfg(target_os = "linux")]
mod children;
#[cfg(target_os = "linux")]
mod hints;
#[cfg(target_os = "linux")]
mod idle;
#[cfg(target_os = "linux")]
mod lane;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(target_os = "linux")]
mod on_demand;
#[cfg(target_os = "linux")]
mod signals;

// It replaces a function of glibc.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[path = "../support/refusal.rs"]
mod refusal;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod refused;
