//! Carries Unix signals from the handler to the listeners.
//!
//! Each runtime on which somebody has waited for a signal polls the process's signal socket. The waker
//! that it finds there is no task but a [`Dispatcher`], which drains the socket and wakes the listeners
//! of all runtimes. So it does not matter which runtime reads it first.

use std::ffi::c_int;
use std::sync::{Arc, LazyLock};
use std::task::{Poll, Wake, Waker};
use std::{io, ptr};

use mio::unix::SourceFd;

use super::listener::{SLOTS, Slot};
use crate::io::{Direction, Interest, Ready, Registration};
use crate::primitive::Mutex;
use crate::runtime::{Handle, context};
use crate::sys::signal::{self, SignalSocket};

/// The runtimes that have a dispatcher.
static ATTACHED: LazyLock<Mutex<Vec<usize>>> = LazyLock::new(Mutex::default);

/// Kept alive by its own waker in the reactor, until the runtime shuts down.
struct Dispatcher {
    socket: &'static SignalSocket,
    registration: Registration,
    runtime: usize,
}

pub(super) fn install(signal: c_int, slot: &'static Slot) -> io::Result<()> {
    signal::install(signal, &slot.count)
}

/// Makes sure that the current runtime has a dispatcher. Panics if there is no current runtime.
#[track_caller]
pub(super) fn attach() -> io::Result<()> {
    attach_to(&context::current())
}

/// Called by a listener that has to wait. It may have moved, and its first runtime may be gone.
pub(super) fn follow() {
    if let Ok(handle) = Handle::try_current() {
        // A poll cannot report this failure, and the dispatcher of another runtime serves as well.
        let _ = attach_to(&handle);
    }
}

fn attach_to(handle: &Handle) -> io::Result<()> {
    // Each runtime has a clock of its own, which outlives its dispatcher.
    let runtime = ptr::from_ref(handle.clock()).addr();
    let mut attached = ATTACHED.lock();
    if attached.contains(&runtime) {
        return Ok(());
    }
    let socket = SignalSocket::get()?;
    let (reactor, source) = (handle.reactor().clone(), &mut SourceFd(&socket.fd()));
    let registration =
        Registration::with_reactor(reactor, source, Interest::READABLE, Ready::EMPTY)?;
    attached.push(runtime);
    drop(attached);
    Arc::new(Dispatcher { socket, registration, runtime }).wake();
    Ok(())
}

impl Wake for Dispatcher {
    fn wake(self: Arc<Self>) {
        let waker = Waker::from(self.clone());
        while let Poll::Ready(event) = self.registration.poll_event(&waker, Direction::Read) {
            let Ok(event) = event else {
                return ATTACHED.lock().retain(|&runtime| runtime != self.runtime);
            };
            self.socket.drain();
            self.registration.refute(event);
            for slot in SLOTS.iter() {
                slot.announce();
            }
        }
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        let _ = self.registration.deregister(&mut SourceFd(&self.socket.fd()));
    }
}
