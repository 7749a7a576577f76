//! The commands of the page on PostgreSQL print what it shows.

use super::PAGE;
use super::connect::Connect;
use super::postgres::Postgres;
use crate::manual::{Terminal, entries};
use crate::support::{Kafka, free_port};

#[test]
#[ignore = "needs Apache Kafka, Debezium and PostgreSQL"]
fn the_pages_commands_print_what_it_shows() {
    let (kafka, postgres, port) = (Kafka::start(), Postgres::start(), free_port());
    let page = PAGE
        .replace("localhost:9092", &kafka.brokers())
        .replace("localhost:8083", &format!("127.0.0.1:{port}"))
        .replace("port=5432", &format!("port={}", postgres.port))
        .replace("=localhost", "=127.0.0.1");
    let (mut terminal, mut connect) = (Terminal::new(postgres.environment().into()), None);
    for (command, shown) in entries(&page) {
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["connect-standalone.sh", ref files @ .., "&"] => {
                connect = Some(Connect::start(&terminal.folder, files, port));
            }
            ["kill", "%1", "%2"] => {
                connect.take().unwrap().stop();
                terminal.daemon.take().unwrap().stop();
            }
            // The connector takes its time, as the page says.
            ["timereach", "inspect" | "query", ..] => terminal.repeat(&command, &shown),
            _ => terminal.enter(&command, &shown),
        }
    }
}
