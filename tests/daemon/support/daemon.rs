//! A running `timereach serve`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde_json::Value;
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use tonic::transport::{Channel, Endpoint};

use super::{Output, run, signal, spawn};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

pub fn timereach(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_timereach"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TIMEREACH_")) {
        command.env_remove(name);
    }
    command.args(words.split_whitespace());
    command
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// The status code and the body.
pub fn get(address: &str, path: &str) -> (u16, String) {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
}

pub struct Daemon {
    child: Child,
    log: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
    pub grpc: String,
    pub http: String,
}

impl Daemon {
    /// Starts one, and does not wait for anything.
    pub fn spawn(flags: &str) -> Self {
        Self::spawn_from(timereach(""), flags)
    }

    /// `command` is a binary and its environment.
    pub fn spawn_from(mut command: Command, flags: &str) -> Self {
        let serve = "serve --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 --log-format json";
        command.args(serve.split(' ')).args(flags.split_whitespace());
        let mut child = spawn(command.stdin(Stdio::null()).stderr(Stdio::piped()));
        let log = Arc::new(Mutex::new(String::new()));
        let (lines, written) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), Arc::clone(&log));
        let reader = thread::spawn(move || {
            lines
                .map_while(Result::ok)
                .for_each(|line| written.lock().unwrap().extend([&line, "\n"]))
        });
        Self { child, log, reader: Some(reader), grpc: String::new(), http: String::new() }
    }

    /// Starts one, and waits for its ports.
    pub fn start(flags: &str) -> Self {
        Self::spawn(flags).listening()
    }

    pub fn ready(flags: &str) -> Self {
        Self::ready_from(timereach(""), flags)
    }

    pub fn ready_from(command: Command, flags: &str) -> Self {
        let daemon = Self::spawn_from(command, flags).listening();
        daemon.logged("ready");
        daemon
    }

    pub fn listening(mut self) -> Self {
        let listening = self.logged("listening");
        [self.grpc, self.http] =
            ["grpc", "metrics"].map(|port| listening[port].as_str().unwrap().to_owned());
        self
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Waits for the first line of the log whose message starts with `start`.
    #[track_caller]
    pub fn logged(&self, start: &str) -> Value {
        let mut found = None;
        wait_until(&format!("the log says {start:?}"), || {
            let has_ended = self.reader.as_ref().is_none_or(JoinHandle::is_finished);
            let log = self.log();
            let mut lines =
                log.lines().map(|line| serde_json::from_str::<Value>(line).expect(line));
            found = lines.find(|line| line["message"].as_str().unwrap().starts_with(start));
            assert!(found.is_some() || !has_ended, "it ended without saying {start:?}");
            found.is_some()
        });
        found.unwrap()
    }

    /// Runs a client command against this daemon.
    pub fn run(&self, words: &str, input: &str) -> Output {
        run(&format!("{words} --server {}", self.grpc), input)
    }

    /// The answer to a query, once the daemon has read all of its log.
    #[track_caller]
    pub fn ask(&self, words: &str) -> String {
        self.run(&format!("query {words} --fresh"), "").ok().trim_end().to_owned()
    }

    /// Runs a client command, and tries again for as long as the graph is unavailable.
    #[track_caller]
    pub fn insist(&self, words: &str, input: &str) -> Output {
        let mut last = None;
        wait_until(&format!("`{words}` has an answer"), || {
            last.as_ref().inspect(|_| thread::sleep(Duration::from_millis(100)));
            last.insert(self.run(words, input)).code != 3
        });
        last.unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        serde_json::from_str(&self.run("status --json", "").ok()).unwrap()
    }

    pub async fn channel(&self) -> Channel {
        Endpoint::from_shared(format!("http://{}", self.grpc)).unwrap().connect().await.unwrap()
    }

    pub async fn client(&self) -> ReachabilityServiceClient<Channel> {
        ReachabilityServiceClient::new(self.channel().await)
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        get(&self.http, path)
    }

    /// The sum of the series that start with `timereach_` and then `series`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let (page, name) = (self.get("/metrics").1, format!("timereach_{series}"));
        let values = page.lines().filter_map(|line| {
            line.strip_prefix(&name).filter(|rest| rest.starts_with([' ', '{', ',', '}']))
        });
        values
            .map(|rest| rest.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .reduce(|a, b| a + b)
            .expect(&name)
    }

    #[track_caller]
    pub fn wait_for_metric(&self, series: &str, value: f64) {
        wait_until(&format!("{series} is {value}"), || self.metric(series) == value);
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends SIGTERM, and expects a clean end.
    #[track_caller]
    pub fn stop(self) {
        signal("TERM", self.id());
        self.ended().ok();
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn ended(mut self) -> Output {
        wait_until("the daemon has ended", || self.child.try_wait().unwrap().is_some());
        self.reader.take().unwrap().join().unwrap();
        let code = self.child.wait().unwrap().code().unwrap_or(-1);
        Output { code, stdout: String::new(), stderr: self.log().replace("\\\"", "\"") }
    }
}

/// SIGKILL.
impl Drop for Daemon {
    fn drop(&mut self) {
        _ = (self.child.kill(), self.child.wait());
        if thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}
