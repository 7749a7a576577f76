//! What a mapping and other formats cost.

use std::fmt::Write;
use std::fs::File;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use prost::encoding::encode_varint;
use serde_json::json;

use super::log::{Broker, Log, PARTITIONS, RECORDS_PER_BATCH};
use super::{catch_up, rate};
use crate::measure::Pair;
use crate::report::{Goal, Report, percent};
use crate::support::{Daemon, RecordBatch, Scratch, stand_in_registry};
use crate::trees::shallow_tree;
use crate::workload::Hop;

const ROWS_PER_GROUP: usize = 1 << 20;

const MAPPING: &str = "--directed --columns source=from.id,target=to.id,departure=sent,arrival=got";
const AVRO_SCHEMA: &str = r#"{"type": "record", "name": "Move", "fields": [
    {"name": "from", "type": {"type": "record", "name": "Site", "fields": [{"name": "id", "type": "string"}]}},
    {"name": "to", "type": "Site"},
    {"name": "sent", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    {"name": "got", "type": ["null", {"type": "long", "logicalType": "timestamp-millis"}]},
    {"name": "kg", "type": "int"}]}"#;

pub fn formats(report: &mut Report) {
    let hops = &shallow_tree().hops;
    report.table(
        "Formats",
        "The shallow tree, from start-up until ready. Mapped records have nested names and a field \
         that is not used. The baseline for them is timereach's own JSON with no mapping, and for \
         Parquet the same rows as CSV.",
        &["Format", "Rate", "Baseline", "Share"],
    );
    let mut compare = |name: &str, flags: [&str; 2], against: &str, least: f64| {
        let mut sizes = [None, None];
        let [ours, baseline] = sizes.each_mut();
        let load = |flags, size: &mut Option<_>| {
            let (daemon, seconds) = catch_up(flags, hops.len());
            *size = Some(outcome(&daemon));
            seconds
        };
        let pair = Pair::of(|| load(flags[0], ours), || load(flags[1], baseline));
        assert_eq!(sizes[0], sizes[1]);
        let rates = [pair.0, pair.1].map(|seconds| rate(hops.len() as f64 / seconds));
        report.row(name, rates.into_iter().chain([percent(pair.speedup())]));
        report.target(
            &format!("{name}: ingest, against {against}"),
            Goal::Share(least),
            pair.speedup(),
        );
    };

    let broker = Broker::start();
    let own = log(&broker, hops, |Hop { source, target, departure, arrival }| {
        format!(
            r#"{{"source":"{source}","target":"{target}","departure":{departure},"arrival":{arrival},"directed":true}}"#
        )
        .into()
    });
    let mapped = log(&broker, hops, |Hop { source, target, departure, arrival }| {
        format!(r#"{{"from":{{"id":"{source}"}},"to":{{"id":"{target}"}},"sent":{departure},"got":{arrival},"kg":12}}"#).into()
    });
    compare(
        "Mapped JSON",
        [&format!("{} {MAPPING}", mapped.topic.flags), &own.topic.flags],
        "our own JSON",
        0.6,
    );

    let (avro, registry) =
        (log(&broker, hops, avro), stand_in_registry(|_| (200, json!({"schema": AVRO_SCHEMA}))));
    let flags = format!("{} {MAPPING} --schema-registry {registry}", avro.topic.flags);
    compare("Avro", [&flags, &own.topic.flags], "our own JSON", 0.6);

    let scratch = Scratch::new();
    let files = [parquet(hops, scratch.path("hops.parquet")), scratch.write("hops.csv", csv(hops))];
    let [parquet, csv] = files.map(|file| format!("--file {file} --directed"));
    compare("Parquet", [&parquet, &csv], "CSV", 1.0);
}

/// What a daemon has made of its log.
fn outcome(daemon: &Daemon) -> [serde_json::Value; 4] {
    let status = daemon.status();
    ["vertices", "edges", "contacts", "span"].map(|key| status[key].clone())
}

fn log(broker: &Broker, hops: &[Hop], encode: fn(&Hop) -> Vec<u8>) -> Log {
    let mut log = Log::new(broker, &[]);
    for hops in hops.chunks(RECORDS_PER_BATCH * PARTITIONS) {
        let mut batches = vec![RecordBatch::default(); PARTITIONS];
        for hop in hops {
            let key = format!("{}|{}", hop.source.min(hop.target), hop.source.max(hop.target));
            let partition = crc32fast::hash(key.as_bytes()) as usize % batches.len();
            batches[partition].push(key.as_bytes(), &encode(hop));
        }
        let request = log.wire.request(&batches);
        log.wire.send(&request);
    }
    log
}

fn avro(hop: &Hop) -> Vec<u8> {
    let long =
        |bytes: &mut Vec<u8>, n: i64| encode_varint((n << 1 ^ n >> 63).cast_unsigned(), bytes);
    let mut bytes = vec![0, 0, 0, 0, 1];
    for name in [hop.source, hop.target].map(|vertex| vertex.to_string()) {
        long(&mut bytes, name.len() as i64);
        bytes.extend(name.bytes());
    }
    [hop.departure, 1, hop.arrival, 12].into_iter().for_each(|number| long(&mut bytes, number));
    bytes
}

fn csv(hops: &[Hop]) -> String {
    let mut text = "source,target,departure,arrival\n".to_owned();
    for Hop { source, target, departure, arrival } in hops {
        writeln!(text, "{source},{target},{departure},{arrival}").unwrap();
    }
    text
}

/// As pyarrow writes it by default: with dictionaries and Snappy.
fn parquet(hops: &[Hop], path: String) -> String {
    let schema = "message hop { required binary source (STRING); required binary target (STRING);
        required int64 departure (TIMESTAMP(MILLIS,true)); required int64 arrival (TIMESTAMP(MILLIS,true)); }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let properties =
        Arc::new(WriterProperties::builder().set_compression(Compression::SNAPPY).build());
    let mut file =
        SerializedFileWriter::new(File::create(&path).unwrap(), schema, properties).unwrap();
    for hops in hops.chunks(ROWS_PER_GROUP) {
        let mut group = file.next_row_group().unwrap();
        for place in 0..4 {
            let mut column = group.next_column().unwrap().unwrap();
            if place < 2 {
                let name = |hop: &Hop| {
                    ByteArray::from([hop.source, hop.target][place].to_string().into_bytes())
                };
                let names: Vec<_> = hops.iter().map(name).collect();
                column.typed::<ByteArrayType>().write_batch(&names, None, None).unwrap();
            } else {
                let times: Vec<_> =
                    hops.iter().map(|hop| [hop.departure, hop.arrival][place - 2]).collect();
                column.typed::<Int64Type>().write_batch(&times, None, None).unwrap();
            }
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    file.close().unwrap();
    path
}
