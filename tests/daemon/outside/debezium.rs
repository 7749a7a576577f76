//! PostgreSQL through Debezium and Apache Kafka into the daemon.

mod connect;
mod follower;
mod page;
mod postgres;
mod tables;

const PAGE: &str = include_str!("../../../docs/postgresql.md");
