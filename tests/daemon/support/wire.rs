//! Kafka's Produce request, with no client library.
//!
//! It can say what no client would, such as a batch that is damaged or that compaction has thinned.
//! And it can be encoded beforehand, so that sending it takes no time from what is being measured.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::SystemTime;

use super::Topic;

/// A record batch, in the format of Kafka 0.11 and later.
#[derive(Clone, Default)]
pub struct RecordBatch {
    records: Vec<u8>,
    offsets: i32,
    damage: Option<Damage>,
    timestamp_ms: Option<i64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Damage {
    Checksum,
    /// It claims to be gzipped.
    Compression,
}

impl RecordBatch {
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> &mut Self {
        // No attributes, and the batch's own timestamp.
        let mut record = vec![0, 0];
        varint(&mut record, self.offsets as usize);
        for bytes in [key, value] {
            varint(&mut record, bytes.len());
            record.extend(bytes);
        }
        let headers = 0;
        varint(&mut record, headers);
        varint(&mut self.records, record.len());
        self.records.extend(record);
        self.skip(1)
    }

    /// Leaves offsets that hold no record.
    pub fn skip(&mut self, offsets: i32) -> &mut Self {
        self.offsets += offsets;
        self
    }

    pub fn damaged(self, damage: Damage) -> Self {
        Self { damage: Some(damage), ..self }
    }

    /// By default, it is written when it is encoded.
    pub fn written_at(self, timestamp_ms: i64) -> Self {
        Self { timestamp_ms: Some(timestamp_ms), ..self }
    }

    fn encode(&self) -> Vec<u8> {
        let now_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
        let written = self.timestamp_ms.unwrap_or(now_ms).to_be_bytes();
        let has = |damage| u8::from(self.damage == Some(damage));
        let (attributes, no_producer) = ([0, has(Damage::Compression)], [0xff; 14]);
        let checked = [
            &attributes[..],
            &(self.offsets - 1).to_be_bytes(),
            &written,
            &written,
            &no_producer,
            // librdkafka's cluster gives out as many offsets as this says there are records.
            &self.offsets.to_be_bytes(),
            &self.records,
        ]
        .concat();
        let checksum = crc32c::crc32c(&checked) ^ u32::from(has(Damage::Checksum));
        let (base_offset, leader_epoch, format) = ([0; 8], [0; 4], [2]);
        let body = [&leader_epoch[..], &format, &checksum.to_be_bytes(), &checked].concat();
        [&base_offset[..], &sized(&body)].concat()
    }
}

/// A connection to a topic's only broker.
pub struct Wire {
    stream: TcpStream,
    topic: String,
}

impl Wire {
    pub fn connect(topic: &Topic) -> Self {
        let stream = TcpStream::connect(&topic.brokers).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream, topic: topic.name.clone() }
    }

    /// A request that appends each batch to the partition with its index.
    pub fn request(&self, batches: &[RecordBatch]) -> Vec<u8> {
        let (produce, version, correlation, null) = ([0; 2], [0, 3], [0; 4], [0xff; 2]);
        let (acks, timeout_ms, topics) = ([0, 1], 30_000_i32.to_be_bytes(), 1_i32.to_be_bytes());
        let filled = || (0_i32..).zip(batches).filter(|(_, batch)| batch.offsets > 0);
        let mut request = [
            &produce[..],
            &version,
            &correlation,
            &null,
            &null,
            &acks,
            &timeout_ms,
            &topics,
            &(self.topic.len() as i16).to_be_bytes(),
            self.topic.as_bytes(),
            &(filled().count() as i32).to_be_bytes(),
        ]
        .concat();
        for (partition, batch) in filled() {
            request.extend(partition.to_be_bytes());
            request.extend(sized(&batch.encode()));
        }
        sized(&request)
    }

    /// Returns once the broker has taken all of it.
    pub fn send(&mut self, request: &[u8]) {
        self.stream.write_all(request).unwrap();
        let mut size = [0; 4];
        self.stream.read_exact(&mut size).unwrap();
        let mut response = vec![0; u32::from_be_bytes(size) as usize];
        self.stream.read_exact(&mut response).unwrap();
        // After the topic's name, each partition has its number, an error code, and two int64.
        for partition in response[14 + self.topic.len()..].as_chunks::<22>().0 {
            assert_eq!(partition[4..6], [0, 0], "the broker refused a batch");
        }
    }
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as i32).to_be_bytes(), bytes].concat()
}

/// Kafka's varints are zigzag-encoded, which doubles a number that is not negative.
fn varint(out: &mut Vec<u8>, number: usize) {
    prost::encode_length_delimiter(2 * number, out).unwrap();
}
