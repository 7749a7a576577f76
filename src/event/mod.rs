//! Events, and the decoders that read them from Kafka records and from files.
//!
//! Every decoder yields a [`Draft`], and [`Draft::validate`] is the one way to an [`Event`].

pub mod avro;
mod calendar;
mod change;
mod clock;
mod fields;
pub mod file;
mod invalid;
mod json;
mod mapping;
mod misfit;
mod number;
pub mod protobuf;
pub mod record;
pub mod topic;
pub mod trial;
mod value;

#[cfg(test)]
mod tests;

pub use change::{Change, Earlier, Effect, LeftOut, RowDetail, TableId};
pub use clock::{Clock, DateOrder, DurationUnit, Seen, TimeUnit, parse_duration};
pub use invalid::{Invalid, Quoted, Reason};
pub use mapping::{
    Columns, Envelope, Filter, Findings, Headers, Mapper, Mapping, Meta, Notice, Setting,
};
pub use misfit::Misfit;
pub use number::DecimalMark;

use crate::engine::{Contact, Interval, InvalidContact, InvalidInterval, Switch, Time};

/// Short names, which most are, take no allocation.
pub type Name = compact_str::CompactString;

pub const MAX_NAME_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Op {
    #[default]
    Contact,
    Link,
    Retract,
    Cut,
    AddVertex,
    RemoveVertex,
    Expire,
    Interval,
    Up,
    Down,
    RetractInterval,
    RetractUp,
    RetractDown,
}

impl Op {
    /// In the order of their protobuf numbers, which start at 1.
    pub const ALL: [Self; 13] = [
        Self::Contact,
        Self::Link,
        Self::Retract,
        Self::Cut,
        Self::AddVertex,
        Self::RemoveVertex,
        Self::Expire,
        Self::Interval,
        Self::Up,
        Self::Down,
        Self::RetractInterval,
        Self::RetractUp,
        Self::RetractDown,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Contact => "contact",
            Self::Link => "link",
            Self::Retract => "retract",
            Self::Cut => "cut",
            Self::AddVertex => "add_vertex",
            Self::RemoveVertex => "remove_vertex",
            Self::Expire => "expire",
            Self::Interval => "interval",
            Self::Up => "up",
            Self::Down => "down",
            Self::RetractInterval => "retract_interval",
            Self::RetractUp => "retract_up",
            Self::RetractDown => "retract_down",
        }
    }

    /// How many vertices it names: the source, and then the target.
    fn names(self) -> usize {
        match self {
            Self::Expire => 0,
            Self::AddVertex | Self::RemoveVertex => 1,
            _ => 2,
        }
    }

    /// Whether it has an `until`.
    pub fn is_interval(self) -> bool {
        matches!(self, Self::Interval | Self::RetractInterval)
    }

    fn from_number(number: i32) -> Result<Self, Invalid> {
        let op = usize::try_from(number).ok().and_then(|n| Self::ALL.get(n.saturating_sub(1)));
        op.copied().ok_or_else(|| Invalid::new(Reason::UnknownOp, format!("unknown op {number}")))
    }

    /// Reads `cut`, `Cut`, `OP_CUT` or `4`.
    fn parse(text: &str) -> Result<Self, Invalid> {
        let has_prefix = text.get(..3).is_some_and(|prefix| prefix.eq_ignore_ascii_case("op_"));
        let name = if has_prefix { &text[3..] } else { text };
        match Self::ALL.into_iter().find(|op| op.name().eq_ignore_ascii_case(name)) {
            Some(op) => Ok(op),
            None if text == "OP_UNSPECIFIED" => Ok(Self::Contact),
            None => text.parse().map_or_else(
                |_| {
                    let known = Self::ALL.map(Self::name).join(", ");
                    Err(Invalid::new(
                        Reason::UnknownOp,
                        format!("unknown op {}; the ops are {known}", Quoted(text)),
                    ))
                },
                Self::from_number,
            ),
        }
    }
}

/// The fields of an event as they were written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Draft {
    pub op: Op,
    pub source: Name,
    pub target: Name,
    pub departure: Option<i64>,
    pub arrival: Option<i64>,
    pub until: Option<i64>,
    pub directed: bool,
}

/// One valid change to the graph.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Contact(Pair, Crossing),
    Link(Pair, Option<Crossing>),
    Retract(Pair, Crossing),
    Cut(Pair),
    AddVertex(Name),
    RemoveVertex(Name),
    Expire(Time),
    Uptime(Pair, Uptime),
}

/// A source and a target.
pub type Pair = [Name; 2];

/// A contact, one way or both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crossing {
    pub contact: Contact,
    pub directed: bool,
}

/// A change to when a link is open, one way or both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uptime {
    pub change: UptimeChange,
    pub directed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UptimeChange {
    AddInterval(Interval),
    Switch(Switch),
    RemoveInterval(Interval),
    RemoveUp(Time),
    RemoveDown(Time),
}

impl UptimeChange {
    /// The event's own time.
    pub fn time(self) -> Time {
        match self {
            Self::AddInterval(interval) | Self::RemoveInterval(interval) => {
                interval.first().departure()
            }
            Self::Switch(switch) => switch.time(),
            Self::RemoveUp(time) | Self::RemoveDown(time) => time,
        }
    }

    /// The interval that it adds.
    pub fn interval(self) -> Option<Interval> {
        match self {
            Self::AddInterval(interval) => Some(interval),
            _ => None,
        }
    }
}

impl Event {
    pub fn op(&self) -> Op {
        match self {
            Self::Contact(..) => Op::Contact,
            Self::Link(..) => Op::Link,
            Self::Retract(..) => Op::Retract,
            Self::Cut(_) => Op::Cut,
            Self::AddVertex(_) => Op::AddVertex,
            Self::RemoveVertex(_) => Op::RemoveVertex,
            Self::Expire(_) => Op::Expire,
            Self::Uptime(_, uptime) => match uptime.change {
                UptimeChange::AddInterval(_) => Op::Interval,
                UptimeChange::Switch(Switch::Up(_)) => Op::Up,
                UptimeChange::Switch(Switch::Down(_)) => Op::Down,
                UptimeChange::RemoveInterval(_) => Op::RetractInterval,
                UptimeChange::RemoveUp(_) => Op::RetractUp,
                UptimeChange::RemoveDown(_) => Op::RetractDown,
            },
        }
    }

    /// The last time at which the contact or interval that it adds can be entered. Once the horizon
    /// has passed that, the event changes nothing.
    #[inline]
    pub fn last_use(&self) -> Option<Time> {
        match self {
            Self::Contact(_, crossing) | Self::Link(_, Some(crossing)) => {
                Some(crossing.contact.departure())
            }
            Self::Uptime(_, uptime) => uptime.change.interval().map(Interval::last),
            _ => None,
        }
    }

    pub fn may_grow_graph(&self) -> bool {
        matches!(
            self.op(),
            Op::Contact | Op::Link | Op::AddVertex | Op::Interval | Op::Up | Op::Down
        )
    }
}

impl Draft {
    /// The earliest time there is.
    pub const SINCE_ALWAYS: i64 = i64::MIN + 1;

    /// `latency` is added to a departure that has no arrival.
    pub fn validate(self, latency: i64) -> Result<Event, Invalid> {
        let Self { op, source, target, departure, arrival, until, directed } = self;
        let pair =
            |source, target| Ok([valid_name("source", source)?, valid_name("target", target)?]);
        let no_time =
            || Invalid::new(Reason::NoTime, format!("this {} has no departure", op.name()));
        let crossing = || {
            let departure = departure.ok_or_else(no_time)?;
            let contact = contact(departure, arrival.unwrap_or(departure.saturating_add(latency)))?;
            Ok(Crossing { contact, directed })
        };
        let instant = || {
            let time = departure.ok_or_else(no_time)?;
            contact(time, time).map(Contact::departure)
        };
        let interval = || interval(crossing()?.contact, until);
        let uptime = |pair, change| Event::Uptime(pair, Uptime { change, directed });
        Ok(match op {
            Op::Contact => Event::Contact(pair(source, target)?, crossing()?),
            Op::Link => Event::Link(
                pair(source, target)?,
                departure.or(arrival).map(|_| crossing()).transpose()?,
            ),
            Op::Retract => Event::Retract(pair(source, target)?, crossing()?),
            Op::Cut => Event::Cut(pair(source, target)?),
            Op::AddVertex => Event::AddVertex(valid_name("source", source)?),
            Op::RemoveVertex => Event::RemoveVertex(valid_name("source", source)?),
            Op::Expire => Event::Expire(instant()?),
            Op::Interval => uptime(pair(source, target)?, UptimeChange::AddInterval(interval()?)),
            Op::Up => {
                uptime(pair(source, target)?, UptimeChange::Switch(Switch::Up(crossing()?.contact)))
            }
            Op::Down => {
                uptime(pair(source, target)?, UptimeChange::Switch(Switch::Down(instant()?)))
            }
            Op::RetractInterval => {
                uptime(pair(source, target)?, UptimeChange::RemoveInterval(interval()?))
            }
            Op::RetractUp => uptime(pair(source, target)?, UptimeChange::RemoveUp(instant()?)),
            Op::RetractDown => uptime(pair(source, target)?, UptimeChange::RemoveDown(instant()?)),
        })
    }
}

fn contact(departure: i64, arrival: i64) -> Result<Contact, Invalid> {
    Contact::new(Time(departure), Time(arrival)).map_err(|error| {
        let reason = match error {
            InvalidContact::ArrivalBeforeDeparture => Reason::ArrivalBeforeDeparture,
            InvalidContact::ReservedTime => Reason::InvalidTime,
        };
        Invalid::new(reason, format!("{error} (departure {departure}, arrival {arrival})"))
    })
}

fn interval(first: Contact, until: Option<i64>) -> Result<Interval, Invalid> {
    Interval::new(first, until.map(Time)).map_err(|error| {
        let reason = match error {
            InvalidInterval::UntilBeforeDeparture => Reason::UntilBeforeDeparture,
            InvalidInterval::ReservedTime => Reason::InvalidTime,
        };
        let (departure, until) = (first.departure(), until.unwrap_or_default());
        Invalid::new(reason, format!("{error} (departure {departure}, until {until})"))
    })
}

fn valid_name(field: &str, name: Name) -> Result<Name, Invalid> {
    check_name(field, &name).map(|()| name)
}

pub fn check_name(field: &str, name: &str) -> Result<(), Invalid> {
    match name.len() {
        1..=MAX_NAME_BYTES => Ok(()),
        0 => Err(Invalid::new(Reason::NoName, format!("the {field} is missing"))),
        bytes => Err(Invalid::new(
            Reason::OversizedName,
            format!("the {field} has {bytes} bytes, and the limit for a name is {MAX_NAME_BYTES}"),
        )),
    }
}
