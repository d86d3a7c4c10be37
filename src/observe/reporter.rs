//! Takes stall reports to the user: limits their rate, and calls the hook on a thread of its own.

use std::collections::HashMap;
use std::io;
use std::panic::Location;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use super::{Frame, Stall};
use crate::primitive::Mutex;
use crate::raw_task::unwind;
use crate::threads::Threads;

pub(crate) type StallHook = Arc<dyn Fn(&Stall) + Send + Sync>;

/// The least time between two reports from one spawn site.
const INTERVAL: Duration = Duration::from_secs(1);
/// Reports that may wait for a slow hook. Later ones are counted as omitted.
const BACKLOG: usize = 256;

/// A report whose backtrace is only addresses so far.
pub(super) struct UnresolvedStall {
    pub(super) stall: Stall,
    pub(super) addresses: Option<Vec<usize>>,
}

impl UnresolvedStall {
    /// Slow: the first call reads the program's debug information.
    pub(super) fn finish(self) -> Stall {
        Stall { backtrace: self.addresses.as_deref().map(Frame::resolve), ..self.stall }
    }
}

pub(super) struct Reporter {
    drafts: SyncSender<UnresolvedStall>,
    sites: Arc<Sites>,
}

type Sites = Mutex<HashMap<&'static Location<'static>, Site>>;

#[derive(Default)]
struct Site {
    reported_at: Option<Instant>,
    omitted: u64,
}

impl Reporter {
    /// The thread ends when the reporter is dropped and its backlog is done.
    pub(super) fn start(threads: &Arc<Threads>, hook: Option<StallHook>) -> io::Result<Self> {
        let (drafts, backlog) = sync_channel::<UnresolvedStall>(BACKLOG);
        let (own, sites) = (threads.clone(), Arc::<Sites>::default());
        let limits = sites.clone();
        threads.spawn_service("unstall-reporter", move || {
            for stall in backlog.into_iter().map(UnresolvedStall::finish) {
                if stall.is_runtimes_own() {
                    // It must not take the place of a true report.
                    let mut sites = limits.lock();
                    let site = sites.entry(stall.location()).or_default();
                    *site = Site { reported_at: None, omitted: site.omitted + stall.omitted };
                    continue;
                }
                own.programs_mask().during(|| {
                    unwind::contain(|| emit_event(&stall));
                    hook.iter().for_each(|hook| unwind::contain(|| hook(&stall)));
                });
            }
        })?;
        Ok(Self { drafts, sites })
    }

    /// Reports `stall`, or counts it. Only a report is worth a call to `capture`. Never waits.
    pub(super) fn offer(&mut self, stall: Stall, capture: impl FnOnce() -> Option<Vec<usize>>) {
        let mut sites = self.sites.lock();
        let site = sites.entry(stall.location()).or_default();
        let stall = Stall { omitted: site.omitted, ..stall };
        let due = site.reported_at.is_none_or(|at| at.elapsed() >= INTERVAL);
        if due && self.drafts.try_send(UnresolvedStall { stall, addresses: capture() }).is_ok() {
            *site = Site { reported_at: Some(Instant::now()), omitted: 0 };
        } else {
            site.omitted += 1;
        }
    }
}

fn emit_event(_stall: &Stall) {
    #[cfg(feature = "tracing")]
    tracing::warn!(
        target: "unstall::stall",
        {
            task.id = _stall.id().map(tracing::field::display),
            task.name = _stall.name(),
            task.class = _stall.class().name(),
            spawn.file = _stall.location().file(),
            spawn.line = _stall.location().line(),
            elapsed_us = u64::try_from(_stall.elapsed().as_micros()).unwrap_or(u64::MAX),
            kind = %_stall.kind(),
            omitted = _stall.omitted(),
        },
        "{_stall}"
    );
}
