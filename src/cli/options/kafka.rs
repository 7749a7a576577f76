//! How to reach Kafka.

use std::path::PathBuf;

use crate::cli::Usage;
use crate::source::kafka::{Cluster, check_topic};

#[derive(clap::Args)]
#[command(next_help_heading = "Kafka")]
pub struct KafkaArgs {
    /// Bootstrap servers, like host:9092,other:9092
    #[arg(long, env = "TIMEREACH_BROKERS")]
    pub brokers: Option<String>,
    /// The topic of events
    #[arg(long, env = "TIMEREACH_TOPIC", value_parser = check_topic)]
    pub topic: Option<String>,
    /// Any librdkafka setting. May be repeated; in the environment, one on each line
    #[arg(
        short = 'X',
        long,
        value_name = "KEY=VALUE",
        env = "TIMEREACH_KAFKA_SETTING",
        hide_env_values = true
    )]
    kafka_setting: Vec<String>,
    /// A file of librdkafka settings, one key=value on each line: the place for secrets
    #[arg(long, value_name = "FILE", env = "TIMEREACH_KAFKA_CONFIG")]
    kafka_config: Option<PathBuf>,
}

impl KafkaArgs {
    pub fn cluster_and_topic(&self) -> anyhow::Result<(Cluster, String)> {
        let (Some(brokers), Some(topic)) = (self.brokers.clone(), self.topic.clone()) else {
            return Err(Usage("Kafka needs both --brokers and --topic".to_owned()).into());
        };
        let mut settings = Vec::new();
        if let Some(path) = &self.kafka_config {
            let text = super::read("--kafka-config", path)?;
            parse(&String::from_utf8_lossy(&text), &mut settings).map_err(|line| {
                anyhow::anyhow!("line {line} of --kafka-config {path:?} is not key=value")
            })?;
        }
        for text in &self.kafka_setting {
            parse(text, &mut settings).map_err(|_| Usage("-X takes key=value".to_owned()))?;
        }
        Ok((Cluster::new(brokers, settings)?, topic))
    }
}

/// The error is the number of a bad line, and not the line, which may hold a secret.
fn parse(text: &str, settings: &mut Vec<(String, String)>) -> Result<(), usize> {
    for (number, line) in
        (1_usize..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim))
    {
        if !line.is_empty() && !line.starts_with('#') {
            let is_key = |key: &str| {
                key.trim().chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '_'))
            };
            let (key, value) = line
                .split_once('=')
                .filter(|(key, value)| is_key(key) && !value.contains('\0'))
                .ok_or(number)?;
            settings.push((key.trim().to_owned(), value.trim().to_owned()));
        }
    }
    Ok(())
}
