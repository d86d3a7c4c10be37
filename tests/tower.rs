//! The tower layers, around services that are called with no server between.

#![cfg(feature = "tower")]

#[path = "support/mod.rs"]
mod support;

use std::future::{Ready, pending, ready};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use http::{Request, Response};
use support::{Counter, FOREVER, Flag, ms, on_all, on_preempting, run_on_all, wait_until};
use tower_layer::Layer;
use tower_service::Service;
use unstall::compat::tower::{ClassLayer, DeadlineLayer, ShedLayer};
use unstall::task::{self, Class};

type Answer = Result<Response<String>, &'static str>;

/// A service that is always ready.
#[derive(Clone)]
struct Handler<F>(F);

impl<F: FnMut() -> A, A: Future<Output = Answer>> Service<Request<()>> for Handler<F> {
    type Response = Response<String>;
    type Error = &'static str;
    type Future = A;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Request<()>) -> A {
        self.0()
    }
}

fn served() -> Answer {
    Ok(Response::new("served".into()))
}

fn request(content_type: &str) -> Request<()> {
    Request::builder().header("content-type", content_type).body(()).unwrap()
}

fn plain() -> Request<()> {
    Request::new(())
}

/// All three layers, with limits that nothing reaches.
fn lenient() -> (ShedLayer, DeadlineLayer, ClassLayer) {
    let class = Class::new("lenient", 10);
    (ShedLayer::new(class.clone(), FOREVER), DeadlineLayer::new(FOREVER), ClassLayer::new(class))
}

#[test]
fn answers_and_errors_pass_through() {
    run_on_all(|| async {
        let answer = lenient().layer(Handler(|| ready(served()))).call(plain());
        assert_eq!(answer.await.unwrap().body(), "served");
        let answer = lenient().layer(Handler(|| ready(Err("broken")))).call(plain());
        assert_eq!(answer.await.unwrap_err(), "broken");
    });
}

#[test]
fn readiness_is_the_inner_services() {
    struct Closed;

    impl Service<Request<()>> for Closed {
        type Response = Response<String>;
        type Error = &'static str;
        type Future = Ready<Answer>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
            Poll::Ready(Err("closed"))
        }

        fn call(&mut self, _: Request<()>) -> Self::Future {
            unreachable!("it is never ready")
        }
    }

    let readiness = lenient().layer(Closed).poll_ready(&mut Context::from_waker(Waker::noop()));
    assert_eq!(readiness, Poll::Ready(Err("closed")));
}

#[test]
fn only_the_handler_is_in_the_class() {
    run_on_all(|| async {
        let handler = Handler(|| async { Ok(Response::new(Class::current().name().into())) });
        let answer = lenient().layer(handler.clone()).call(plain());
        assert_eq!(answer.await.unwrap().body(), "lenient");
        let answer = lenient().2.layer(handler).call(plain());
        assert_eq!(answer.await.unwrap().body(), "lenient");
        assert_eq!(Class::current(), Class::default());
    });
}

#[test]
fn a_deadline_is_answered_while_the_handler_computes() {
    on_preempting(|kind| {
        let (runtime, release) = (kind.start(), Flag::new());
        let _release = release.set_on_drop();
        let layers = (DeadlineLayer::new(ms(20)), ClassLayer::new(Class::new("stuck", 10)));
        let mut service = layers.layer(Handler(move || {
            let release = release.clone();
            async move {
                release.spin();
                served()
            }
        }));
        let answer = runtime.run(async move { service.call(plain()).await }).unwrap();
        assert_eq!((answer.status().as_u16(), answer.body().as_str()), (504, ""));
    });
}

#[test]
fn dropping_the_response_cancels_a_handler_that_computes() {
    on_preempting(|kind| {
        let (runtime, began, left) = (kind.start(), Flag::new(), Flag::new());
        let mut service = lenient().layer(Handler(|| {
            let (began, left) = (began.clone(), left.clone());
            async move {
                began.set();
                wait_until("the handler is cancelled", task::is_cancelled);
                left.set();
                served()
            }
        }));
        let _context = runtime.handle().enter();
        let answer = service.call(plain());
        began.wait();
        drop(answer);
        left.wait();
    });
}

#[test]
fn a_handlers_panic_reaches_the_caller() {
    on_all(|kind| {
        let runtime = kind.start();
        let mut service = lenient().layer(Handler(|| async { panic!("on purpose") }));
        let caller = runtime.spawn(async move { service.call(plain()).await });
        let panic = runtime.block_on(caller).unwrap_err().into_panic();
        assert_eq!(panic.downcast_ref(), Some(&"on purpose"));
    });
}

#[test]
fn only_grpc_requests_get_a_grpc_status() {
    run_on_all(|| async {
        let mut service = DeadlineLayer::new(Duration::ZERO).layer(Handler(pending::<Answer>));
        for grpc in ["application/grpc", "Application/GRPC+proto", "application/grpc-web; a=b"] {
            let answer = service.call(request(grpc)).await.unwrap();
            assert_eq!(answer.status(), 200);
            assert_eq!(answer.headers()["content-type"], grpc);
            assert_eq!(answer.headers()["grpc-status"], "4");
        }
        for other in ["", "application/json", "application/grpcx", "text/application/grpc"] {
            let answer = service.call(request(other)).await.unwrap();
            assert_eq!(answer.status(), 504);
            assert!(answer.headers().is_empty());
        }
    });
}

#[test]
fn a_standing_queue_is_refused_until_it_drains() {
    on_preempting(|kind| {
        let (runtime, class) = (kind.start(), Class::new("crowded", 10));
        let (calls, release) = (Counter::new(), Flag::new());
        let _release = release.set_on_drop();
        let handler = Handler(|| {
            calls.bump();
            let release = release.clone();
            async move {
                release.wait();
                served()
            }
        });
        let shed = ShedLayer::new(class.clone(), ms(1)).interval(ms(10));
        let layers = (shed, DeadlineLayer::new(FOREVER), ClassLayer::new(class.clone()));
        // A new service each time, as a server makes one for each connection.
        let call = |request| layers.layer(handler.clone()).call(request);
        let metrics = || runtime.handle().metrics().class(&class);
        let _context = runtime.handle().enter();

        // Far more than the class's bound, even as that grows.
        let mut answers: Vec<_> = (0..200).map(|_| call(plain())).collect();
        for (content_type, status, grpc_status) in
            [("text/plain", 503, None), ("application/grpc", 200, Some("14"))]
        {
            wait_until("a request is refused", || {
                let before = calls.get();
                answers.push(call(request(content_type)));
                calls.get() == before
            });
            let refusal = runtime.block_on(answers.pop().unwrap()).unwrap();
            assert_eq!(refusal.status(), status);
            assert_eq!(
                refusal.headers().get("grpc-status").map(|it| it.to_str().unwrap()),
                grpc_status
            );
        }

        release.set();
        let sent = answers.len() + 2;
        let bodies = answers.into_iter().map(|it| runtime.block_on(it).unwrap().into_body());
        assert_eq!(bodies.filter(|body| body == "served").count(), calls.get());
        assert_eq!(metrics().refusals(), (sent - calls.get()) as u64);
        assert_eq!(runtime.block_on(call(plain())).unwrap().body(), "served");
    });
}
