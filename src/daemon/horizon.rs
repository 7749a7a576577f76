//! Guards the horizon, the time before which contacts are forgotten.
//!
//! It never moves back, so one wrong `expire` empties the graph and drops every later contact, and
//! so does `--retention` with the wrong time unit. This refuses what is plainly wrong, and says so
//! whenever the horizon takes what its user may have meant to keep.

use std::time::Duration;

use anyhow::ensure;
use tracing::warn;

use crate::engine::Time;
use crate::event::{Event, Invalid, Name, Reason, TimeUnit};
use crate::state::State;
use crate::throttle::Throttle;

/// Under `--retention`, times are those of the wall clock. This allows for any zone.
const MAX_LEAD: Duration = Duration::from_hours(24);
/// A time that lies further back than this was hardly meant as a date.
const LIVING_MEMORY: Duration = Duration::from_hours(24 * 365 * 30);

/// An `expire` that drops this share of the contacts or more is logged.
const GREAT_SHARE: f64 = 0.5;

/// What moves the horizon, and what may not.
#[derive(Clone, Copy, Debug, Default)]
pub struct Horizon {
    pub unit: TimeUnit,
    /// Contacts are forgotten once they departed this long ago, by the wall clock.
    pub retention: Option<Duration>,
    /// An `expire` at or after this time is rejected.
    pub reject_from: Option<i64>,
}

/// What the horizon has taken, and what of that is yet to be logged.
#[derive(Clone, Debug, Default)]
pub struct Losses {
    /// Events that were already behind the horizon when they came.
    latecomers: u64,
    /// How many of them the metrics know of.
    counted: u64,
    /// The departure of the last one, the horizon that it met, and its graph.
    last_latecomer: Option<(i64, i64, Option<Name>)>,
    /// An `expire` that drops most of the graph, and the share of its contacts.
    great_expire: Option<(i64, f64, Option<Name>)>,
}

impl Horizon {
    /// Where `--retention` puts it now.
    pub fn by_clock(&self) -> Option<i64> {
        self.retention.map(|period| self.unit.before_now(period))
    }

    /// Rejects an `expire` that goes too far.
    #[inline]
    pub fn screen(&self, event: &Event) -> Result<(), Invalid> {
        let Event::Expire(time) = event else { return Ok(()) };
        let problem = if self.reject_from.is_some_and(|from| time.0 >= from) {
            "is at or after --reject-expire-from".to_owned()
        } else if self.retention.is_some() && time.0 > latest_plausible(self.unit) {
            format!(
                "is more than a day ahead of the clock, and would empty the graph{}",
                self.wrong_unit(time.0).map(|hint| format!("; {hint}")).unwrap_or_default()
            )
        } else {
            return Ok(());
        };
        Err(Invalid::new(Reason::InvalidTime, format!("the expire at {time} {problem}")))
    }

    /// A checkpoint from after a rejected `expire` has already lost what that dropped.
    pub(super) fn check_restored(&self, horizon: Option<i64>) -> anyhow::Result<()> {
        let Some(horizon) = horizon.filter(|_| horizon > self.by_clock()) else { return Ok(()) };
        ensure!(
            self.reject_from.is_none_or(|from| horizon < from),
            "the checkpoint's horizon is already at {horizon}, which --reject-expire-from rejects; \
             start with an empty --data-dir, or with a checkpoint from before that expire"
        );
        if self.retention.is_some() && horizon > latest_plausible(self.unit) {
            warn!("the checkpoint's horizon is more than a day ahead; {}", way_back(horizon));
        }
        Ok(())
    }

    /// The likely reason why a contact that departs at `departure` is behind `horizon`.
    fn cause(&self, departure: i64, horizon: i64) -> String {
        if Some(horizon) > self.by_clock() {
            format!("an expire event put it there; {}", way_back(horizon))
        } else if let Some(hint) = self.wrong_unit(departure) {
            hint
        } else if departure < self.unit.before_now(LIVING_MEMORY) {
            "--retention goes by the wall clock, so times have to count from 1970; for other \
             times, send expire events instead"
                .to_owned()
        } else {
            format!(
                "that is {}, longer ago than --retention, as is normal while an old log is read",
                self.unit.date(departure)
            )
        }
    }

    /// If `time` is a date of our days in another unit than the daemon's.
    fn wrong_unit(&self, time: i64) -> Option<String> {
        let fits = |&unit: &TimeUnit| {
            (unit.before_now(LIVING_MEMORY)..=latest_plausible(unit)).contains(&time)
        };
        let unit =
            [TimeUnit::S, TimeUnit::Ms, TimeUnit::Us, TimeUnit::Ns].into_iter().find(fits)?;
        (unit != self.unit).then(|| {
            format!("it looks like a time in {unit} since 1970, but --time-unit is {}", self.unit)
        })
    }
}

impl Losses {
    /// Looks at an event that is about to be applied. Returns whether it is behind the horizon, and
    /// would add something but for that.
    #[inline]
    pub fn note(&mut self, event: &Event, graph: Option<&Name>, state: &State) -> bool {
        if let Event::Expire(time) = *event
            && Some(time.0) > state.horizon()
            && let share @ GREAT_SHARE.. = state.share_before(time)
        {
            self.great_expire.get_or_insert((time.0, share, graph.cloned()));
        }
        let Some(Time(departure)) = event.last_use() else { return false };
        let Some(horizon) = state.horizon().filter(|&horizon| departure < horizon) else {
            return false;
        };
        (self.latecomers, self.last_latecomer) =
            (self.latecomers + 1, Some((departure, horizon, graph.cloned())));
        true
    }

    /// How many latecomers there were since the last call.
    pub fn take_uncounted(&mut self) -> u64 {
        self.latecomers - std::mem::replace(&mut self.counted, self.latecomers)
    }

    /// Warns about what is new.
    pub fn warn(&mut self, policy: &Horizon) {
        static EXPIRES: Throttle = Throttle::new(10, 60);
        static LATECOMERS: Throttle = Throttle::new(1, 60);
        if let Some((time, share, graph)) = self.great_expire.take()
            && let Some(suppressed) = EXPIRES.admit()
        {
            let percent = (100.0 * share).round();
            warn!(
                graph = graph.as_deref(),
                suppressed,
                "the expire at {time} drops about {percent}% of the graph; {}",
                way_back(time)
            );
        }
        if let Some((departure, horizon, graph)) = self.last_latecomer.take()
            && LATECOMERS.admit().is_some()
        {
            warn!(
                graph = graph.as_deref(),
                so_far = self.latecomers,
                "dropped contacts that came behind the horizon, which is at {horizon}. The last \
                 departs at {departure}: {}",
                policy.cause(departure, horizon)
            );
        }
    }
}

fn latest_plausible(unit: TimeUnit) -> i64 {
    let now = unit.before_now(Duration::ZERO);
    now.saturating_add(now - unit.before_now(MAX_LEAD))
}

fn way_back(horizon: i64) -> String {
    format!(
        "if that was a mistake, read the log again with `serve --reject-expire-from={horizon}` and \
         an empty --data-dir"
    )
}
