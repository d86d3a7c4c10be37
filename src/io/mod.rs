//! Asynchronous I/O: the traits, their helpers, and readiness.
//!
//! The traits and helpers are tokio's own, which need no runtime. Any library that is written
//! against `tokio::io::AsyncRead` and `AsyncWrite` therefore accepts unstall's sockets.

// Without sockets there is nothing to register, but the driver still owns a reactor.
#![cfg_attr(not(feature = "net"), expect(dead_code))]

mod interest;
#[cfg(all(test, unstall_loom))]
mod models;
mod reactor;
mod readiness;
mod ready;
mod registration;
pub(crate) mod shut_down;
#[cfg(all(unix, feature = "net"))]
pub mod unix;

#[doc(no_inline)]
pub use std::io::{Error, ErrorKind, Result, SeekFrom};

pub use interest::Interest;
pub(crate) use reactor::Reactor;
#[cfg(feature = "net")]
pub(crate) use readiness::Direction;
pub use ready::Ready;
#[cfg(feature = "net")]
pub(crate) use registration::Registration;
pub use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncSeek, AsyncSeekExt, AsyncWrite,
    AsyncWriteExt, BufReader, BufStream, BufWriter, Chain, DuplexStream, Empty, Join, Lines,
    ReadBuf, ReadHalf, Repeat, SimplexStream, Sink, Split, Take, WriteHalf, copy,
    copy_bidirectional, copy_bidirectional_with_sizes, copy_buf, duplex, empty, join, repeat,
    simplex, sink, split,
};

// These run on the bridge's blocking threads, so they need the tokio context.
#[cfg(feature = "tokio-compat")]
pub use tokio::io::{Stderr, Stdin, Stdout, stderr, stdin, stdout};
