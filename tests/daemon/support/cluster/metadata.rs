//! Requests to one chosen broker. A client library asks whichever it likes, even a frozen one.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};

const METADATA: i16 = 3;
const FIND_COORDINATOR: i16 = 10;

pub struct PartitionState {
    /// -1 if it has none.
    pub leader: i32,
    pub in_sync_replicas: usize,
}

/// A topic's partitions in order, as this broker sees them. There are none if it does not know the
/// topic, or does not answer.
pub fn partitions(broker: &str, topic: &str) -> Vec<PartitionState> {
    let request = [&1_i32.to_be_bytes()[..], &string(topic)].concat();
    let Ok(mut reply) = call(broker, METADATA, &request) else { return Vec::new() };
    for _ in 0..reply.get_i32() {
        let _id = reply.get_i32();
        let _host = get_string(&mut reply);
        let _port = reply.get_i32();
        let _rack = get_string(&mut reply);
    }
    let _controller = reply.get_i32();
    let _topics = reply.get_i32();
    let _error = reply.get_i16();
    let _name = get_string(&mut reply);
    let _is_internal = reply.get_u8();
    let mut partitions = std::collections::BTreeMap::new();
    for _ in 0..reply.get_i32() {
        let _error = reply.get_i16();
        let index = reply.get_i32();
        let leader = reply.get_i32();
        let _replicas = get_ids(&mut reply);
        let in_sync_replicas = get_ids(&mut reply).len();
        partitions.insert(index, PartitionState { leader, in_sync_replicas });
    }
    partitions.into_values().collect()
}

/// Asks for the coordinators of a group and of a transaction, which makes Kafka create their topics.
pub fn ask_for_coordinators(broker: &str) {
    for key_type in [0, 1] {
        _ = call(broker, FIND_COORDINATOR, &[string("any"), vec![key_type]].concat());
    }
}

/// Sends version 1 of a request, and returns the body of the response.
fn call(broker: &str, api_key: i16, body: &[u8]) -> io::Result<Bytes> {
    let (version, correlation_id) = (1, 0);
    let mut request = Vec::new();
    request.put_i16(api_key);
    request.put_i16(version);
    request.put_i32(correlation_id);
    request.extend(string("tests"));
    request.extend(body);

    let mut stream = TcpStream::connect(broker)?;
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    stream.write_all(&[&(request.len() as u32).to_be_bytes()[..], &request].concat())?;
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut response = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut response)?;
    Ok(Bytes::from(response).split_off(size_of_val(&correlation_id)))
}

fn string(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

/// Null is read as empty.
fn get_string(reply: &mut Bytes) -> Bytes {
    let length = reply.get_i16().max(0);
    reply.split_to(length as usize)
}

fn get_ids(reply: &mut Bytes) -> Vec<i32> {
    (0..reply.get_i32()).map(|_| reply.get_i32()).collect()
}
