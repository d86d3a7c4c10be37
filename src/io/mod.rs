//! Asynchronous I/O: the traits, their helpers, and readiness.
//!
//! The traits and helpers are tokio's own, which need no runtime. Any library that is written
//! against `tokio::io::AsyncRead` and `AsyncWrite` therefore accepts unstall's sockets.

#[cfg(feature = "net")]
mod registration;
#[cfg(all(unix, feature = "net"))]
pub mod unix;

#[doc(no_inline)]
pub use std::io::{Error, ErrorKind, Result, SeekFrom};

#[cfg(feature = "net")]
pub(crate) use crate::driver::io::Direction;
pub use crate::driver::io::{Interest, Ready};
#[cfg(feature = "net")]
pub(crate) use registration::Registration;
// A glob, because which names there are depends on tokio's version: 1.47 has no `Chain`.
pub use tokio::io::*;

// These hide the names in it that would need a tokio runtime.
#[allow(hidden_glob_reexports)]
mod bsd {}
#[cfg(not(all(unix, feature = "net")))]
#[allow(hidden_glob_reexports)]
mod unix {}
#[cfg(not(feature = "tokio-compat"))]
#[allow(hidden_glob_reexports, unused_imports)]
use std::io::{Stderr, Stdin, Stdout, stderr, stdin, stdout};
