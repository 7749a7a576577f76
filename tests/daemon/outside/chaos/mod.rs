//! Members or brokers stop, die and freeze, under steady ingest and steady questions.

mod brokers;
mod members;
mod world;
