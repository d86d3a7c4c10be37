//! Inspection: finding out what every task of a running program waits for.
//!
//! | File | Job |
//! |---|---|
//! | `ask.rs` | Asks the tasks, a few at a time, and reads the stacks of polls that are under way |
//! | `entry.rs` | One of those tasks, and what its answers mean |
//! | `wait.rs` | Tells from a stack what it waits for |
//! | `concern.rs` | What looks wrong |
//! | `server.rs` | The socket for `cargo unstall inspect` |
//! | `report.rs`, `table.rs` | Its two answers |
//! | `tokio_dump.rs` | The same stacks in the types of tokio's unstable API |

mod ask;
mod concern;
mod entry;
mod report;
mod server;
mod table;
#[cfg(tokio_unstable)]
pub mod tokio_dump;
mod wait;

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::oneshot;

pub use concern::Concern;
pub(crate) use server::Listening;
pub use wait::{Wait, WaitKind};

pub(super) use entry::Findings;

use super::{Dump, RuntimeView};
use crate::driver::time::ClockHold;
use crate::local::Remote;
use crate::primitive::Mutex;
use crate::probe::root::Roots;
use crate::threads::Threads;

/// All that runs futures for one runtime.
pub(crate) struct Inspector {
    pub(crate) view: RuntimeView,
    pub(crate) name: Option<String>,
    pub(crate) roots: Roots,
    /// The `LocalSet`s that have been polled in it.
    pub(crate) sets: Mutex<Vec<Weak<Remote>>>,
    /// Whether a thread's stack may be read, and with which signal.
    pub(crate) may_signal: bool,
    pub(crate) signal: Option<i32>,
    pub(crate) time_slice: Duration,
    pub(crate) threads: Arc<Threads>,
}

impl Inspector {
    pub(crate) fn add_set(&self, set: &Arc<Remote>) {
        let mut sets = self.sets.lock();
        if sets.len() == sets.capacity() {
            tidy(&mut sets);
            let count = sets.len();
            sets.reserve(count);
        }
        sets.push(Arc::downgrade(set));
    }

    /// The runtime's own tasks, and then those of each set.
    fn executors(&self) -> Vec<RuntimeView> {
        let mut sets = self.sets.lock().clone();
        tidy(&mut sets);
        let view = |set| RuntimeView::EventLoop(set, self.view.driver(0).clone());
        std::iter::once(self.view.clone())
            .chain(sets.iter().filter_map(Weak::upgrade).map(view))
            .collect()
    }
}

/// A set may have been dropped, or have gone to another runtime and come back.
fn tidy(sets: &mut Vec<Weak<Remote>>) {
    sets.retain(|set| set.strong_count() > 0);
    sets.sort_by_key(Weak::as_ptr);
    sets.dedup_by_key(|set| set.as_ptr());
}

/// The future of a [`Dump`] that is awaited.
///
/// # Cancel safety
/// Dropping it loses the dump. The tasks are still asked.
#[derive(Debug)]
#[must_use = "futures do nothing unless polled"]
pub struct PendingDump {
    with_stacks: oneshot::Receiver<Dump>,
    /// For when there is no thread to ask with.
    plain: Option<Dump>,
}

/// [`Dump::with_stacks`] on a thread of its own, so that it works within any runtime.
impl IntoFuture for Dump {
    type Output = Dump;
    type IntoFuture = PendingDump;

    fn into_future(self) -> PendingDump {
        let (sender, with_stacks) = oneshot::channel();
        if let Some(inspector) = self.inspector() {
            let threads = inspector.threads.clone();
            let is_single = inspector.view.pool().is_none();
            let hold = is_single.then(|| ClockHold::new(&inspector.view.driver(0).timers));
            let _ = threads
                .spawn_service("unstall-dump", move || _ = (sender.send(inspector.ask()), hold));
        }
        PendingDump { with_stacks, plain: Some(self) }
    }
}

impl Future for PendingDump {
    type Output = Dump;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Dump> {
        let dump = std::task::ready!(Pin::new(&mut self.with_stacks).poll(cx)).ok();
        Poll::Ready(dump.or(self.plain.take()).expect("it is not polled after it has ended"))
    }
}
