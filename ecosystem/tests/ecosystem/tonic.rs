//! A tonic server and client, written out as tonic's generator would, so that no protoc is needed.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Buf, BufMut};
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use hyper::http::{self, uri::PathAndQuery};
use tonic::body::Body;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Response, Status, Streaming, client, server};
use tower::{Service, service_fn};
use unstall::compat::hyper::Executor;
use unstall::compat::tower::{ClassLayer, DeadlineLayer, ShedLayer};
use unstall::sync::mpsc;
use unstall::task::Class;

use crate::support::*;

/// Each message is one number.
struct Numbers;

impl Codec for Numbers {
    type Encode = u64;
    type Decode = u64;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Numbers {
    type Item = u64;
    type Error = Status;

    fn encode(&mut self, number: u64, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_u64(number);
        Ok(())
    }
}

impl Decoder for Numbers {
    type Item = u64;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<u64>, Status> {
        Ok(Some(buffer.get_u64()))
    }
}

#[derive(Clone)]
struct Calculator(Arc<Trap>);

impl NamedService for Calculator {
    const NAME: &str = "Calculator";
}

impl Service<http::Request<Body>> for Calculator {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let trap = self.0.clone();
        let stuck = move |request: Request<u64>| {
            trap.hold();
            double(request)
        };
        Box::pin(async move {
            assert!(is_our_task());
            let mut grpc = server::Grpc::new(Numbers);
            Ok(match request.uri().path() {
                "/Calculator/Double" => grpc.unary(service_fn(double), request).await,
                "/Calculator/Stuck" => grpc.unary(service_fn(stuck), request).await,
                "/Calculator/Count" => grpc.server_streaming(service_fn(count), request).await,
                "/Calculator/Sum" => grpc.client_streaming(service_fn(sum), request).await,
                "/Calculator/Square" => grpc.streaming(service_fn(square), request).await,
                _ => Status::unimplemented("no such method").into_http(),
            })
        })
    }
}

type Reply<T> = Result<Response<T>, Status>;
type NumberStream = stream::BoxStream<'static, Result<u64, Status>>;

async fn double(request: Request<u64>) -> Reply<u64> {
    request.into_inner().checked_mul(2).map(Response::new).ok_or(Status::out_of_range("too large"))
}

async fn count(request: Request<u64>) -> Reply<NumberStream> {
    Ok(Response::new(stream::iter((0..request.into_inner()).map(Ok)).boxed()))
}

async fn sum(request: Request<Streaming<u64>>) -> Reply<u64> {
    let numbers: Vec<u64> = request.into_inner().try_collect().await?;
    Ok(Response::new(numbers.iter().sum()))
}

async fn square(request: Request<Streaming<u64>>) -> Reply<NumberStream> {
    Ok(Response::new(request.into_inner().map_ok(|number| number * number).boxed()))
}

async fn calculator(trap: Arc<Trap>) -> SocketAddr {
    start(Routes::new(Calculator(trap)).into_axum_router()).await
}

fn endpoint(address: SocketAddr) -> Endpoint {
    Endpoint::from_shared(format!("http://{address}")).unwrap()
}

async fn ready(channel: &Channel) -> client::Grpc<Channel> {
    let mut grpc = client::Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    grpc
}

fn method(name: &str) -> PathAndQuery {
    format!("/Calculator/{name}").parse().unwrap()
}

async fn unary(channel: Channel, name: &str, number: u64) -> Result<u64, Status> {
    let reply = ready(&channel).await.unary(Request::new(number), method(name), Numbers).await;
    reply.map(Response::into_inner)
}

async fn make_every_kind_of_call(channel: Channel) {
    assert_eq!(unary(channel.clone(), "Double", 21).await.unwrap(), 42);
    let error = unary(channel.clone(), "Double", u64::MAX).await.unwrap_err();
    assert_eq!((error.code(), error.message()), (Code::OutOfRange, "too large"));

    let mut grpc = ready(&channel).await;
    let reply =
        grpc.server_streaming(Request::new(10_000), method("Count"), Numbers).await.unwrap();
    let numbers: Vec<u64> = reply.into_inner().try_collect().await.unwrap();
    assert!(numbers.into_iter().eq(0..10_000));

    let mut grpc = ready(&channel).await;
    let request = Request::new(stream::iter(1..=10_000));
    let reply = grpc.client_streaming(request, method("Sum"), Numbers).await.unwrap();
    assert_eq!(reply.into_inner(), 50_005_000);

    // Each answer is awaited before the next question, so both directions really stream.
    let mut grpc = ready(&channel).await;
    let (ask, mut questions) = mpsc::unbounded_channel();
    let request = Request::new(stream::poll_fn(move |cx| questions.poll_recv(cx)));
    let mut answers =
        grpc.streaming(request, method("Square"), Numbers).await.unwrap().into_inner();
    for number in 0..20 {
        ask.send(number).unwrap();
        assert_eq!(answers.message().await.unwrap(), Some(number * number));
    }
    drop(ask);
    assert_eq!(answers.message().await.unwrap(), None);
}

#[test]
fn an_unchanged_client_makes_every_kind_of_call() {
    on_both(Tokio::Entered, async || {
        let address = calculator(Trap::new()).await;
        make_every_kind_of_call(endpoint(address).connect().await.unwrap()).await;
    });
}

#[test]
fn a_client_runs_without_tokio_given_our_executor_and_socket() {
    on_both(Tokio::Absent, async || {
        let address = calculator(Trap::new()).await;
        let connector = service_fn(move |_| async move {
            unstall::net::TcpStream::connect(address).await.map(unstall::compat::hyper::Io::new)
        });
        let endpoint = endpoint(address).executor(Executor::new());
        make_every_kind_of_call(endpoint.connect_with_connector(connector).await.unwrap()).await;
    });
}

#[test]
fn quick_calls_are_answered_while_handlers_occupy_every_worker() {
    on_workers(Tokio::Entered, async {
        let trap = Trap::new();
        let channel = endpoint(calculator(trap.clone()).await).connect().await.unwrap();
        let slow: Vec<_> =
            (0..Trap::CROWD).map(|_| unstall::spawn(unary(channel.clone(), "Stuck", 4))).collect();
        trap.until_holding(Trap::CROWD).await;

        make_every_kind_of_call(channel).await;
        assert_eq!(trap.release(), Trap::CROWD);
        for call in slow {
            assert_eq!(call.await.unwrap().unwrap(), 8);
        }
    });
}

#[test]
fn a_client_understands_the_layers_timeouts_and_refusals() {
    on_workers(Tokio::Entered, async {
        let (trap, class) = (Trap::new(), Class::new("calculator", 10));
        let router = Routes::new(Calculator(trap.clone()))
            .into_axum_router()
            .layer(ClassLayer::new(class.clone()))
            .layer(DeadlineLayer::new(Duration::from_millis(200)))
            .layer(
                ShedLayer::new(class.clone(), Duration::from_millis(1)).interval(Duration::ZERO),
            );
        let channel = endpoint(start(router).await).connect().await.unwrap();
        let stuck = |channel| async move { unary(channel, "Stuck", 4).await.unwrap_err().code() };
        assert_eq!(stuck(channel.clone()).await, Code::DeadlineExceeded);

        // The trap fills the class's places, and then calls queue.
        let mut calls = Vec::new();
        while unstall::runtime::Handle::current().metrics().class(&class).refusals() == 0 {
            calls.push(unstall::spawn(stuck(channel.clone())));
            unstall::time::sleep(Duration::from_millis(2)).await;
        }
        let codes = futures_util::future::try_join_all(calls).await.unwrap();
        trap.release();
        assert!(codes.contains(&Code::Unavailable), "{codes:?}");
    });
}
