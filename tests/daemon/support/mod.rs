mod broker;
mod cluster;
mod daemon;
mod group;
mod java;
mod pki;
mod registry;
mod scenario;
mod server;
mod wire;

pub use broker::{Mock, TIMEOUT, Topic};
pub use cluster::{Kafka, Setup, begin};
pub use daemon::{Daemon, get, timereach, wait_until};
pub use group::{Group, owners, settle};
pub use java::java;
pub use pki::Authority;
pub use registry::stand_in_registry;
pub use scenario::{Scenario, earliest};
pub use server::{Server, free_port, required};
pub use wire::{Damage, RecordBatch, Wire};

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::RwLock;

/// A process that is being started holds all our sockets for a moment. If a mock broker goes down
/// just then, it cannot bind its port again, and aborts all tests.
static SPAWNING: RwLock<()> = RwLock::new(());

fn spawn(command: &mut Command) -> Child {
    let _spawning = SPAWNING.read().unwrap();
    command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"))
}

pub fn take_down(mock: &Mock) {
    let _alone = SPAWNING.write().unwrap();
    // `spawn` returns a little before the child has closed them.
    std::thread::sleep(std::time::Duration::from_millis(100));
    mock.0.broker_down(1).unwrap();
}

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn fails(&self, code: i32, message: &str) {
        assert!(
            self.code == code && self.stderr.contains(message),
            "exit {}: {}",
            self.code,
            self.stderr
        );
    }
}

/// Runs `timereach` with these words, and this standard input.
pub fn run(words: &str, input: impl AsRef<[u8]>) -> Output {
    output(timereach(words), input)
}

pub fn output(mut command: Command, input: impl AsRef<[u8]>) -> Output {
    let mut child =
        spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()));
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    Output { code: output.status.code().unwrap(), stdout, stderr }
}

/// Through the shell, whose `kill` is built in.
pub fn signal(name: &str, process: u32) {
    let mut kill = spawn(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]));
    assert!(kill.wait().unwrap().success());
}

/// A folder that goes away, and whose paths can be pasted into a command.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }
}

pub fn append(path: &str, content: &str) {
    std::fs::File::options()
        .append(true)
        .open(path)
        .unwrap()
        .write_all(content.as_bytes())
        .unwrap();
}

/// The checkpoints in a data folder, oldest first.
pub fn checkpoints(folder: &str) -> Vec<std::path::PathBuf> {
    let mut paths: Vec<_> =
        Path::new(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().starts_with("checkpoint-"));
    paths.sort();
    paths
}
