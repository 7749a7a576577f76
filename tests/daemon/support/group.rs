//! The members of a group.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use rdkafka::Offset;
use rdkafka::consumer::{BaseConsumer, Consumer};
use serde_json::Value;

use super::{Daemon, Scratch, TIMEOUT, Topic, timereach, wait_until};

pub struct Group {
    pub flags: String,
    /// What `serve` and `clear-gap` need to find its checkpoints.
    pub store: String,
    /// Those of a `file://` store.
    pub folder: PathBuf,
    /// The address of an S3 server.
    s3: Option<String>,
    _scratch: Scratch,
}

impl Group {
    pub fn new(topic: &Topic) -> Self {
        Self::in_store(topic, None)
    }

    /// In a folder, or else in the bucket `checkpoints` of an S3 server on loopback.
    pub fn in_store(topic: &Topic, s3_port: Option<u16>) -> Self {
        let scratch = Scratch::new();
        let url = match s3_port {
            Some(_) => "s3://checkpoints/some/prefix".to_owned(),
            None => format!("file://{}", scratch.path("")),
        };
        let store = format!("--topic {} --group main --checkpoint-store {url}", topic.name);
        Self {
            flags: format!(
                "--brokers {} {store} --checkpoint-interval 300ms -X session.timeout.ms={}",
                topic.brokers,
                topic.short_session.as_millis()
            ),
            store,
            folder: scratch.path(&format!("{}/main", topic.name)).into(),
            s3: s3_port.map(|port| format!("http://127.0.0.1:{port}")),
            _scratch: scratch,
        }
    }

    pub fn with_session(self, session: Duration) -> Self {
        Self {
            flags: format!("{} -X session.timeout.ms={}", self.flags, session.as_millis()),
            ..self
        }
    }

    /// Where the last checkpoint of a partition ends, by its owner's commits.
    pub fn stored(topic: &Topic, partition: i32) -> Offset {
        let consumer: BaseConsumer = topic.config().set("group.id", "main").create().unwrap();
        let asked = topic.partition(partition, Offset::Invalid);
        consumer.committed_offsets(asked, TIMEOUT).unwrap().elements()[0].offset()
    }

    /// Starts a member, and waits for its ports.
    pub fn member(&self, flags: &str) -> Daemon {
        self.member_from(timereach(""), flags)
    }

    /// `command` is a binary and its environment.
    pub fn member_from(&self, mut command: Command, flags: &str) -> Daemon {
        if let Some(endpoint) = &self.s3 {
            // Nothing of the machine's may lead it to another server, or to real credentials.
            command.env_clear().envs([
                ("AWS_ENDPOINT_URL", &**endpoint),
                ("AWS_ALLOW_HTTP", "true"),
                ("AWS_ACCESS_KEY_ID", "made-up"),
                ("AWS_SECRET_ACCESS_KEY", "made-up"),
            ]);
        }
        Daemon::spawn_from(command, &format!("{} {flags}", self.flags)).listening()
    }
}

/// The owner and the state of each partition, as this member sees them.
pub fn owners(member: &Daemon, client_flags: &str) -> Vec<(String, String)> {
    let status = member.run(&format!("status --json {client_flags}"), "").ok();
    let status: Value = serde_json::from_str(&status).unwrap();
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let partitions = status["group"]["partitions"].as_array().unwrap();
    partitions.iter().map(|it| (text(&it["owner"]), text(&it["state"]))).collect()
}

/// Waits until they agree that each of them owns something, and that all is ready. Returns the
/// owner of each partition.
#[track_caller]
pub fn settle(members: &[&Daemon], client_flags: &str) -> Vec<String> {
    let (all, mut found) = (BTreeSet::from_iter(members.iter().map(|it| &it.grpc)), Vec::new());
    wait_until("the group has settled", || {
        std::thread::sleep(Duration::from_millis(100));
        found = owners(members[0], client_flags);
        found.iter().all(|(_, state)| state == "ready")
            && found.iter().map(|(owner, _)| owner).collect::<BTreeSet<_>>() == all
            && members[1..].iter().all(|member| owners(member, client_flags) == found)
    });
    found.into_iter().map(|(owner, _)| owner).collect()
}
