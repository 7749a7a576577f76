//! Applies events.

use arrayvec::ArrayVec;

use super::State;
use crate::engine::{Hop, Interval, Lease, Part, Switch, TemporalGraph, Time, VertexId, prefetch};
use crate::event::{Crossing, Event, Name, Pair, Uptime, UptimeChange};

impl State {
    pub fn apply(&mut self, event: &Event) {
        Self::apply_under(&mut &mut *self, event);
    }

    /// If the event calls for a long change of shape, readers are let in meanwhile. They see the
    /// state as it was before the event.
    #[inline]
    pub fn apply_under(state: &mut impl Lease<Target = Self>, event: &Event) {
        if state.graph.has_rebuild_due() {
            state.expiry.look_again();
            TemporalGraph::rebuild_due(&mut graph_of(state));
        }
        let changed = match event {
            _ if event.last_use().is_some_and(|last| last < state.expiry.horizon) => false,
            Event::AddVertex(name) => state.add_vertex(name, Time::MAX),
            Event::Contact([source, target], crossing)
            | Event::Link([source, target], Some(crossing))
                if source == target =>
            {
                state.add_vertex(source, crossing.contact.departure())
            }
            Event::Contact(pair, crossing) | Event::Link(pair, Some(crossing)) => {
                Self::add_contact(state, pair, *crossing)
            }
            Event::Link(pair, None) => {
                let ends @ [u, v] = state.vertices(pair);
                TemporalGraph::connect(&mut graph_of(state), u, v);
                state.graph.link(u, v) | state.hold(ends, Time::MAX)
            }
            Event::Retract(pair, Crossing { contact, directed }) => {
                state.retract(pair, *directed, contact.departure(), |graph, u, v| {
                    graph.remove_contact(u, v, *contact)
                })
            }
            Event::Uptime(pair, uptime) => Self::change_uptime(state, pair, *uptime),
            Event::Cut(pair) => state.existing(pair).is_some_and(|ends| state.cut(ends)),
            Event::RemoveVertex(name) => {
                state.names.get(name).map(|v| state.remove_vertex(v)).is_some()
            }
            Event::Expire(horizon) => state.advance_horizon(*horizon),
        };
        state.revision += u64::from(changed);
    }

    /// Draws what these events will read into the cache all at once, where applying them would wait
    /// for each piece in turn.
    pub fn warm<'a>(&self, events: impl Iterator<Item = &'a Event>) {
        let contacts = events.filter_map(|event| match event {
            Event::Contact(pair, crossing) => {
                Some((pair.each_ref().map(|name| self.names.hash(name)), crossing.contact))
            }
            _ => None,
        });
        let contacts: ArrayVec<_, { Self::EVENTS_TO_WARM }> =
            contacts.take(Self::EVENTS_TO_WARM).collect();
        let hops = contacts.into_iter().filter_map(|(hashes, contact)| {
            let [source, target] = hashes.map(|hash| self.names.guess(hash));
            Some(Hop { source: source?, target: target?, contact })
        });
        let hops: ArrayVec<_, { Self::EVENTS_TO_WARM }> = hops.collect();
        hops.iter()
            .flat_map(|hop| [hop.source, hop.target])
            .for_each(|v| prefetch(self.names.of(v)));
        self.graph.warm(&hops);
    }

    /// False if some mesh has lost edges, and may gain from being rebuilt.
    pub fn is_tidy(&self) -> bool {
        self.graph.next_to_rebuild().is_none()
    }

    /// Rebuilds one such mesh, if there is one.
    pub fn tidy(state: &mut impl Lease<Target = Self>) -> bool {
        state.expiry.look_again();
        TemporalGraph::rebuild_any(&mut graph_of(state))
    }

    #[inline]
    fn add_contact(
        state: &mut impl Lease<Target = Self>,
        pair: &Pair,
        Crossing { contact, directed }: Crossing,
    ) -> bool {
        let [source, target] = state.vertices(pair);
        let is_new = TemporalGraph::add_hop(&mut graph_of(state), Hop { source, target, contact })
            | (!directed && state.graph.add_contact(target, source, contact));
        state.note(contact.departure(), contact.arrival());
        is_new
    }

    fn change_uptime(
        state: &mut impl Lease<Target = Self>,
        pair: &Pair,
        Uptime { change, directed }: Uptime,
    ) -> bool {
        let (time, horizon) = (change.time(), state.expiry.horizon);
        match change {
            UptimeChange::RemoveInterval(interval) => {
                return state.retract(pair, directed, time, |graph, u, v| {
                    graph.remove_interval(u, v, interval)
                });
            }
            UptimeChange::RemoveUp(_) | UptimeChange::RemoveDown(_) => {
                let is_up = matches!(change, UptimeChange::RemoveUp(_));
                return state.retract(pair, directed, time, |graph, u, v| {
                    // What lies behind the horizon must not come back, however far the sweep is.
                    graph.expire_switches(u, v, horizon);
                    if is_up { graph.remove_up(u, v, time) } else { graph.remove_down(u, v, time) }
                });
            }
            _ if pair[0] == pair[1] => return horizon <= time && state.add_vertex(&pair[0], time),
            UptimeChange::Switch(Switch::Down(_))
                if time < horizon && state.existing(pair).is_none() =>
            {
                return false;
            }
            UptimeChange::AddInterval(_) | UptimeChange::Switch(_) => {}
        }
        let ends @ [u, v] = state.vertices(pair);
        TemporalGraph::enmesh(&mut graph_of(state), u, v);
        let mut changed = false;
        for (u, v) in ways(ends, directed) {
            changed |= match change {
                UptimeChange::AddInterval(interval) => state.graph.add_interval(u, v, interval),
                UptimeChange::Switch(switch) if horizon <= time => {
                    state.graph.add_switch(u, v, switch)
                }
                UptimeChange::Switch(switch) => state.graph.add_late_switch(u, v, switch, horizon),
                _ => false,
            };
        }
        state.note(time, change.interval().and_then(Interval::until).unwrap_or(time));
        if time < horizon {
            state.release(ends);
        }
        changed
    }

    /// Removes something from an edge, which stays until the horizon has passed its `time`.
    fn retract(
        &mut self,
        pair: &Pair,
        directed: bool,
        time: Time,
        remove: impl Fn(&mut TemporalGraph, VertexId, VertexId) -> bool,
    ) -> bool {
        let Some(ends) = self.existing(pair) else { return false };
        let is_removed =
            ways(ends, directed).fold(false, |any, (u, v)| remove(&mut self.graph, u, v) | any);
        if is_removed {
            self.hold(ends, time);
        }
        if self.expiry.horizon > Time::MIN {
            self.release(ends);
        }
        is_removed
    }

    /// Removes an edge. Its ends stay for as long as it would have.
    fn cut(&mut self, ends @ [u, v]: [VertexId; 2]) -> bool {
        if u == v {
            return false;
        }
        let was_there = self.detach(ends);
        ends.into_iter().for_each(|end| self.release([end; 2]));
        was_there
    }

    fn detach(&mut self, ends @ [u, v]: [VertexId; 2]) -> bool {
        if let Some(until) = self.holds.take(ends).max(self.graph.last_event(u, v)) {
            ends.into_iter().for_each(|end| _ = self.hold([end; 2], until));
        }
        self.graph.drop_edge(u, v)
    }

    fn add_vertex(&mut self, name: &Name, until: Time) -> bool {
        let v = self.vertex(name);
        self.hold([v; 2], until)
    }

    fn remove_vertex(&mut self, v: VertexId) {
        for w in self.graph.neighbours(v).collect::<Vec<_>>() {
            self.detach([v, w]);
            self.release([w; 2]);
        }
        self.free(v);
    }

    /// Removes a vertex that has no edges.
    pub(super) fn free(&mut self, v: VertexId) {
        self.holds.take([v; 2]);
        self.graph.drop_vertex(v);
        self.names.remove(v);
    }

    /// The vertex with this name, new if need be.
    #[inline]
    fn vertex(&mut self, name: &Name) -> VertexId {
        self.names.get(name).unwrap_or_else(|| {
            let v = self.graph.add_vertex();
            self.names.insert(name.clone(), v);
            v
        })
    }

    #[inline]
    fn vertices(&mut self, [source, target]: &Pair) -> [VertexId; 2] {
        [self.vertex(source), self.vertex(target)]
    }

    fn existing(&self, [source, target]: &Pair) -> Option<[VertexId; 2]> {
        Some([self.names.get(source)?, self.names.get(target)?])
    }
}

/// From the first end to the second, and unless that is all, back.
fn ways([u, v]: [VertexId; 2], directed: bool) -> impl Iterator<Item = (VertexId, VertexId)> {
    [(u, v), (v, u)].into_iter().take(if directed { 1 } else { 2 })
}

#[inline]
fn graph_of<L: Lease<Target = State>>(state: &mut L) -> Part<'_, L, TemporalGraph> {
    Part { whole: state, get: |state| &state.graph, get_mut: |state| &mut state.graph }
}
