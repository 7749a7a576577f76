//! Wraps every call, from its first byte: times it, holds it to its deadline, counts how it ends,
//! and says which features the answer took into account.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use metrics::{Histogram, counter, histogram};
use tonic::body::Body;
use tonic::codegen::http::{HeaderValue, Request, Response};
use tonic::codegen::{BoxFuture, Service};
use tonic::server::NamedService;
use tonic::{Code, Status};

use super::FEATURES_HEADER;

const METHODS: [&str; 7] =
    ["EarliestArrival", "LatestDeparture", "Reachable", "Batch", "Spread", "Watch", "Status"];

/// The codes that the service ends a call with. One whose caller left counts as cancelled.
const CODES: [Code; 7] = [
    Code::Cancelled,
    Code::DeadlineExceeded,
    Code::FailedPrecondition,
    Code::InvalidArgument,
    Code::NotFound,
    Code::ResourceExhausted,
    Code::Unavailable,
];

#[derive(Clone)]
pub(super) struct Metered<S> {
    inner: S,
    features: HeaderValue,
    durations: Arc<[Histogram; METHODS.len()]>,
}

/// Reports when it is dropped, so that a call whose caller has left is counted too.
struct Call {
    /// With its histogram, unless the service has no such method.
    method: Option<(&'static str, Histogram)>,
    start: Instant,
    code: Code,
}

impl<S> Metered<S> {
    pub fn new(inner: S, features: &[&str]) -> Self {
        let durations = METHODS.map(|method| {
            CODES.into_iter().for_each(|code| count_errors(method, code, 0));
            histogram!("timereach_query_duration_seconds", "method" => method)
        });
        let features = features.join(",").parse().expect("they are plain words");
        Self { inner, features, durations: Arc::new(durations) }
    }
}

impl<S: NamedService> NamedService for Metered<S> {
    const NAME: &'static str = S::NAME;
}

impl<S> Service<Request<Body>> for Metered<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<S::Response, S::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let name = request.uri().path().rsplit('/').next();
        let method = METHODS.iter().position(|&method| Some(method) == name);
        let mut call = Call {
            method: method.map(|index| (METHODS[index], self.durations[index].clone())),
            start: Instant::now(),
            code: Code::Cancelled,
        };
        let (timeout, response) = (timeout(&request), self.inner.call(request));
        let features = self.features.clone();
        Box::pin(async move {
            let mut response = pin!(response);
            // tonic's own timer would end a late call as CANCELLED. It starts after this clock, and
            // polls the call once more when it rings, so it only serves to wake this up.
            let mut response = poll_fn(|context| match response.as_mut().poll(context) {
                Poll::Pending if timeout.is_some_and(|timeout| call.start.elapsed() >= timeout) => {
                    Poll::Ready(
                        Ok(Status::deadline_exceeded("the deadline has passed").into_http()),
                    )
                }
                poll => poll,
            })
            .await?;
            call.end(&response);
            response.headers_mut().insert(FEATURES_HEADER, features);
            Ok(response)
        })
    }
}

impl Call {
    /// Only a call that fails at once has its status among the headers.
    fn end(&mut self, response: &Response<Body>) {
        let status = response.headers().get("grpc-status");
        self.code = status.map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes()));
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let Some((method, duration)) = &self.method else { return };
        duration.record(self.start.elapsed());
        if self.code != Code::Ok {
            count_errors(method, self.code, 1);
        }
    }
}

fn timeout(request: &Request<Body>) -> Option<Duration> {
    let header = request.headers().get("grpc-timeout")?.to_str().ok()?;
    let (count, unit) = header.split_at(header.len().checked_sub(1)?);
    let unit = match unit {
        "H" => Duration::from_hours(1),
        "M" => Duration::from_mins(1),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count.parse().ok()?)
}

fn count_errors(method: &'static str, code: Code, errors: u64) {
    let labels = [("method", method.to_owned()), ("code", format!("{code:?}"))];
    counter!("timereach_query_errors_total", &labels).increment(errors);
}
