//! Copies rejected records to another topic, with their cause and origin in headers.

use std::time::Duration;

use rdkafka::Message;
use rdkafka::message::{BorrowedMessage, Header, Headers};
use rdkafka::producer::BaseRecord;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::client::Cluster;
use super::producer::Producer;
use crate::event::Invalid;
use crate::throttle::Throttle;

const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct DeadLetters(Producer);

impl DeadLetters {
    pub fn new(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let producer = Producer::new(cluster, topic, &[], |error| {
            static THROTTLE: Throttle = Throttle::new(5, 10);
            let outcome = if error.is_some() { "failed" } else { "delivered" };
            metrics::counter!("timereach_dead_letters_total", "outcome" => outcome).increment(1);
            if let Some((error, suppressed)) =
                error.and_then(|error| Some((error, THROTTLE.admit()?)))
            {
                warn!(
                    suppressed,
                    "a dead letter was not delivered; the record is still in its own topic: {error}"
                );
            }
        });
        producer.map(Self)
    }

    pub fn send(&self, message: &BorrowedMessage<'_>, invalid: &Invalid, stop: &CancellationToken) {
        let added = [
            ("timereach.reason", invalid.reason.name().to_owned()),
            ("timereach.cause", invalid.to_string()),
            ("timereach.topic", message.topic().to_owned()),
            ("timereach.partition", message.partition().to_string()),
            ("timereach.offset", message.offset().to_string()),
        ];
        // Copied whole, since rdkafka panics on reading a header whose key is not UTF-8.
        let own =
            message.headers().filter(|headers| headers.count() > 0).map(|headers| headers.detach());
        let headers = added.iter().fold(own.unwrap_or_default(), |headers, (key, value)| {
            headers.insert(Header { key, value: Some(value) })
        });
        let record =
            BaseRecord { key: message.key(), payload: message.payload(), ..self.0.record() };
        self.0.enqueue(record.headers(headers), || !stop.is_cancelled());
    }

    pub fn flush(&self) {
        if !self.0.flush(FLUSH_TIMEOUT) {
            warn!("some dead letters are still on their way, and a crash now would lose them");
        }
    }
}
