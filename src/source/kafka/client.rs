//! librdkafka's settings, and its logs. No value of a setting is ever shown: it may be a secret.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{anyhow, bail, ensure};
use parking_lot::Mutex;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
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
        // The OpenSSL that is built in looks for roots only where these two say, and not where the
        // system keeps them.
        if ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().all(|name| std::env::var_os(name).is_none()) {
            config.set("ssl.ca.location", "probe");
        }
        let own = self.settings.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in defaults.iter().copied().chain(own).chain(fixed.iter().copied()) {
            config.set(key, value);
        }
        check_login(&config)?;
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

    /// For the clients of a group's member, which has a reader for each partition.
    pub fn for_group(mut self, group: &str) -> Self {
        self.warn_of_overrides(&[("group.id", group)]);
        self.settings.insert(0, ("queued.max.messages.kbytes".into(), "8192".into()));
        self.settings.push(("group.id".into(), group.into()));
        self
    }

    /// The user's own value for a setting.
    pub(super) fn setting(&self, key: &str) -> Option<&str> {
        self.settings.iter().rfind(|own| own.0 == key).map(|own| own.1.as_str())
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

/// Refuses the logins for which librdkafka would wait for ever, for a token that nothing supplies.
fn check_login(config: &ClientConfig) -> anyhow::Result<()> {
    let get = |key| config.get(key).unwrap_or_default().to_ascii_lowercase();
    let needs_token = [get("sasl.mechanism"), get("sasl.mechanisms")]
        .iter()
        .any(|mechanism| matches!(mechanism.as_str(), "oauthbearer" | "aws_msk_iam"));
    let makes_its_own = get("enable.sasl.oauthbearer.unsecure.jwt") == "true";
    ensure!(
        !(get("security.protocol").starts_with("sasl") && needs_token && !makes_its_own),
        "OAUTHBEARER and MSK IAM logins are not supported; use SCRAM, PLAIN or a client certificate"
    );
    Ok(())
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

/// A consumer's [`Logger`], which also keeps two facts that rdkafka hands over only as text. Both
/// arrive during `poll`.
#[derive(Default)]
pub(super) struct Listener {
    end_reached: Mutex<Option<i64>>,
    has_new_cluster_id: AtomicBool,
}

impl Listener {
    /// The offset of the end of partition that was just polled. The broker that says so has served
    /// everything before it, which may be less than the leader has.
    pub fn take_end_reached(&self) -> Option<i64> {
        self.end_reached.lock().take()
    }

    /// Whether the cluster's ID has changed since the last call.
    pub fn take_new_cluster_id(&self) -> bool {
        self.has_new_cluster_id.swap(false, Ordering::Relaxed)
    }
}

impl ClientContext for Listener {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.has_new_cluster_id.fetch_or(facility == "CLUSTERID", Ordering::Relaxed);
        Logger.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() == Some(RDKafkaErrorCode::PartitionEOF) {
            *self.end_reached.lock() = reason
                .split_once("end of partition at offset ")
                .and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
        }
        Logger.error(error, reason);
    }
}

impl ConsumerContext for Listener {}
