//! When one edge is open in one direction: its intervals, and its ups and downs.
//!
//! Invariant: each up is held as the interval from its time to that of the next up or down, so a
//! look-up never reads the downs. An up that a down followed at the same instant ends at its own
//! time; otherwise a down at that instant came before it. An update changes at most two ups.

mod interval;

pub use interval::{Interval, InvalidInterval};

use interval::Best;

use super::tree::{Gap, Item, Near, Tree};
use super::{Contact, Direction, Time};

/// A link going up or down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    /// From this contact's departure until the next switch, the link can be entered at any instant,
    /// and takes as long as this contact does.
    Up(Contact),
    /// From this time on, no earlier up holds.
    Down(Time),
}

impl Switch {
    /// When it happens.
    pub fn time(self) -> Time {
        match self {
            Self::Up(first) => first.departure(),
            Self::Down(time) => time,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Link {
    /// About when the first and the last up or interval begins.
    span: Option<[Time; 2]>,
    ups: Tree<Interval>,
    intervals: Tree<Interval>,
    /// Whether an interval may end before one that comes before it.
    has_nested: bool,
    downs: Tree<Time>,
}

impl Item for Time {
    type Key = Self;
    type Summary = ();

    #[inline]
    fn key(self) -> Self {
        self
    }

    #[inline]
    fn time(self) -> Self {
        self
    }
}

impl Link {
    pub fn interval_count(&self) -> usize {
        self.intervals.len()
    }

    pub fn switch_count(&self) -> usize {
        self.ups.len() + self.downs.len()
    }

    pub fn is_empty(&self) -> bool {
        self.interval_count() + self.switch_count() == 0
    }

    pub fn intervals(&self) -> impl Iterator<Item = Interval> {
        self.intervals.iter()
    }

    /// By time, and at one instant in the order in which they came.
    pub fn switches(&self) -> impl Iterator<Item = Switch> {
        let (mut ups, mut downs) = (self.ups.iter(), self.downs.iter());
        std::iter::from_fn(move || match (ups.peek(), downs.peek()) {
            (Some(up), down)
                if down.is_none_or(|down| up.departure() < down || ends_at(up, down)) =>
            {
                ups.next().map(|up| Switch::Up(up.first()))
            }
            _ => downs.next().map(Switch::Down),
        })
    }

    /// The best crossing for a search that is ready to leave at `time`, in the search's own time.
    #[inline]
    pub fn next(&self, direction: Direction, time: Time) -> Option<Contact> {
        let mut best = Best { direction, time, span: self.span, crossing: None };
        best.try_ordered(&self.ups);
        if self.has_nested {
            best.try_any(&self.intervals);
        } else if !self.intervals.is_empty() {
            best.try_ordered(&self.intervals);
        }
        best.crossing
    }

    /// Draws what [`next`](Self::next) will read into the cache.
    #[inline]
    pub fn warm(&self, direction: Direction, time: Time) {
        let near = Near { time: direction.time(time), span: self.span };
        if self.ups.is_empty() { self.intervals.warm(near) } else { self.ups.warm(near) }
    }

    /// When the last interval begins, or the last switch happens.
    pub fn last_event(&self) -> Option<Time> {
        let starts = [&self.ups, &self.intervals].map(|set| set.last().map(Interval::departure));
        starts[0].max(starts[1]).max(self.downs.last())
    }

    /// Whether it is open for ever from some time on.
    pub fn is_endless(&self) -> bool {
        let is_endless = |interval: Interval| interval.until().is_none();
        self.ups.last().is_some_and(is_endless)
            || self.lasts_until(Time(i64::MAX - 1)) && self.intervals.iter().any(is_endless)
    }

    /// Whether [`forget`](Self::forget) would leave anything.
    pub fn outlives(&self, horizon: Time) -> bool {
        self.last_event() >= Some(horizon) || self.lasts_until(horizon)
    }

    /// Returns false if it is there already.
    pub fn add_interval(&mut self, interval: Interval) -> bool {
        let Gap { before, after } = self.intervals.gap_near_end(|other| other < interval);
        self.has_nested |= before.is_some_and(|before| before.last() > interval.last())
            || after.is_some_and(|after| after.last() < interval.last());
        self.note(interval.departure());
        self.intervals.insert(interval)
    }

    pub fn remove_interval(&mut self, interval: Interval) -> bool {
        let is_removed = self.intervals.remove(interval).is_some();
        self.has_nested &= self.intervals.len() > 1;
        is_removed
    }

    /// Returns whether that changed anything.
    pub fn switch(&mut self, switch: Switch) -> bool {
        let time = switch.time();
        self.note(time);
        let (before, here) = self.ups_at(time);
        if let Some(before) = before.filter(|before| before.until().is_none_or(|end| time < end)) {
            self.ups.replace(before, before.ending(time));
        }
        let (is_new, up) = match switch {
            Switch::Up(first) => (false, Some(self.until_next_switch(Interval::endless(first)))),
            Switch::Down(_) => (self.downs.insert(time), here.map(|here| here.ending(time))),
        };
        match (here, up) {
            (Some(here), Some(up)) => self.ups.replace(here, up),
            (None, Some(up)) => _ = self.ups.insert(up),
            (_, None) => {}
        }
        is_new || here != up
    }

    pub fn remove_up(&mut self, time: Time) -> bool {
        let (before, Some(here)) = self.ups_at(time) else { return false };
        self.ups.remove(here);
        self.reopen(before, time);
        true
    }

    pub fn remove_down(&mut self, time: Time) -> bool {
        let is_removed = self.downs.remove(time).is_some();
        let (before, here) = self.ups_at(time);
        self.reopen(here.or(before), time);
        is_removed
    }

    /// Drops the switches before `horizon`, but for the last one if that is an up.
    pub fn forget_switches(&mut self, horizon: Time) {
        self.span = self.span.map(|span| span.map(|time| time.max(horizon)));
        let (last_up, _) = self.ups_at(horizon);
        let kept = last_up.filter(|up| up.until().is_none_or(|end| end >= horizon));
        while let Some(up) =
            self.ups.first().filter(|&up| up.departure() < horizon && Some(up) != kept)
        {
            self.ups.remove(up);
        }
        while let Some(down) = self.downs.first().filter(|&down| down < horizon) {
            self.downs.remove(down);
        }
    }

    /// Also drops the intervals that are over by `horizon`.
    pub fn forget(&mut self, horizon: Time) {
        self.forget_switches(horizon);
        let begun = self.intervals.iter().take_while(|interval| interval.departure() < horizon);
        for interval in begun.filter(|interval| interval.last() < horizon).collect::<Vec<_>>() {
            self.remove_interval(interval);
        }
    }

    /// There is nothing to forget until the horizon passes this.
    pub fn first_end(&self) -> Time {
        let mut end = self.downs.first().unwrap_or(Time::MAX);
        end = end.min(self.ups.first().and_then(Interval::until).unwrap_or(Time::MAX));
        for interval in self.intervals.iter() {
            if interval.departure() >= end {
                break;
            }
            end = end.min(interval.last());
        }
        end
    }

    #[inline]
    fn note(&mut self, time: Time) {
        let [first, last] = self.span.unwrap_or([time; 2]);
        self.span = Some([first.min(time), last.max(time)]);
    }

    fn lasts_until(&self, time: Time) -> bool {
        let lasts = |interval: Interval| interval.last() >= time;
        self.ups.last().is_some_and(lasts)
            || match &self.intervals {
                Tree::Leaf(intervals) => intervals.iter().copied().any(lasts),
                Tree::Branch(branch) => branch.children.iter().any(|child| lasts(child.summary.0)),
            }
    }

    /// The last up before `time`, and the one at it.
    #[inline]
    fn ups_at(&self, time: Time) -> (Option<Interval>, Option<Interval>) {
        let Gap { before, after } = self.ups.gap_near_end(|up| up.departure() < time);
        (before, after.filter(|up| up.departure() == time))
    }

    #[inline]
    fn until_next_switch(&self, up: Interval) -> Interval {
        let time = up.departure();
        let next_up = self.ups.gap_near_end(|other| other.departure() <= time).after;
        let next_down = self.downs.gap_near_end(|down| down <= time).after;
        up.ending(
            next_up.map_or(Time::MAX, Interval::departure).min(next_down.unwrap_or(Time::MAX)),
        )
    }

    /// Lets an up go on if it ended at `time`, where a switch has been removed.
    fn reopen(&mut self, up: Option<Interval>, time: Time) {
        if let Some(up) = up.filter(|&up| ends_at(up, time)) {
            self.ups.replace(up, self.until_next_switch(up));
        }
    }
}

fn ends_at(up: Interval, time: Time) -> bool {
    up.until() == Some(time)
}
