//! The builder's part in event loops.

use std::io;
use std::sync::Arc;

use super::{EventLoop, LocalEventLoop};
use crate::local::Host;
use crate::runtime::{Builder, LocalOptions, Runtime, RuntimeFlavor, assemble};

/// Event loops, which need `--cfg tokio_unstable`. [Their module](super) has an example.
impl Builder {
    /// Makes a runtime that another event loop drives.
    ///
    /// # Errors
    /// As [`build`](Self::build).
    ///
    /// # Panics
    /// If the builder is for a multi-threaded runtime.
    #[track_caller]
    pub fn build_event_loop(&mut self) -> io::Result<EventLoop> {
        self.expect_one_thread();
        let mut runtime = assemble::runtime(self)?;
        Ok(EventLoop { host: self.host_of(&mut runtime), runtime })
    }

    /// Makes a runtime that another event loop drives, and whose tasks need not be `Send`.
    ///
    /// # Errors
    /// As [`build_local`](Self::build_local).
    ///
    /// # Panics
    /// If the builder is for a multi-threaded runtime.
    #[track_caller]
    pub fn build_local_event_loop(&mut self, options: LocalOptions) -> io::Result<LocalEventLoop> {
        let LocalOptions {} = options;
        self.expect_one_thread();
        let mut runtime = assemble::local_runtime(self)?;
        Ok(LocalEventLoop { host: self.host_of(&mut runtime.runtime), runtime })
    }

    /// Sets the function that asks an event loop's host for a turn.
    ///
    /// The first spawn, wake or unpark between two turns calls it, as does a new timer that is earlier
    /// than all others. It may be called for nothing. It is not called for what happens during a turn,
    /// for a timer that is due, or for a socket that is ready.
    ///
    /// It runs inside the call that caused it, on that thread. So it should only post a message to the
    /// host: it must not use the runtime, nor take a lock that the waker may hold. A panic in it goes
    /// no further.
    ///
    /// # Panics
    /// [`build`](Self::build) and [`build_local`](Self::build_local) panic once this is set.
    pub fn on_work_available<F>(&mut self, f: F) -> &mut Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.on_work_available = Some(Arc::new(f));
        self
    }

    fn host_of(&self, runtime: &mut Runtime) -> Host {
        let event_loop = runtime.event_loop.as_mut().expect("it was built with one thread");
        Host::new(event_loop.get_mut(), self.on_work_available.clone())
    }

    #[track_caller]
    fn expect_one_thread(&self) {
        assert!(
            self.flavor == RuntimeFlavor::CurrentThread,
            "an event loop has one thread; begin with `Builder::new_current_thread`"
        );
    }

    #[track_caller]
    pub(in crate::runtime) fn expect_no_host(&self) {
        assert!(
            self.on_work_available.is_none(),
            "only an event loop calls `on_work_available`; use `build_event_loop` or \
             `build_local_event_loop`"
        );
    }
}
