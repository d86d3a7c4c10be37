//! Sockets, pipes and `AsyncFd`, on every kind of runtime.

#[path = "../support/mod.rs"]
mod support;

// Windows has no descriptors and no Unix sockets.
#[cfg(unix)]
mod async_fd;
mod fairness;
#[cfg(all(target_os = "linux", feature = "io-uring"))]
mod io_uring;
mod lifecycle;
#[cfg(windows)]
mod named_pipe;
#[cfg(unix)]
mod pipe;
mod tcp;
mod udp;
#[cfg(unix)]
mod unix;
mod wakers;

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use unstall::net::{TcpListener, TcpStream};

const ANY_PORT: &str = "127.0.0.1:0";

/// A client, and the server's end of its connection.
async fn connection() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind(ANY_PORT).await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    client.set_nodelay(true).unwrap();
    (client, listener.accept().await.unwrap().0)
}

/// Bytes in which a lost or repeated run shows.
fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8).collect()
}

/// Polls `future` once, with the current task's waker.
async fn is_pending(mut future: Pin<&mut impl Future>) -> bool {
    poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx).is_pending())).await
}

/// Spawns `future`, and returns when it has had to wait.
async fn spawn_waiting<F>(future: F) -> unstall::task::JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (waits, waiting) = unstall::sync::oneshot::channel();
    let task = unstall::spawn(async move {
        let mut future = std::pin::pin!(future);
        assert!(is_pending(future.as_mut()).await);
        waits.send(()).unwrap();
        future.await
    });
    waiting.await.unwrap();
    task
}
