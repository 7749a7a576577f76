//! A question's bounds as they are written: numbers, dates, and times like `now-2h`.

use crate::event::{Clock, Invalid, Quoted, Reason};
use crate::state::Window;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bounds {
    from: Option<Bound>,
    by: Option<Bound>,
}

#[derive(Clone, Copy, Debug)]
enum Bound {
    Number(i64),
    Date(i64),
    /// A date with no time of day.
    Day(i64),
    /// This long after now.
    Relative(i64),
}

impl Bounds {
    pub fn parse(clock: &Clock, from: Option<&str>, by: Option<&str>) -> Result<Self, Invalid> {
        let [from, by] = [from, by].map(|text| text.map(|text| Bound::parse(clock, text)));
        Ok(Self { from: from.transpose()?, by: by.transpose()? })
    }

    /// The window when the clock shows `now`.
    pub fn at(self, now: i64) -> Window {
        let time = |bound: Bound| bound.at(now);
        Window { depart_from: self.from.map(time), arrive_by: self.by.map(time) }
    }

    /// If so, the answer's times are printed as dates too.
    pub fn are_dates(self) -> bool {
        self.given().any(|bound| !matches!(bound, Bound::Number(_)))
    }

    pub fn ends_on_a_day(self) -> bool {
        matches!(self.by, Some(Bound::Day(_)))
    }

    /// How many of the two move with the clock.
    pub fn moving(self) -> usize {
        self.given().filter(|bound| matches!(bound, Bound::Relative(_))).count()
    }

    fn given(self) -> impl Iterator<Item = Bound> {
        self.from.into_iter().chain(self.by)
    }
}

/// One time that is written like a bound, when the clock shows `now`.
pub fn instant(clock: &Clock, text: &str, now: i64) -> Result<i64, Invalid> {
    Bound::parse(clock, text).map(|bound| bound.at(now))
}

impl Bound {
    fn at(self, now: i64) -> i64 {
        match self {
            Self::Number(time) | Self::Date(time) | Self::Day(time) => time,
            Self::Relative(offset) => now.saturating_add(offset),
        }
    }

    fn parse(clock: &Clock, text: &str) -> Result<Self, Invalid> {
        let Some(offset) = text.strip_prefix("now") else {
            let moment = clock.time(text)?;
            let may_have_hour = text.contains([':', 'T'])
                || clock
                    .format
                    .is_some_and(|form| ["%H", "%I", "%s"].iter().any(|hour| form.contains(hour)));
            return Ok(match (moment.is_date, may_have_hour) {
                (false, _) => Self::Number(moment.time),
                (true, true) => Self::Date(moment.time),
                (true, false) => Self::Day(moment.time),
            });
        };
        let duration = |text: &str| match text.starts_with(|c: char| c.is_ascii_digit()) {
            true => clock.duration(text).map(Some),
            false => Ok(None),
        };
        let offset = match offset.split_at_checked(1) {
            _ if offset.is_empty() => Some(0),
            Some(("+", rest)) => duration(rest)?,
            Some(("-", rest)) => duration(rest)?.map(i64::saturating_neg),
            _ => None,
        };
        offset.map(Self::Relative).ok_or_else(|| {
            let problem = format!("{} is not like now, now-2h or now+15m", Quoted(text));
            Invalid::new(Reason::InvalidTime, problem)
        })
    }
}

#[test]
fn times_count_from_now_in_the_time_unit() {
    let from = |text| {
        let bounds = Bounds::parse(&Clock::new(crate::event::TimeUnit::S), Some(text), None);
        bounds.ok().and_then(|bounds| bounds.at(10_000).depart_from)
    };
    let good = ["now", "now-2h", "now+15m", "now-1h30m", "now-7", "7", "now+9223372036854775807"];
    assert_eq!(good.map(from), [10_000, 2800, 10_900, 4600, 9993, 7, i64::MAX].map(Some));
    let bad = ["nowhere", "now-", "now--2h", "now+-2", "now2h", "now-2x", "now-1ms", "nowé"];
    assert_eq!(bad.map(from), [None; 8]);
}
