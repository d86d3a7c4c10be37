//! The runtimes, their tasks and their timers, through the public API.

#[path = "../support/mod.rs"]
mod support;

mod abort;
mod blocking;
mod bridge;
// They run Unix's programs.
#[cfg(unix)]
mod children;
// Windows has no limit on handles.
#[cfg(unix)]
mod descriptors;
mod destructors;
mod fairness;
mod hooks;
mod identity;
mod local_runtime;
mod local_set;
mod misuse;
mod nesting;
mod order;
mod overdue;
mod panic;
mod pause;
mod resize;
mod shutdown;
mod shutdown_promises;
mod slab;
mod spawn;
mod stack;
mod time;
mod traits;
mod wakers;
