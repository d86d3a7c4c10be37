//! Windows named pipes.
//!
//! One [`NamedPipeServer`] serves one client. A server therefore creates the next instance of its
//! pipe before it hands on the one that has just been connected, so that clients always find one.
//!
//! # Examples
//!
//! ```
//! use unstall::io::{AsyncReadExt, AsyncWriteExt};
//! use unstall::net::windows::named_pipe::{ClientOptions, ServerOptions};
//!
//! # #[unstall::main]
//! # async fn main() -> std::io::Result<()> {
//! let name = r"\\.\pipe\unstall-example";
//! let mut server = ServerOptions::new().create(name)?;
//! let mut client = ClientOptions::new().open(name)?;
//! server.connect().await?;
//!
//! client.write_u8(7).await?;
//! assert_eq!(server.read_u8().await?, 7);
//! # Ok(())
//! # }
//! ```

mod client;
mod options;
mod server;

use std::io;
use std::os::windows::io::OwnedHandle;

pub use client::NamedPipeClient;
use mio::windows::NamedPipe;
pub use options::{ClientOptions, ServerOptions};
pub use server::NamedPipeServer;
use windows_sys::Win32::System::Pipes::{PIPE_SERVER_END, PIPE_TYPE_MESSAGE};

use crate::io::Ready;
use crate::net::evented::{Evented, READ_WRITE};
use crate::net::stream::{Framing, Stream};
use crate::sys::net::named_pipe as sys;

/// Whether a pipe keeps the boundaries between writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PipeMode {
    /// It carries a stream of bytes.
    Byte,
    /// Each write is one message.
    Message,
}

/// One of the two ends of a pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PipeEnd {
    /// The end that opened the pipe.
    Client,
    /// The end that created it.
    Server,
}

/// What Windows knows about a pipe.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PipeInfo {
    /// The mode in which the pipe was created.
    pub mode: PipeMode,
    /// The end that was asked.
    pub end: PipeEnd,
    /// How many instances may exist at once. 255 stands for any number.
    pub max_instances: u32,
    /// The size of the buffer for outgoing data, in bytes.
    pub out_buffer_size: u32,
    /// The size of the buffer for incoming data, in bytes.
    pub in_buffer_size: u32,
}

impl PipeInfo {
    fn of(pipe: &NamedPipe) -> io::Result<PipeInfo> {
        let sys::Info { flags, max_instances, out_buffer_size, in_buffer_size } = sys::info(pipe)?;
        let mode = if flags & PIPE_TYPE_MESSAGE == 0 { PipeMode::Byte } else { PipeMode::Message };
        let end = if flags & PIPE_SERVER_END == 0 { PipeEnd::Client } else { PipeEnd::Server };
        Ok(PipeInfo { mode, end, max_instances, out_buffer_size, in_buffer_size })
    }
}

/// Registers one end of a pipe with the current runtime, and panics if there is none.
#[track_caller]
fn register(handle: OwnedHandle) -> io::Result<Stream<NamedPipe>> {
    let io = Evented::new(sys::adopt(handle), READ_WRITE, Ready::EMPTY)?;
    // mio closes a dropped pipe only when a poll has brought the end of its last read and write.
    io.registration.reactor().keep_polling()?;
    Ok(Stream::new(io, Framing::Packets))
}
