//! A TCP relay on loopback, which counts its bytes and can be cut.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

pub struct Relay {
    pub port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// 0 while it leads nowhere.
    target: AtomicU16,
    bytes: AtomicU64,
    streams: Mutex<Vec<TcpStream>>,
}

impl Relay {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), shared: Arc::default() };
        let shared = Arc::clone(&relay.shared);
        thread::spawn(move || listener.incoming().flatten().for_each(|near| shared.join(near)));
        relay
    }

    pub fn lead_to(&self, port: u16) {
        self.shared.target.store(port, Ordering::Relaxed);
    }

    /// Closes its connections, and all that come later.
    pub fn cut(&self) {
        let mut streams = self.shared.streams.lock().unwrap();
        self.lead_to(0);
        streams.drain(..).for_each(|stream| _ = stream.shutdown(Shutdown::Both));
    }

    /// In both directions.
    pub fn bytes(&self) -> u64 {
        self.shared.bytes.load(Ordering::Relaxed)
    }
}

impl Shared {
    fn join(self: &Arc<Self>, near: TcpStream) {
        let mut streams = self.streams.lock().unwrap();
        let target @ 1.. = self.target.load(Ordering::Relaxed) else { return };
        let Ok(far) = TcpStream::connect(("127.0.0.1", target)) else { return };
        for (from, to) in [(&near, &far), (&far, &near)] {
            to.set_nodelay(true).unwrap();
            let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
            let shared = Arc::clone(self);
            thread::spawn(move || {
                let mut buffer = vec![0; 1 << 16];
                while let Ok(count @ 1..) = from.read(&mut buffer)
                    && to.write_all(&buffer[..count]).is_ok()
                {
                    shared.bytes.fetch_add(count as u64, Ordering::Relaxed);
                }
                _ = to.shutdown(Shutdown::Both);
            });
        }
        streams.extend([near, far]);
    }
}
