//! Outside programs that a test starts on loopback.

use std::net::{TcpListener, TcpStream, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;

use super::{signal, spawn, wait_until};

/// The value of an environment variable that names a tool or a folder.
pub fn required(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| panic!("this test needs {variable} to be set"))
}

/// A TCP port that stays free while its server is slow to start, or is down.
///
/// It lies below the ports that the kernel gives to outgoing connections. Other tests, also those
/// of other processes, keep off it because this process holds the UDP port of the same number.
pub fn free_port() -> u16 {
    static RESERVED: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    let reserve = |port: u16| {
        let reservation = UdpSocket::bind(("127.0.0.1", port)).ok()?;
        TcpListener::bind(("127.0.0.1", port)).ok()?;
        RESERVED.lock().unwrap().push(reservation);
        Some(port)
    };
    (0..1000).find_map(|_| reserve(fastrand::u16(20_000..32_000))).expect("a port is free")
}

/// A server that a test has started, and that ends with it.
pub struct Server(pub Child);

impl Server {
    /// Starts it with the output that `command` gives it, and does not wait for anything.
    pub fn spawn(command: &mut Command) -> Self {
        Self(spawn(command.stdin(Stdio::null())))
    }

    /// Starts it with no output, and waits until it listens.
    pub fn start(command: &mut Command, port: u16) -> Self {
        let mut server = Self::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
        wait_until("the server listens", || {
            assert!(!server.has_ended(), "{command:?} has ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        server
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    /// Sends SIGTERM, and waits for the end.
    pub fn terminate(&mut self) {
        signal("TERM", self.0.id());
        wait_until("the server has ended", || self.has_ended());
    }
}

/// SIGKILL.
impl Drop for Server {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}
