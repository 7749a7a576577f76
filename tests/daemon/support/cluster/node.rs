//! One broker or controller: its files, and its process while it has one.

use std::fs::{self, File};
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::super::java::java_with;
use super::super::{Scratch, Server, output, signal, wait_until};

/// Any 16 bytes in Base64.
const CLUSTER_ID: &str = "bG9vcGJhY2stY2x1c3Rlcg";

pub struct Node {
    id: i32,
    port: u16,
    pub extra_port: u16,
    java_options: Vec<String>,
    /// Before `files`, so that it has ended when they are removed.
    process: Mutex<Option<Server>>,
    is_frozen: AtomicBool,
    files: Scratch,
}

impl Node {
    pub fn new(id: i32, ports: [u16; 2], properties: String, java_options: &[&str]) -> Self {
        let files = Scratch::new();
        files.write("server.properties", format!("log.dirs={}\n{properties}", files.path("data")));
        Self {
            id,
            port: ports[0],
            extra_port: ports[1],
            java_options: java_options.iter().map(|&option| option.to_owned()).collect(),
            process: Mutex::default(),
            is_frozen: AtomicBool::new(false),
            files,
        }
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn format_as_controller(&self, arguments: &[&str]) {
        let mut format = self.java("kafka.tools.StorageTool");
        format.args(["format", "--cluster-id", CLUSTER_ID, "--config"]);
        format.arg(self.files.path("server.properties")).args(arguments);
        output(format, "").ok();
    }

    /// A broker gets all else from the controller, so this saves starting a JVM.
    pub fn format_as_broker(&self) {
        fs::create_dir(self.files.path("data")).unwrap();
        let identity = format!("version=1\ncluster.id={CLUSTER_ID}\nnode.id={}\n", self.id);
        self.files.write("data/meta.properties", identity);
    }

    pub fn spawn(&self) {
        let log = File::create(self.files.path("log")).unwrap();
        let mut kafka = self.java("kafka.Kafka");
        kafka.arg(self.files.path("server.properties"));
        let server = Server::spawn(kafka.stdout(log.try_clone().unwrap()).stderr(log));
        *self.process.lock().unwrap() = Some(server);
    }

    pub fn wait_until_started(&self) {
        wait_until("Kafka has started", || {
            thread::sleep(Duration::from_millis(50));
            let has_ended = self.process.lock().unwrap().as_mut().is_none_or(Server::has_ended);
            assert!(!has_ended, "node {} has ended:\n{}", self.id, self.log());
            self.log().contains("Kafka Server started")
        });
    }

    pub fn is_running(&self) -> bool {
        self.process.lock().unwrap().is_some() && !self.is_frozen.load(Ordering::Relaxed)
    }

    pub fn process_id(&self) -> u32 {
        let id = self.process.lock().unwrap().as_ref().map(|server| server.0.id());
        id.expect("the broker is up")
    }

    pub fn set_frozen(&self, is_frozen: bool) {
        signal(if is_frozen { "STOP" } else { "CONT" }, self.process_id());
        self.is_frozen.store(is_frozen, Ordering::Relaxed);
    }

    pub fn kill(&self) {
        *self.process.lock().unwrap() = None;
        self.is_frozen.store(false, Ordering::Relaxed);
    }

    pub fn terminate(&self) {
        if self.is_frozen.load(Ordering::Relaxed) {
            self.set_frozen(false);
        }
        let process = self.process.lock().unwrap().take();
        if let Some(mut server) = process {
            server.terminate();
        }
    }

    fn java(&self, main_class: &str) -> Command {
        // Snappy and zstd unpack their native code, and a JVM that is killed leaves it behind.
        let temporary = format!("-Djava.io.tmpdir={}", self.files.path(""));
        java_with(&[&self.java_options[..], &[temporary]].concat(), main_class)
    }

    /// What it has logged since it was last started.
    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.files.path("log")).unwrap_or_default()).into_owned()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if thread::panicking() {
            let log = self.log();
            let is_trouble = |line: &&str| line.contains("] WARN ") || line.contains("] ERROR ");
            let trouble: Vec<_> = log.lines().filter(is_trouble).collect();
            let last = &trouble[trouble.len().saturating_sub(5)..];
            eprintln!("the last warnings of Kafka's node {}:\n{}", self.id, last.join("\n"));
        }
    }
}
