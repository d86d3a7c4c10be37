//! Running a service in a class.

use std::task::{Context, Poll};

use tower_layer::Layer;
use tower_service::Service;

use crate::task::Class;
use crate::task::futures::Scope;

/// Handles each request in a class, as [`Class::scope`] does.
///
/// Only the handler is in the class, so other routes on the same connection are not.
///
/// # Examples
///
/// ```
/// use unstall::compat::tower::ClassLayer;
/// use unstall::task::Class;
///
/// let layer = ClassLayer::new(Class::new("reports", 10));
/// ```
#[derive(Clone, Debug)]
pub struct ClassLayer {
    class: Class,
}

impl ClassLayer {
    /// Makes a layer that handles requests in `class`.
    pub fn new(class: Class) -> Self {
        Self { class }
    }
}

impl<S> Layer<S> for ClassLayer {
    type Service = ClassService<S>;

    fn layer(&self, inner: S) -> ClassService<S> {
        ClassService { inner, class: self.class.clone() }
    }
}

/// A service inside a [`ClassLayer`].
#[derive(Clone, Debug)]
pub struct ClassService<S> {
    inner: S,
    class: Class,
}

impl<S: Service<R>, R> Service<R> for ClassService<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = Scope<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: R) -> Self::Future {
        self.class.scope(self.inner.call(request))
    }
}
