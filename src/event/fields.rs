//! The fields of an event: what each is called, and what its value means. These are the only rules
//! for that, whatever the format.

use super::clock::Seen;
use super::value::Scalar;
use super::{Clock, Draft, Invalid, Name, Op, Quoted, Reason, valid_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Op,
    Source,
    Target,
    Departure,
    Arrival,
    Directed,
    /// The end of an interval.
    Until,
    /// The arrival, or for an interval its end, counted from the departure.
    Duration,
    /// The arrival, counted from the departure.
    Latency,
    /// What a keyed row goes by.
    Id,
    Graph,
}

/// Something for each field.
pub(super) type PerField<T> = [T; Field::ALL.len()];

impl Field {
    pub(super) const ALL: [Self; 11] = [
        Self::Op,
        Self::Source,
        Self::Target,
        Self::Departure,
        Self::Arrival,
        Self::Directed,
        Self::Until,
        Self::Duration,
        Self::Latency,
        Self::Id,
        Self::Graph,
    ];

    /// Its own name, then the others that a header may use, in lower case and without separators.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Op => &["op", "operation"],
            Self::Source => &[
                "source",
                "from",
                "src",
                "u",
                "i",
                "origin",
                "sender",
                "node1",
                "sourceid",
                "fromid",
                "fromnodeid",
            ],
            Self::Target => &[
                "target",
                "to",
                "dst",
                "v",
                "j",
                "dest",
                "destination",
                "tgt",
                "receiver",
                "recipient",
                "node2",
                "targetid",
                "toid",
                "tonodeid",
            ],
            Self::Departure => &[
                "departure",
                "time",
                "timestamp",
                "t",
                "ts",
                "start",
                "dep",
                "depart",
                "begin",
                "date",
                "datetime",
                "departuretime",
                "starttime",
                "startedat",
                "unixts",
            ],
            Self::Arrival => {
                &["arrival", "end", "arr", "arrive", "arrivaltime", "endtime", "endedat"]
            }
            Self::Directed => &["directed"],
            Self::Until => &["until"],
            Self::Duration => &["duration"],
            Self::Latency => &["latency", "traveltime"],
            Self::Id => &["id"],
            Self::Graph => &["graph"],
        }
    }

    pub(super) fn name(self) -> &'static str {
        self.names()[0]
    }

    /// The field that a name stands for, and whether it is that field's own name.
    pub(super) fn named(name: &str) -> Option<(Self, bool)> {
        let name = plain(name);
        let field = Self::ALL.into_iter().find(|field| field.names().contains(&name.as_str()))?;
        Some((field, field.name() == name))
    }
}

/// A column's name in lower case and without separators.
pub(super) fn plain(name: &str) -> Name {
    let letters = name.chars().filter(|c| !matches!(c, ' ' | '_' | '-' | '\u{a0}'));
    letters.map(|c| c.to_ascii_lowercase()).collect()
}

/// `None` if the row names no op.
#[inline]
pub(super) fn op(value: &Scalar<'_>) -> Result<Option<Op>, Invalid> {
    match value {
        value if value.is_empty() || value.text() == "OP_UNSPECIFIED" => Ok(None),
        Scalar::Number(number) => match number.parse::<f64>() {
            Ok(0.0) => Ok(None),
            // JSON may write an integer as `4.0` or `4e0`.
            Ok(number) => Op::parse(&number.to_string()).map(Some),
            Err(_) => Op::parse(number).map(Some),
        },
        value => Op::parse(&word(Field::Op, value)?.text()).map(Some),
    }
}

/// Reads the values of one row, and asks only for those that its op has. `directed` is for a row
/// that does not say.
#[inline]
pub(super) fn draft<'a>(
    op: Op,
    value: impl Fn(Field) -> Result<Scalar<'a>, Invalid>,
    clock: &Clock,
    directed: bool,
    seen: &mut Seen,
) -> Result<Draft, Invalid> {
    let mut time = |field| match value(field)? {
        value if value.is_empty() => Ok(None),
        Scalar::Infinite { is_past: false } if field == Field::Until => Ok(None),
        Scalar::Infinite { is_past: true } if field == Field::Departure && op.is_interval() => {
            Ok(Some(Draft::SINCE_ALWAYS))
        }
        value => clock.time_of(word(field, &value)?, seen).map(Some),
    };
    let (departure, arrival) = (time(Field::Departure)?, time(Field::Arrival)?);
    let until = if op.is_interval() { time(Field::Until)? } else { None };
    let mut or_after = |time: Option<i64>, field| {
        let (None, Some(departure)) = (time, departure) else { return Ok(time) };
        match value(field)? {
            value if value.is_empty() => Ok(None),
            value => clock
                .duration_of(word(field, &value)?, seen)
                .map(|span| Some(departure.saturating_add(span))),
        }
    };
    let (until, arrival) = match op.is_interval() {
        true => (or_after(until, Field::Duration)?, or_after(arrival, Field::Latency)?),
        false => (None, or_after(arrival, Field::Duration)?),
    };
    let name = |field| Ok::<_, Invalid>(Name::new(word(field, &value(field)?)?.name()));
    Ok(Draft {
        op,
        source: name(Field::Source)?,
        target: name(Field::Target)?,
        departure,
        arrival,
        until,
        directed: match value(Field::Directed)? {
            Scalar::Bool(directed) => directed,
            value if value.is_empty() => directed,
            value => truth(&value.text())?,
        },
    })
}

#[inline]
pub(super) fn word<'v, 'a>(field: Field, value: &'v Scalar<'a>) -> Result<&'v Scalar<'a>, Invalid> {
    match value {
        Scalar::Nested | Scalar::Bool(_) => Err(Invalid::new(
            Reason::Undecodable,
            format!("the {} is neither a string nor a number", field.name()),
        )),
        value => Ok(value),
    }
}

pub(super) fn graph(value: &Scalar<'_>) -> Result<Name, Invalid> {
    valid_name("graph", Name::new(word(Field::Graph, value)?.name()))
}

/// Reads the words of Gephi's `Type` column.
pub(super) fn direction(text: &str) -> Option<bool> {
    let words = [("directed", true), ("undirected", false), ("mutual", false)];
    words.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|(_, is)| is)
}

fn truth(text: &str) -> Result<bool, Invalid> {
    let is = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is(["true", "1", "yes", "t", "y", "1.0"]) {
        Ok(true)
    } else if is(["false", "0", "no", "f", "n", "0.0"]) {
        Ok(false)
    } else {
        direction(text).ok_or_else(|| {
            let message = format!("directed is {}, which is neither true nor false", Quoted(text));
            Invalid::new(Reason::Undecodable, message)
        })
    }
}
