//! Tests that need outside tools or data. `.ci/run` installs those and sets the variables.

mod apache_kafka;
mod cases;
mod chaos;
mod clients;
mod data_sets;
mod groups;
mod monitoring;
mod noida;
mod released;
mod rules;
mod terminal;
mod writers;

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use crate::support::{signal, wait_until};

fn required(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| panic!("this test needs {variable} to be set"))
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A server that a test has started, and that ends with it.
struct Server(Child);

impl Server {
    fn start(command: &mut Command, port: u16) -> Self {
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let mut server = Self(child.unwrap_or_else(|error| panic!("{command:?}: {error}")));
        wait_until("the server listens", || {
            assert!(server.0.try_wait().unwrap().is_none(), "{command:?} has ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        server
    }

    fn terminate(&mut self) {
        signal("TERM", self.0.id());
        self.0.wait().unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}
