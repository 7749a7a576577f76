//! Tries flags on a sample of a table's topic, so that only those which keep every row are suggested.

use foldhash::{HashMap, HashSet};

use super::fields::Field;
use super::mapping::{Sighting, Stream, flags_between};
use super::topic::{Decoder, OwnedRecord, Record, TopicFormat};
use super::{Change, Earlier, Effect, Event, Invalid, Mapping, Name, Quoted, TimeUnit};

const MAX_SAMPLE_BYTES: usize = 256 << 20;
/// Flags are guessed from the fullest of this many records.
const RECORDS_TO_GUESS_FROM: usize = 500;

/// Rejects a change that a member of a group would not take from this partition.
pub type PartitionCheck<'a> = dyn Fn(i32, &Change) -> Result<(), Invalid> + 'a;

/// The first records of a topic, those of each partition in their order.
#[derive(Default)]
pub struct Sample {
    records: Vec<Sampled>,
    bytes: usize,
}

struct Sampled {
    partition: i32,
    offset: i64,
    record: OwnedRecord,
}

/// A sample of the changes to a table.
pub struct Table<'a> {
    records: &'a [Sampled],
    format: &'a TopicFormat,
    sighting: Sighting,
    /// The record that was sighted.
    example: Record<'a>,
}

pub enum Verdict {
    /// What to add to the flags that were given, which may be nothing.
    Fits { flags: String, warnings: Vec<String> },
    /// Why there is no suggestion, in a line or two.
    Fails(String),
}

struct Failure {
    /// How many records were read before it.
    progress: usize,
    why: String,
}

/// What has been seen of the rows with one id in one graph.
struct History {
    partition: i32,
    /// The record's key, if that is not the id.
    key: Option<Name>,
    /// What the row gave when it was inserted, if the sample has that.
    first: Option<Event>,
    current: Option<Event>,
}

impl Sample {
    pub fn push(&mut self, partition: i32, offset: i64, record: OwnedRecord) {
        self.bytes += record.borrowed().value.len();
        if self.bytes <= MAX_SAMPLE_BYTES {
            self.records.push(Sampled { partition, offset, record });
        }
    }

    /// `None` if the records are not a table's.
    pub fn table<'a>(&'a self, format: &'a TopicFormat) -> Option<Table<'a>> {
        let mut decoder = Decoder::new(format.clone());
        let first = self.records.iter().take(RECORDS_TO_GUESS_FROM).map(|it| it.record.borrowed());
        let sightings = first.filter_map(|record| Some((decoder.sight(record)?, record)));
        let (sighting, example) = sightings.min_by_key(|(it, _)| std::cmp::Reverse(it.filled))?;
        Some(Table { records: &self.records, format, sighting, example })
    }
}

impl Table<'_> {
    pub fn try_flags(&self, partitions: usize, check: &PartitionCheck<'_>) -> Verdict {
        let mut best: Option<(Failure, String)> = None;
        for mapping in self.sighting.guesses.iter().flat_map(variants) {
            match self.run(mapping.clone(), partitions, check) {
                Ok(verdict) => return verdict,
                Err(failure)
                    if best.as_ref().is_none_or(|best| best.0.progress < failure.progress) =>
                {
                    best = Some((failure, flags_between(&self.format.mapping, &mapping)));
                }
                Err(_) => {}
            }
        }
        Verdict::Fails(match best {
            Some((failure, flags)) if flags.is_empty() => failure.why,
            Some((failure, flags)) => format!("{}\nthat is with {flags}", failure.why),
            None => "the records are changes to a table; name its columns, as in --columns \
                     source=NAME,target=NAME,departure=NAME"
                .to_owned(),
        })
    }

    fn run(
        &self,
        mut mapping: Mapping,
        partitions: usize,
        check: &PartitionCheck<'_>,
    ) -> Result<Verdict, Failure> {
        let mut decoder = self.decoder(&mapping);
        let (mut rows, mut progress) = (Rows::default(), 0);
        self.check_shape(&mapping).map_err(|why| Failure { progress, why: why.to_owned() })?;
        for Sampled { partition, offset, record } in self.records {
            let fail = |why: &dyn std::fmt::Display| Failure {
                progress,
                why: format!("partition {partition}, offset {offset}: {why}"),
            };
            let change = decoder.decode(record.borrowed()).map_err(|away| fail(&away))?;
            check(*partition, &change).map_err(|invalid| fail(&invalid))?;
            match &change.effect {
                Effect::Rejected(invalid) => return Err(fail(invalid)),
                Effect::Truncate if partitions > 1 || mapping.has_graphs => {
                    return Err(fail(&"it truncates the table; see docs/postgresql.md#truncate"));
                }
                Effect::Truncate => rows = Rows::default(),
                _ if decoder.mapper.seen.rounded.is_some() => {
                    return Err(fail(&"a time is finer than --time-unit"));
                }
                _ => rows.note(*partition, &change).map_err(|why| fail(&why))?,
            }
            progress += 1;
        }
        rows.check_moves().map_err(|why| Failure { progress, why })?;
        if !self.format.mapping.columns.has(Field::Id) && rows.go_by_a_vertex() {
            let why = "the key is one of the vertices, and would keep one row for each; if that is \
                       right, add id=kafka:key to --columns, or else id=NAME";
            return Err(Failure { progress, why: why.to_owned() });
        }
        if mapping.has_graphs && !self.sighting.is_graph_in_key {
            let why = "the key lacks the graph's column, so a row that changes its graph would stay \
                       in both; see docs/postgresql.md#many-graphs";
            return Err(Failure { progress, why: why.to_owned() });
        }
        let mut warnings = Vec::new();
        for notice in decoder.mapper.notices.kept.take().unwrap_or_default() {
            match notice.flags.as_deref() {
                Some("--directed") => mapping.directed = Some(true),
                _ => warnings.push(notice.text),
            }
        }
        Ok(Verdict::Fits { flags: flags_between(&self.format.mapping, &mapping), warnings })
    }

    /// Finds what would go wrong at an update or a delete, of which the sample may have none.
    fn check_shape(&self, mapping: &Mapping) -> Result<(), &'static str> {
        let mut decoder = self.decoder(mapping);
        let tombstone = Record { value: b"", ..self.example };
        match (self.sighting.stream, decoder.decode(self.example), decoder.decode(tombstone)) {
            (Stream::Enveloped, ..) => Ok(()),
            _ if !self.sighting.has_key && !mapping.is_keyed() => Err(
                "flattened rows with no key do not say which row an update or a delete is about; \
                 give the table a primary key, or take ExtractNewRecordState off the connector",
            ),
            (Stream::Flattened, Ok(row), Ok(tombstone))
                if row.id.is_some()
                    && (&row.id, &row.graph) != (&tombstone.id, &tombstone.graph) =>
            {
                Err("a tombstone's key does not say which row is deleted; set \
                     delete.tombstone.handling.mode=rewrite on ExtractNewRecordState")
            }
            _ => Ok(()),
        }
    }

    fn decoder(&self, mapping: &Mapping) -> Decoder {
        let mut decoder =
            Decoder::new(TopicFormat { mapping: mapping.clone(), ..self.format.clone() });
        decoder.mapper.notices.kept = Some(Vec::new());
        decoder
    }
}

/// The guess, and then with each finer unit, and with ends that may be infinite.
fn variants(guess: &Mapping) -> impl Iterator<Item = Mapping> {
    let units = TimeUnit::ALL.into_iter().skip_while(|&unit| unit != guess.clock.unit);
    let has_end = guess.columns.has(Field::Arrival);
    let kinds = [guess.intervals].into_iter().chain((has_end && !guess.intervals).then_some(true));
    kinds.flat_map(move |intervals| {
        units.clone().map(move |unit| {
            let mut variant = Mapping { intervals, ..guess.clone() };
            variant.clock.unit = unit;
            variant
        })
    })
}

/// The keyed rows of a trial, by graph and id.
#[derive(Default)]
struct Rows(HashMap<(Option<Name>, Name), History>);

impl Rows {
    fn note(&mut self, partition: i32, change: &Change) -> Result<(), String> {
        let detail = change.detail.as_deref();
        let key = |id: &Name| (change.graph.clone(), id.clone());
        let Some(id) = &change.id else { return Ok(()) };
        let earlier = match detail.map(|detail| &detail.earlier) {
            Some(Earlier::OtherId(old)) => self.0.remove(&key(old)),
            _ => self.0.remove(&key(id)),
        };
        if matches!(change.effect, Effect::Delete) {
            return Ok(());
        }
        let (event, is_insert) = (change.event(), detail.is_some_and(|detail| detail.is_insert));
        let shown = || Quoted(&id.replace('\u{1f}', "+")).to_string();
        let own_key = detail.and_then(|detail| detail.key.clone());
        // The connector may send an insert again, or the row as it is now in a snapshot.
        let is_other = |old: &History| {
            old.key != own_key
                || is_insert && ![old.first.as_ref(), old.current.as_ref()].contains(&event)
        };
        let first = match earlier {
            Some(old) if old.partition != partition => {
                return Err(format!("the id {} is in partition {} too", shown(), old.partition));
            }
            Some(old) if is_other(&old) => {
                return Err(format!(
                    "two rows have the id {}; name one that is unique, with id=NAME in --columns",
                    shown()
                ));
            }
            Some(old) => old.first,
            None if detail.is_some_and(|detail| detail.unchanged.is_some()) => {
                return Err(
                    "the update leaves out a long value; set REPLICA IDENTITY FULL".to_owned()
                );
            }
            None => event.filter(|_| is_insert).cloned(),
        };
        self.0.insert(key(id), History { partition, key: own_key, first, current: event.cloned() });
        Ok(())
    }

    /// Whether every row's id is its source, or every row's is its target.
    fn go_by_a_vertex(&self) -> bool {
        let mut rows = self.0.iter().filter_map(|((_, id), row)| match row.current.as_ref()? {
            Event::Contact(ends, _) | Event::Uptime(ends, _) => Some((id, ends)),
            _ => None,
        });
        [0, 1].into_iter().any(|end| rows.clone().all(|(id, ends)| *id == ends[end]))
            && rows.next().is_some()
    }

    /// Finds a row that was inserted into one graph, and then only updated into another.
    fn check_moves(&self) -> Result<(), String> {
        let ids = |were_inserted| {
            let rows = self.0.iter().filter(|(_, row)| row.current.is_some());
            rows.filter(move |(_, row)| row.first.is_some() == were_inserted).map(|((_, id), _)| id)
        };
        let inserted: HashSet<_> = ids(true).collect();
        ids(false).filter(|id| inserted.contains(id)).min().map_or(Ok(()), |id| {
            Err(format!(
                "the row {} changes its graph with no delete, and would stay in both; make the \
                 graph's column part of the table's replica identity",
                Quoted(id)
            ))
        })
    }
}
