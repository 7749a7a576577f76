//! What the two producers, of events and of dead letters, have in common.

use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};

use super::cluster::Settings;
use super::listener::MissingRight;

pub(super) const PRODUCER_DEFAULTS: Settings<'_> = &[
    // As Java producers do, so that one key means one partition whoever writes it.
    ("partitioner", "murmur2_random"),
    // Keeps the order across retries with one broker. A repeat changes nothing.
    ("max.in.flight.requests.per.connection", "1"),
    ("acks", "all"),
];

/// Why a record for `topic` was not delivered.
pub(super) fn explain(error: &KafkaError, topic: &str) -> String {
    match error.rdkafka_error_code() {
        Some(Code::TopicAuthorizationFailed) => MissingRight::on_topic("Write", topic).to_string(),
        Some(Code::UnknownTopic | Code::UnknownTopicOrPartition) => {
            format!("the cluster has no topic {topic:?}")
        }
        Some(Code::MessageSizeTooLarge | Code::MessageBatchTooLarge) => {
            format!("it is larger than the max.message.bytes of the topic {topic:?}")
        }
        _ => error.to_string(),
    }
}
