//! Topics and files as users have them.

mod advice;
mod debezium;
mod intervals;
mod keyed;
mod registry;

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::support::{TIMEOUT, Topic};

/// Sends keys and values to partition 0. An empty value is null.
pub fn send<K: AsRef<[u8]>, V: AsRef<[u8]>>(
    topic: &Topic,
    records: impl IntoIterator<Item = (K, V)>,
) {
    let producer: BaseProducer = topic.config().create().unwrap();
    for (key, value) in records {
        let [key, payload] = [key.as_ref(), value.as_ref()]
            .map(|bytes| Some(bytes).filter(|bytes| !bytes.is_empty()));
        producer
            .send(BaseRecord { key, payload, ..BaseRecord::to(&topic.name).partition(0) })
            .unwrap();
    }
    producer.flush(TIMEOUT).unwrap();
}

/// The flags that a message says would fit.
#[track_caller]
pub fn advice(message: &str) -> &str {
    let (_, rest) = message.split_once("These flags may fit: ").expect(message);
    rest.split(['\n', '"']).next().unwrap()
}
