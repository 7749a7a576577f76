//! The real binary, over real sockets on loopback.

mod access;
mod cli;
mod files;
mod kafka;
mod outside;
mod recovery;
mod service;
mod support;
