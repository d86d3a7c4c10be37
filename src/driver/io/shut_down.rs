//! The error of an I/O resource that has outlived its runtime.

use std::{error, fmt, io};

#[derive(Debug)]
struct RuntimeShutDown;

impl fmt::Display for RuntimeShutDown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "the unstall runtime that this I/O resource belongs to has shut down; \
             keep that runtime alive, or create the resource on the runtime that uses it",
        )
    }
}

impl error::Error for RuntimeShutDown {}

#[cold]
pub(crate) fn shut_down_error() -> io::Error {
    io::Error::other(RuntimeShutDown)
}

/// Returns whether `err` says that a socket, pipe or other I/O resource was used or created after
/// its runtime had shut down. Retrying such an operation never helps.
///
/// It recognises tokio's error too, which files, standard I/O and child processes give.
pub fn is_rt_shutdown_err(err: &io::Error) -> bool {
    // tokio's function of this name compares the message too, but it is new in 1.50.
    const TOKIOS: &str = "A Tokio 1.x context was found, but it is being shutdown.";
    err.get_ref().is_some_and(|cause| {
        let is_plain = err.kind() == io::ErrorKind::Other && cause.source().is_none();
        cause.is::<RuntimeShutDown>() || is_plain && cause.to_string() == TOKIOS
    })
}
