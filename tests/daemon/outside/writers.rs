//! Parquet, Avro and protobuf as other people's code writes them.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use super::Server;
use crate::support::{Authority, Daemon, Mock, Scratch, output, run};

const QUESTION: &str = "ea A C --depart-from 2024-03-01T08:00Z";
const ANSWER: &str = "2024-03-01T08:30:00Z";
const FLAGS: &str = "--directed --where fee>=1.5 --columns departure=at";

fn writers(arguments: &[&str]) -> Command {
    let mut python = Command::new("python");
    python
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemon/outside/writers.py"))
        .args(arguments);
    python
}

#[test]
#[ignore = "needs python with pyarrow and fastavro"]
fn files_from_pyarrow_and_fastavro_are_read() {
    let scratch = Scratch::new();
    output(writers(&["files", &scratch.path("")]), "").ok();
    let files: Vec<_> =
        std::fs::read_dir(scratch.path("")).unwrap().map(|file| file.unwrap().path()).collect();
    assert_eq!(files.len(), 6);
    for file in files {
        let query = format!("query {QUESTION} --file {} {FLAGS},source=from.id", file.display());
        assert_eq!(run(&query, "").ok().trim(), ANSWER, "{file:?}");
    }
}

#[test]
#[ignore = "needs python with confluent-kafka[avro,protobuf]"]
fn records_from_confluents_serializers_are_read_through_a_registry_behind_tls() {
    let (mock, scratch, authority) = (Mock::new(), Scratch::new(), Authority::new("registry"));
    let ([avro, protobuf], (certificate, key)) =
        (["avro", "protobuf"].map(|name| mock.topic(name, 3)), authority.issue("registry"));
    let mut python = writers(&["records", &avro.brokers, &authority.path, &certificate, &key]);
    let mut registry = Server(
        python
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::inherit())
            .spawn()
            .unwrap(),
    );
    let url = BufReader::new(registry.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();

    let flags = format!(
        "{} {FLAGS},source=from.id,id=kafka:key --schema-registry {url} --schema-registry-auth {}",
        avro.flags,
        scratch.write("auth", "me:secret\n")
    );
    run(&format!("inspect {flags}"), "").fails(1, "certificate");
    let daemon = Daemon::ready(&format!("{flags} --schema-registry-ca {}", authority.path));
    assert_eq!(
        (daemon.ask(QUESTION), &daemon.status()["rejected_events"]),
        (ANSWER.to_owned(), &0.into())
    );

    let proto = "syntax = 'proto3'; message Move { string from = 1; string to = 2; string at = 3; string fee = 4; }";
    let flags = format!(
        "{} {FLAGS} --proto {} --message Move",
        protobuf.flags,
        scratch.write("move.proto", proto)
    );
    assert_eq!(Daemon::ready(&flags).ask(QUESTION), ANSWER);
}
