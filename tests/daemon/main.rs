//! The real binary, over real sockets on loopback.

mod access;
mod cli;
mod files;
mod groups;
mod horizon;
mod kafka;
mod links;
mod manual;
mod output;
mod outside;
mod reading;
mod recovery;
mod requests;
mod rules;
mod service;
mod standing;
mod support;
