//! The real binary, over real sockets on loopback.

mod access;
mod cli;
mod files;
mod horizon;
mod kafka;
mod output;
mod outside;
mod reading;
mod recovery;
mod requests;
mod service;
mod standing;
mod support;
