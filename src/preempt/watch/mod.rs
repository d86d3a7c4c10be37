//! Watching for slow polls, and acting on them.
//!
//! | File | Job |
//! |---|---|
//! | `monitor.rs` | The monitor's loop |
//! | `detect/` | Finds the polls that have to give up their workers |
//! | `lane.rs` | Observes the polls that have no worker, and applies the policy to them |
//! | `classes.rs` | Observes the classes, and applies their weights |
//! | `link.rs` | What the monitor and the other threads tell each other |
//! | `workers.rs` | What the worker loop does for all this |
//! | `standby.rs` | Serves what arrives for a worker while that worker is in a poll |

mod classes;
mod detect;
mod lane;
mod link;
mod missing;
mod monitor;
mod standby;
mod workers;

pub(super) use detect::Limits;
pub(super) use link::MonitorLink;
pub use missing::{MissingPreemption, PreemptionPart};
pub(super) use monitor::start_monitor;
pub(super) use standby::Standbys;
