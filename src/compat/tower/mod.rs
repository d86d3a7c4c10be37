//! Tower layers that put a route in a [`Class`](crate::task::Class), give it a deadline, and shed
//! its excess load. They fit axum, tonic, and any other service of `http` requests.
//!
//! | From the outside in | Does | Answers over HTTP | Over gRPC |
//! |---|---|---|---|
//! | [`ShedLayer`] | Refuses requests while the class has a standing queue | 503 | `UNAVAILABLE` |
//! | [`DeadlineLayer`] | Gives up on a handler, even one that never yields | 504 | `DEADLINE_EXCEEDED` |
//! | [`ClassLayer`] | Runs the handler in the class | | |
//!
//! Keep that order, so that neither a refusal nor a timeout waits in the class's queue. The layers
//! make those answers themselves, with an empty body, and so keep the inner service's error type.
//! A request counts as gRPC by its content type.
//!
//! The class and the deadline cover the future that the inner service returns, which in axum and
//! tonic is the whole handler. They cover neither what its `call` does before it returns that
//! future, nor a body that is streamed afterwards.
//!
//! # Examples
//!
//! ```
//! # #[cfg(feature = "axum")]
//! # unstall::runtime::Runtime::new().unwrap().block_on(async {
//! use std::time::Duration;
//!
//! use axum::{Router, routing::get};
//! use unstall::compat::tower::{ClassLayer, DeadlineLayer, ShedLayer};
//! use unstall::task::Class;
//!
//! let reports = Class::new("reports", 10);
//! let app: Router = Router::new()
//!     .route("/report", get(async || "a long report"))
//!     // In axum a layer wraps the routes and layers that were added before it.
//!     .layer(ClassLayer::new(reports.clone()))
//!     .layer(DeadlineLayer::new(Duration::from_secs(30)))
//!     .layer(ShedLayer::new(reports, Duration::from_millis(20)))
//!     .route("/health", get(async || "ok"));
//! # let request = http::Request::get("/report").body(String::new()).unwrap();
//! # let response = tower_service::Service::call(&mut { app }, request).await.unwrap();
//! # assert_eq!(response.status(), 200);
//! # });
//! ```

mod class;
mod deadline;
mod overload;
mod protocol;
mod shed;

pub use class::{ClassLayer, ClassService};
pub use deadline::{DeadlineFuture, DeadlineLayer, DeadlineService};
pub use shed::{ShedFuture, ShedLayer, ShedService};
