//! librdkafka's settings, and its logs. No value of a setting is ever shown: it may be a secret.

use anyhow::{anyhow, bail};
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::KafkaError;
use rdkafka::{ClientConfig, ClientContext};
use tracing::{debug, warn};

use crate::event::Quoted;
use crate::throttle::Throttle;

/// How to reach a cluster.
#[derive(Clone)]
pub struct Cluster {
    pub brokers: String,
    /// The user's own librdkafka settings.
    pub settings: Vec<(String, String)>,
}

pub(super) type Settings<'a> = &'a [(&'a str, &'a str)];

impl Cluster {
    /// A client with `defaults`, which the user's settings override, and `fixed`, which they do
    /// not.
    pub(super) fn client<C, T>(
        &self,
        defaults: Settings<'_>,
        fixed: Settings<'_>,
        context: C,
    ) -> anyhow::Result<T>
    where
        C: ClientContext,
        T: FromClientConfigAndContext<C>,
    {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers).set("client.id", "timereach");
        let own = self.settings.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in defaults.iter().copied().chain(own).chain(fixed.iter().copied()) {
            config.set(key, value);
        }
        let is_debugging = config.get("debug").is_some();
        config.set_log_level(if is_debugging {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Warning
        });
        config.create_with_context(context).map_err(|error| match error {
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

    /// Warns of any setting of the user's that `fixed` overrides.
    pub(super) fn warn_of_overrides(&self, fixed: Settings<'_>) {
        for (key, value) in fixed {
            if self.settings.iter().any(|own| own.0 == *key && own.1 != *value) {
                warn!("the Kafka setting {key} stays {value}, since exact answers depend on it");
            }
        }
    }
}

/// Kafka's own rule for a topic's name.
pub fn check_topic(topic: &str) -> anyhow::Result<String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
    if !(1..=249).contains(&topic.len()) || !topic.chars().all(is_allowed) {
        bail!("a topic's name has 1 to 249 letters, digits, dots, underscores and hyphens");
    }
    Ok(topic.to_owned())
}

/// Passes on librdkafka's complaints, at a bounded rate.
pub(super) struct Logger;

impl ClientContext for Logger {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        static THROTTLE: Throttle = Throttle::new(5, 10);
        // Every client gets every setting, so the producers would complain of the consumers'.
        if matches!(level, RDKafkaLogLevel::Debug) || facility == "CONFWARN" {
            debug!(facility, detail = message, "librdkafka");
        } else if let Some(suppressed) = THROTTLE.admit() {
            warn!(facility, detail = message, suppressed, "librdkafka");
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // Those that matter also reach the log above, or the code that polls.
        debug!(%error, reason, "librdkafka");
    }
}

impl ConsumerContext for Logger {}
