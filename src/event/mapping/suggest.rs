//! Guesses the flags that would make an event of a row. A guess is only ever shown, never used.

use super::debezium::{self, ChangeEvent, Operation};
use super::plan::{Context, Plan, TIMESTAMP};
use super::table;
use super::{Columns, Envelope, Mapping, Meta};
use crate::event::clock::Seen;
use crate::event::fields::{self, Field};
use crate::event::value::{Cells, Object, Scalar, joined};
use crate::event::{Clock, Invalid, Misfit, Reason, TimeUnit};

const MAX_LEAVES: usize = 200;

const FROM: &[&str] = &[
    "source", "from", "src", "sender", "payer", "origin", "orig", "start", "debtor", "caller",
    "pickup", "seller", "tail", "u", "i", "a", "1",
];
const TO: &[&str] = &[
    "target",
    "to",
    "dst",
    "dest",
    "destination",
    "tgt",
    "receiver",
    "recipient",
    "payee",
    "end",
    "creditor",
    "callee",
    "dropoff",
    "buyer",
    "beneficiary",
    "head",
    "v",
    "j",
    "b",
    "2",
];
const NAMES: &[&str] = &["id", "account", "address", "code", "name"];
const TIMES: &[&str] =
    &["time", "timestamp", "ts", "t", "at", "date", "datetime", "day", "when", "step"];
const STARTS: &[&str] = &[
    "departure",
    "dep",
    "depart",
    "departed",
    "start",
    "started",
    "begin",
    "pickup",
    "onset",
    "sent",
];
const ENDS: &[&str] = &[
    "arrival", "arr", "arrive", "arrived", "end", "ended", "until", "dropoff", "terminus", "stop",
];

/// One scalar of a row.
pub(super) struct Leaf<'a> {
    place: usize,
    /// As `--columns` takes it.
    pub choice: String,
    pub path: String,
    words: Vec<String>,
    pub value: Scalar<'a>,
}

/// Whether other columns could mend this.
pub(super) fn may_help(invalid: &Invalid) -> bool {
    use Reason::{InvalidTime, NoName, NoTime, Undecodable, UnknownOp};
    matches!(invalid.reason, NoName | NoTime | InvalidTime | UnknownOp | Undecodable)
}

/// For a record that may still be in its envelope, and to which no mapping has been applied.
pub(super) fn for_object(object: Object<'_>, mapping: &Mapping, meta: Meta<'_>) -> Option<String> {
    let (row, envelope) = opened(object)?;
    let is_table = envelope.is_some() || debezium::is_flattened(&row, meta);
    let given = Mapping { envelope, ..mapping.clone() };
    let guess = guess(&blank_plan(&row)?, &row, &given, meta, is_table)?;
    Some(flags_between(mapping, &guess)).filter(|flags| !flags.is_empty())
}

/// `None` if nothing better than `plan` comes to mind.
pub(super) fn for_row(
    plan: &Plan,
    cells: &impl Cells,
    mapping: &Mapping,
    meta: Meta<'_>,
    is_flattened: bool,
) -> Option<String> {
    let guess = guess(plan, cells, mapping, meta, is_flattened || mapping.envelope.is_some())?;
    let has_places = matches!(mapping.columns, Columns::ByPlace(_)) && !plan.context.is_nested;
    (guess.columns != mapping.columns && !has_places).then(|| flags_between(mapping, &guess))
}

/// The new row of a change event and its envelope, or else the object itself.
pub(super) fn opened(object: Object<'_>) -> Option<(Object<'_>, Option<Envelope>)> {
    if !debezium::is_change_event(&object) {
        return Some((object, None));
    }
    match ChangeEvent::open(object).ok()?.operation {
        Operation::Insert(row) | Operation::Update { after: row, .. } => {
            Some((row, Some(Envelope::Debezium)))
        }
        _ => None,
    }
}

/// A plan in which no column has a meaning yet.
pub(super) fn blank_plan(row: &Object<'_>) -> Option<Plan> {
    let nothing = Columns::ByHeader(Field::ALL.map(|field| (field, "_".to_owned())).into());
    let context = Context { is_nested: true, ..Context::default() };
    let blank = Mapping { columns: nothing, ..Mapping::default() };
    Plan::new(row.keys().map(str::to_owned).collect(), &blank, context).ok()
}

/// The mapping with whatever the row seems to need. `is_table` says that it is a database's row.
pub(super) fn guess(
    plan: &Plan,
    cells: &impl Cells,
    mapping: &Mapping,
    meta: Meta<'_>,
    is_table: bool,
) -> Option<Mapping> {
    let (leaves, clock) = (leaves(plan, cells), &mapping.clock);
    let identity =
        if is_table { table::identity(plan, &leaves, mapping, meta) } else { Vec::new() };
    let is_graph = |leaf: &Leaf<'_>| identity.contains(&(Field::Graph, leaf.choice.clone()));
    // Debezium's own columns start so.
    let is_added = |leaf: &Leaf<'_>| is_table && leaf.path.starts_with("__");
    let own = leaves.iter().filter(|leaf| !is_graph(leaf) && !is_added(leaf));
    let (times, others): (Vec<_>, Vec<_>) =
        own.partition(|leaf| leaf.is_time(clock) || is_table && leaf.is_date_column());
    let is_read = |field, leaf: &Leaf<'_>| plan.name(field).is_some_and(|name| name == leaf.path);
    // A table's flags are tried, so they are also looked at when nothing is wrong with them.
    let is_settled = |field| is_table && plan.has(field) && mapping.columns.has(field);
    let is_found = |field| is_settled(field) || leaves.iter().any(|leaf| is_read(field, leaf));
    let is_lost = !plan.has(Field::Source) || !plan.has(Field::Target);
    let mut picks = Vec::new();
    if !is_found(Field::Source) || !is_found(Field::Target) {
        let texts: Vec<_> = others.iter().copied().filter(|leaf| !leaf.is_about_row()).collect();
        let first_two = texts.first_chunk().copied().filter(|_| is_lost);
        let ends = pair(&others).or(first_two)?;
        let [source, target] = with_accounts(plan, ends);
        picks.extend([(Field::Source, source), (Field::Target, target)]);
    }
    let starts = times
        .iter()
        .filter(|leaf| !is_settled(Field::Departure) || is_read(Field::Departure, leaf));
    let start = starts.rev().max_by_key(|leaf| (is_read(Field::Departure, leaf), leaf.rank()));
    let hour = others.iter().find(|leaf| is_time_of_day(&leaf.value.text()));
    match (start, hour) {
        _ if is_settled(Field::Departure) => {}
        (Some(day), Some(hour)) if is_day(&day.value.text()) => {
            picks.push((Field::Departure, format!("{}+{}", day.choice, hour.choice)));
        }
        (Some(start), _) if is_read(Field::Departure, start) => {}
        (Some(start), _) => picks.push((Field::Departure, start.choice.clone())),
        (None, _) if is_found(Field::Departure) => {}
        // A record's timestamp says when the connector read the row.
        (None, _) if is_table => return None,
        (None, _) => {
            picks.push((Field::Departure, meta.timestamp_ms.map(|_| TIMESTAMP.to_owned())?))
        }
    }
    let end =
        times.iter().find(|leaf| leaf.has(ENDS) && start.is_some_and(|start| start.has(STARTS)));
    picks.extend(
        end.filter(|_| !plan.has(Field::Arrival) && !is_settled(Field::Departure))
            .map(|end| (Field::Arrival, end.choice.clone())),
    );
    let is_no_op = |leaf: &Leaf<'_>| {
        Field::named(&leaf.path).is_some_and(|(field, _)| field == Field::Op)
            && fields::op(&leaf.value).is_err()
    };
    if leaves.iter().any(is_no_op) && mapping.columns.choice(Field::Op).is_none() {
        picks.push((Field::Op, "_".to_owned()));
    }
    picks.extend(identity.iter().cloned());
    let mut guess = mapping.clone();
    if !picks.is_empty() {
        guess.columns = with_picks(&picks, mapping);
    }
    if let Some(start) = start {
        fit_clock(&mut guess.clock, start, is_table);
    }
    Some(guess)
}

fn fit_clock(clock: &mut Clock, time: &Leaf<'_>, is_table: bool) {
    let misfit_of = if is_table { Misfit::of_column } else { Misfit::of };
    let number = time.number().filter(|_| clock.format.is_none()).zip(clock.unit_of_numbers());
    if let Some(misfit) = number.and_then(|(number, unit)| misfit_of(number, unit)) {
        misfit.apply(clock);
    } else if let Some(unit) = time.fine_unit().filter(|&unit| unit as u8 > clock.unit as u8) {
        clock.unit = unit;
    }
}

/// The flags to add to those of `given`, so as to get a mapping that was guessed from it.
pub(in crate::event) fn flags_between(given: &Mapping, guess: &Mapping) -> String {
    const GUESSED: [&str; 7] =
        ["envelope", "columns", "time-unit", "number-unit", "time-format", "intervals", "directed"];
    let setting = |mapping: &Mapping, flag| match flag {
        "columns" => Some(mapping.columns.to_string()),
        flag => mapping.settings().find(|setting| setting.0 == flag).map(|(_, value)| value),
    };
    let flags = GUESSED.into_iter().filter_map(|flag| {
        let value =
            setting(guess, flag).filter(|new| Some(new) != setting(given, flag).as_ref())?;
        Some(match &*value {
            "true" => format!("--{flag}"),
            value => format!("--{flag} {}", shell_word(value)),
        })
    });
    flags.collect::<Vec<_>>().join(" ")
}

/// The flag with these choices, and with those that it has for other fields.
pub(super) fn columns_with(picks: &[(Field, String)], mapping: &Mapping) -> String {
    format!("--columns {}", shell_word(&with_picks(picks, mapping).to_string()))
}

fn with_picks(picks: &[(Field, String)], mapping: &Mapping) -> Columns {
    let kept =
        mapping.columns.chosen().iter().filter(|kept| picks.iter().all(|pick| pick.0 != kept.0));
    Columns::ByHeader(picks.iter().chain(kept).cloned().collect())
}

pub(super) fn leaves<'a>(plan: &Plan, cells: &'a impl Cells) -> Vec<Leaf<'a>> {
    let paths = (0..plan.names.len())
        .flat_map(|place| cells.paths(place).into_iter().map(move |path| (place, path)));
    let leaves = paths.take(MAX_LEAVES).filter_map(|(place, inner)| {
        let value = cells.at(place, &inner).ok()?;
        let (choice, path) =
            (joined(&column(plan, place), &inner), joined(&plan.names[place], &inner));
        let is_usable = !matches!(value, Scalar::Nested | Scalar::Bool(_))
            && !value.is_empty()
            && !choice.contains(|c: char| c == ',' || c.is_control());
        is_usable.then(|| Leaf { place, choice, words: words(&path), path, value })
    });
    leaves.collect()
}

/// How to choose a column: by its name, or in a table by its place if the name is awkward.
pub(super) fn column(plan: &Plan, place: usize) -> String {
    let name = &plan.names[place];
    let is_plain =
        !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    match plan.context.is_nested
        || is_plain && plan.names.iter().filter(|other| *other == name).count() == 1
    {
        true => name.clone(),
        false => format!("#{}", place + 1),
    }
}

/// The two leaves whose names differ most clearly in just a word for "from" and one for "to".
fn pair<'l, 'a>(leaves: &[&'l Leaf<'a>]) -> Option<[&'l Leaf<'a>; 2]> {
    let with =
        |words: &'static [&str]| leaves.iter().rev().copied().filter(move |leaf| leaf.has(words));
    let pairs = with(FROM).flat_map(|from| with(TO).map(move |to| [from, to]));
    pairs.filter(|[from, to]| from.choice != to.choice).max_by_key(|[from, to]| {
        let is_measure = from.number().is_none() && from.value.text().parse::<f64>().is_ok();
        let rest = from.without(FROM);
        let name = NAMES.iter().rev().position(|name| rest.contains(name));
        (!is_measure, rest == to.without(TO), rest.is_empty(), name)
    })
}

/// Where both are followed by a column of one name, like `Account`, that is part of the vertex.
fn with_accounts(plan: &Plan, ends: [&Leaf<'_>; 2]) -> [String; 2] {
    let [first, second] =
        ends.map(|end| plan.names.get(end.place + 1).map(|name| name.trim_end_matches(".1")));
    let is_joined = first.is_some() && first == second && ends[0].place != ends[1].place;
    ends.map(|end| match is_joined {
        true => format!("{}+{}", end.choice, column(plan, end.place + 1)),
        false => end.choice.clone(),
    })
}

impl Leaf<'_> {
    pub fn has(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&&**word))
    }

    fn without(&self, words: &[&str]) -> Vec<&str> {
        self.words.iter().map(|word| &**word).filter(|word| !words.contains(word)).collect()
    }

    fn is_about_row(&self) -> bool {
        ["", "id", "op", "operation", "type", "index"].contains(&&*self.path.to_lowercase())
            || is_time_of_day(&self.value.text())
    }

    fn number(&self) -> Option<i64> {
        self.value.name().parse().ok()
    }

    fn is_time(&self, clock: &Clock) -> bool {
        let mut seen = Seen::default();
        let is_named =
            self.has(TIMES) || self.without(STARTS).is_empty() || self.without(ENDS).is_empty();
        let is_epoch = |number| {
            [TimeUnit::S, TimeUnit::Ms].iter().any(|&unit| Misfit::of(number, unit).is_some())
        };
        match clock.time_of(&self.value, &mut seen) {
            Ok(_) if seen.date.is_some() => true,
            Ok(number) => {
                is_named && !self.words.is_empty()
                    || is_epoch(number) && !self.has(NAMES) && !self.has(FROM) && !self.has(TO)
            }
            Err(invalid) => {
                invalid.reason == Reason::Ambiguous
                    && (is_named || self.value.text().contains(['/', ':']))
            }
        }
    }

    /// Like `moved_on` with a number of days, or `end_at` with `infinity`.
    fn is_date_column(&self) -> bool {
        let misfit = self.number().and_then(|number| Misfit::of_column(number, TimeUnit::Ms));
        self.has(&["on"]) && misfit == Some(Misfit::Days) || table::may_be_infinite(&self.value)
    }

    /// The unit that holds all the digits of a date's seconds, if that is finer than milliseconds.
    fn fine_unit(&self) -> Option<TimeUnit> {
        let text = self.value.text();
        let fraction = text.rsplit_once('.').filter(|(time, _)| time.contains(':'))?.1;
        match fraction.bytes().take_while(u8::is_ascii_digit).count() {
            0..=3 => None,
            4..=6 => Some(TimeUnit::Us),
            _ => Some(TimeUnit::Ns),
        }
    }

    /// How much it looks like the departure.
    fn rank(&self) -> impl Ord + use<> {
        (self.has(STARTS), !self.has(ENDS), self.number().is_none(), self.has(TIMES))
    }
}

/// `paidAt`, `paid_at` and `Paid at` are all "paid" and "at". A number is a word of its own.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for c in name.chars() {
        if c.is_uppercase() && last.is_lowercase() || c.is_numeric() != last.is_numeric() {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
        last = c;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

pub(super) fn is_day(text: &str) -> bool {
    text.len() <= 10 && !text.contains(':') && text.matches(['-', '/', '.']).count() == 2
}

pub(super) fn is_time_of_day(text: &str) -> bool {
    let is_below = |digits: Option<&str>, limit| {
        digits.is_some_and(|n| n.parse::<u8>().is_ok_and(|n| n < limit))
    };
    text.split_once(':')
        .is_some_and(|(hour, rest)| is_below(Some(hour), 24) && is_below(rest.get(..2), 60))
}

/// In quotes if a shell needs them.
pub(in crate::event) fn shell_word(text: &str) -> String {
    let is_safe = |c: char| c.is_alphanumeric() || "_-.,=+:/%#@".contains(c);
    match text.chars().all(is_safe) && !text.starts_with('#') {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
