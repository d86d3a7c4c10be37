//! unstall and tokio. They have the same API, so one text adapts both.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use unstall::runtime::{IoDriver, Preemption};

use super::{
    Classes, Joined, Local, LowLatency, Runtime, SLAB_SLOT_BYTES, SLAB_SLOTS, Server, Wakeable,
};

macro_rules! adapt {
    ($krate:ident, $multi:ident, $local:ident, $hyper_io:ty) => {
        #[derive(Debug)]
        pub struct $multi($krate::runtime::Runtime);

        impl $multi {
            pub fn new(workers: usize) -> io::Result<Self> {
                Self::builder(workers).build().map(Self)
            }

            fn builder(workers: usize) -> $krate::runtime::Builder {
                let mut builder = $krate::runtime::Builder::new_multi_thread();
                builder.worker_threads(workers).enable_all();
                builder
            }
        }

        impl Runtime for $multi {
            type Task<T: Send + 'static> = Joined<$krate::task::JoinHandle<T>>;
            type Sender = $krate::sync::mpsc::Sender<u64>;
            type Receiver = $krate::sync::mpsc::Receiver<u64>;
            type Stream = $krate::net::TcpStream;

            fn block_on<F: Future>(&self, future: F) -> F::Output {
                self.0.block_on(future)
            }

            fn spawn_remote<F>(&self, future: F) -> Self::Task<F::Output>
            where
                F: Future<Output: Send> + Send + 'static,
            {
                Joined(self.0.spawn(future))
            }

            fn spawn<F: Future<Output: Send> + Send + 'static>(future: F) -> Self::Task<F::Output> {
                Joined($krate::spawn(future))
            }

            fn detach<T: Send + 'static>(task: Self::Task<T>) {
                drop(task);
            }

            fn yield_now() -> impl Future<Output = ()> + Send {
                $krate::task::yield_now()
            }

            fn sleep(duration: Duration) -> impl Future<Output: Send> + Send {
                $krate::time::sleep(duration)
            }

            async fn timeout<F: Future + Send>(limit: Duration, future: F) -> Option<F::Output> {
                $krate::time::timeout(limit, future).await.ok()
            }

            fn channel(capacity: usize) -> (Self::Sender, Self::Receiver) {
                $krate::sync::mpsc::channel(capacity)
            }

            async fn send(sender: &Self::Sender, value: u64) {
                sender.send(value).await.expect("the receiver is gone");
            }

            fn recv(receiver: &mut Self::Receiver) -> impl Future<Output = Option<u64>> + Send {
                receiver.recv()
            }

            fn stream(socket: TcpStream) -> io::Result<Self::Stream> {
                socket.set_nonblocking(true)?;
                $krate::net::TcpStream::from_std(socket)
            }

            async fn read(stream: &mut Self::Stream, buffer: &mut [u8]) -> io::Result<usize> {
                stream.read(buffer).await
            }

            async fn write_all(stream: &mut Self::Stream, bytes: &[u8]) -> io::Result<()> {
                stream.write_all(bytes).await
            }
        }

        impl Server for $multi {
            type Listener = $krate::net::TcpListener;
            type HyperIo = $hyper_io;

            fn spawn_blocking(work: impl FnOnce() + Send + 'static) -> Self::Task<()> {
                Joined($krate::task::spawn_blocking(work))
            }

            fn block_in_place(work: impl FnOnce()) {
                $krate::task::block_in_place(work);
            }

            fn abort(task: &Self::Task<()>) {
                task.0.abort();
            }

            async fn ended(task: Self::Task<()>) {
                assert!(!task.0.await.is_err_and(|error| error.is_panic()), "a task panicked");
            }

            fn listener(socket: TcpListener) -> io::Result<Self::Listener> {
                socket.set_nonblocking(true)?;
                $krate::net::TcpListener::from_std(socket)
            }

            async fn accept(listener: &Self::Listener) -> io::Result<Self::Stream> {
                Ok(listener.accept().await?.0)
            }

            async fn connect(address: SocketAddr) -> io::Result<Self::Stream> {
                $krate::net::TcpStream::connect(address).await
            }

            async fn every(start: Instant, period: Duration, tick: fn()) {
                let mut interval = $krate::time::interval_at(start.into(), period);
                loop {
                    interval.tick().await;
                    tick();
                }
            }

            fn for_hyper(stream: Self::Stream) -> io::Result<Self::HyperIo> {
                stream.set_nodelay(true)?;
                Ok(<$hyper_io>::new(stream))
            }
        }

        #[derive(Debug)]
        pub struct $local;

        impl $local {
            fn builder() -> $krate::runtime::Builder {
                let mut builder = $krate::runtime::Builder::new_current_thread();
                builder.enable_all();
                builder
            }
        }

        impl Local for $local {
            type Task<T: 'static> = Joined<$krate::task::JoinHandle<T>>;
            type Stream = $krate::net::TcpStream;

            fn block_on<F: Future + 'static>(future: F) -> io::Result<F::Output> {
                Ok(Self::builder().build_local(Default::default())?.block_on(future))
            }

            fn spawn<F: Future + 'static>(future: F) -> Self::Task<F::Output> {
                Joined($krate::task::spawn_local(future))
            }

            fn stream(socket: TcpStream) -> io::Result<Self::Stream> {
                <$multi>::stream(socket)
            }

            async fn read(
                stream: &mut Self::Stream,
                mut buffer: Box<[u8]>,
            ) -> (io::Result<usize>, Box<[u8]>) {
                (stream.read(&mut buffer).await, buffer)
            }

            async fn write_all(
                stream: &mut Self::Stream,
                bytes: Box<[u8]>,
            ) -> (io::Result<()>, Box<[u8]>) {
                (stream.write_all(&bytes).await, bytes)
            }
        }
    };
}

adapt!(tokio, Tokio, TokioLocal, hyper_util::rt::TokioIo<tokio::net::TcpStream>);
adapt!(unstall, Unstall, UnstallLocal, unstall::compat::hyper::Io<unstall::net::TcpStream>);

impl Tokio {
    #[cfg(tokio_unstable)]
    pub fn with_eager_handoff(workers: usize) -> io::Result<Self> {
        Self::builder(workers).enable_eager_driver_handoff().build().map(Self)
    }

    pub fn with_bounded_blocking(workers: usize) -> io::Result<Self> {
        Self::builder(workers).max_blocking_threads(workers).build().map(Self)
    }
}

impl Unstall {
    pub fn with_preemption(workers: usize, preemption: Preemption) -> io::Result<Self> {
        Self::builder(workers).preemption(preemption).build().map(Self)
    }

    pub fn without_hints(workers: usize) -> io::Result<Self> {
        Self::builder(workers).scheduler_hints(false).build().map(Self)
    }

    pub fn on_io_uring(workers: usize) -> io::Result<Self> {
        Self::builder(workers).io_driver(IoDriver::RequireIoUring).build().map(Self)
    }
}

/// A class is a runtime of its own, at the lowest priority if it is the lighter one.
impl Classes for Tokio {
    type Class = &'static tokio::runtime::Runtime;

    fn class(&self, _: &str, weight: u32, rival: u32) -> io::Result<Self::Class> {
        let mut builder = Self::builder(self.0.metrics().num_workers());
        if weight < rival {
            builder.on_thread_start(lower_priority);
        }
        builder.build().map(crate::workloads::keep)
    }

    fn spawn_in<F>(&self, class: &Self::Class, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        Joined(class.spawn(future))
    }
}

#[cfg(target_os = "linux")]
fn lower_priority() {
    // SAFETY: the call takes only integers. On Linux it applies to the calling thread alone.
    let failed = unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 19) != 0 };
    assert!(!failed, "a thread cannot go to nice 19: {}", io::Error::last_os_error());
}

#[cfg(not(target_os = "linux"))]
fn lower_priority() {
    panic!("only Linux has a nice value for each thread");
}

impl Classes for Unstall {
    type Class = unstall::task::Class;

    fn class(&self, name: &str, weight: u32, _: u32) -> io::Result<Self::Class> {
        Ok(Self::Class::new(name, weight))
    }

    fn spawn_in<F>(&self, class: &Self::Class, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let _context = self.0.enter();
        Joined(class.spawn(future))
    }
}

impl UnstallLocal {
    pub fn block_on_io_uring<F: Future>(future: F) -> io::Result<F::Output> {
        let mut builder = Self::builder();
        builder.io_driver(IoDriver::RequireIoUring);
        Ok(builder.build_local(Default::default())?.block_on(future))
    }
}

impl Wakeable for TokioLocal {
    type Sender = tokio::sync::mpsc::Sender<Instant>;
    type Receiver = tokio::sync::mpsc::Receiver<Instant>;

    fn channel(capacity: usize) -> (Self::Sender, Self::Receiver) {
        tokio::sync::mpsc::channel(capacity)
    }

    fn try_send(sender: &mut Self::Sender, value: Instant) -> bool {
        sender.try_send(value).is_ok()
    }

    async fn recv(receiver: &mut Self::Receiver) -> Option<Instant> {
        receiver.recv().await
    }
}

impl Wakeable for UnstallLocal {
    type Sender = unstall::channel::spsc::Sender<Instant>;
    type Receiver = unstall::channel::spsc::Receiver<Instant>;

    fn channel(capacity: usize) -> (Self::Sender, Self::Receiver) {
        unstall::channel::spsc::channel(capacity)
    }

    fn try_send(sender: &mut Self::Sender, value: Instant) -> bool {
        sender.try_send(value).is_ok()
    }

    async fn recv(receiver: &mut Self::Receiver) -> Option<Instant> {
        receiver.recv().await
    }
}

impl LowLatency for UnstallLocal {
    fn block_on_with_slab<F: Future + 'static>(future: F) -> io::Result<F::Output> {
        let mut builder = Self::builder();
        builder.slab_bounded(SLAB_SLOT_BYTES, SLAB_SLOTS);
        Ok(builder.build_local(Default::default())?.block_on(future))
    }

    fn block_on_busy<F: Future + 'static>(future: F) -> io::Result<F::Output> {
        Ok(Self::builder().build_local(Default::default())?.block_on_busy(future))
    }

    fn spawn_slab<F: Future + 'static>(future: F) -> Self::Task<F::Output> {
        Joined(unstall::task::spawn_slab(future))
    }
}
