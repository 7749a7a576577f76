//! The decoders as fuzz targets. No input may make one panic.

use crate::event::file::{Format, Rows};
use crate::event::{Clock, Draft, TimeUnit, record};
use crate::state::State;
use crate::state::checkpoint::{Settings, restore};

/// The value of a Kafka record.
pub fn record(bytes: &[u8]) {
    if let Ok(draft) = record::decode(bytes, &Clock::default()) {
        apply(&mut State::default(), draft);
    }
}

/// A file of events, after one byte that chooses the flags.
pub fn file(bytes: &[u8]) {
    let Some((&flags, bytes)) = bytes.split_first() else { return };
    let columns = [
        None,
        Some("source,target,departure"),
        Some("op,source,target,departure,duration"),
        Some("source=a,arrival=_"),
    ];
    let format = Format {
        clock: Clock {
            number_unit: (flags & 4 > 0).then_some(TimeUnit::S),
            ..Clock::new(if flags & 8 > 0 { TimeUnit::Ns } else { TimeUnit::Ms })
        },
        columns: columns[usize::from(flags % 4)]
            .and_then(|columns| columns.parse().ok())
            .unwrap_or_default(),
        ..Format::default()
    };
    let (mut rows, mut state) = (Rows::new(bytes, format, flags & 16 > 0), State::default());
    while let Ok(Some(row)) = rows.next() {
        row.draft.into_iter().for_each(|draft| apply(&mut state, draft));
    }
}

/// A checkpoint with no settings. It gets its checksum here, since chance would never find it.
pub fn checkpoint(bytes: &[u8]) {
    let file = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    if let Ok(mut state) = restore(&file, &Settings::new()) {
        while state.needs_sweep() {
            state.sweep(usize::MAX);
        }
        while State::tidy(&mut &mut state) {}
        let copy = state.checkpoint(&Settings::new());
        assert_eq!(restore(&copy, &Settings::new()).map(|copy| copy.size()), Ok(state.size()));
    }
}

fn apply(state: &mut State, draft: Draft) {
    if let Ok(event) = draft.validate(1) {
        state.apply(&event);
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
