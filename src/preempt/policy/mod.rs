//! The policy: which slow polls may start, and which of them compute.
//!
//! Tasks belong to a *group*, by their class, or else their spawn site and future type. Nothing in this folder reads a
//! clock or acts on a thread. The monitor tells it what it has observed, and does as it says.
//!
//! | File | Decides |
//! |---|---|
//! | `group.rs` | Which of a group's tasks starts next, if its bound allows one |
//! | `bound.rs` | What that bound is |
//! | `memory.rs` | Whether the slow polls hold so much memory that the bound has to be lower |
//! | `shares.rs` | Which slow polls compute, and which are suspended |
//! | `weights.rs` | Which class goes first |
//! | `quota.rs` | Whether they have to pause for a CPU quota |

mod bound;
mod group;
mod groups;
mod memory;
mod poll;
mod quota;
mod shares;
mod weights;

#[cfg(all(test, unstall_loom))]
mod models;
#[cfg(test)]
#[allow(unsafe_code)]
mod simulated;
#[cfg(all(test, not(unstall_loom)))]
mod tests;

use std::time::Duration;

pub(super) use bound::{Bound, Supply};
pub(super) use group::{Group, Joined, Place, Room, Start};
pub(super) use groups::{GROUPS, Groups};
pub(super) use memory::{MemoryWatch, Pressure};
pub(super) use poll::{LongPoll, Status};
pub(super) use quota::Pacer;
pub(super) use shares::{Shares, TURN};
pub(super) use weights::{Account, Standing, Weights};

use crate::sys::resources::{CpuQuota, Memory};

/// What takes system calls to find out.
pub(super) trait InspectSystem {
    fn resident(&self) -> Option<u64>;
    fn memory(&self) -> Option<Memory>;
    fn cpu_quota(&self) -> Option<CpuQuota>;
    fn process_cpu_time(&self) -> Option<Duration>;
}
