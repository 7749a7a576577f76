//! A Kafka Connect worker, and its REST interface.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use serde_json::{Map, Value};

use crate::support::{Scratch, Server, java, wait_until};

pub struct Connect {
    server: Server,
    port: u16,
    log: String,
}

impl Connect {
    /// `files` are the properties of a worker that listens on `port`, and of any connectors.
    pub fn start(folder: &Scratch, files: &[&str], port: u16) -> Self {
        let log = folder.path("connect.log");
        let file = File::create(&log).unwrap();
        let mut command = java("org.apache.kafka.connect.cli.ConnectStandalone");
        command.args(files).current_dir(folder.path(""));
        let server = Server::spawn(command.stdout(file.try_clone().unwrap()).stderr(file));
        let mut connect = Self { server, port, log };
        wait_until("Connect answers", || {
            assert!(!connect.server.has_ended(), "Connect has ended");
            connect.call("GET", "", &Value::Null).is_some_and(|names| names.is_array())
        });
        connect
    }

    /// Of two lines for one property, the later wins.
    pub fn add(&self, name: &str, properties: &str) {
        let lines = properties.lines().filter_map(|line| line.trim().split_once('='));
        let config: Map<_, _> = lines.map(|(key, value)| (key.into(), value.into())).collect();
        let reply = self.call("PUT", &format!("/{name}/config"), &config.into()).unwrap();
        assert!(reply["name"] == name, "{reply}");
    }

    pub fn remove(&self, name: &str) {
        self.call("DELETE", &format!("/{name}"), &Value::Null).unwrap();
    }

    /// `what` is `status` or `offsets`.
    pub fn get(&self, name: &str, what: &str) -> Value {
        self.call("GET", &format!("/{name}/{what}"), &Value::Null).unwrap()
    }

    pub fn stop(mut self) {
        self.server.terminate();
    }

    /// `None` if it does not listen. Each call waits a little, so that polling leaves it time.
    fn call(&self, method: &str, path: &str, body: &Value) -> Option<Value> {
        thread::sleep(Duration::from_millis(50));
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).ok()?;
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let headers = format!("Content-Type: application/json\r\nContent-Length: {}", body.len());
        let request = format!("{method} /connectors{path} HTTP/1.0\r\n{headers}\r\n\r\n{body}");
        stream.write_all(request.as_bytes()).ok()?;
        let mut response = String::new();
        stream.read_to_string(&mut response).ok()?;
        Some(serde_json::from_str(response.split_once("\r\n\r\n")?.1).unwrap_or_default())
    }
}

impl Drop for Connect {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = std::fs::read_to_string(&self.log).unwrap_or_default();
            let errors =
                log.lines().filter(|line| line.contains("ERROR") || line.contains("Exception"));
            eprintln!("Connect's errors:\n{}", Vec::from_iter(errors.take(40)).join("\n"));
        }
    }
}
