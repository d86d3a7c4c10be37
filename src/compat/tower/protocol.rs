//! The answers that the layers give themselves, in the protocol of the request.

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Request, Response, StatusCode};

#[derive(Clone, Copy)]
pub(super) enum Failure {
    TimedOut,
    Overloaded,
}

pub(super) enum Protocol {
    Http,
    /// With the request's content type, which names the encoding and may be gRPC-Web's.
    Grpc(HeaderValue),
}

impl Protocol {
    pub(super) fn of<B>(request: &Request<B>) -> Self {
        let content_type = request.headers().get(CONTENT_TYPE);
        content_type.filter(|value| is_grpc(value)).cloned().map_or(Self::Http, Self::Grpc)
    }

    pub(super) fn answer<B: Default>(&self, failure: Failure) -> Response<B> {
        const DEADLINE_EXCEEDED: &str = "4";
        const UNAVAILABLE: &str = "14";
        let (status, grpc_status, message) = match failure {
            Failure::TimedOut => (StatusCode::GATEWAY_TIMEOUT, DEADLINE_EXCEEDED, "timed out"),
            Failure::Overloaded => (StatusCode::SERVICE_UNAVAILABLE, UNAVAILABLE, "overloaded"),
        };
        let mut response = Response::new(B::default());
        match self {
            Self::Http => *response.status_mut() = status,
            // A trailers-only response: 200, with the outcome among the headers.
            Self::Grpc(content_type) => {
                let headers = response.headers_mut();
                headers.insert(CONTENT_TYPE, content_type.clone());
                headers.insert("grpc-status", HeaderValue::from_static(grpc_status));
                headers.insert("grpc-message", HeaderValue::from_static(message));
            }
        }
        response
    }
}

fn is_grpc(content_type: &HeaderValue) -> bool {
    const NAMES: [&[u8]; 3] =
        [b"application/grpc", b"application/grpc-web", b"application/grpc-web-text"];
    let name = content_type.as_bytes().split(|byte| b"+; \t".contains(byte)).next();
    name.is_some_and(|name| NAMES.iter().any(|known| known.eq_ignore_ascii_case(name)))
}
