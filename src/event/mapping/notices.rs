//! Readings that are allowed and often not meant. Each kind is said once, with the flag that
//! changes it.

use std::hash::BuildHasher;

use foldhash::HashMap;
use tracing::{info, warn};

use super::suggest::{columns_with, is_day, is_time_of_day, shell_word};
use super::{Mapping, Plan};
use crate::event::clock::Seen;
use crate::event::fields::{self, Field, plain};
use crate::event::value::{Cells, Scalar, stands_for_nothing};
use crate::event::{Clock, Draft, Misfit, Op, Quoted};

/// Letter case is compared for the first this many mentions of a hex name, and is free after that.
const MAX_HEX_MENTIONS: u32 = 200_000;

/// What a notice is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Unused,
    Absent,
    TwoWay,
    Trips,
    TimeOfDay,
    Missing,
    LetterCase,
    IgnoredDuration,
    BareDuration,
    NumbersAndDates,
    Rounded,
    ChangeOfClocks,
    Title,
    Charset,
    Comment,
    Konect,
    ChangeTimes,
    Headways,
    OnDemand,
    NoService,
    Interpolated,
    Flattened,
    Tombstones,
    Counted,
    Placeholder,
    Moves,
    Snapshot,
    ColumnOfTimes,
}

pub struct Notice {
    pub text: String,
    /// What to add to the command line, where one thing is likely to be right.
    pub flags: Option<String>,
}

#[derive(Default)]
pub struct Notices {
    /// If this is set, notices go here and not to the log.
    pub kept: Option<Vec<Notice>>,
    /// A bit for each topic that needs no more looking at.
    settled: u32,
    /// By the hash of a name in lower case: the hash of how it was first written.
    hex_names: HashMap<u64, u64>,
    hex_mentions: u32,
}

impl Notices {
    /// Says this, unless the topic has come up before.
    pub(in crate::event) fn say(&mut self, topic: Topic, text: String, flags: Option<String>) {
        match (self.settle(topic), &mut self.kept) {
            (false, _) => {}
            (true, Some(kept)) => kept.push(Notice { text, flags }),
            (true, None) if matches!(topic, Topic::Unused | Topic::Title) => info!("{text}"),
            (true, None) => warn!("{text}"),
        }
    }

    #[inline]
    pub(in crate::event) fn is_open(&self, topic: Topic) -> bool {
        self.settled & 1 << topic as u32 == 0
    }

    /// Returns whether it was open.
    #[inline]
    pub(super) fn settle(&mut self, topic: Topic) -> bool {
        let was_open = self.is_open(topic);
        self.settled |= 1 << topic as u32;
        was_open
    }

    fn advise(&mut self, topic: Topic, text: &str, flags: String) {
        self.say(topic, format!("{text} {flags}"), Some(flags));
    }

    /// Keys are optional, so one that is misspelled would go unnoticed.
    #[inline]
    pub(super) fn on_row(&mut self, plan: &Plan, cells: &impl Cells, mapping: &Mapping) {
        if !self.is_open(Topic::Absent) {
            return;
        }
        let leads_nowhere = |parts: &super::plan::Selector| match &parts[..] {
            [super::plan::Part::Column { place, path }] => {
                !path.is_empty() && cells.at(*place, path) == Ok(Scalar::Null)
            }
            parts => parts.is_empty(),
        };
        let optional = [Field::Op, Field::Arrival, Field::Directed, Field::Until, Field::Duration];
        let fields =
            optional.into_iter().filter(|&field| leads_nowhere(&plan.usual[field as usize]));
        let filters =
            mapping.filters.iter().zip(&plan.filters).filter(|(_, parts)| leads_nowhere(parts));
        let absent = fields
            .filter(|&field| field != Field::Arrival || !mapping.intervals)
            .filter_map(|field| mapping.columns.choice(field).filter(|&text| text != "_"))
            .chain(filters.map(|(filter, _)| filter.column()));
        if let Some(names) = listed(absent) {
            let text = format!("the first row has no {names}; check --columns and --where");
            self.say(Topic::Absent, text, None);
        }
        self.settle(Topic::Absent);
    }

    /// For a row that has given an event.
    #[inline]
    pub(super) fn on_event(
        &mut self,
        plan: &Plan,
        cells: &impl Cells,
        mapping: &Mapping,
        is_two_way_by_default: bool,
        op: Op,
    ) {
        if self.is_open(Topic::Unused) {
            self.on_columns(plan, cells, mapping);
        }
        if op == Op::Contact && self.is_open(Topic::Trips) {
            self.on_trip(plan, mapping);
        }
        if is_two_way_by_default && self.is_open(Topic::TwoWay) {
            let text = "rows are read as two-way; confirm that with --undirected, or if they are \
                        one-way, pass";
            self.advise(Topic::TwoWay, text, "--directed".to_owned());
        }
    }

    fn on_columns(&mut self, plan: &Plan, cells: &impl Cells, mapping: &Mapping) {
        let text =
            |place| cells.at(place, "").map(|value| value.text().into_owned()).unwrap_or_default();
        let is_used = |place| match plan.kind == Some(place) {
            true => fields::direction(&text(place)).is_some(),
            false => plan.may_use(place) || plan.names[place] == super::debezium::DELETED,
        };
        let unused: Vec<_> = (0..plan.names.len()).filter(|&place| !is_used(place)).collect();
        if let Some(names) = listed(unused.iter().map(|&place| &*plan.names[place])) {
            let what = if plan.context.is_nested { "keys" } else { "columns" };
            self.say(Topic::Unused, format!("these {what} are not used: {names}"), None);
        }
        self.settle(Topic::Unused);
        if let [day] = plan.places(Field::Departure).collect::<Vec<_>>()[..]
            && matches!(mapping.columns, super::Columns::ByHeader(_))
            && is_day(&text(day))
            && let Some(&hour) = unused.iter().find(|&&place| is_time_of_day(&text(place)))
        {
            let [day, hour] = [day, hour].map(|place| super::suggest::column(plan, place));
            let text = format!(
                "the departure has no time of day, and the column {} seems to hold one; to join \
                 them, pass",
                Quoted(&hour)
            );
            let flags = columns_with(&[(Field::Departure, format!("{day}+{hour}"))], mapping);
            self.advise(Topic::TimeOfDay, &text, flags);
        }
    }

    fn on_trip(&mut self, plan: &Plan, mapping: &Mapping) {
        let is_meant = mapping.intervals || mapping.columns.has(Field::Arrival);
        let text = match [Field::Departure, Field::Arrival].map(|field| plan.name(field)) {
            _ if mapping.columns.has(Field::Until)
                && !mapping.intervals
                && !plan.has(Field::Op) =>
            {
                Some("rows are read as contacts, which have no until".to_owned())
            }
            [Some(start), Some(end)] if !is_meant && !plain(&end).starts_with("arr") => {
                let (start, end) = (Quoted(&start), Quoted(&end));
                Some(format!("{start} and {end} are read as the departure and arrival of one trip"))
            }
            _ => None,
        };
        if let Some(text) = text {
            let text = format!("{text}; for links that are up from a start until an end, pass");
            self.advise(Topic::Trips, &text, "--intervals".to_owned());
        }
        self.settle(Topic::Trips);
    }

    /// For every event, so what finds nothing must cost next to nothing.
    #[inline]
    pub(super) fn on_draft(&mut self, draft: &Draft, seen: &Seen, mapping: &Mapping) {
        for name in [&*draft.source, &*draft.target] {
            if stands_for_nothing(name) {
                self.on_missing(name);
            } else if (name.len() >= 12 || name.starts_with("0x"))
                && self.is_open(Topic::LetterCase)
            {
                self.on_long_name(name);
            }
        }
        if seen.date.is_some() || seen.ignored_duration || seen.rounded.is_some() {
            self.on_times(seen, mapping);
        }
    }

    fn on_missing(&mut self, name: &str) {
        if self.is_open(Topic::Missing) {
            let text = format!(
                "{} is read as a vertex, which journeys may pass through; if it stands for no name, pass",
                Quoted(name)
            );
            self.advise(Topic::Missing, &text, format!("--missing {}", shell_word(name)));
        }
    }

    fn on_long_name(&mut self, name: &str) {
        let digits = name.strip_prefix("0x").unwrap_or(name);
        if !digits.bytes().all(|byte| byte.is_ascii_hexdigit() || matches!(byte, b'-' | b':')) {
            return;
        }
        let mut lower = [0; crate::event::MAX_NAME_BYTES];
        let Some(lower) = lower.get_mut(..name.len()) else { return };
        lower.copy_from_slice(name.as_bytes());
        lower.make_ascii_lowercase();
        let [lower, exact] =
            [&*lower, name.as_bytes()].map(|name| self.hex_names.hasher().hash_one(name));
        if *self.hex_names.entry(lower).or_insert(exact) != exact {
            let text = format!(
                "{} also occurs in another letter case, as another vertex; to make them one, pass",
                Quoted(name)
            );
            self.advise(Topic::LetterCase, &text, "--fold-case".to_owned());
        }
        self.hex_mentions += 1;
        if self.hex_mentions == MAX_HEX_MENTIONS || !self.is_open(Topic::LetterCase) {
            self.settle(Topic::LetterCase);
            self.hex_names = HashMap::default();
        }
    }

    fn on_times(&mut self, seen: &Seen, mapping: &Mapping) {
        let unit = mapping.clock.unit;
        if seen.ignored_duration && self.is_open(Topic::IgnoredDuration) {
            let text = "records have a duration, which is ignored with no mapping; to use it, pass";
            self.advise(Topic::IgnoredDuration, text, "--columns duration=duration".to_owned());
        }
        if seen.bare_duration && seen.date.is_some() && self.is_open(Topic::BareDuration) {
            let text = format!(
                "durations are bare numbers beside dates, and are read as {unit}; say what they \
                 count (ms, s, min, h or d), as in"
            );
            self.advise(Topic::BareDuration, &text, "--duration-unit min".to_owned());
        }
        if let Some(finer) = seen.rounded
            && self.is_open(Topic::Rounded)
        {
            let text = format!(
                "times are rounded down to whole {unit}, so events that close count as \
                 simultaneous; to keep all digits, pass"
            );
            self.advise(Topic::Rounded, &text, format!("--time-unit {finer}"));
        }
        if seen.change_of_clocks && self.is_open(Topic::ChangeOfClocks) {
            let text = "some times fall into a change of the clocks in --zone, and are read with \
                        the offset from before it; write their offsets to be exact";
            self.say(Topic::ChangeOfClocks, text.to_owned(), None);
        }
        if let (Some(date), Some(number)) = (seen.date, seen.number)
            && self.is_open(Topic::NumbersAndDates)
            && let Some(misfit) = Misfit::beside(date, [number; 2], unit)
        {
            let text = format!(
                "the time {number} stands beside dates, and is read as {}; it looks like {}, so pass",
                unit.date(number),
                misfit.likeness()
            );
            let flag = match misfit {
                // The dates may be finer than the numbers.
                Misfit::Unit(other) if (other as u8) < unit as u8 => {
                    format!("--number-unit {other}")
                }
                misfit => misfit.flag(),
            };
            self.advise(Topic::NumbersAndDates, &text, flag);
        }
    }
}

/// About the changes to a table.
impl Notices {
    /// With no schema, a date or a timestamp is a bare number.
    #[inline]
    pub(super) fn on_column_of_times(&mut self, seen: &Seen, clock: &Clock) {
        let Some(number) = seen.number.filter(|_| self.is_open(Topic::ColumnOfTimes)) else {
            return;
        };
        if clock.number_unit.is_none()
            && let Some(misfit) = Misfit::of_column(number, clock.unit)
        {
            let text = format!(
                "the time {number} is read as {}; it looks like {}, so pass",
                clock.unit.date(number),
                misfit.likeness()
            );
            self.advise(Topic::ColumnOfTimes, &text, misfit.flag());
        }
        self.settle(Topic::ColumnOfTimes);
    }

    pub(super) fn on_flattened_row_with_no_id(&mut self) {
        self.warn(
            Topic::Flattened,
            "records are changes to a table, and rows have no id, so old versions and deleted rows \
             stay; add id=kafka:key to --columns",
        );
    }

    pub(super) fn on_ignored_tombstone(&mut self) {
        self.warn(
            Topic::Tombstones,
            "tombstones are ignored, since their keys do not hold the id, so deleted rows stay; \
             put id=kafka:key in --columns, or have Debezium rewrite deletes as rows",
        );
    }

    #[inline]
    pub(super) fn on_counted_row(&mut self) {
        self.warn(
            Topic::Counted,
            "rows have no id, so they are counted, and one that Debezium sends twice outlasts its \
             delete; to rule that out, give the table a primary key, and take a new snapshot \
             into a new topic",
        );
    }

    pub(super) fn on_placeholder(&mut self) {
        self.warn(
            Topic::Placeholder,
            "an update leaves out a long value, so the row keeps the one that it has in the graph, \
             and is dropped if it is not there; to have whole rows sent, set REPLICA IDENTITY FULL",
        );
    }

    pub(super) fn on_update_of_unknown_graph(&mut self) {
        self.warn(
            Topic::Moves,
            "updates do not say which graph a row was in, so one that changes its graph stays in \
             both; put the graph's column in the key and in the table's replica identity",
        );
    }

    pub(super) fn on_later_snapshot(&mut self) {
        self.warn(
            Topic::Snapshot,
            "the topic has a second snapshot; if the connector had lost its slot, rows that were \
             deleted meanwhile stay, so take the snapshot into a new topic",
        );
    }

    #[inline]
    fn warn(&mut self, topic: Topic, text: &str) {
        if self.is_open(topic) {
            self.say(topic, text.to_owned(), None);
        }
    }
}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let names = names.filter(|name| !name.is_empty()).take(20);
    let names: Vec<_> = names.map(|name| Quoted(name).to_string()).collect();
    (!names.is_empty()).then(|| names.join(", "))
}
