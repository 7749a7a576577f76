//! Times each call, and counts how it ends.

use std::time::Instant;

use metrics::{Histogram, counter, histogram};
use tonic::{Code, Response, Status};

#[derive(Clone, Copy, Debug)]
pub enum Method {
    EarliestArrival,
    LatestDeparture,
    Reachable,
    Batch,
    Spread,
    Watch,
    Status,
}

impl Method {
    pub const ALL: [Self; 7] = [
        Self::EarliestArrival,
        Self::LatestDeparture,
        Self::Reachable,
        Self::Batch,
        Self::Spread,
        Self::Watch,
        Self::Status,
    ];
}

/// The codes that the service ends a call with. One whose caller left counts as cancelled.
const CODES: [Code; 5] = [
    Code::Cancelled,
    Code::InvalidArgument,
    Code::NotFound,
    Code::ResourceExhausted,
    Code::Unavailable,
];

pub(super) struct Meter([Histogram; Method::ALL.len()]);

struct Call<'a> {
    meter: &'a Meter,
    method: Method,
    start: Instant,
    code: Code,
}

impl Meter {
    pub fn new() -> Self {
        Self(Method::ALL.map(|method| {
            CODES.into_iter().for_each(|code| count_errors(method, code, 0));
            histogram!("timereach_query_duration_seconds", "method" => format!("{method:?}"))
        }))
    }

    pub async fn measure<T>(
        &self,
        method: Method,
        call: impl Future<Output = Result<T, Status>>,
    ) -> Result<Response<T>, Status> {
        let mut measured =
            Call { meter: self, method, start: Instant::now(), code: Code::Cancelled };
        let result = call.await;
        measured.code = result.as_ref().map_or_else(Status::code, |_| Code::Ok);
        drop(measured);
        result.map(Response::new)
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.meter.0[self.method as usize].record(self.start.elapsed());
        if self.code != Code::Ok {
            count_errors(self.method, self.code, 1);
        }
    }
}

fn count_errors(method: Method, code: Code, errors: u64) {
    let labels = [("method", format!("{method:?}")), ("code", format!("{code:?}"))];
    counter!("timereach_query_errors_total", &labels).increment(errors);
}
