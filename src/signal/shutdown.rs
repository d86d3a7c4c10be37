//! One future for every way of asking a process to end.

use std::pin::Pin;
use std::sync::LazyLock;
use std::task::{Context, Poll};

use super::{Listener, delivery};
use crate::primitive::Mutex;
use crate::sys::signal::SHUTDOWN;

/// Never polled, so a copy reports every signal since the first call.
static SINCE_FIRST_CALL: LazyLock<Mutex<Vec<Listener>>> = LazyLock::new(Mutex::default);

/// Waits until the process is asked to end: by `SIGINT` or `SIGTERM` on Unix, and on Windows by
/// Ctrl-C, Ctrl-Break, the closing of the console or a system shutdown.
///
/// From the first call on, those signals no longer end the process, and they are remembered: every
/// one of these futures completes, also one that is made afterwards. There may be any number, on
/// any runtimes. It is cancel safe, and can be called before there is a runtime.
///
/// The [module](crate::signal) has an example.
///
/// # Panics
///
/// If the OS refuses the handlers or their descriptors. A later call tries again. On Unix the future
/// also panics if it is first polled outside a runtime.
#[track_caller]
pub fn shutdown_signal() -> ShutdownSignal {
    match listeners() {
        Ok(listeners) => ShutdownSignal { listeners, attached: false },
        Err(error) => refused(&error),
    }
}

/// After a failure, the next call goes on with the signals that are missing.
fn listeners() -> std::io::Result<Vec<Listener>> {
    let mut listeners = SINCE_FIRST_CALL.lock();
    for signal in SHUTDOWN.into_iter().skip(listeners.len()) {
        listeners.push(Listener::detached(signal)?);
    }
    Ok(listeners.clone())
}

#[track_caller]
fn refused(error: &std::io::Error) -> ! {
    panic!("unstall cannot listen for shutdown signals: {error}")
}

/// The future of [`shutdown_signal`].
#[derive(Debug)]
#[must_use = "futures do nothing unless polled"]
pub struct ShutdownSignal {
    /// Empty once a signal has come.
    listeners: Vec<Listener>,
    attached: bool,
}

impl Future for ShutdownSignal {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.listeners.iter_mut().any(|listener| listener.poll(cx).is_ready()) {
            self.listeners.clear();
        }
        if self.listeners.is_empty() {
            return Poll::Ready(());
        }
        if !self.attached {
            delivery::attach().unwrap_or_else(|error| refused(&error));
            self.attached = true;
        }
        Poll::Pending
    }
}
