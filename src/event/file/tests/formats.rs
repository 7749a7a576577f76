//! JSON documents, Avro and Parquet.

use std::io::Write;
use std::sync::Arc;

use ::parquet::basic::{Compression, Encoding};
use ::parquet::data_type::{ByteArrayType, Int32Type, Int64Type};
use ::parquet::file::properties::{WriterProperties, WriterVersion};
use ::parquet::file::writer::SerializedFileWriter;
use ::parquet::schema::parser::parse_message_type;

use super::*;
use crate::event::topic::MAX_ROW_BYTES;

const ROWS: &str = r#"{"from":"Zoë","to":7,"t":1000,"end":2000,"x":"]\"}"}, {"from":7,"to":"b","t":3000,"end":3000}"#;

fn rows_at(path: &str, file: impl AsRef<[u8]>) -> Vec<String> {
    read_as(
        file,
        &Format { rows: (!path.is_empty()).then(|| path.to_owned()), ..Format::default() },
    )
}

#[test]
fn a_json_document_gives_the_rows_of_its_arrays() {
    let (first, second) = ROWS.split_once(", ").unwrap();
    let nested = format!(
        r#"{{"n":1,"r":{{"nodes":[{{"id":"a"}},[]],"links":[{ROWS}],"e":{{}}}},"z":"}}"}}"#
    );
    for (path, document) in [
        ("", format!("[{ROWS}]").into_bytes()),
        ("", format!("\u{feff}\r\n [\r\n {first}\r\n,\r\n{second} ]\r\n").into_bytes()),
        ("", format!("[{first}]\n[]\n[{second}]").into_bytes()),
        ("", utf16(&format!("\u{feff}[\r\n{ROWS}]"), u16::to_le_bytes)),
        ("r.links", nested.clone().into_bytes()),
        ("a", format!("{{\"a\":[{first}]}}\n{{\"a\":[{second}]}}\n").into_bytes()),
    ] {
        assert_eq!(rows_at(path, &document), EVENTS, "{}", document.escape_ascii());
    }
    for (path, document, message) in [
        ("", nested.clone(), "may fit: --rows r.links"),
        ("", format!(r#"{{"source":"x","a":"y","time":1,"all":[{ROWS}]}}"#), "may fit: --rows all"),
        ("", nested.replace("\":{", "\":{\n"), "may fit: --rows r.links"),
        (
            "links",
            nested.clone(),
            "no array at --rows \"links\". These flags may fit: --rows r.links",
        ),
        ("", "{\n\"from\":1}".to_owned(), "jq -c"),
        ("", format!("[{ROWS}"), "cut off"),
        ("", format!("[{ROWS}] x"), "'x' where '[' should be"),
        ("a", "{\"b\":".repeat(100_000), "cut off"),
    ] {
        let rows = rows_at(path, document);
        assert!(rows.last().unwrap().contains(message), "{rows:?}");
    }
    let long = read(format!("[{{\"x\":\"{}\"}}, 5, {ROWS}]", "x".repeat(MAX_ROW_BYTES)), "");
    assert!(
        long[0].contains("longer than the limit") && long[1].contains("expected an object"),
        "{long:?}"
    );
    assert_eq!(long[2..], EVENTS);
}

fn long(number: i64) -> Vec<u8> {
    let mut bytes = Vec::new();
    prost::encoding::encode_varint(((number << 1) ^ (number >> 63)).cast_unsigned(), &mut bytes);
    bytes
}

fn sized(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&long(bytes.as_ref().len() as i64), bytes.as_ref()].concat()
}

/// A container file with one row in each block.
fn avro(schema: &str, codec: &str, rows: &[Vec<u8>]) -> Vec<u8> {
    let pack = |row: &[u8]| match codec {
        "deflate" => {
            let mut packed =
                flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::fast());
            packed.write_all(row).unwrap();
            packed.finish().unwrap()
        }
        "snappy" => [
            snap::raw::Encoder::new().compress_vec(row).unwrap(),
            crc32fast::hash(row).to_be_bytes().into(),
        ]
        .concat(),
        "zstandard" => zstd::encode_all(row, 1).unwrap(),
        _ => row.to_vec(),
    };
    let metadata = ["avro.schema", schema, "avro.codec", codec].map(sized).concat();
    let blocks = rows.iter().flat_map(|row| [long(1), sized(pack(row)), vec![7; 16]].concat());
    [b"Obj\x01".to_vec(), long(2), metadata, long(0), vec![7; 16], blocks.collect()].concat()
}

fn avro_moves(codec: &str) -> Vec<u8> {
    let schema = r#"{"type":"record","name":"Move","fields":[
        {"name":"from","type":[{"type":"record","name":"Farm","fields":[{"name":"id","type":"string"}]},
                               {"type":"record","name":"Lot","fields":[{"name":"n","type":"int"},{"name":"id","type":"long"}]}]},
        {"name":"to","type":["null","string","int"]},
        {"name":"t","type":["null",{"type":"long","logicalType":"timestamp-micros"}]},
        {"name":"end","type":{"type":"long","connect.name":"io.debezium.time.NanoTimestamp"}}]}"#;
    let first =
        [long(0), sized("Zoë"), long(2), long(7), long(1), long(1_000_999), long(2_000_000_000)];
    let second = [
        long(1),
        long(0),
        long(7),
        long(1),
        sized("b"),
        long(1),
        long(3_000_000),
        long(3_000_000_000),
    ];
    avro(schema, codec, &[first.concat(), second.concat()])
}

#[test]
fn avro_has_debeziums_zoned_times_and_decimals_with_no_scale() {
    let schema = r#"{"type":"record","name":"Move","fields":[
        {"name":"from","type":["null",{"type":"record","name":"VariableScaleDecimal","namespace":"io.debezium.data",
            "fields":[{"name":"scale","type":"int"},{"name":"value","type":"bytes"}]}]},
        {"name":"to","type":"string"},
        {"name":"t","type":["null",{"type":"string","connect.name":"io.debezium.time.ZonedTimestamp"}]}]}"#;
    let time = sized("1970-01-01T00:00:01.000999Z");
    let row = [long(1), long(1), sized([0, 255]), sized("b"), long(1), time];
    assert_eq!(read(avro(schema, "null", &[row.concat()]), ""), ["25.5>b 1000--1"]);
}

#[test]
fn avro_is_read_by_its_schema_in_every_codec() {
    for codec in ["null", "deflate", "snappy", "zstandard"] {
        assert_eq!(read(avro_moves(codec), "source=from.id"), EVENTS, "{codec}");
    }
}

#[test]
fn avro_that_is_damaged_or_swells_is_refused() {
    let whole = avro_moves("null");
    let nulls = r#"{"type":"array","items":{"type":"array","items":"null"}}"#;
    let chain = r#"{"type":"record","name":"L","fields":[{"name":"next","type":["null","L"]}]}"#;
    let doubling = (0..40).fold(r#"{"type":"record","name":"R0","fields":[{"name":"a","type":"null"}]}"#.to_owned(), |inner, n| {
        format!(r#"{{"type":"record","name":"R{}","fields":[{{"name":"a","type":{inner}}},{{"name":"b","type":"R{n}"}}]}}"#, n + 1)
    });
    for (file, message) in [
        (whole[..whole.len() - 3].to_vec(), "cut off"),
        ([&whole[..whole.len() - 1], b"x"].concat(), "marker"),
        ([whole.clone(), long(1), long(1 << 40)].concat(), "over the limit"),
        (avro_moves("xz"), "\"xz\" is not built in"),
        (avro("\"bytes\"", "zstandard", &[vec![0; 65 << 20]]), "over the limit"),
        (
            avro(
                nulls,
                "null",
                &[[long(1000), [long(200_000), long(0)].concat().repeat(1000)].concat()],
            ),
            "more than 262144 values",
        ),
        (avro(chain, "null", &[long(1).repeat(100_000)]), "does not fit"),
        (avro(&doubling, "null", &[]), "more than 262144 fields"),
    ] {
        let rows = read(file, "source=from.id");
        assert!(rows.last().unwrap().contains(message), "{message}: {rows:?}");
    }
}

/// `groups` row groups of two rows each.
fn parquet(compression: Compression, groups: usize) -> Vec<u8> {
    parquet_with(WriterProperties::builder().set_compression(compression).build(), groups)
}

fn parquet_with(properties: WriterProperties, groups: usize) -> Vec<u8> {
    let schema = "message m { optional group from { required binary id (STRING); } required binary to (STRING);
        required int64 t (TIMESTAMP(MICROS,true)); optional int32 took (TIME(MILLIS,true)); required int32 fee (DECIMAL(9,2)); }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties)).unwrap();
    for _ in 0..groups {
        let mut group = file.next_row_group().unwrap();
        macro_rules! column {
            ($kind:ty, $values:expr, $levels:expr) => {{
                let mut column = group.next_column().unwrap().unwrap();
                column.typed::<$kind>().write_batch(&$values, $levels, None).unwrap();
                column.close().unwrap();
            }};
        }
        column!(ByteArrayType, ["Zoë".into(), "7".into()], Some(&[1, 1]));
        column!(ByteArrayType, ["7".into(), "b".into()], None);
        column!(Int64Type, [1_000_000, 3_000_001], None);
        column!(Int32Type, [1000], Some(&[0, 1]));
        column!(Int32Type, [-5, 1050], None);
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

#[test]
fn parquet_is_read_by_its_types_in_every_codec() {
    let (columns, events) = ("source=from.id,duration=took", ["Zoë>7 1000--1", "7>b 3000-4000"]);
    let codecs = [Compression::UNCOMPRESSED, Compression::SNAPPY, Compression::LZ4_RAW];
    for codec in codecs
        .into_iter()
        .chain([Compression::ZSTD(Default::default()), Compression::GZIP(Default::default())])
    {
        assert_eq!(read(parquet(codec, 3), columns), events.repeat(3));
    }
    let (file, mut filtered) = (parquet(Compression::SNAPPY, 1), format(columns));
    filtered.mapping.filters.push("fee=-0.05".parse().unwrap());
    assert_eq!(read_as(&file, &filtered), [events[0], "nothing"]);
    assert!(read(&file, "")[0].ends_with("may fit: --columns source=from.id,target=to"));
    assert!(read(&file[..file.len() - 1], columns)[0].contains("cut off"));
}

#[test]
fn parquet_that_nests_too_deep_or_claims_a_huge_page_is_refused() {
    // A version, and a list of 100,001 schema elements, of which all but the last have one child.
    let elements = b"\x48\x01a\x15\x02\0".repeat(100_000);
    let footer = [b"\x15\x02\x19\xfc\xa1\x8d\x06", &elements[..], b"\x48\x01a\0\0"].concat();
    let deep = [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    assert!(read(deep, "")[0].contains("nest more than 64 levels"));
    let mut swollen = parquet(Compression::SNAPPY, 1);
    swollen[7..12].copy_from_slice(&long(i32::MAX.into()));
    assert!(read(swollen, "source=from.id")[0].contains("a page is over the limit"));
}

#[test]
fn strings_that_are_packed_as_deltas_are_read_and_their_count_is_checked() {
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        let properties = WriterProperties::builder()
            .set_writer_version(version)
            .set_dictionary_enabled(false)
            .set_column_encoding(
                vec!["from".to_owned(), "id".to_owned()].into(),
                Encoding::DELTA_BYTE_ARRAY,
            )
            .set_column_encoding("to".into(), Encoding::DELTA_LENGTH_BYTE_ARRAY);
        let file = parquet_with(properties.build(), 1);
        assert_eq!(read(&file, "source=from.id"), ["Zoë>7 1000--1", "7>b 3000--1"]);
        // Each list starts with 128 values to a block, 4 parts to that, and its count.
        let lists: Vec<_> = memchr::memmem::find_iter(&file, b"\x80\x01\x04\x02").take(3).collect();
        assert_eq!(lists.len(), 3);
        for list in lists {
            let mut file = file.clone();
            file[list + 3..list + 7].copy_from_slice(b"\xff\xff\xff\x7f");
            assert!(read(file, "source=from.id")[0].contains("claims too many values"));
        }
    }
}

#[test]
fn no_damaged_byte_makes_parquet_panic() {
    let file = parquet(Compression::UNCOMPRESSED, 1);
    let damaged = (0..file.len()).flat_map(|at| [0x01, 0x10, 0xff].map(|bits| (at, bits)));
    let refused = damaged.filter(|&(at, bits)| {
        let mut file = file.clone();
        file[at] ^= bits;
        read(file, "source=from.id,duration=took").iter().any(|row| row.contains("as Parquet"))
    });
    assert!(refused.count() > 100);
}

#[test]
fn mutated_documents_and_avro_never_panic() {
    let files = [
        format!("[{ROWS}]").into_bytes(),
        format!("{{\n\"a\":[{ROWS}]}}").into_bytes(),
        avro_moves("null"),
    ];
    crate::fuzz::mutate(&files.map(|file| [&[0], &file[..]].concat()), crate::fuzz::file);
}
