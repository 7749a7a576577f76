//! `timereach publish`

use std::io::{self, Write};
use std::path::PathBuf;

use super::Usage;
use super::options::{self, FileArgs, KafkaArgs, TimeArgs};
use crate::event::record::Encoding;
use crate::event::{Effect, Op};
use crate::source::file::EventFile;
use crate::source::kafka::Publisher;

/// Send a file of events to Kafka
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  timereach publish trains.csv --directed --brokers localhost:9092 --topic contacts
  timereach publish ward.txt.gz --columns departure,source,target --brokers localhost:9092 --topic ward")]
pub struct Publish {
    /// A table, JSON, Parquet, Avro or a GTFS feed, or - for standard input
    file: PathBuf,
    /// The graph of all these events, for daemons with --group. For a graph in each row, give
    /// --columns graph=NAME
    #[arg(long, value_name = "NAME", value_parser = options::graph)]
    graph: Option<String>,
    /// How to write the records' values
    #[arg(long, value_enum, default_value_t)]
    encoding: Encoding,
    #[command(flatten)]
    kafka: KafkaArgs,
    #[command(flatten)]
    format: FileArgs,
    #[command(flatten)]
    time: TimeArgs,
}

impl Publish {
    pub fn run(self) -> anyhow::Result<()> {
        let (cluster, topic) = self.kafka.cluster_and_topic()?;
        let format = self.format.format(&self.time)?;
        if format.mapping.is_keyed() {
            let why = "keyed rows have no events of their own; send them to the topic as they are, \
                       and give --columns and --envelope to `timereach serve`";
            return Err(Usage(why.to_owned()).into());
        }
        if self.graph.is_some() && format.mapping.has_graphs {
            return Err(Usage("give --graph or --columns graph=..., not both".to_owned()).into());
        }
        let mut file = self.format.events(&self.file, &format)?;
        let publisher = Publisher::connect(&cluster, &topic)?;
        // Whatever goes wrong, the user needs to know how much is in the topic.
        let (sent, acknowledged) = (self.send(&mut file, &publisher), publisher.finish());
        file.report();
        let reported =
            writeln!(io::stdout(), "{} events acknowledged in {topic}", publisher.acknowledged());
        sent.and(acknowledged).and(reported.map_err(Into::into))
    }

    fn send(&self, file: &mut EventFile, publisher: &Publisher) -> anyhow::Result<()> {
        let latency = self.time.latency()?;
        while let Some((_, change)) = file.next()? {
            let (Effect::Event(_), Some(mut draft)) = (&change.effect, file.mapper.draft.take())
            else {
                continue;
            };
            // With no --latency here, the daemon's applies.
            if let (
                Op::Contact | Op::Link | Op::Retract | Op::Interval | Op::RetractInterval | Op::Up,
                Some(departure),
                Some(latency),
            ) = (draft.op, draft.departure, latency)
            {
                draft.arrival.get_or_insert(departure.saturating_add(latency));
            }
            publisher.publish(
                self.graph.as_deref().unwrap_or(change.graph()),
                &draft,
                self.encoding,
            )?;
        }
        Ok(())
    }
}
