//! The first records of a topic, read with no group and no commit.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::bail;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{BorrowedMessage, Headers as _};
use rdkafka::{Message, Offset};

use super::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster};
use super::listener::{Listener, MissingRight, drain, is_about_connection};
use super::metadata::View;
use super::{partition_list, probe};
use crate::contain::contain;
use crate::event::topic::{Away, Decoder, Record};
use crate::event::{Change, Headers};

/// A quota can hold a fetch back for about ten seconds.
const TIMEOUT: Duration = Duration::from_secs(15);

/// Hands `each` the partition, the offset and the change of one record after another, until it
/// breaks or the topic has no more. Returns whether that was all of the topic.
pub fn sample(
    cluster: &Cluster,
    topic: &str,
    decoder: &mut Decoder,
    mut each: impl FnMut(i32, i64, Change, &mut Decoder) -> ControlFlow<()>,
) -> anyhow::Result<bool> {
    let fixed = [CONSUMER_FIXED, &[("allow.auto.create.topics", "false")]];
    let defaults = [CONSUMER_DEFAULTS, &[("fetch.wait.max.ms", "100")]];
    let consumer: BaseConsumer<Listener> = cluster.client(&defaults, &fixed, ())?;
    let view = View::wait_for(consumer.client(), || drain(&consumer), topic, "Read")?;
    let mut open: BTreeSet<_> = view.leaders.keys().copied().collect();
    consumer.assign(&partition_list(topic, open.iter().map(|&id| (id, Offset::Beginning)))?)?;
    let (mut progress, mut trouble) = (Instant::now(), None);
    while let Some(&waiting) = open.first() {
        match consumer.poll(Duration::from_millis(100)) {
            Some(Ok(message)) => {
                let change = decode(&message, decoder)?;
                if each(message.partition(), message.offset(), change, decoder).is_break() {
                    return Ok(false);
                }
                progress = Instant::now();
            }
            Some(Err(KafkaError::PartitionEOF(id))) => _ = open.remove(&id),
            Some(Err(error)) => match error.rdkafka_error_code() {
                Some(Code::TopicAuthorizationFailed) => {
                    bail!(MissingRight::on_topic("Read", topic))
                }
                Some(Code::GroupAuthorizationFailed) => {}
                _ if is_about_connection(&error) => {}
                _ => trouble = Some(error),
            },
            None => {}
        }
        if progress.elapsed() > TIMEOUT {
            let blame = || view.blame_leader(waiting, consumer.context().cause(), &"nothing comes");
            return Err(trouble.map_or_else(blame, Into::into).context("cannot read the topic"));
        }
    }
    Ok(true)
}

#[inline]
pub(super) fn decode(message: &BorrowedMessage<'_>, decoder: &mut Decoder) -> Result<Change, Away> {
    decoder.decode(Record {
        key: message.key(),
        value: message.payload().unwrap_or_default(),
        timestamp_ms: probe::timestamp_ms(message),
        headers: Some(message),
    })
}

impl Headers for BorrowedMessage<'_> {
    fn last(&self, name: &str) -> Option<&[u8]> {
        let headers = self.headers()?;
        // rdkafka panics on a name that is not UTF-8.
        let mut all = (0..headers.count()).rev().filter_map(|at| contain(|| headers.get(at)));
        all.find(|header| header.key == name)?.value
    }
}
