//! The table of I/O sources behind one poller.
//!
//! A worker's driver owns the `mio::Poll` and passes each batch of events to
//! [`Reactor::dispatch`]. Any thread may add and remove sources.

use std::io;
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use mio::Token;
use mio::event::Source;
use slab::Slab;

use super::readiness::Readiness;
use super::shut_down::shut_down_error;
use super::{Interest, Ready};
use crate::driver::batch::{Inbox, SendQueue};
use crate::driver::{Counter, Parker};
use crate::primitive::Mutex;
use crate::primitive::atomic::AtomicUsize;
use crate::primitive::atomic::Ordering::Relaxed;
use crate::sys::poller_set::PollerSet;
use crate::sys::{Critical, Registry, SourceEvent};

/// The low bits of a token index the table. The rest are a generation, which tells a source from
/// an earlier one at the same index whose events are still on their way.
const INDEX_BITS: u32 = if usize::BITS >= 64 { 32 } else { 24 };
const INDEX_MASK: usize = (1 << INDEX_BITS) - 1;

/// The last two indices stay unused, which leaves the two highest tokens to the driver.
const MAX_SOURCES: usize = INDEX_MASK - 1;

/// The half of a poller that is shared with its sources.
pub(crate) struct Reactor {
    registry: Registry,
    table: Mutex<Table>,
    /// The size of the table, for reading without the lock.
    len: AtomicUsize,
    parker: Arc<Parker>,
    send_queue: OnceLock<Arc<SendQueue>>,
    #[cfg(windows)]
    keeps_polling: std::sync::atomic::AtomicBool,
}

#[derive(Default)]
struct Table {
    sources: Slab<Entry>,
    generation: usize,
    /// The sources that there have ever been, and their events.
    registered: Counter,
    events: Counter,
    waits_ended: bool,
    closed: bool,
}

struct Entry {
    token: Token,
    readiness: Arc<Readiness>,
    inbox: Option<Arc<Inbox>>,
}

/// A source that has no events.
#[cfg(windows)]
struct Silent;

#[cfg(windows)]
impl Source for Silent {
    fn register(&mut self, _: &mio::Registry, _: Token, _: mio::Interest) -> io::Result<()> {
        Ok(())
    }

    fn reregister(&mut self, _: &mio::Registry, _: Token, _: mio::Interest) -> io::Result<()> {
        Ok(())
    }

    fn deregister(&mut self, _: &mio::Registry) -> io::Result<()> {
        Ok(())
    }
}

impl Table {
    #[inline]
    fn find(&self, token: Token) -> Option<&Entry> {
        self.sources.get(token.0 & INDEX_MASK).filter(|entry| entry.token == token)
    }

    #[inline]
    fn dispatch(&self, event: SourceEvent, wakers: &mut Vec<Waker>) {
        if let Some(entry) = self.find(event.token) {
            self.events.add_if_unstable(1);
            entry.readiness.set(Ready::from_event(event), wakers);
        }
    }
}

impl Reactor {
    pub(crate) fn new(registry: Registry, parker: Arc<Parker>) -> Reactor {
        let (table, len) = (Mutex::default(), AtomicUsize::new(0));
        Reactor {
            registry,
            table,
            len,
            parker,
            send_queue: OnceLock::new(),
            #[cfg(windows)]
            keeps_polling: false.into(),
        }
    }

    /// Records `events`, and moves the wakers that they concern to `wakers` for the caller to wake.
    /// Runs no user code. Unknown and stale tokens are ignored.
    pub(crate) fn dispatch(&self, events: &mio::Events, wakers: &mut Vec<Waker>) {
        if let Some(queue) = self.send_queue() {
            queue.read_ahead(|inboxes| self.collect_inboxes(events, inboxes));
        }
        let table = self.table.lock();
        for event in events {
            table.dispatch(event.into(), wakers);
        }
    }

    /// Those of the streams that have plain bytes to read. An end, an error or urgent data is the task's.
    fn collect_inboxes(&self, events: &mio::Events, inboxes: &mut Vec<Arc<Inbox>>) {
        let table = self.table.lock();
        let events = events.iter().map(SourceEvent::from);
        let plain =
            events.filter(|&event| Ready::from_event(event) - Ready::WRITABLE == Ready::READABLE);
        inboxes.extend(plain.filter_map(|event| table.find(event.token)?.inbox.clone()));
    }

    /// Has the registered stream `token` read ahead.
    pub(crate) fn set_inbox(&self, token: Token, inbox: Arc<Inbox>) {
        self.table.lock().sources[token.0 & INDEX_MASK].inbox = Some(inbox);
    }

    /// As [`Self::dispatch`]. Returns whether the event was a source's.
    pub(crate) fn dispatch_one(&self, event: SourceEvent, wakers: &mut Vec<Waker>) -> bool {
        self.table.lock().dispatch(event, wakers);
        event.token.0 & INDEX_MASK < MAX_SOURCES
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    /// Has `set` report the poller's next event, by `number`.
    pub(crate) fn watch_in(&self, set: &PollerSet, number: usize) {
        set.arm(&self.registry, number, self.residents());
    }

    /// Where its streams defer their writes. `None` until one does.
    #[inline]
    pub(crate) fn send_queue(&self) -> Option<&Arc<SendQueue>> {
        self.send_queue.get()
    }

    pub(crate) fn send_queue_or(&self, make: impl FnOnce() -> Arc<SendQueue>) -> &Arc<SendQueue> {
        let _critical = Critical::enter();
        self.send_queue.get_or_init(make)
    }

    /// Whether the reactor can take sources.
    pub(crate) fn is_open(&self) -> bool {
        self.registry.is_open()
    }

    /// Makes it so if the process has descriptors to spare, and returns whether it is.
    pub(crate) fn try_open(&self) -> bool {
        self.registry.try_open()
    }

    /// The number of sources.
    pub(crate) fn residents(&self) -> usize {
        self.len.load(Relaxed)
    }

    /// How many sources have come, how many have gone, and how many events they have had.
    #[cfg(tokio_unstable)]
    pub(crate) fn counts(&self) -> [u64; 3] {
        let table = self.table.lock();
        let registered = table.registered.get();
        [registered, registered - table.sources.len() as u64, table.events.get()]
    }

    /// Whether the worker has to look at the poller, and wait there.
    #[inline]
    pub(crate) fn must_poll(&self) -> bool {
        self.len.load(Relaxed) > 0
    }

    /// Fails all later waits but those of destructors, and moves every waker to `wakers`.
    pub(crate) fn end_waits(&self, wakers: &mut Vec<Waker>) {
        let mut table = self.table.lock();
        if !std::mem::replace(&mut table.waits_ended, true) {
            table.sources.iter().for_each(|(_, entry)| entry.readiness.end_waits(wakers));
        }
    }

    /// Fails all later operations and registrations, and moves every waker to `wakers`.
    pub(crate) fn close(&self, wakers: &mut Vec<Waker>) {
        let mut table = self.table.lock();
        table.closed = true;
        for (_, entry) in &table.sources {
            entry.readiness.shut_down(wakers);
        }
    }

    /// Starts to report the events of `source` to `readiness`.
    pub(crate) fn register(
        &self,
        source: &mut dyn Source,
        interest: Interest,
        readiness: &Arc<Readiness>,
    ) -> io::Result<Token> {
        // The entry comes first, because another thread may receive an event at once.
        let token = self.insert(readiness)?;
        self.registry.register(source, token, interest.to_mio()).inspect_err(|_| {
            self.remove(token);
        })?;
        Ok(token)
    }

    /// Has the worker poll from now on, as if it had one more source that it never loses. It is
    /// a real registration, because the poller there counts its sources too.
    #[cfg(windows)]
    pub(crate) fn keep_polling(&self) -> io::Result<()> {
        if !self.keeps_polling.swap(true, Relaxed) {
            let readiness = Arc::new(Readiness::new(Ready::EMPTY));
            self.register(&mut Silent, Interest::READABLE, &readiness)?;
        }
        Ok(())
    }

    /// Undoes `register`. The token is released even if the OS reports an error.
    pub(crate) fn deregister(&self, source: &mut dyn Source, token: Token) -> io::Result<()> {
        self.remove(token);
        self.registry.deregister(source)
    }

    fn insert(&self, readiness: &Arc<Readiness>) -> io::Result<Token> {
        let mut table = self.table.lock();
        if table.closed {
            return Err(shut_down_error());
        }
        if table.waits_ended {
            readiness.end_waits(&mut Vec::new());
        }
        let index = table.sources.vacant_key();
        if index >= MAX_SOURCES {
            return Err(io::Error::other("too many I/O resources on one worker; close some"));
        }
        table.registered.add_if_unstable(1);
        table.generation = table.generation.wrapping_add(1);
        let token = Token(table.generation << INDEX_BITS | index);
        table.sources.insert(Entry { token, readiness: Arc::clone(readiness), inbox: None });
        self.len.store(table.sources.len(), Relaxed);
        if table.sources.len() == 1 {
            // An unpark may call the host of an event loop, which is user code.
            #[cfg(tokio_unstable)]
            drop(table);
            // A worker without sources may sleep where it sees no events.
            self.parker.unpark();
        }
        Ok(token)
    }

    fn remove(&self, token: Token) {
        let mut table = self.table.lock();
        let entry = table.sources.remove(token.0 & INDEX_MASK);
        self.len.store(table.sources.len(), Relaxed);
        drop(table);
        drop(entry);
    }
}
