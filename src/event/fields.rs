//! The fields of an event as text: which column or key holds each, and what its value means.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use super::{Clock, Draft, Invalid, Op, Quoted, Reason};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Op,
    Source,
    Target,
    Departure,
    Arrival,
    Directed,
    /// Only in files: the arrival, counted from the departure.
    Duration,
}

/// Something for each field.
pub(super) type PerField<T> = [Option<T>; Field::ALL.len()];

impl Field {
    pub(super) const ALL: [Self; 7] = [
        Self::Op,
        Self::Source,
        Self::Target,
        Self::Departure,
        Self::Arrival,
        Self::Directed,
        Self::Duration,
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
            Self::Duration => &["duration", "latency", "traveltime"],
        }
    }

    pub(super) fn name(self) -> &'static str {
        self.names()[0]
    }

    /// The field that a column's name stands for, and whether it is that field's own name.
    pub(super) fn named(name: &str) -> Option<(Self, bool)> {
        if let Some(field) = Self::ALL.into_iter().find(|field| field.name() == name) {
            return Some((field, true));
        }
        let letters = name.chars().filter(|c| !matches!(c, ' ' | '_' | '-' | '\u{a0}'));
        let name: super::Name = letters.map(|c| c.to_ascii_lowercase()).collect();
        let field = Self::ALL.into_iter().find(|field| field.names().contains(&name.as_str()))?;
        Some((field, field.name() == name))
    }
}

/// The `--columns` flag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Columns {
    ByPlace(Vec<Option<Field>>),
    /// Fields that are not listed keep their usual names. `_` leaves one out.
    ByHeader(Vec<(Field, String)>),
}

impl Default for Columns {
    fn default() -> Self {
        Self::ByHeader(Vec::new())
    }
}

impl Columns {
    /// Where each field is among these column names or keys.
    pub(super) fn locate<'a>(
        &self,
        names: impl Iterator<Item = &'a str>,
    ) -> Result<PerField<usize>, Invalid> {
        let chosen = match self {
            Self::ByHeader(chosen) => &chosen[..],
            Self::ByPlace(_) => &[],
        };
        // For each field: the best name so far, and a rival that is just as good.
        let mut found: PerField<(bool, usize, &str, Option<&str>)> = [None; _];
        for (place, name) in names.enumerate() {
            let mut picks = chosen
                .iter()
                .filter(|(_, column)| column != "_" && column.to_lowercase() == name.to_lowercase())
                .peekable();
            let usual = Field::named(name)
                .filter(|usual| picks.peek().is_none() && chosen.iter().all(|c| c.0 != usual.0));
            for (field, is_exact) in
                picks.map(|(field, column)| (*field, column == name)).chain(usual)
            {
                match &mut found[field as usize] {
                    Some((best, _, _, rival)) if *best == is_exact => *rival = Some(name),
                    Some((true, ..)) => {}
                    slot => *slot = Some((is_exact, place, name, None)),
                }
            }
        }
        for field in Field::ALL {
            if let Some((_, _, name, Some(rival))) = found[field as usize] {
                let (name, rival, field) = (Quoted(name), Quoted(rival), field.name());
                let message = format!(
                    "both {name} and {rival} could be the {field}; choose with --columns \
                     {field}=NAME"
                );
                return Err(Invalid::new(Reason::Ambiguous, message));
            }
        }
        Ok(found.map(|found| found.map(|(_, place, ..)| place)))
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut seen = Vec::new();
        let mut field = |name: &str| match Field::named(name) {
            Some((field, _)) if seen.contains(&field) => {
                Err(format!("the {} is named twice", field.name()))
            }
            Some((field, _)) => {
                seen.push(field);
                Ok(field)
            }
            None => {
                let fields = Field::ALL.map(Field::name).join(", ");
                Err(format!(
                    "{} is not a field; the fields are {fields}, and _ skips a column",
                    Quoted(name)
                ))
            }
        };
        let parts = text.split(',').map(str::trim);
        if text.contains('=') {
            let pairs = parts.map(|part| {
                let (name, column) = part
                    .split_once('=')
                    .ok_or("name all columns by place, or all as field=header")?;
                Ok((field(name)?, column.trim().to_owned()))
            });
            return pairs.collect::<Result<_, String>>().map(Self::ByHeader);
        }
        let places = parts.map(|part| (part != "_").then(|| field(part)).transpose());
        let places = places.collect::<Result<_, _>>()?;
        match [Field::Source, Field::Target, Field::Departure]
            .into_iter()
            .find(|field| !seen.contains(field))
        {
            Some(missing) if !seen.contains(&Field::Op) => {
                Err(format!("no column is the {}", missing.name()))
            }
            _ => Ok(Self::ByPlace(places)),
        }
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> = match self {
            Self::ByPlace(places) => {
                places.iter().map(|field| field.map_or("_", Field::name).to_owned()).collect()
            }
            Self::ByHeader(pairs) => {
                pairs.iter().map(|(field, column)| format!("{}={column}", field.name())).collect()
            }
        };
        f.write_str(&parts.join(","))
    }
}

/// Reads the values of one row or object. `directed` is for those that do not say.
pub(super) fn draft(
    values: &PerField<Cow<'_, str>>,
    clock: &Clock,
    directed: bool,
) -> Result<Draft, Invalid> {
    let value = |field: Field| values[field as usize].as_deref().filter(|value| !value.is_empty());
    let time =
        |field| value(field).map(|text| clock.time(text).map(|moment| moment.time)).transpose();
    let (departure, mut arrival) = (time(Field::Departure)?, time(Field::Arrival)?);
    if let (Some(departure), None, Some(duration)) = (departure, arrival, value(Field::Duration)) {
        arrival = Some(departure.saturating_add(clock.duration(duration)?));
    }
    Ok(Draft {
        until: None,
        op: value(Field::Op).map_or(Ok(Op::Contact), Op::parse)?,
        source: value(Field::Source).unwrap_or_default().into(),
        target: value(Field::Target).unwrap_or_default().into(),
        departure,
        arrival,
        directed: value(Field::Directed).map_or(Ok(directed), truth)?,
    })
}

fn truth(text: &str) -> Result<bool, Invalid> {
    let is = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is(["true", "1", "yes", "t", "y", "1.0"]) {
        Ok(true)
    } else if is(["false", "0", "no", "f", "n", "0.0"]) {
        Ok(false)
    } else {
        Err(Invalid::new(
            Reason::Undecodable,
            format!("directed is {}, which is neither true nor false", Quoted(text)),
        ))
    }
}
