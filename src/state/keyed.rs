//! Keyed rows, each of which stands until a later one with its id replaces it.
//!
//! Invariant: the graph holds exactly what the rows give. It has no trace of rows that are gone, not
//! even a bare edge or a lone vertex, so it is the same whether or not the log was compacted.
//!
//! Rows with no id are counted: those that give the same are kept as one, with their number. Their
//! records have no key and may be in any partition, so a delete can come before its insert. The
//! number is then negative for a while, and the sum is the same in any order.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::State;
use crate::engine::Lease;
use crate::event::{
    Change, Crossing, Draft, Earlier, Effect, Event, Name, Op, Pair, RowDetail, TableId, Uptime,
};

/// A checkpoint shares the shards, and the first change to one then copies it. A power of two.
const SHARDS: usize = if cfg!(test) { 2 } else { 1024 };
/// Up to this many rows have one shard, so that a small graph stays small.
const FEW_ROWS: usize = if cfg!(test) { 5 } else { 1024 };

#[derive(Debug, Default)]
pub(super) struct KeyedRows {
    pub by_id: Shards,
    /// Those that expire first come first, and those that give the same lie together.
    in_order: BTreeSet<Arc<Row>>,
    /// The key and the id of each row that has a key of its own.
    by_key: BTreeSet<(Name, Name)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Shards {
    tables: Vec<Arc<HashTable<Arc<Row>>>>,
    hasher: RandomState,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Row {
    /// The row expires once the horizon has passed this.
    last_use: i64,
    departure: i64,
    arrival: i64,
    kind: Kind,
    /// In byte order.
    ends: Pair,
    way: Way,
    pub id: Name,
    /// Whether the source is the second of the ends, which a two-way row does not show otherwise.
    is_reversed: bool,
    pub table: TableId,
    pub extra: Option<Box<Extra>>,
}

/// What few rows need.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Extra {
    /// The key of the row's record, which is not its id.
    Key(Name),
    /// It stands for this many counted rows, and never for none.
    Count(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Contact,
    Interval { until: Option<i64> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    Forward,
    Backward,
    Both,
}

impl Row {
    /// `None` if the event gives nothing that a row can stand for.
    pub fn new(id: &Name, event: &Event) -> Option<Self> {
        let ([source, target], first, kind, directed) = match event {
            Event::Contact(pair, Crossing { contact, directed }) => {
                (pair, *contact, Kind::Contact, *directed)
            }
            Event::Uptime(pair, Uptime { change, directed }) => {
                let interval = change.interval()?;
                let until = interval.until().map(|until| until.0);
                (pair, interval.first(), Kind::Interval { until }, *directed)
            }
            _ => return None,
        };
        let way = match source.cmp(target) {
            std::cmp::Ordering::Equal => return None,
            _ if !directed => Way::Both,
            std::cmp::Ordering::Less => Way::Forward,
            std::cmp::Ordering::Greater => Way::Backward,
        };
        Some(Self {
            last_use: event.last_use()?.0,
            departure: first.departure().0,
            arrival: first.arrival().0,
            kind,
            ends: [source.min(target).clone(), source.max(target).clone()],
            way,
            id: id.clone(),
            is_reversed: source > target,
            table: TableId::UNKNOWN,
            extra: None,
        })
    }

    /// The event that it was made from.
    pub fn draft(&self) -> Draft {
        let [mut source, mut target] = self.ends.clone();
        if self.is_reversed {
            std::mem::swap(&mut source, &mut target);
        }
        let (op, until) = match self.kind {
            Kind::Contact => (Op::Contact, None),
            Kind::Interval { until } => (Op::Interval, until),
        };
        let (departure, arrival) = (Some(self.departure), Some(self.arrival));
        Draft { op, source, target, departure, arrival, until, directed: self.way != Way::Both }
    }

    fn retraction(&self) -> Event {
        let op = if self.kind == Kind::Contact { Op::Retract } else { Op::RetractInterval };
        Draft { op, ..self.draft() }.validate(0).expect("a row is made from a valid event")
    }

    /// Comes before all rows that give the same in this way.
    fn first_of(&self, way: Way) -> Self {
        let (id, ends) = (Name::default(), self.ends.clone());
        let is_reversed = way == Way::Backward;
        Self { way, id, ends, is_reversed, table: TableId::UNKNOWN, extra: None, ..*self }
    }

    /// An id that is the same for all rows of its table that give the same.
    fn id_by_content(&self) -> Name {
        let Self { departure, arrival, last_use, ends: [u, v], way, kind, table, .. } = self;
        let shape = (*way as u8) * 2 + u8::from(*kind == Kind::Contact);
        format!("\0{:x} {shape} {departure} {arrival} {last_use} {} {u}{v}", table.0, u.len())
            .into()
    }

    fn count(&self) -> i64 {
        match self.extra.as_deref() {
            Some(&Extra::Count(count)) => count,
            _ => 1,
        }
    }

    fn key_and_id(&self) -> Option<(Name, Name)> {
        match self.extra.as_deref()? {
            Extra::Key(key) => Some((key.clone(), self.id.clone())),
            Extra::Count(_) => None,
        }
    }

    /// The next version of this row, with the source or the target that it has now.
    fn complete(&self, next: &Event, [keeps_source, keeps_target]: [bool; 2]) -> Event {
        let mut next = next.clone();
        if let Event::Contact([source, target], _) | Event::Uptime([source, target], _) = &mut next
        {
            let Draft { source: mut old_source, target: mut old_target, .. } = self.draft();
            // Older checkpoints do not say which end of a two-way row is the source.
            if self.way == Way::Both && (*source == old_target || *target == old_source) {
                std::mem::swap(&mut old_source, &mut old_target);
            }
            if keeps_source {
                *source = old_source;
            }
            if keeps_target {
                *target = old_target;
            }
        }
        next
    }
}

impl Shards {
    pub fn iter(&self) -> impl Iterator<Item = &Row> {
        self.tables.iter().flat_map(|table| table.iter()).map(|row| &**row)
    }

    fn get(&self, id: &str) -> Option<&Row> {
        let hash = self.hasher.hash_one(id);
        let table = self.tables.get((hash >> 32) as usize & self.tables.len().checked_sub(1)?)?;
        table.find(hash, |row| row.id == id).map(|row| &**row)
    }

    /// Puts `row` in the place of the one with this id, and returns that.
    fn replace(&mut self, id: &str, row: Option<Arc<Row>>) -> Option<Arc<Row>> {
        if self.tables.is_empty() {
            self.tables = vec![Arc::default()];
        } else if self.tables.len() == 1 && self.tables[0].len() > FEW_ROWS {
            let few = std::mem::replace(&mut self.tables, vec![Arc::default(); SHARDS]);
            few[0].iter().for_each(|row| _ = self.replace(&row.id, Some(Arc::clone(row))));
        }
        let mask = self.tables.len() - 1;
        let hash = |id: &str| self.hasher.hash_one(id);
        // A table uses the lowest bits of a hash and the highest.
        let table = Arc::make_mut(&mut self.tables[(hash(id) >> 32) as usize & mask]);
        let old = table.find_entry(hash(id), |old| old.id == id).ok().map(|old| old.remove().0);
        if let Some(row) = row {
            table.insert_unique(hash(id), row, |row| hash(&row.id));
        }
        old
    }
}

impl KeyedRows {
    pub fn len(&self) -> usize {
        self.in_order.len()
    }

    /// Puts `row` in the place of the one with this id, and returns that.
    pub fn replace(&mut self, id: &str, row: Option<Row>) -> Option<Arc<Row>> {
        let row = row.map(Arc::new);
        let old = self.by_id.replace(id, row.clone());
        if let Some(old) = &old {
            self.in_order.remove(&**old);
            old.key_and_id().inspect(|entry| _ = self.by_key.remove(entry));
        }
        self.by_key.extend(row.as_ref().and_then(|row| row.key_and_id()));
        self.in_order.extend(row);
        old
    }

    pub fn has_expired(&self, horizon: i64) -> bool {
        self.in_order.first().is_some_and(|row| row.last_use < horizon)
    }

    /// Forgets up to `most` rows whose contacts have expired.
    pub fn expire(&mut self, horizon: i64, most: usize) {
        for _ in 0..most {
            if !self.has_expired(horizon) || self.pop().is_none() {
                break;
            }
        }
    }

    fn pop(&mut self) -> Option<Arc<Row>> {
        let id = self.in_order.first()?.id.clone();
        self.replace(&id, None)
    }

    /// The ids of the rows with this key, or only `id` if it is one of them.
    fn with_key(&self, key: &Name, id: Option<&Name>) -> Vec<Name> {
        if let Some(id) = id.filter(|&id| self.by_key.contains(&(key.clone(), id.clone()))) {
            return vec![id.clone()];
        }
        let entries = self.by_key.range((key.clone(), Name::default())..);
        entries.take_while(|entry| entry.0 == *key).map(|(_, id)| id.clone()).collect()
    }

    /// Whether some row gives the same as `row`, in just this way.
    fn has_like(&self, row: &Row, way: Way) -> bool {
        let first = row.first_of(way);
        let next = self.in_order.range::<Row, _>(&first..);
        next.take_while(|next| next.first_of(next.way) == first).any(|like| like.count() > 0)
    }
}

impl State {
    pub fn change(&mut self, change: &Change) {
        Self::change_under(&mut &mut *self, change);
    }

    /// The same as [`apply_under`](Self::apply_under), for all that a record can come to.
    #[inline]
    pub fn change_under(state: &mut impl Lease<Target = Self>, change: &Change) {
        match change {
            Change { id: None, detail: None, effect: Effect::Event(event), .. } => {
                Self::apply_under(state, event)
            }
            Change { detail: Some(detail), .. } => Self::change_rows(state, change, detail),
            _ => Self::change_rows(state, change, &RowDetail::default()),
        }
    }

    /// The new comes first, so that an edge which both versions have is not cut and made again.
    fn change_rows(state: &mut impl Lease<Target = Self>, change: &Change, detail: &RowDetail) {
        match (&detail.earlier, &change.id) {
            _ if matches!(change.effect, Effect::Truncate) => state.truncate(detail.table),
            (Earlier::Counted(old), _) => {
                for (event, step) in [(change.event(), 1), (old.as_ref(), -1)] {
                    event.inspect(|event| Self::count_row(state, event, detail.table, step));
                }
            }
            (Earlier::SameKey, id) => {
                let ids = detail.key.as_ref().map(|key| state.rows.with_key(key, id.as_ref()));
                ids.iter().flatten().for_each(|id| state.replace_row(id, None));
            }
            (Earlier::SameId, Some(id)) => Self::put_row(state, id, id, change.event(), detail),
            (Earlier::SameId, None) => {}
            (Earlier::OtherId(old), id) => {
                id.as_ref().inspect(|id| Self::put_row(state, id, old, change.event(), detail));
                state.replace_row(old, None);
            }
        }
    }

    fn put_row(
        state: &mut impl Lease<Target = Self>,
        id: &Name,
        old_id: &Name,
        event: Option<&Event>,
        detail: &RowDetail,
    ) {
        let event = event.and_then(|event| match detail.unchanged {
            None => Some(Cow::Borrowed(event)),
            Some(ends) => {
                let old = state.rows.by_id.get(old_id).filter(|old| state.is_live(old))?;
                Some(Cow::Owned(old.complete(event, ends)))
            }
        });
        let row =
            event.as_ref().and_then(|event| Row::new(id, event)).filter(|row| state.is_live(row));
        if let (Some(event), Some(_)) = (&event, &row) {
            Self::apply_under(state, event);
        }
        let extra = detail.key.clone().map(|key| Box::new(Extra::Key(key)));
        state.replace_row(id, row.map(|row| Row { table: detail.table, extra, ..row }));
    }

    fn count_row(state: &mut impl Lease<Target = Self>, event: &Event, table: TableId, step: i64) {
        let row = Row::new(&Name::default(), event).filter(|row| state.is_live(row));
        let Some(row) = row.map(|row| Row { table, ..row }) else { return };
        let id = row.id_by_content();
        let count = state.rows.by_id.get(&id).map_or(0, Row::count).saturating_add(step);
        if count > 0 {
            Self::apply_under(state, event);
        }
        let extra = Some(Box::new(Extra::Count(count)));
        state.replace_row(&id, (count != 0).then(|| Row { id: id.clone(), extra, ..row }));
    }

    fn truncate(&mut self, table: TableId) {
        let rows = self.rows.in_order.iter().filter(|row| row.table.may_be(table));
        for row in rows.cloned().collect::<Vec<_>>() {
            self.replace_row(&row.id, None);
        }
    }

    fn is_live(&self, row: &Row) -> bool {
        Some(row.last_use) >= self.horizon()
    }

    fn replace_row(&mut self, id: &str, row: Option<Row>) {
        if let Some(old) = self.rows.replace(id, row) {
            self.withdraw(&old);
        }
    }

    /// Takes out of the graph what only this row, which is gone, gave.
    fn withdraw(&mut self, row: &Row) {
        if row.count() < 0 || !self.is_live(row) || self.rows.has_like(row, Way::Both) {
            return;
        }
        for way in [Way::Forward, Way::Backward] {
            if [way, Way::Both].contains(&row.way) && !self.rows.has_like(row, way) {
                self.apply(&row.first_of(way).retraction());
            }
        }
        if let [Some(u), Some(v)] = row.ends.each_ref().map(|name| self.names.get(name)) {
            self.holds.take([u, v]);
            self.release([u, v]);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::engine::Time;
    use crate::event::LeftOut;
    use crate::state::{Question, QuestionKind, Window};

    fn random_event(rng: &mut fastrand::Rng, now: i64) -> Event {
        let [source, target] = [(); 2].map(|()| rng.u8(..5).to_string().into());
        let (op, departure) =
            (if rng.u8(..4) == 0 { Op::Interval } else { Op::Contact }, now + rng.i64(-1..3));
        let until = (op == Op::Interval && rng.u8(..8) > 0).then(|| departure + rng.i64(0..3));
        let draft = Draft {
            op,
            source,
            target,
            departure: Some(departure),
            arrival: None,
            until,
            directed: rng.bool(),
        };
        draft.validate(rng.i64(0..2)).unwrap()
    }

    /// Every earliest arrival, or that a vertex is unknown.
    fn answers(state: &State, now: i64) -> Vec<String> {
        let pairs = (0..5).flat_map(|u| (0..5).map(move |v| [u, v].map(|n: u8| n.to_string())));
        let ask = |[source, target]: [String; 2]| {
            let window = Window { depart_from: Some(now - 3), arrive_by: None };
            let kind = QuestionKind::EarliestArrival { with_journey: false };
            format!(
                "{:?}",
                state.answer(
                    &Question { kind, source, target, window, rules: Default::default() },
                    &mut 0,
                    || true
                )
            )
        };
        pairs.map(ask).collect()
    }

    #[test]
    fn the_graph_is_that_of_the_last_version_of_each_row() {
        for seed in 0..20 {
            let (mut rng, mut state) = (fastrand::Rng::with_seed(seed), State::default());
            let (mut rows, mut now) = (BTreeMap::new(), 0);
            for _ in 0..200 {
                let id = Name::from(rng.u8(..14).to_string());
                match rng.u8(..100) {
                    0 => {
                        rows.clear();
                        state.change(&Effect::Truncate.into());
                    }
                    1..6 => state = state.restarted(),
                    6..12 if seed % 2 == 0 => {
                        now += 1;
                        state.apply(&Event::Expire(Time(now)));
                    }
                    12..18 => state.sweep(rng.usize(..9)),
                    18..36 => {
                        rows.remove(&id);
                        let effect = if rng.bool() {
                            Effect::Delete
                        } else {
                            Effect::LeftOut(LeftOut::Where)
                        };
                        state.change(&Change { id: Some(id), ..effect.into() });
                    }
                    _ => {
                        let event = rows
                            .entry(id.clone())
                            .insert_entry(random_event(&mut rng, now))
                            .get()
                            .clone();
                        state.change(&Change { id: Some(id), ..Effect::Event(event).into() });
                    }
                }
                let mut oracle = State::default();
                state.horizon().inspect(|&horizon| oracle.apply(&Event::Expire(Time(horizon))));
                let live = |(id, event): (&Name, &Event)| {
                    Row::new(id, event).filter(|row| Some(row.last_use) >= state.horizon())
                };
                let live: Vec<_> = rows.iter().filter(|&row| live(row).is_some()).collect();
                live.iter().for_each(|(_, event)| oracle.apply(event));
                assert_eq!(answers(&state, now), answers(&oracle, now), "seed {seed}");
                if !state.needs_sweep() {
                    let [size, expected] = [&state, &oracle].map(|state| {
                        let size = state.size();
                        [size.vertices, size.edges, size.contacts, size.intervals]
                    });
                    assert_eq!((size, state.rows.len()), (expected, live.len()), "seed {seed}");
                }
            }
        }
    }
}
