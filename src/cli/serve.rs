//! `timereach serve`

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::value_parser;
use tonic::transport::{Certificate, Identity};
use tracing::warn;

use super::Usage;
use super::logging::LogArgs;
use super::options::{
    self, DEFAULT_LISTEN, DEFAULT_METRICS_LISTEN, FileArgs, GroupArgs, KafkaArgs, SchemaArgs,
    TimeArgs, duration, read,
};
use super::query::{instant, standing_questions};
use crate::daemon::{Config, Daemon, Durability, Horizon, IngestConfig, Input, Questions, Role};
use crate::event::{Clock, Mapping, Quoted, Setting, TimeUnit};
use crate::service::{Access, Limits};
use crate::source::Source;
use crate::source::file::FileSource;
use crate::source::kafka::{KafkaOptions, KafkaSource, check_topic};
use crate::state::checkpoint::Settings;

/// Keeps every handle in the engine within 31 bits, the hubs of meshes included.
const MAX_SIZE: u64 = 1_000_000_000;

/// Read events from Kafka or a file, and answer over gRPC
#[derive(clap::Parser)]
#[command(after_help = "\
Examples:
  timereach serve --brokers localhost:9092 --topic contacts --data-dir data --retention 14d
  timereach serve --file contacts.csv --follow --data-dir data
  timereach serve --brokers localhost:9092 --topic tenants --group main --checkpoint-store s3://bucket/timereach")]
pub struct Serve {
    /// Read this file instead of Kafka: a table, JSON, Parquet, Avro or a GTFS feed, or - for
    /// standard input
    #[arg(long)]
    file: Option<PathBuf>,
    /// Go on reading as the file grows
    #[arg(long)]
    follow: bool,
    /// The address for gRPC
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_LISTEN)]
    listen: SocketAddr,
    /// The address for /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_METRICS_LISTEN)]
    metrics_listen: SocketAddr,

    #[command(flatten)]
    kafka: KafkaArgs,
    /// Copy rejected records to this topic
    #[arg(long, value_name = "TOPIC", value_parser = check_topic, help_heading = "Kafka")]
    dead_letter_topic: Option<String>,
    /// With no checkpoint, begin at this Kafka timestamp: a date, milliseconds, or like now-30d
    #[arg(long, value_name = "TIME", help_heading = "Kafka")]
    start_from: Option<String>,
    #[command(flatten)]
    history: HistoryArgs,
    #[command(flatten)]
    many: GroupArgs,
    #[command(flatten)]
    standing: StandingArgs,
    #[command(flatten)]
    time: TimeArgs,
    #[command(flatten)]
    format: FileArgs,
    #[command(flatten)]
    schemas: SchemaArgs,
    #[command(flatten)]
    access: AccessArgs,
    #[command(flatten)]
    limits: LimitArgs,
    #[command(flatten)]
    pub logging: LogArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "History")]
struct HistoryArgs {
    /// Keep checkpoints here, so that a restart need not read the whole log
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// How often to write a checkpoint, if anything has changed
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = duration)]
    checkpoint_interval: Duration,
    /// Forget contacts that departed this long ago, by the wall clock
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    retention: Option<Duration>,
    /// Reject every expire at or after this time. With an empty --data-dir, this undoes a wrong one
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    reject_expire_from: Option<String>,
    /// Go on, with history_gap set, when the log has lost records that were never read
    #[arg(long)]
    allow_gap: bool,
    /// How long the last checkpoint may take after SIGTERM
    #[arg(long, value_name = "DURATION", default_value = "25s", value_parser = duration)]
    shutdown_timeout: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Standing questions")]
struct StandingArgs {
    /// Keep asking these, and show their answers as metrics: lines like `uplink reach probe ground
    /// now now+10m`. SIGHUP reads the file again
    #[arg(long, value_name = "FILE")]
    questions: Option<PathBuf>,
    /// How often to ask them
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = duration)]
    questions_interval: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
struct AccessArgs {
    /// Serve gRPC over TLS with this certificate chain (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require client certificates from this authority (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Require the bearer token in this file
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// Pause ingest at this many vertices plus edges plus one-way contacts
    #[arg(long, value_name = "N", default_value_t = MAX_SIZE, value_parser = value_parser!(u64).range(1..=MAX_SIZE))]
    max_size: u64,
    /// The most hops in a spread, or in all journeys of one response
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1..))]
    max_hops: u32,
    /// The most open watches
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    max_watches: u32,
    /// The most long searches at once, and the most spreads
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = value_parser!(u32).range(1..))]
    max_searches: u32,
    /// How long a search may run
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = duration)]
    max_search_time: Duration,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<()> {
        Daemon::bind(self.config()?).await?.run().await
    }

    /// Checks everything that can be checked before a port is bound.
    pub fn config(&self) -> anyhow::Result<Config> {
        let Self { history, limits, .. } = self;
        let (access, time_unit) = (self.access.load()?, self.time.clock().unit);
        let reject_from = history.reject_expire_from.as_deref().map(|text| {
            let moment = self.time.clock_in(time_unit).time(text);
            moment.map_err(|invalid| Usage(format!("--reject-expire-from: {invalid}")))
        });
        let horizon = Horizon {
            unit: time_unit,
            retention: history.retention,
            reject_from: reject_from.transpose()?.map(|moment| moment.time),
        };
        let questions =
            self.standing.load(self.time.clock_in(time_unit), self.many.group.is_some())?;
        let role = self.role(&access)?;
        Ok(Config {
            listen: self.listen,
            metrics_listen: self.metrics_listen,
            access,
            limits: Limits {
                hops: limits.max_hops,
                watches: limits.max_watches,
                searches: limits.max_searches,
                search_time: limits.max_search_time,
            },
            time_unit,
            ingest: IngestConfig {
                role,
                horizon,
                allow_gap: history.allow_gap,
                max_size: limits.max_size,
            },
            questions,
            shutdown_timeout: history.shutdown_timeout,
        })
    }

    fn role(&self, access: &Access) -> anyhow::Result<Role> {
        let HistoryArgs { data_dir, checkpoint_interval, .. } = &self.history;
        let (source, settings) = match (&self.file, &self.many.group) {
            (Some(path), _) => self.file_source(path)?,
            (None, None) => {
                let (kafka, settings) = self.topic()?;
                (Box::new(KafkaSource::of_topic(kafka, data_dir.is_some())?) as _, settings)
            }
            (None, Some(_)) => {
                let (kafka, settings) = self.topic()?;
                let config =
                    self.many.config(kafka, settings, *checkpoint_interval, self.listen, access);
                return Ok(Role::Member(Box::new(config?)));
            }
        };
        let durability = data_dir
            .as_ref()
            .map(|path| Durability::in_folder(path, *checkpoint_interval, settings));
        let (durability, is_superseded) = (durability.transpose()?, Box::new(|_: &_| false));
        Ok(Role::Alone(Input { source, durability, is_superseded }))
    }

    /// Rows name their graphs if, and only if, there is a group.
    fn settle_graphs(&self, mapping: &mut Mapping) {
        if mapping.has_graphs && self.many.group.is_none() {
            warn!("without --group, the graph in --columns is ignored, and all rows are one graph");
        }
        mapping.has_graphs = self.many.group.is_some();
    }

    fn topic(&self) -> anyhow::Result<(KafkaOptions, Settings)> {
        refuse(self.kafka.brokers.is_none(), "say what to read: --brokers and --topic, or --file")?;
        refuse(self.follow, "--follow is for --file; a topic is always followed")?;
        let (cluster, topic) = self.kafka.cluster_and_topic()?;
        refuse(
            self.dead_letter_topic.as_ref() == Some(&topic),
            "--dead-letter-topic must differ from --topic",
        )?;
        let mut format =
            self.schemas.format(&self.format, &self.time, self.many.group.is_some())?;
        self.settle_graphs(&mut format.mapping);
        let settings = settings(format.settings().chain([("topic", topic.clone())]));
        let kafka = KafkaOptions {
            cluster,
            topic,
            dead_letter_topic: self.dead_letter_topic.clone(),
            format,
            retention: self.history.retention,
            start_from_ms: self
                .start_from
                .as_deref()
                .map(|text| self.timestamp(text))
                .transpose()?,
        };
        Ok((kafka, settings))
    }

    /// Kafka counts milliseconds, whatever the events do.
    fn timestamp(&self, text: &str) -> Result<i64, Usage> {
        let now_ms = TimeUnit::Ms.before_now(Duration::ZERO);
        let time_ms = instant(&self.time.clock_in(TimeUnit::Ms), text, now_ms)
            .map_err(|invalid| Usage(format!("--start-from: {invalid}")))?;
        let date = TimeUnit::Ms.date(time_ms);
        refuse(time_ms > now_ms, &format!("--start-from is {date}, which is in the future"))?;
        Ok(time_ms)
    }

    fn file_source(&self, path: &Path) -> anyhow::Result<(Box<dyn Source>, Settings)> {
        let kafka = [&self.kafka.brokers, &self.kafka.topic, &self.dead_letter_topic];
        refuse(
            kafka.iter().any(|flag| flag.is_some()),
            "--file does not go with --brokers, --topic or --dead-letter-topic",
        )?;
        refuse(self.start_from.is_some(), "--start-from is for a topic, and not for --file")?;
        refuse(
            path == "-" && (self.follow || self.history.data_dir.is_some()),
            "--follow and --data-dir need a file, not standard input",
        )?;
        self.schemas.refuse_for_file()?;
        let (args, mut format) = (self.format.clone(), self.format.format(&self.time)?);
        self.settle_graphs(&mut format.mapping);
        let (settings, followed) =
            (settings(format.settings()), self.follow.then(|| path.to_owned()));
        let (open, owned) =
            (if self.follow { FileArgs::followed } else { FileArgs::events }, path.to_owned());
        let reopen = Box::new(move || open(&args, &owned, &format));
        let mut file = reopen()?;
        // A pipe may take its time to bring a header.
        if path.is_file() {
            file.check()?;
        }
        Ok((Box::new(FileSource { file, reopen, followed }), settings))
    }
}

impl StandingArgs {
    fn load(&self, clock: Clock, has_graphs: bool) -> anyhow::Result<Option<Questions>> {
        let Some(path) = self.questions.clone() else { return Ok(None) };
        let load = move || {
            let file = std::fs::File::open(&path).map_err(Into::into);
            file.and_then(|file| standing_questions(Box::new(file), &clock))
                .and_then(|all| match all.iter().find(|it| it.graph.is_empty() == has_graphs) {
                    Some(it) if has_graphs => bail!("{} needs a --graph", Quoted(&it.name)),
                    Some(it) => {
                        bail!("{} has a --graph, and the daemon no --group", Quoted(&it.name))
                    }
                    None => Ok(all),
                })
                .with_context(|| format!("cannot use --questions {path:?}"))
        };
        Questions::new(Arc::new(load), self.questions_interval).map(Some)
    }
}

impl AccessArgs {
    fn load(&self) -> anyhow::Result<Access> {
        let mut access =
            Access { token: options::token(self.token_file.as_deref())?, ..Access::default() };
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            access.identity =
                Some(Identity::from_pem(read("--tls-cert", certificate)?, read("--tls-key", key)?));
        }
        if let Some(ca) = &self.tls_client_ca {
            access.client_ca = Some(Certificate::from_pem(read("--tls-client-ca", ca)?));
        }
        Ok(access)
    }
}

fn settings(all: impl Iterator<Item = Setting>) -> Settings {
    all.map(|(flag, value)| (flag.to_owned(), value)).collect()
}

fn refuse(is_wrong: bool, message: &str) -> Result<(), Usage> {
    if is_wrong { Err(Usage(message.to_owned())) } else { Ok(()) }
}
