//! How to reach a cluster: librdkafka's settings, and the clients that are made from them.
//!
//! No value of a setting is ever shown, since it may be a secret.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{anyhow, bail};
use rdkafka::ClientConfig;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::error::KafkaError;
use tracing::warn;

use super::listener::{Listener, Role};
use super::oauth::Issuer;
use crate::event::Quoted;

pub(super) type Settings<'a> = &'a [(&'a str, &'a str)];

/// What every consumer has, unless the user says otherwise.
pub(super) const CONSUMER_DEFAULTS: Settings<'_> = &[
    // Required even with no group to join.
    ("group.id", "timereach"),
    ("check.crcs", "true"),
    // The usual second, spent whenever the local queue fills, would leave the reader idle.
    ("fetch.queue.backoff.ms", "10"),
    ("reconnect.backoff.max.ms", "2000"),
];

/// What every consumer has, whatever the user says.
pub(super) const CONSUMER_FIXED: Settings<'_> = &[
    // Anything else skips lost records in silence.
    ("auto.offset.reset", "error"),
    ("enable.partition.eof", "true"),
    ("enable.auto.commit", "false"),
    ("isolation.level", "read_committed"),
    ("group.protocol", "classic"),
];

/// For clients whose requests are small, so that they soon give up on a frozen broker.
pub(super) const IMPATIENT: Settings<'_> =
    &[("socket.timeout.ms", "5000"), ("socket.connection.setup.timeout.ms", "10000")];

/// librdkafka's other names for a setting, each with the name that is used here.
const ALIASES: Settings<'_> = &[
    ("auto.commit.enable", "enable.auto.commit"),
    ("compression.codec", "compression.type"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("message.send.max.retries", "retries"),
    ("metadata.broker.list", "bootstrap.servers"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("request.required.acks", "acks"),
    ("sasl.mechanisms", "sasl.mechanism"),
    ("sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"),
    ("sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"),
];

#[derive(Clone)]
pub struct Cluster {
    pub brokers: String,
    /// The user's own, each under one name. rdkafka applies settings in no fixed order, so with two
    /// names for one, either could win.
    settings: BTreeMap<String, String>,
    issuer: Option<Arc<Issuer>>,
}

impl Cluster {
    /// Of two `settings` that mean the same, the later counts.
    pub fn new(mut brokers: String, settings: Vec<(String, String)>) -> anyhow::Result<Self> {
        let named = settings.into_iter().map(|(key, value)| (canonical(&key).to_owned(), value));
        let mut settings: BTreeMap<_, _> = named.collect();
        if let Some(own) = settings.remove("bootstrap.servers").filter(|own| *own != brokers) {
            warn!("the Kafka setting bootstrap.servers takes the place of --brokers");
            brokers = own;
        }
        let issuer = Issuer::take_from(&mut settings)?.map(Arc::new);
        Ok(Self { brokers, settings, issuer })
    }

    /// A client with `defaults`, which the user's settings override, and `fixed`, which they do
    /// not. Later ones win within each.
    pub(super) fn client<R: Role, T: FromClientConfigAndContext<Listener<R>>>(
        &self,
        defaults: &[Settings<'_>],
        fixed: &[Settings<'_>],
        role: R,
    ) -> anyhow::Result<T> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers).set("client.id", "timereach");
        // The OpenSSL that is built in looks for roots only where these two say, and not where the
        // system keeps them.
        if ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().all(|name| std::env::var_os(name).is_none()) {
            config.set("ssl.ca.location", "probe");
        }
        let own = self.settings.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in defaults.concat().into_iter().chain(own).chain(fixed.concat()) {
            debug_assert_eq!(key, canonical(key));
            config.set(key, value);
        }
        // A broker that hangs up is only logged as information, and may be the cause of an error.
        let is_debugging = config.get("debug").is_some();
        config.set_log_level(match is_debugging {
            true => RDKafkaLogLevel::Debug,
            false => RDKafkaLogLevel::Info,
        });
        let listener = Listener::new(role, self.issuer.clone());
        config.create_with_context(listener).map_err(|error| match error {
            KafkaError::ClientConfig(_, why, key, value) => {
                let why = why.replace(&format!("\"{value}\""), "(hidden)");
                anyhow!(
                    "librdkafka refuses the setting {}: {}",
                    Quoted(&key),
                    why.escape_debug().to_string().replace("\\\"", "\"")
                )
            }
            error => anyhow!("cannot set up the Kafka client: {error}"),
        })
    }

    /// For the clients of a group's member, which prefetches for each partition apart.
    pub fn for_group(mut self, group: &str) -> Self {
        self.warn_of_overrides(&[("group.id", group)]);
        self.settings.entry("queued.max.messages.kbytes".into()).or_insert("8192".into());
        self.settings.insert("group.id".into(), group.into());
        self
    }

    /// The same cluster, for clients that are to begin with any of these `addresses` as well.
    pub(super) fn also_at(&self, addresses: &[String]) -> Self {
        let all: Vec<_> = addresses.iter().chain([&self.brokers]).map(String::as_str).collect();
        Self { brokers: all.join(","), ..self.clone() }
    }

    /// The same cluster, for clients that are to connect to one broker, and to no coordinator.
    pub(super) fn only_at(&self, address: &str) -> Self {
        let mut cluster = Self { brokers: address.to_owned(), ..self.clone() };
        cluster.settings.retain(|key, _| !key.starts_with("group."));
        cluster
    }

    /// The user's own value for a setting.
    pub(super) fn setting(&self, key: &str) -> Option<&str> {
        self.settings.get(key).map(String::as_str)
    }

    pub(super) fn group(&self) -> &str {
        self.setting("group.id").unwrap_or("timereach")
    }

    pub(super) fn uses_oauth(&self) -> bool {
        self.issuer.is_some()
    }

    /// Warns of any setting of the user's that `fixed` overrides.
    pub(super) fn warn_of_overrides(&self, fixed: Settings<'_>) {
        for (key, value) in fixed {
            if self.setting(key).is_some_and(|own| own != *value) {
                warn!("the Kafka setting {key} stays {value}, since exact answers depend on it");
            }
        }
    }
}

/// Resolves an alias, and takes off the `topic.` that may stand before any setting of a topic.
fn canonical(mut key: &str) -> &str {
    while let Some(rest) = key.strip_prefix("topic.")
        && !["metadata.refresh.", "metadata.propagation.", "blacklist"]
            .iter()
            .any(|global| rest.starts_with(global))
    {
        key = rest;
    }
    ALIASES.iter().find(|(alias, _)| *alias == key).map_or(key, |(_, name)| name)
}

/// Drops a client on a thread of its own, since that can wait for a broker with no deadline.
pub(super) fn discard(client: impl Send + 'static) {
    _ = std::thread::Builder::new().name("kafka-close".into()).spawn(move || drop(client));
}

/// Kafka's own rule for a topic's name.
pub fn check_topic(topic: &str) -> anyhow::Result<String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
    if !(1..=249).contains(&topic.len()) || !topic.chars().all(is_allowed) {
        bail!("a topic's name has 1 to 249 letters, digits, dots, underscores and hyphens");
    }
    Ok(topic.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_has_one_name_and_its_last_value() {
        let settings = [
            ("auto.offset.reset", "latest"),
            ("topic.auto.offset.reset", "earliest"),
            ("topic.request.required.acks", "0"),
            ("acks", "1"),
            ("topic.metadata.refresh.interval.ms", "7"),
            ("metadata.broker.list", "there"),
        ];
        let settings = settings.map(|(key, value)| (key.to_owned(), value.to_owned()));
        let cluster = Cluster::new("here".into(), settings.into()).unwrap();
        let kept: Vec<_> = cluster.settings.iter().map(|(key, value)| (&**key, &**value)).collect();
        assert_eq!(
            kept,
            [
                ("acks", "1"),
                ("auto.offset.reset", "earliest"),
                ("topic.metadata.refresh.interval.ms", "7")
            ]
        );
        assert_eq!(cluster.brokers, "there");
    }
}
