//! Producers and clients that share no code with the project.

use std::process::Command;

use crate::support::{Daemon, Mock, output};

/// Runs the command in a page of the docs that has `marker` in it, against these addresses.
fn run_from_docs(page: &str, marker: &str, brokers: &str, server: &str) -> String {
    let block = page.split("```").skip(1).step_by(2).find(|block| block.contains(marker)).unwrap();
    let script = block
        .trim_start_matches("sh")
        .replace("localhost:9092", brokers)
        .replace("127.0.0.1:50051", server);
    let mut shell = Command::new("sh");
    shell.args(["-ec", &script]);
    output(shell, "").ok()
}

#[test]
#[ignore = "needs kcat and buf"]
fn kcat_and_buf_curl_work_as_the_docs_show_them() {
    let mock = Mock::new();
    let topic = mock.topic("contacts", 3);
    let daemon = Daemon::ready(&topic.flags);
    run_from_docs(include_str!("../../../docs/events.md"), "kcat", &topic.brokers, &daemon.grpc);
    let answer = run_from_docs(
        include_str!("../../../docs/grpc.md"),
        "buf curl",
        &topic.brokers,
        &daemon.grpc,
    );
    assert_eq!(serde_json::from_str::<serde_json::Value>(&answer).unwrap()["arrival"], "160");
}

#[test]
#[ignore = "needs python with confluent-kafka, grpcio and grpcio-tools"]
fn the_python_example_reads_its_own_write() {
    let mock = Mock::new();
    let topic = mock.topic("contacts", 3);
    let daemon = Daemon::ready(&topic.flags);
    let printed = run_from_docs(
        include_str!("../../../docs/grpc.md"),
        "read_your_write.py",
        &topic.brokers,
        &daemon.grpc,
    );
    let (wrote, read) = printed.trim().split_once(", and read an arrival at ").unwrap();
    assert_eq!(wrote, format!("wrote a contact at {read}"));
}
