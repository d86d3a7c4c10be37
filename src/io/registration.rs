//! A source's place in a reactor, and the loops that retry an operation until it stops blocking.
//!
//! Every attempt spends a unit of budget, whatever its result. So neither a source that is always
//! ready nor an operation that always fails can keep a task from yielding.

use std::future::poll_fn;
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use mio::Token;
use mio::event::Source;

use crate::driver::batch::InboxOwner;
use crate::driver::io::{Direction, Interest, Reactor, Readiness, Ready, ReadyEvent};
use crate::raw_task::coop;
use crate::runtime::context;
use crate::sys::ring::Socket;
use crate::sys::socket_call;

/// Its owner must call [`deregister`](Self::deregister) once, before closing the source.
pub(crate) struct Registration {
    readiness: Arc<Readiness>,
    reactor: Arc<Reactor>,
    token: Token,
}

// No user code runs while the shared state is being changed.
impl UnwindSafe for Registration {}
impl RefUnwindSafe for Registration {}

impl Registration {
    /// Registers `source` with the current runtime, and panics if there is none. An operation that
    /// needs only `assumed` is tried before the first event.
    #[track_caller]
    pub(crate) fn new(
        source: &mut dyn Source,
        interest: Interest,
        assumed: Ready,
    ) -> io::Result<Registration> {
        Self::with_reactor(context::reactor(), source, interest, assumed)
    }

    pub(crate) fn with_reactor(
        reactor: Arc<Reactor>,
        source: &mut dyn Source,
        interest: Interest,
        assumed: Ready,
    ) -> io::Result<Registration> {
        let readiness = Arc::new(Readiness::new(assumed));
        let token = reactor.register(source, interest, &readiness)?;
        Ok(Registration { readiness, reactor, token })
    }

    pub(crate) fn reactor(&self) -> &Reactor {
        &self.reactor
    }

    /// Has the source, which is `socket`, read ahead.
    pub(crate) fn add_inbox(&self, socket: Socket) -> InboxOwner {
        let owner = InboxOwner::new(socket, self.readiness.clone());
        self.reactor.set_inbox(self.token, owner.inbox());
        owner
    }

    /// What is known to be ready.
    pub(crate) fn known(&self) -> Ready {
        self.readiness.next_event().all()
    }

    pub(crate) fn deregister(&self, source: &mut dyn Source) -> io::Result<()> {
        self.reactor.deregister(source, self.token)
    }

    /// As [`poll_ready`](Self::poll_ready), outside the budget.
    #[inline]
    pub(crate) fn poll_event(
        &self,
        waker: &Waker,
        direction: Direction,
    ) -> Poll<io::Result<ReadyEvent>> {
        self.readiness.poll(direction, waker)
    }

    /// Polls for readiness. Only the latest caller in each direction is woken.
    #[inline]
    pub(crate) fn poll_ready(
        &self,
        cx: &mut Context<'_>,
        direction: Direction,
    ) -> Poll<io::Result<ReadyEvent>> {
        let event = ready!(self.poll_event(cx.waker(), direction));
        ready!(coop::poll_proceed(cx)).made_progress();
        Poll::Ready(event)
    }

    /// Waits for readiness, beside any number of other tasks.
    pub(crate) async fn ready(&self, interest: Interest) -> io::Result<ReadyEvent> {
        let mut waiter = self.readiness.waiter(interest.mask());
        poll_fn(|cx| {
            let event = ready!(waiter.poll(cx.waker()));
            ready!(coop::poll_proceed(cx)).made_progress();
            Poll::Ready(event)
        })
        .await
    }

    /// Clears `ready`, unless an event has arrived since `seen`. That a direction is closed stays
    /// known, because no event would say so again.
    #[inline]
    pub(crate) fn clear(&self, seen: ReadyEvent, ready: Ready) {
        self.readiness.clear(seen, ready - Ready::READ_CLOSED - Ready::WRITE_CLOSED);
    }

    /// Records that a system call blocked after `seen`. That disproves "closed" too, which the OS
    /// also reports for a UDP socket with an error and for a FIFO between two writers.
    #[inline]
    pub(crate) fn refute(&self, seen: ReadyEvent) {
        self.readiness.clear(seen, seen.ready);
    }

    /// Retries the system call `call` until it does not block. It is given the event that it follows.
    #[inline]
    pub(crate) fn poll_call<R>(
        &self,
        cx: &mut Context<'_>,
        direction: Direction,
        mut call: impl FnMut(ReadyEvent) -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        loop {
            let event = ready!(self.poll_ready(cx, direction))?;
            match socket_call(|| call(event)) {
                Err(error) if would_block(&error) => self.refute(event),
                result => return Poll::Ready(result),
            }
        }
    }

    /// Retries the system call `call` until it does not block.
    pub(crate) async fn call<R>(
        &self,
        interest: Interest,
        mut call: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        loop {
            let event = self.ready(interest).await?;
            match socket_call(&mut call) {
                Err(error) if would_block(&error) => self.refute(event),
                result => return result,
            }
        }
    }

    /// Makes the system call `call` once, if the source is ready.
    pub(crate) fn try_call<R>(
        &self,
        interest: Interest,
        call: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        self.attempt(interest, || socket_call(call), |event| self.refute(event))
    }

    /// As [`call`](Self::call), for a user's function, whose `WouldBlock` may be made up.
    pub(crate) async fn async_io<R>(
        &self,
        interest: Interest,
        mut f: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        loop {
            let event = self.ready(interest).await?;
            match f() {
                Err(error) if would_block(&error) => self.clear(event, event.ready),
                result => return result,
            }
        }
    }

    /// As [`try_call`](Self::try_call), for a user's function.
    pub(crate) fn try_io<R>(
        &self,
        interest: Interest,
        f: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        self.attempt(interest, f, |event| self.clear(event, event.ready))
    }

    fn attempt<R>(
        &self,
        interest: Interest,
        operation: impl FnOnce() -> io::Result<R>,
        blocked: impl FnOnce(ReadyEvent),
    ) -> io::Result<R> {
        let Poll::Ready(event) = self.readiness.check(interest.mask())? else {
            return Err(io::ErrorKind::WouldBlock.into());
        };
        let result = operation();
        if result.as_ref().is_err_and(would_block) {
            blocked(event);
        }
        result
    }
}

#[inline]
fn would_block(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}
