//! Records that Apache Kafka has lost or holds back, and brokers whose view is stale.
