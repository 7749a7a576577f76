//! The events' meanings, written down plainly: it expires at once, and tries every instant.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::Switch;
use crate::event::{Draft, Name, Op};
use crate::state::State;

/// What a contact, an interval, an up or a down has: its source, op, departure, arrival and `until`.
type Item = (Name, &'static str, i64, i64, Option<i64>);

/// What can be seen of a graph.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content {
    pub vertices: BTreeSet<Name>,
    /// By sorted pair, and then by source, kind and time. Ups and downs at one instant are in the
    /// order in which they came.
    pub edges: BTreeMap<[Name; 2], Vec<Item>>,
    pub horizon: Option<i64>,
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub content: Content,
    /// The time of the last event of each edge, and of each vertex as the pair of it with itself.
    last: BTreeMap<[Name; 2], i64>,
}

fn is_switch(item: &Item) -> bool {
    matches!(item.1, "up" | "down")
}

fn sort(items: &mut [Item]) {
    items.sort_by_key(|item| (item.0.clone(), item.2, (!is_switch(item)).then(|| item.clone())));
}

impl Content {
    /// What the state holds once it is swept.
    pub fn of(mut state: State) -> Self {
        while state.needs_sweep() {
            state.sweep(3);
        }
        let (graph, name) = (&state.graph, |v| state.names.of(v).clone());
        let mut edges = BTreeMap::<_, Vec<_>>::new();
        for (u, v) in graph.vertices().flat_map(|u| graph.neighbours(u).map(move |v| (u, v))) {
            let contacts = graph.contacts(u, v).map(|contact| ("contact", contact, None));
            let intervals = graph.intervals(u, v).map(|it| ("interval", it.first(), it.until()));
            let timed = contacts.chain(intervals).map(|(op, first, until)| {
                (name(u), op, first.departure().0, first.arrival().0, until.map(|until| until.0))
            });
            let switches = graph.switches(u, v).map(|switch| match switch {
                Switch::Up(first) => (name(u), "up", first.departure().0, first.arrival().0, None),
                Switch::Down(time) => (name(u), "down", time.0, time.0, None),
            });
            let items = edges.entry([name(u).min(name(v)), name(u).max(name(v))]).or_default();
            items.extend(timed.chain(switches));
            sort(items);
        }
        Self { vertices: graph.vertices().map(name).collect(), edges, horizon: state.horizon() }
    }

    /// Each way to cross an edge that leaves from the horizon to `end`: source, target, departure
    /// and arrival.
    pub fn crossings(&self, end: i64) -> Vec<(&Name, &Name, i64, i64)> {
        let mut crossings = Vec::new();
        for (pair, items) in &self.edges {
            for (at, item @ &(ref source, op, departure, arrival, until)) in
                items.iter().enumerate()
            {
                let next = items[at + 1..].iter().find(|next| next.0 == item.0 && is_switch(next));
                let last = match op {
                    "contact" => departure,
                    "interval" => until.map_or(end, |until| until - 1).max(departure),
                    "up" => next.map_or(end, |next| next.2 - 1).max(departure),
                    _ => continue,
                };
                let target = &pair[usize::from(pair[0] == *source)];
                let times = (departure..=last).filter(|&time| self.horizon <= Some(time));
                crossings
                    .extend(times.map(|time| (source, target, time, time + arrival - departure)));
            }
        }
        crossings.sort_by_key(|crossing| crossing.2);
        crossings
    }
}

impl Model {
    pub fn apply(&mut self, draft: &Draft) {
        let Draft { op, source, target, departure, arrival, until, directed } = draft.clone();
        let pair = [source.clone().min(target.clone()), source.clone().max(target.clone())];
        let sources =
            [Some(source.clone()), (!directed).then(|| target.clone())].into_iter().flatten();
        let kind = match op.name().trim_start_matches("retract").trim_start_matches('_') {
            "" | "link" => "contact",
            kind => kind,
        };
        let items = sources.filter_map(|source| {
            let arrival = if kind == "down" { departure } else { arrival };
            Some((source, kind, departure?, arrival?, until.filter(|_| kind == "interval")))
        });
        let is_same = |a: &Item, b: &Item| {
            if is_switch(a) { (&a.0, a.1, a.2) == (&b.0, b.1, b.2) } else { a == b }
        };
        let edges = &mut self.content.edges;
        match op {
            Op::Contact | Op::Link | Op::Interval | Op::Up | Op::Down => {
                if source != target {
                    let edge = edges.entry(pair.clone()).or_default();
                    for item in items {
                        edge.retain(|other| !is_same(&item, other));
                        edge.push(item);
                    }
                    sort(edge);
                }
                for key in [[source.clone(), source], [target.clone(), target], pair] {
                    self.touch(key, departure.unwrap_or(i64::MAX));
                }
            }
            Op::Retract | Op::RetractInterval | Op::RetractUp | Op::RetractDown => {
                items.for_each(|item| {
                    edges
                        .entry(pair.clone())
                        .and_modify(|edge| edge.retain(|other| !is_same(&item, other)));
                })
            }
            Op::Cut if source == target => {}
            Op::Cut => _ = (edges.remove(&pair), self.last.remove(&pair)),
            Op::AddVertex => self.touch([source.clone(), source], i64::MAX),
            Op::RemoveVertex => {
                edges.retain(|pair, _| !pair.contains(&source));
                self.last.retain(|pair, _| !pair.contains(&source));
            }
            Op::Expire => self.content.horizon = self.content.horizon.max(departure),
        }
        self.expire();
    }

    fn touch(&mut self, key: [Name; 2], time: i64) {
        let last = self.last.entry(key).or_insert(time);
        *last = time.max(*last);
    }

    fn expire(&mut self) {
        let Content { vertices, edges, horizon } = &mut self.content;
        let horizon = horizon.unwrap_or(i64::MIN);
        for items in edges.values_mut() {
            let all = items.clone();
            let last_switch = |source: &Name| {
                all.iter().rfind(|it| it.0 == source && is_switch(it) && it.2 < horizon)
            };
            items.retain(|item @ &(ref source, op, departure, _, until)| match op {
                _ if horizon <= departure => true,
                "interval" => until.is_none_or(|until| horizon < until),
                "up" => last_switch(source) == Some(item),
                _ => false,
            });
        }
        self.last.retain(|_, last| horizon <= *last);
        edges.retain(|pair, items| !items.is_empty() || self.last.contains_key(pair));
        *vertices = edges.keys().chain(self.last.keys()).flatten().cloned().collect();
    }
}
