//! Giving a service a deadline.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::protocol::{Failure, Protocol};
use crate::task::futures::SpawnTimeout;
use crate::task::spawn_timeout;

/// Answers 504, or `DEADLINE_EXCEEDED`, for a handler that takes too long, even if it never yields.
///
/// Each request is a task, as with [`spawn_timeout`], so it sees no task-locals from outside the
/// layer. The task is aborted at the deadline, or when the response's future is dropped. A handler
/// that computes can ask [`is_cancelled`](crate::task::is_cancelled) and leave early.
///
/// # Panics
///
/// The service panics if it is called outside a runtime. Its future resumes a handler's panic.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use unstall::compat::tower::DeadlineLayer;
///
/// let layer = DeadlineLayer::new(Duration::from_millis(500));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct DeadlineLayer {
    limit: Duration,
}

impl DeadlineLayer {
    /// Makes a layer that allows each request `limit`, which includes its wait in a class's queue.
    pub fn new(limit: Duration) -> Self {
        Self { limit }
    }
}

impl<S> Layer<S> for DeadlineLayer {
    type Service = DeadlineService<S>;

    fn layer(&self, inner: S) -> DeadlineService<S> {
        DeadlineService { inner, limit: self.limit }
    }
}

/// A service inside a [`DeadlineLayer`].
#[derive(Clone, Debug)]
pub struct DeadlineService<S> {
    inner: S,
    limit: Duration,
}

impl<S, In, Out> Service<Request<In>> for DeadlineService<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
    S::Future: Send + 'static,
    S::Error: Send + 'static,
    Out: Default + Send + 'static,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = DeadlineFuture<Out, S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let protocol = Protocol::of(&request);
        DeadlineFuture { task: spawn_timeout(self.limit, self.inner.call(request)), protocol }
    }
}

pin_project! {
    /// The response of a [`DeadlineService`]. Dropping it aborts the handler.
    #[must_use = "dropping it aborts the handler"]
    pub struct DeadlineFuture<B, E> {
        #[pin]
        task: SpawnTimeout<Result<Response<B>, E>>,
        protocol: Protocol,
    }
}

impl<B: Default, E> Future for DeadlineFuture<B, E> {
    type Output = Result<Response<B>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let outcome = ready!(this.task.poll(cx));
        Poll::Ready(outcome.unwrap_or_else(|_| Ok(this.protocol.answer(Failure::TimedOut))))
    }
}

impl<B, E> fmt::Debug for DeadlineFuture<B, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadlineFuture").finish_non_exhaustive()
    }
}
