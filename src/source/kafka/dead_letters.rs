//! Copies rejected records to another topic, with their cause and origin in headers.
//!
//! Ingest never waits for a dead letter. A broker refuses a whole batch for the fault of one record,
//! so the letters of such a batch are sent again by a second producer, one at a time.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::Message;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{BorrowedMessage, Header, Headers, OwnedHeaders};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use tracing::warn;

use super::cluster::{Cluster, Settings};
use super::listener::{Listener, Role};
use super::metadata::View;
use super::producer::{PRODUCER_DEFAULTS, explain};
use crate::event::Invalid;
use crate::throttle::Throttle;

const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

const DEFAULTS: Settings<'_> = &[
    ("message.timeout.ms", "60000"),
    ("socket.timeout.ms", "20000"),
    ("topic.metadata.propagation.max.ms", "3000"),
    // Only the topic knows what is too large for it.
    ("message.max.bytes", "100000000"),
    ("queue.buffering.max.messages", "1000000"),
    ("queue.buffering.max.kbytes", "131072"),
];

type Client = ThreadedProducer<Listener<Postbox>>;

pub(super) struct DeadLetters {
    batched: Arc<Client>,
    single: Arc<Client>,
}

struct Postbox {
    topic: String,
    /// Where a letter goes if its batch is refused.
    fallback: Option<Arc<Client>>,
}

impl DeadLetters {
    /// It does not wait for a broker, but soon warns if the topic is not there.
    pub fn new(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let client = |fixed, fallback| {
            let postbox = Postbox { topic: topic.to_owned(), fallback };
            cluster.client(&[PRODUCER_DEFAULTS, DEFAULTS], &[fixed], postbox).map(Arc::new)
        };
        let single = client(&[("batch.num.messages", "1")], None)?;
        let batched: Arc<Client> = client(&[], Some(Arc::clone(&single)))?;
        let (checked, topic) = (Arc::clone(&batched), topic.to_owned());
        std::thread::Builder::new().name("dead-letters".into()).spawn(move || {
            if let Err(error) = View::wait_for(checked.client(), || (), &topic, "Write") {
                warn!("dead letters cannot be sent to --dead-letter-topic for now: {error:#}");
            }
        })?;
        Ok(Self { batched, single })
    }

    pub fn send(&self, message: &BorrowedMessage<'_>, invalid: &Invalid) {
        let added = [
            ("timereach.reason", invalid.reason.name().to_owned()),
            ("timereach.cause", invalid.to_string()),
            ("timereach.topic", message.topic().to_owned()),
            ("timereach.partition", message.partition().to_string()),
            ("timereach.offset", message.offset().to_string()),
        ];
        let headers = added.iter().fold(headers_of(message), |headers, (key, value)| {
            headers.insert(Header { key, value: Some(value) })
        });
        post(&self.batched, message, headers);
    }

    pub fn flush(&self) {
        if [&self.batched, &self.single].iter().any(|client| client.flush(FLUSH_TIMEOUT).is_err()) {
            warn!("some dead letters are still on their way, and a crash now would lose them");
        }
    }
}

/// Copied whole, since rdkafka panics on reading a header whose key is not UTF-8.
fn headers_of(message: &BorrowedMessage<'_>) -> OwnedHeaders {
    let headers = message.headers().filter(|headers| headers.count() > 0);
    headers.map(|headers| headers.detach()).unwrap_or_default()
}

fn post(client: &Client, message: &BorrowedMessage<'_>, headers: OwnedHeaders) {
    let postbox = &client.context().role;
    let record = BaseRecord {
        key: message.key(),
        payload: message.payload(),
        ..BaseRecord::to(&postbox.topic)
    };
    if let Err((error, _)) = client.send(record.headers(headers)) {
        postbox.fail(&error);
    }
}

impl Postbox {
    fn fail(&self, error: &KafkaError) {
        static THROTTLE: Throttle = Throttle::new(5, 10);
        metrics::counter!("timereach_dead_letters_total", "outcome" => "failed").increment(1);
        let Some(suppressed) = THROTTLE.admit() else { return };
        let why = match error.rdkafka_error_code() {
            Some(Code::QueueFull) => "too many are waiting; -X queue.buffering.max.messages and \
                                      queue.buffering.max.kbytes make more room"
                .to_owned(),
            _ => explain(error, &self.topic),
        };
        warn!(
            suppressed,
            "a dead letter was not delivered; the record is still in its own topic: {why}"
        );
    }
}

impl Role for Postbox {}

impl ProducerContext for Listener<Postbox> {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        let Err((error, letter)) = result else {
            let delivered =
                metrics::counter!("timereach_dead_letters_total", "outcome" => "delivered");
            return delivered.increment(1);
        };
        let is_batch_refused = matches!(
            error.rdkafka_error_code(),
            Some(
                Code::MessageSizeTooLarge
                    | Code::MessageBatchTooLarge
                    | Code::InvalidRecord
                    | Code::InvalidDifferentRecord
            )
        );
        match &self.role.fallback {
            Some(single) if is_batch_refused => post(single, letter, headers_of(letter)),
            _ => self.role.fail(error),
        }
    }
}
