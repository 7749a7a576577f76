//! PostgreSQL through Debezium and Apache Kafka into the daemon.
