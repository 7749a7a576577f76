//! The first records of a topic, read with no group and no commit.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::{BorrowedMessage, Headers as _};
use rdkafka::{Message, Offset};

use super::client::{Cluster, Listener};
use super::{DEFAULTS, FIXED, partition_list, probe};
use crate::contain::contain;
use crate::event::topic::{Away, Decoder, Record};
use crate::event::{Change, Headers};

const TIMEOUT: Duration = Duration::from_secs(10);

/// Hands `each` the partition, the offset and the change of one record after another, until it
/// breaks or the topic has no more. Returns whether that was all of the topic.
pub fn sample(
    cluster: &Cluster,
    topic: &str,
    decoder: &mut Decoder,
    mut each: impl FnMut(i32, i64, Change, &mut Decoder) -> ControlFlow<()>,
) -> anyhow::Result<bool> {
    let fixed = [FIXED, &[("allow.auto.create.topics", "false")]].concat();
    let consumer: BaseConsumer<Listener> = cluster.client(DEFAULTS, &fixed, Listener::default())?;
    let metadata = consumer
        .fetch_metadata(Some(topic), TIMEOUT)
        .with_context(|| format!("no broker answers at {:?}; check --brokers", cluster.brokers))?;
    let partitions = metadata.topics().iter().flat_map(|topic| topic.partitions());
    let mut open: BTreeSet<_> = partitions.map(|partition| partition.id()).collect();
    if open.is_empty() {
        bail!("the cluster has no topic {topic:?}, or does not show it; check --topic");
    }
    consumer.assign(&partition_list(topic, open.iter().map(|&id| (id, Offset::Beginning)))?)?;
    let (mut progress, mut trouble) = (Instant::now(), None);
    while !open.is_empty() {
        match consumer.poll(Duration::from_millis(100)) {
            Some(Ok(message)) => {
                let change = decode(&message, decoder)?;
                if each(message.partition(), message.offset(), change, decoder).is_break() {
                    return Ok(false);
                }
                progress = Instant::now();
            }
            Some(Err(KafkaError::PartitionEOF(id))) => _ = open.remove(&id),
            Some(Err(error)) => trouble = Some(format!(": {error}")),
            None => {}
        }
        if progress.elapsed() > TIMEOUT {
            bail!("the topic's records do not come{}", trouble.unwrap_or_default());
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
