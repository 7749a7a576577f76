//! A topic's own settings for what it forgets: compaction, and retention.

use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use futures_util::FutureExt;
use parking_lot::Mutex;
use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, ResourceSpecifier};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use tracing::debug;

use super::cluster::{Cluster, IMPATIENT, discard};
use super::listener::{Listener, MissingRight};
use super::now_ms;

const TIMEOUT: Duration = Duration::from_secs(3);
/// Each try may go to another broker.
const TRIES: usize = 3;
const MAX_AGE_MS: i64 = 60_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Policy {
    pub compaction: Option<Compaction>,
    /// Set if the topic deletes segments by their age, and for no other reason.
    pub retention_ms: Option<i64>,
    /// Whether brokers stamp the records, so that timestamps rise with offsets.
    pub has_append_times: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Compaction {
    /// `min.compaction.lag.ms`: how long every record stays.
    pub lag_ms: i64,
    /// `delete.retention.ms`: how long a tombstone outlasts the records that it deletes.
    pub tombstone_ms: i64,
}

/// Asks for a topic's policy, and keeps the answer for a minute.
pub(super) struct PolicyCache {
    cluster: Cluster,
    topic: String,
    /// The policy or why it is unknown, and when that was asked.
    last: Mutex<Option<(Result<Policy, String>, i64)>>,
}

impl PolicyCache {
    pub fn new(cluster: &Cluster, topic: &str) -> Self {
        Self { cluster: cluster.clone(), topic: topic.to_owned(), last: Mutex::default() }
    }

    /// The policy, or why it is unknown.
    pub fn get(&self) -> Result<Policy, String> {
        self.as_of(0)
    }

    /// Like [`get`](Self::get), from an answer that is no older than `time_ms`. If the brokers do
    /// not give one, the last that they gave stands.
    pub fn as_of(&self, time_ms: i64) -> Result<Policy, String> {
        let mut last = self.last.lock();
        match &*last {
            Some((policy, asked_ms)) if time_ms.max(now_ms() - MAX_AGE_MS) <= *asked_ms => {
                policy.clone()
            }
            _ => {
                let known = last.take().and_then(|(policy, _)| policy.ok());
                let policy = self.ask().or_else(|error| {
                    debug!("cannot read the topic's settings: {error:#}");
                    known.ok_or(format!("{error:#}"))
                });
                last.insert((policy, now_ms())).0.clone()
            }
        }
    }

    fn ask(&self) -> anyhow::Result<Policy> {
        if self.cluster.uses_oauth() {
            // An admin client cannot be polled, so it is never handed a token.
            bail!("the Kafka client cannot ask for them with an OAUTHBEARER login");
        }
        for _ in 0..TRIES {
            let admin = self.cluster.client(&[IMPATIENT], &[], ())?;
            let answer = self.describe(&admin);
            discard(admin);
            match answer {
                // rdkafka gives no error for a resource that is refused, only no entries.
                Some(Ok(config)) if config.entries.is_empty() => {
                    bail!(MissingRight::on_topic("DescribeConfigs", &self.topic))
                }
                Some(Ok(config)) => {
                    return Policy::parse(|key| config.get(key)?.value.as_deref())
                        .context("the brokers leave some of them out");
                }
                Some(Err(Code::TopicAuthorizationFailed)) => {
                    bail!(MissingRight::on_topic("DescribeConfigs", &self.topic))
                }
                Some(Err(Code::UnsupportedFeature)) => bail!("the brokers do not offer them"),
                _ => {}
            }
        }
        bail!("no broker answers")
    }

    fn describe(&self, admin: &AdminClient<Listener>) -> Option<Result<ConfigResource, Code>> {
        let options = AdminOptions::new().request_timeout(Some(TIMEOUT));
        let topics = [ResourceSpecifier::Topic(&self.topic)];
        let mut request = Box::pin(admin.describe_configs(&topics, &options));
        let deadline = Instant::now() + TIMEOUT;
        // The client works on a thread of its own, and this one has no runtime to be woken by.
        while Instant::now() < deadline {
            match request.as_mut().now_or_never() {
                Some(Ok(mut answers)) => return answers.pop(),
                Some(Err(KafkaError::AdminOp(code))) => return Some(Err(code)),
                Some(Err(_)) => break,
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        None
    }
}

impl Policy {
    fn parse<'a>(get: impl Fn(&str) -> Option<&'a str>) -> Option<Self> {
        let number = |key| get(key)?.parse::<i64>().ok();
        let cleanup = get("cleanup.policy")?;
        let compaction = match cleanup.contains("compact") {
            true => Some(Compaction {
                lag_ms: number("min.compaction.lag.ms").unwrap_or(0),
                tombstone_ms: number("delete.retention.ms")?,
            }),
            false => None,
        };
        let is_by_age = cleanup.contains("delete") && number("retention.bytes") < Some(0);
        Some(Self {
            compaction,
            retention_ms: number("retention.ms").filter(|&age| is_by_age && age >= 0),
            has_append_times: get("message.timestamp.type") == Some("LogAppendTime"),
        })
    }

    /// Whether all that was trimmed before a record with the timestamp `first_ms` is older than
    /// `horizon_ms`.
    ///
    /// A producer's timestamps need not rise, so that record's age proves nothing by itself. But
    /// retention goes by the newest record of a segment. A first record that is itself beyond the
    /// topic's retention is the sign that retention did the trimming.
    pub fn vouches_for_trim(&self, first_ms: i64, horizon_ms: i64, now_ms: i64) -> bool {
        match self.retention_ms.map(|age| now_ms.saturating_sub(age)) {
            _ if self.has_append_times => first_ms < horizon_ms,
            Some(deleted_before) => first_ms < deleted_before && deleted_before <= horizon_ms,
            None => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(settings: &str) -> Policy {
        let usual =
            "cleanup.policy=delete retention.bytes=-1 retention.ms=70 delete.retention.ms=9";
        let pairs =
            || settings.split(' ').chain(usual.split(' ')).flat_map(|it| it.split_once('='));
        Policy::parse(|key| Some(pairs().find(|pair| pair.0 == key)?.1)).unwrap()
    }

    #[test]
    fn only_retention_by_age_or_the_brokers_timestamps_vouch_for_a_trim() {
        // It is 100, and nothing before 90 matters.
        for (settings, first_ms, vouches) in [
            ("", 20, true),
            ("", 50, false),
            ("retention.ms=5", 20, false),
            ("retention.ms=-1", 20, false),
            ("retention.bytes=1000", 20, false),
            ("cleanup.policy=compact", 20, false),
            ("message.timestamp.type=LogAppendTime retention.ms=5", 50, true),
            ("message.timestamp.type=LogAppendTime", 95, false),
        ] {
            assert_eq!(policy(settings).vouches_for_trim(first_ms, 90, 100), vouches, "{settings}");
        }
        let compaction = policy("cleanup.policy=compact,delete").compaction;
        assert_eq!(compaction, Some(Compaction { lag_ms: 0, tombstone_ms: 9 }));
    }
}
