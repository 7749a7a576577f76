//! Tests that need outside tools or data. `.ci/run` installs those and sets the variables.

mod cases;
mod chaos;
mod clients;
mod data_sets;
mod debezium;
mod groups;
mod kubernetes;
mod logins;
mod losses;
mod monitoring;
mod released;
mod rules;
mod slowness;
mod terminal;
mod tls;
mod topics;
mod writers;

use crate::support::{Server, free_port, required};
