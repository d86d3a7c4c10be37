//! The task as the schedulers see it: its memory, state word, waker, permit and budget.
//!
//! It knows no runtime. `task` is the public face of it, and has the functions that spawn.

// The cell, and the four kinds of access to it. `cell.rs` says who may touch what, and when.
mod cell;
mod join;
mod runnable;
mod send;
mod state;
pub(crate) mod volume;
mod waker;

mod budget;
mod class;
mod class_rules;
pub mod coop;
pub(crate) mod current;
pub(crate) mod destructor;
mod error;
#[cfg(tokio_unstable)]
pub(crate) mod forced_yields;
mod history;
mod id;
pub(crate) mod inquiry;
mod list;
mod memory;
#[cfg(not(all(tokio_unstable, feature = "task-spans")))]
mod no_spans;
mod origin;
mod ready_since;
#[cfg(all(tokio_unstable, feature = "task-spans"))]
pub(crate) mod spans;
pub(crate) mod tally;
mod tokio_budget;
mod tokio_check;
pub(crate) mod unwind;
mod yield_now;

#[cfg(all(test, unstall_loom))]
mod models;

pub use class::Class;
pub use current::is_cancelled;
pub use error::JoinError;
pub use id::{Id, id, try_id};
pub use join::{AbortHandle, JoinHandle};
pub use yield_now::yield_now;

pub(crate) use budget::prepare_budget;
pub(crate) use cell::{
    HEADER_BYTES, Header, Owner, POLL_SOURCE_FILE, Storage, is_large, layout_of,
};
pub(crate) use class::{CLASSES, ClassId, set_class_rules};
pub(crate) use class_rules::ClassRule;
pub(crate) use history::PollKind;
pub(crate) use join::TaskRef;
pub(crate) use list::TaskList;
#[cfg(not(all(tokio_unstable, feature = "task-spans")))]
pub(crate) use no_spans::TaskSpan;
pub(crate) use origin::Origin;
pub(crate) use runnable::{NewTask, Paused, Runnable};
pub(crate) use send::{BlockingTask, SendTask};
#[cfg(all(tokio_unstable, feature = "task-spans"))]
pub(crate) use spans::TaskSpan;
pub(crate) use waker::is_of_task;
