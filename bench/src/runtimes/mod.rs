//! What a workload may ask of a runtime, and the adapters that supply it.
//!
//! Workloads are generic over these traits, so each is compiled once per runtime with no boxing
//! and no dynamic dispatch.

#[cfg(target_os = "linux")]
pub mod compio;
pub mod go;
#[cfg(target_os = "linux")]
pub mod monoio;
#[cfg(target_os = "linux")]
pub mod nexus;
pub mod smol;
pub mod tokio_api;

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite};

/// The bytes in a slab slot, for both runtimes that have a slab.
pub const SLAB_SLOT_BYTES: usize = 256;
/// Room for several batches, because a runtime may free slots a cycle late.
pub const SLAB_SLOTS: usize = 4096;

/// A multi-threaded runtime. The functions without `self` are called from its tasks.
pub trait Runtime: 'static {
    type Task<T: Send + 'static>: Future<Output = T> + Send + 'static;
    type Sender: Send + Sync + 'static;
    type Receiver: Send + 'static;
    type Stream: Send + 'static;

    fn block_on<F: Future>(&self, future: F) -> F::Output;
    fn spawn_remote<F>(&self, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send> + Send + 'static;

    /// Runs `future` as a task, so that the calling thread does none of the work.
    fn run<F: Future<Output: Send> + Send + 'static>(&self, future: F) -> F::Output {
        self.block_on(self.spawn_remote(future))
    }

    fn spawn<F: Future<Output: Send> + Send + 'static>(future: F) -> Self::Task<F::Output>;
    fn detach<T: Send + 'static>(task: Self::Task<T>);
    fn yield_now() -> impl Future<Output = ()> + Send;
    fn sleep(duration: Duration) -> impl Future<Output: Send> + Send;
    fn timeout<F>(limit: Duration, future: F) -> impl Future<Output = Option<F::Output>> + Send
    where
        F: Future + Send;

    fn channel(capacity: usize) -> (Self::Sender, Self::Receiver);
    fn send(sender: &Self::Sender, value: u64) -> impl Future<Output = ()> + Send;
    fn recv(receiver: &mut Self::Receiver) -> impl Future<Output = Option<u64>> + Send;

    fn stream(socket: TcpStream) -> io::Result<Self::Stream>;
    fn read(
        stream: &mut Self::Stream,
        buffer: &mut [u8],
    ) -> impl Future<Output = io::Result<usize>> + Send;
    fn write_all(
        stream: &mut Self::Stream,
        bytes: &[u8],
    ) -> impl Future<Output = io::Result<()>> + Send;
}

/// A multi-threaded runtime that also has a blocking pool and can carry hyper.
pub trait Server: Runtime<Stream: AsyncRead + AsyncWrite + Unpin> {
    type Listener: Send + Sync + 'static;
    type HyperIo: hyper::rt::Read + hyper::rt::Write + Unpin + Send + 'static;

    fn spawn_blocking(work: impl FnOnce() + Send + 'static) -> Self::Task<()>;
    fn block_in_place(work: impl FnOnce());
    fn abort(task: &Self::Task<()>);
    /// Waits for a task that may have been aborted.
    fn ended(task: Self::Task<()>) -> impl Future<Output = ()>;
    fn listener(socket: TcpListener) -> io::Result<Self::Listener>;
    fn accept(listener: &Self::Listener) -> impl Future<Output = io::Result<Self::Stream>> + Send;
    fn connect(address: SocketAddr) -> impl Future<Output = io::Result<Self::Stream>> + Send;
    fn for_hyper(stream: Self::Stream) -> io::Result<Self::HyperIo>;
    /// Calls `tick` from an `interval`, for ever.
    fn every(start: Instant, period: Duration, tick: fn()) -> impl Future<Output = ()> + Send;
}

/// A multi-threaded runtime that can keep sorts of work apart.
pub trait Classes: Runtime {
    type Class;

    /// Makes a class that will compete with work of the weight `rival`.
    fn class(&self, name: &str, weight: u32, rival: u32) -> io::Result<Self::Class>;
    fn spawn_in<F>(&self, class: &Self::Class, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send> + Send + 'static;
}

/// A single-threaded runtime. Buffers are passed by value, as completion-based I/O needs.
pub trait Local: 'static {
    type Task<T: 'static>: Future<Output = T> + 'static;
    type Stream: 'static;

    /// Builds the runtime and drives `future` on it, parking when idle.
    fn block_on<F: Future + 'static>(future: F) -> io::Result<F::Output>;
    fn spawn<F: Future + 'static>(future: F) -> Self::Task<F::Output>;

    fn stream(socket: TcpStream) -> io::Result<Self::Stream>;
    async fn read(stream: &mut Self::Stream, buffer: Box<[u8]>) -> (io::Result<usize>, Box<[u8]>);
    async fn write_all(stream: &mut Self::Stream, bytes: Box<[u8]>) -> (io::Result<()>, Box<[u8]>);
}

/// A single-threaded runtime that other threads can wake, through its own channel.
pub trait Wakeable: Local {
    type Sender: Send + 'static;
    type Receiver: 'static;

    fn channel(capacity: usize) -> (Self::Sender, Self::Receiver);
    /// Returns whether the channel took the value.
    fn try_send(sender: &mut Self::Sender, value: Instant) -> bool;
    async fn recv(receiver: &mut Self::Receiver) -> Option<Instant>;
}

/// A single-threaded runtime with slab tasks and busy polling.
pub trait LowLatency: Wakeable {
    /// As [`Local::block_on`], on a runtime with a bounded slab.
    fn block_on_with_slab<F: Future + 'static>(future: F) -> io::Result<F::Output>;
    /// As [`Local::block_on`], spinning when idle.
    fn block_on_busy<F: Future + 'static>(future: F) -> io::Result<F::Output>;
    fn spawn_slab<F: Future + 'static>(future: F) -> Self::Task<F::Output>;
}

/// A join handle whose error is a failure of the workload.
#[derive(Debug)]
pub struct Joined<H>(H);

impl<H, T, E> Future for Joined<H>
where
    H: Future<Output = Result<T, E>> + Unpin,
    E: std::fmt::Debug,
{
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        Pin::new(&mut self.0).poll(cx).map(|result| result.expect("a task did not finish"))
    }
}
