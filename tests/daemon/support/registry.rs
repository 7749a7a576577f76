//! Just enough HTTP to stand in for a Schema Registry.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

/// Serves on loopback until the process ends, and returns its URL. `answer` gets the head of each
/// request, and gives the status and the body.
pub fn stand_in_registry(
    answer: impl Fn(&str) -> (u16, serde_json::Value) + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            if !head.is_empty() {
                let (status, body) = answer(&head.join("\n"));
                _ = write!(stream, "HTTP/1.1 {status} -\r\nconnection: close\r\n\r\n{body}");
            }
        }
    });
    url
}
