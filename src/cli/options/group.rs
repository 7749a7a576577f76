//! How a daemon joins a group.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use tonic::transport::Certificate;

use super::read;
use crate::cli::Usage;
use crate::daemon::{GroupConfig, Supply};
use crate::service::{Access, Hosts, Peers, Trust, host_of};
use crate::source::kafka::{KafkaOptions, check_topic};
use crate::state::checkpoint::{Bucket, Settings};

#[derive(clap::Args)]
#[command(next_help_heading = "Many graphs")]
pub struct GroupArgs {
    /// Hold many graphs, and share them out among the members of this Kafka consumer group
    #[arg(long, value_name = "NAME", value_parser = group_name, requires = "checkpoint_store")]
    #[arg(conflicts_with_all = ["file", "data_dir"])]
    pub group: Option<String>,
    /// Where all members keep checkpoints: s3://BUCKET/PREFIX or file:///FOLDER
    #[arg(long, value_name = "URL", requires = "group")]
    checkpoint_store: Option<String>,
    /// The host:port at which other members reach this one, if not --listen
    #[arg(long, value_name = "ADDR", value_parser = address, requires = "group")]
    advertise: Option<String>,
    /// Forward only to members on these hosts, like 10.0.0.0/8,one.example,*.pods.example
    #[arg(long, value_name = "HOSTS", value_delimiter = ',', requires = "group")]
    peers: Vec<Hosts>,
    /// Forward only to members whose certificates are from this authority (PEM)
    #[arg(long, value_name = "FILE", requires = "group")]
    peer_ca: Option<PathBuf>,
    /// The name in the members' certificates, if not their hosts
    #[arg(long, value_name = "NAME", requires = "group")]
    peer_name: Option<String>,
}

impl GroupArgs {
    pub fn config(
        &self,
        mut kafka: KafkaOptions,
        mut settings: Settings,
        checkpoint_interval: Duration,
        listen: SocketAddr,
        access: &Access,
    ) -> anyhow::Result<GroupConfig> {
        let (name, url) =
            self.group.clone().zip(self.checkpoint_store.as_ref()).context("no group")?;
        if listen.ip().is_unspecified() && self.advertise.is_none() {
            Err(Usage(format!(
                "other members cannot reach this one at {listen}; give --advertise"
            )))?;
        }
        let authority = self.peer_ca.as_deref().map(|path| read("--peer-ca", path)).transpose()?;
        let trust = Trust {
            hosts: self.peers.clone(),
            authority: authority.map(Certificate::from_pem),
            name: self.peer_name.clone(),
        };
        let peers = Peers::new(trust, access).map_err(|error| Usage(format!("{error:#}")))?;
        let bucket = Bucket::open(url, &kafka.topic, &name)
            .map_err(|error| Usage(format!("--checkpoint-store: {error:#}")))?;
        kafka.cluster = kafka.cluster.for_group(&name);
        // Not its name, so that one group can start from the checkpoints of another.
        settings.insert("group".to_owned(), "any".to_owned());
        let supply = Supply { kafka, bucket, checkpoint_interval, settings };
        Ok(GroupConfig { name, advertise: self.advertise.clone(), peers, supply })
    }
}

/// It becomes part of paths and headers.
pub fn group_name(text: &str) -> Result<String, &'static str> {
    let name = check_topic(text).ok().filter(|name| !name.starts_with('.'));
    name.ok_or("a group's name has 1 to 249 letters, digits, dots, underscores and hyphens, and no dot first")
}

/// An IPv4 address may be in brackets too, so that one template such as `[$(POD_IP)]:50051` serves
/// both families. Other members are told it without them.
fn address(text: &str) -> anyhow::Result<String> {
    let address = match text.strip_prefix('[').and_then(|rest| rest.split_once("]:")) {
        Some((host, port)) if host.parse::<Ipv4Addr>().is_ok() => format!("{host}:{port}"),
        _ => text.to_owned(),
    };
    host_of(&address).map(|_| address)
}

#[test]
fn an_advertised_address_of_either_family_may_be_in_brackets() {
    for (given, advertised) in [
        ("[10.1.2.3]:50051", "10.1.2.3:50051"),
        ("10.1.2.3:50051", "10.1.2.3:50051"),
        ("[fd00::7]:50051", "[fd00::7]:50051"),
        ("one.test:50051", "one.test:50051"),
    ] {
        assert_eq!(address(given).unwrap(), advertised);
    }
    for given in ["fd00::7:50051", "[10.1.2.3]", "[10.1.2.3]:port", "[one.test]:1", "[]:1"] {
        assert!(address(given).unwrap_err().to_string().contains("[IPv6]:port"), "{given}");
    }
}
