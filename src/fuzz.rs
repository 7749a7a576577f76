//! The decoders as fuzz targets. No input may make one panic.

use crate::event::file::{Format, Reader, TextRows};
use crate::event::topic::{Decoder, Record, TopicFormat};
use crate::event::{Clock, Envelope, Mapper, Mapping, TimeUnit};
use crate::source::file::EventFile;
use crate::state::checkpoint::{Settings, restore};
use crate::state::{State, Unit};

/// The value of a Kafka record, with no mapping and with several.
pub fn record(bytes: &[u8]) {
    for flags in [0, 3, 32, 64] {
        let mut decoder =
            Decoder::new(TopicFormat { mapping: mapping(flags), ..TopicFormat::default() });
        decoder.mapper.notices.kept = Some(Vec::new());
        if let Ok(change) =
            decoder.decode(Record { key: Some(bytes), value: bytes, ..Record::default() })
        {
            State::default().change(&change);
        }
    }
}

/// A file of events, after one byte that chooses the flags.
pub fn file(bytes: &[u8]) {
    let Some((&flags, bytes)) = bytes.split_first() else { return };
    let format = Format { mapping: mapping(flags), ..Format::default() };
    let (mut mapper, input) =
        (Mapper::for_file(mapping(flags)), Box::new(std::io::Cursor::new(bytes.to_vec())));
    let reader = match flags & 16 {
        0 => Reader::open(input, None, &format, false, &mut mapper),
        _ => Ok(Reader::Text(Box::new(TextRows::new(input, &format, true)))),
    };
    let Ok(reader) = reader else { return };
    let (mut file, mut state) =
        (EventFile::new(String::new(), reader, mapper, true), State::default());
    // A few bytes of Parquet or GTFS can stand for any number of rows.
    let rows = std::iter::from_fn(|| file.next_of_any_kind().ok()?).take(1000);
    rows.for_each(|(_, change)| state.change(&change));
}

fn mapping(flags: u8) -> Mapping {
    let columns = [
        None,
        Some("source,target,departure"),
        Some("op,source,target,departure,duration"),
        Some("source=a.b+#2,arrival=_"),
    ];
    Mapping {
        clock: Clock {
            number_unit: (flags & 4 > 0).then_some(TimeUnit::S.into()),
            ..Clock::new(if flags & 8 > 0 { TimeUnit::Ns } else { TimeUnit::Ms })
        },
        latency: 1,
        columns: columns[usize::from(flags % 4)]
            .and_then(|columns| columns.parse().ok())
            .unwrap_or_default(),
        intervals: flags & 32 > 0,
        envelope: (flags & 64 > 0).then_some(Envelope::Debezium),
        filters: "departure>=0".parse().into_iter().filter(|_| flags & 128 > 0).collect(),
        ..Mapping::default()
    }
}

/// A checkpoint with no settings. It gets its checksum here, since chance would never find it.
pub fn checkpoint(bytes: &[u8]) {
    let file = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    if let Ok(mut state) = restore(&file, &Settings::new()) {
        while state.needs_sweep() {
            state.sweep(usize::MAX);
        }
        while Unit::tidy(&mut &mut state) {}
        let copy = state.checkpoint(&Settings::new());
        assert_eq!(restore(&copy, &Settings::new()).map(|copy| copy.size()), Ok(state.size()));
    }
}

/// Feeds `target` seeded mutations of `seeds`, and noise.
#[cfg(test)]
pub(crate) fn mutate(seeds: &[Vec<u8>], target: fn(&[u8])) {
    let mut rng = fastrand::Rng::with_seed(0);
    for round in 0..30_000 {
        let mut bytes = seeds[round % seeds.len()].clone();
        for _ in 0..rng.usize(1..4) {
            let (at, other) = (rng.usize(..=bytes.len()), &seeds[rng.usize(..seeds.len())]);
            let end = bytes.len().min(at + rng.usize(..3));
            let new = match rng.u8(..4) {
                0 => std::iter::repeat_with(|| rng.u8(..)).take(round % 7).collect(),
                1 => other
                    .iter()
                    .copied()
                    .skip(rng.usize(..other.len()))
                    .take(rng.usize(..12))
                    .collect(),
                2 => vec![b"\0\xff\"\n\r9-.,e{"[rng.usize(..11)]; rng.usize(1..24)],
                _ => vec![rng.u8(..8)],
            };
            bytes.splice(at..end, new);
        }
        target(&bytes);
        target(&bytes[..rng.usize(..=bytes.len())]);
    }
}
