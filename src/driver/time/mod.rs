//! A runtime's clock, and each worker's timers. `time` is the public face of them.

mod clock;
mod hold;
mod passive;
mod spacing;
#[allow(unsafe_code)]
mod timers;
#[allow(unsafe_code)]
mod wheel;

#[cfg(all(test, unstall_loom))]
pub(crate) mod models;
#[cfg(all(test, not(unstall_loom)))]
#[allow(unsafe_code)]
mod properties;

pub(crate) use clock::{Clock, may_be_paused};
pub(crate) use hold::ClockHold;
pub(crate) use timers::{Closed, Timer, Timers};
