//! `timereach publish`

use std::io::{self, Write};
use std::path::PathBuf;

use tracing::info;

use super::options::{FileArgs, KafkaArgs, TimeArgs};
use crate::event::Op;
use crate::event::record::Encoding;
use crate::source::file::EventFile;
use crate::source::kafka::Publisher;

/// Send a file of events to Kafka
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  timereach publish trains.csv --directed --brokers localhost:9092 --topic contacts
  timereach publish ward.txt.gz --columns departure,source,target --brokers localhost:9092 --topic ward")]
pub struct Publish {
    /// JSON Lines or a table, gzipped or not, or - for standard input
    file: PathBuf,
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
        let mut file = self.format.events(&self.file, &self.time)?;
        let publisher = Publisher::connect(&cluster, &topic)?;
        // Whatever goes wrong, the user needs to know how much is in the topic.
        let (sent, acknowledged) = (self.send(&mut file, &publisher), publisher.finish());
        info!("{}", file.summary());
        let reported =
            writeln!(io::stdout(), "{} events acknowledged in {topic}", publisher.acknowledged());
        sent.and(acknowledged).and(reported.map_err(Into::into))
    }

    fn send(&self, file: &mut EventFile, publisher: &Publisher) -> anyhow::Result<()> {
        let latency = self.time.latency()?;
        while let Some(row) = file.next_draft()? {
            let Ok(mut draft) = row.event else { continue };
            // With no --latency here, the daemon's applies.
            if let (Op::Contact | Op::Link | Op::Retract, Some(departure), Some(latency)) =
                (draft.op, draft.departure, latency)
            {
                draft.arrival.get_or_insert(departure.saturating_add(latency));
            }
            publisher.publish(&draft, self.encoding)?;
        }
        Ok(())
    }
}
