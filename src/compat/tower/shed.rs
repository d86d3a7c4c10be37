//! Refusing requests while their class is overloaded.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use http::{Request, Response};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::overload::{Load, Rule};
use super::protocol::{Failure, Protocol};
use crate::runtime::Handle;
use crate::task::Class;

/// CoDel's own. It outlasts the bursts of random arrivals at handlers of some milliseconds.
const DEFAULT_INTERVAL: Duration = Duration::from_millis(100);

/// Answers 503, or `UNAVAILABLE`, without calling the inner service, while a class is overloaded.
///
/// The class is overloaded once its [queue delay](crate::runtime::ClassMetrics::queue_delay) has
/// stayed over a target for an [interval](Self::interval), and until it has stayed under the target
/// for as long. Meanwhile each request that finds the delay over the target is refused, and counted
/// in the class's [refusals](crate::runtime::ClassMetrics::refusals). So a burst that drains within
/// an interval is served in full.
///
/// Clones of the layer, and the services that they make, share that state. A service is ready when
/// its inner one is.
///
/// # Panics
///
/// The service panics if it is called outside a runtime.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use unstall::compat::tower::ShedLayer;
/// use unstall::task::Class;
///
/// let layer = ShedLayer::new(Class::new("exports", 10), Duration::from_millis(200))
///     .interval(Duration::from_secs(2));
/// ```
#[derive(Clone, Debug)]
pub struct ShedLayer {
    class: Class,
    rule: Rule,
    load: Arc<Mutex<Load>>,
}

impl ShedLayer {
    /// Makes a layer that watches `class`. A [`ClassLayer`](super::ClassLayer) inside it has to put
    /// the requests there.
    ///
    /// About the time of one request is a good `target`. Under *n* times the capacity, a request
    /// that is let in may wait for *n* times the target.
    pub fn new(class: Class, target: Duration) -> Self {
        Self { class, rule: Rule { target, interval: DEFAULT_INTERVAL }, load: Arc::default() }
    }

    /// Sets how long a burst may last. The default is 100 ms, and with zero none is tolerated.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self { rule: Rule { interval, ..self.rule }, load: Arc::default(), ..self }
    }

    fn refuses(&self, handle: &Handle) -> bool {
        let delay = handle.metrics().class(&self.class).queue_delay();
        let mut load = self.load.lock().unwrap_or_else(PoisonError::into_inner);
        let (next, refuses) = self.rule.judge(*load, Instant::now(), delay);
        *load = next;
        refuses
    }
}

impl<S> Layer<S> for ShedLayer {
    type Service = ShedService<S>;

    fn layer(&self, inner: S) -> ShedService<S> {
        ShedService { inner, layer: self.clone() }
    }
}

/// A service inside a [`ShedLayer`].
#[derive(Clone, Debug)]
pub struct ShedService<S> {
    inner: S,
    layer: ShedLayer,
}

impl<S, In, Out> Service<Request<In>> for ShedService<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
    Out: Default,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = ShedFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let handle = Handle::current();
        let verdict = if self.layer.refuses(&handle) {
            handle.count_refusal(&self.layer.class);
            Verdict::Refused { protocol: Protocol::of(&request) }
        } else {
            Verdict::Admitted { future: self.inner.call(request) }
        };
        ShedFuture { verdict }
    }
}

pin_project! {
    /// The response of a [`ShedService`].
    #[must_use = "futures do nothing unless you `.await` or poll them"]
    pub struct ShedFuture<F> {
        #[pin]
        verdict: Verdict<F>,
    }
}

pin_project! {
    #[project = PinnedVerdict]
    enum Verdict<F> {
        Admitted { #[pin] future: F },
        Refused { protocol: Protocol },
    }
}

impl<F, B, E> Future for ShedFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
    B: Default,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        match self.project().verdict.project() {
            PinnedVerdict::Admitted { future } => future.poll(cx),
            PinnedVerdict::Refused { protocol } => {
                Poll::Ready(Ok(protocol.answer(Failure::Overloaded)))
            }
        }
    }
}

impl<F> fmt::Debug for ShedFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let refused = matches!(self.verdict, Verdict::Refused { .. });
        f.debug_struct("ShedFuture").field("refused", &refused).finish_non_exhaustive()
    }
}
