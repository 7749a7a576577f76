//! `timereach inspect`

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::options::{self, FileArgs, KafkaArgs, SchemaArgs, TimeArgs};
use super::{Usage, text};
use crate::event::file::ReadError;
use crate::event::topic::{Decoder, OwnedRecord};
use crate::event::trial::{Sample, Verdict};
use crate::event::{Change, Draft, Earlier, Effect, Mapper, Misfit, Notice, Op, Quoted, TimeUnit};
use crate::source::kafka::{self, Share};
use crate::source::{Origin, Tally};

/// Of a record as it is, this many characters are shown.
const MAX_SHOWN_CHARS: usize = 400;

/// Show how a file or a topic would be read, and which flags it needs
#[derive(clap::Args)]
#[command(after_help = "\
It changes nothing, and commits no offset.

Examples:
  timereach inspect payments.csv
  timereach inspect --brokers localhost:9092 --topic payments --columns source=payer,target=payee")]
pub struct Inspect {
    /// A file in any format that `serve` reads, or - for standard input
    #[arg(value_name = "FILE")]
    path: Option<PathBuf>,
    /// The same, as the other commands take it
    #[arg(long, conflicts_with = "path")]
    file: Option<PathBuf>,
    /// Read each record's graph, as `serve --group` does, and show only those of this graph
    #[arg(long, value_name = "NAME", value_parser = options::graph)]
    graph: Option<String>,
    /// Show this many records
    #[arg(long, value_name = "N", default_value_t = 5)]
    show: u64,
    /// Read this many records, for the counts and the notices
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..))]
    limit: u64,
    #[command(flatten)]
    kafka: KafkaArgs,
    #[command(flatten)]
    format: FileArgs,
    #[command(flatten)]
    schemas: SchemaArgs,
    #[command(flatten)]
    time: TimeArgs,
}

/// What is to be printed.
#[derive(Default)]
struct Report {
    lines: Vec<String>,
    tally: Tally,
    /// A time of the first event that has one.
    time: Option<i64>,
    /// For a table's topic, whose flags are tried before they are suggested.
    verdict: Option<Verdict>,
}

impl Inspect {
    pub fn run(self) -> anyhow::Result<()> {
        let report = match self.path.as_ref().or(self.file.as_ref()) {
            Some(path) => self.of_file(path)?,
            None if self.kafka.brokers.is_some() => self.of_topic()?,
            None => Err(Usage("say what to inspect: a file, or --brokers and --topic".to_owned()))?,
        };
        let mut out = io::stdout().lock();
        Ok(report.lines.iter().try_for_each(|line| writeln!(out, "{line}"))?)
    }

    fn of_file(&self, path: &Path) -> anyhow::Result<Report> {
        self.schemas.refuse_for_file()?;
        let (mut format, mut report) = (self.format.format(&self.time)?, Report::default());
        format.mapping.has_graphs |= self.graph.is_some();
        let mut mapper = Mapper::for_file(format.mapping.clone());
        watch(&mut mapper);
        let mut file = match self.format.reader(path, &format, &mut mapper) {
            Ok(reader) => self.format.events_of(path, reader, mapper),
            Err(error) => return report.refused(error, path, &mut mapper),
        };
        let is_all = loop {
            match file.next_of_any_kind() {
                Ok(None) => break true,
                Ok(Some((origin, change))) => {
                    if self
                        .note(&mut report, origin.to_string(), origin, &change, &mut file.mapper)
                        .is_break()
                    {
                        break false;
                    }
                }
                Err(error) => return report.refused(error, path, &mut file.mapper),
            }
        };
        Ok(report.concluded(is_all, &mut file.mapper))
    }

    fn of_topic(&self) -> anyhow::Result<Report> {
        let format = self.schemas.format(&self.format, &self.time, self.graph.is_some())?;
        let mut decoder = Decoder::new(format.clone());
        let mut sample = Sample::default();
        decoder.last = Some(OwnedRecord::default());
        let ((cluster, topic), mut report) = (self.kafka.cluster_and_topic()?, Report::default());
        watch(&mut decoder.mapper);
        let is_all =
            kafka::sample(&cluster, &topic, &mut decoder, |partition, offset, change, decoder| {
                let origin = Origin::Offset(offset);
                let record = decoder.last.replace(OwnedRecord::default());
                sample.push(partition, offset, record.unwrap_or_default());
                self.note(
                    &mut report,
                    format!("partition {partition}, {origin}"),
                    origin,
                    &change,
                    &mut decoder.mapper,
                )
            })?;
        if let Some(table) = sample.table(&format) {
            let shares = Share::all_of(&cluster, &topic)?;
            report.verdict = Some(table.try_flags(shares.len(), &|partition, change| {
                shares.get(partition as usize).map_or(Ok(()), |share| share.check(change))
            }));
        }
        Ok(report.concluded(is_all, &mut decoder.mapper))
    }

    fn note(
        &self,
        report: &mut Report,
        place: String,
        origin: Origin,
        change: &Change,
        mapper: &mut Mapper,
    ) -> ControlFlow<()> {
        let draft = mapper.draft.take();
        if self.graph.as_ref().zip(change.graph.as_ref()).is_some_and(|(asked, own)| asked != own) {
            return ControlFlow::Continue(());
        }
        report.tally.count(origin, &change.effect);
        if let (Effect::Event(_), Some(draft)) = (&change.effect, &draft) {
            report.time = report.time.or(draft.departure);
        }
        if report.tally.read <= self.show {
            let by_key = change.detail.as_ref().filter(|it| matches!(it.earlier, Earlier::SameKey));
            let id = by_key
                .map_or(&change.id, |detail| &detail.key)
                .as_ref()
                .map(|id| format!("row {}: ", Quoted(&id.replace('\u{1f}', "+"))));
            let graph = change.graph.as_ref().map(|graph| format!("graph {}: ", Quoted(graph)));
            let subject: String = graph.into_iter().chain(id).collect();
            let outcome = match (&change.effect, &draft) {
                (Effect::Event(_), Some(draft)) => {
                    describe(draft, mapper.mapping.clock.unit, mapper.mapping.latency)
                }
                (Effect::Rejected(invalid), _) => format!("rejected: {invalid}"),
                (Effect::LeftOut(why), _) => format!("left out {why}"),
                (Effect::Truncate, _) => "removes all rows of its table".to_owned(),
                (_, Some(draft)) => format!(
                    "removes {}",
                    describe(draft, mapper.mapping.clock.unit, mapper.mapping.latency)
                ),
                _ => "is removed".to_owned(),
            };
            report
                .lines
                .push(format!("{place}: {}", shown(mapper.echo.as_deref().unwrap_or_default())));
            report.lines.push(format!("  => {subject}{outcome}"));
        } else {
            mapper.echo = mapper.echo.take().filter(|_| report.time.is_none());
        }
        if report.tally.read < self.limit {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}

impl Report {
    /// That other flags are needed is a finding, and no failure.
    fn refused(
        mut self,
        error: ReadError,
        path: &Path,
        mapper: &mut Mapper,
    ) -> anyhow::Result<Self> {
        let ReadError::Layout { why, flags } = error else {
            return Err(anyhow::Error::new(error).context(FileArgs::name(path)));
        };
        self.lines.extend(mapper.echo.iter().flat_map(|lines| lines.lines()).take(6).map(shown));
        self.section(None, [format!("No row can be read: {why}")]);
        self.section(Some("Suggested flags:"), flags);
        Ok(self)
    }

    fn concluded(mut self, is_all: bool, mapper: &mut Mapper) -> Self {
        let Tally { read, rejected, left_out } = std::mem::take(&mut self.tally);
        let bad: u64 = rejected.values().map(|(count, _)| count).sum();
        let good = read - bad - left_out.values().sum::<u64>();
        let which = if is_all { "all" } else { "the first" };
        let causes = rejected.iter().map(|(reason, (count, first))| {
            format!("{count} rejected as {}, first on {first}", reason.name())
        });
        let counts = [format!("{good} accepted")].into_iter().chain(causes);
        let left_out = left_out.iter().map(|(why, count)| format!("{count} left out {why}"));
        self.section(Some(&format!("Of {which} {read} records:")), counts.chain(left_out));

        let (unit, mut notices) =
            (mapper.mapping.clock.unit, mapper.notices.kept.take().unwrap_or_default());
        let number = self.time.filter(|_| !mapper.findings().has_dates);
        let is_new = |misfit: &Misfit| notices.iter().all(|it| it.flags != Some(misfit.flag()));
        let misfit = number.and_then(|time| Misfit::of(time, unit)).filter(is_new);
        notices.extend(misfit.map(|misfit| Notice {
            text: format!(
                "times are read as {unit}, and look like {}; if so, pass {}",
                misfit.likeness(),
                misfit.flag()
            ),
            flags: Some(misfit.flag()),
        }));
        let noticed = notices.iter().filter_map(|notice| notice.flags.clone());
        let untried = mapper.advice.take().into_iter().chain(noticed).collect::<Vec<_>>().join(" ");
        let mut notices: Vec<_> = notices.into_iter().map(|notice| notice.text).collect();
        let (heading, advice) = match self.verdict.take() {
            None => ("Suggested flags:", untried),
            Some(Verdict::Fits { flags, warnings }) => {
                let new: Vec<_> = warnings.into_iter().filter(|it| !notices.contains(it)).collect();
                notices.extend(new);
                ("Suggested flags:", flags)
            }
            Some(Verdict::Fails(why)) => ("No flags are sure to keep every row:", why),
        };
        self.section(Some("Notices:"), notices);
        self.section(Some(heading), advice.lines().map(str::to_owned));
        self
    }

    /// Adds nothing if there are no lines.
    fn section(&mut self, heading: Option<&str>, lines: impl IntoIterator<Item = String>) {
        let indent = if heading.is_some() { "  " } else { "" };
        let lines: Vec<_> = lines.into_iter().map(|line| format!("{indent}{line}")).collect();
        if !lines.is_empty() {
            self.lines.extend((!self.lines.is_empty()).then(String::new));
            self.lines.extend(heading.map(str::to_owned).into_iter().chain(lines));
        }
    }
}

/// Has the mapper keep each row and each notice.
fn watch(mapper: &mut Mapper) {
    (mapper.echo, mapper.notices.kept) = (Some(String::new()), Some(Vec::new()));
}

fn describe(draft: &Draft, unit: TimeUnit, latency: i64) -> String {
    let Draft { op, source, target, departure, arrival, until, directed } = draft;
    let (source, target) = (text::plain(source), text::plain(target));
    let mut words = match op {
        Op::AddVertex | Op::RemoveVertex => return format!("{} {source}", op.name()),
        Op::Expire => op.name().to_owned(),
        _ => format!("{} {source} {} {target}", op.name(), if *directed { "->" } else { "<->" }),
    };
    let Some(departure) = *departure else { return words };
    words += &match departure {
        Draft::SINCE_ALWAYS => " since always".to_owned(),
        _ => format!(" at {}", unit.date(departure)),
    };
    let arrival = arrival.unwrap_or(departure.saturating_add(latency));
    if arrival != departure && departure != Draft::SINCE_ALWAYS && *op != Op::Expire {
        words += &format!(", arriving {}", unit.date(arrival));
    }
    if op.is_interval() {
        words +=
            &until.map_or(", for ever".to_owned(), |until| format!(", until {}", unit.date(until)));
    }
    words
}

fn shown(record: &str) -> String {
    let mut line = String::new();
    for c in record.chars().take(MAX_SHOWN_CHARS) {
        match text::steers(c) && c != '\t' {
            true => line.extend(c.escape_default()),
            false => line.push(c),
        }
    }
    line + if record.chars().nth(MAX_SHOWN_CHARS).is_some() { "..." } else { "" }
}
