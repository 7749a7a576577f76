//! A unit of state: the graphs that some partitions give, and the place in the log they reflect.
//!
//! A daemon alone has one unit, which holds every partition and one graph, with no name. A member of
//! a group has a unit for each partition that it owns. The nameless graph is then always empty, and
//! its horizon is the one that all graphs have in common.
//!
//! Invariant: no answer depends on when an empty graph is removed. So one that has a horizon of its
//! own leaves that behind, until the common horizon has passed it.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use foldhash::HashMap;

use super::{Bookmark, Position, Size, State};
use crate::engine::{Lease, Time};
use crate::event::{Event, Name};

#[derive(Debug)]
pub struct Unit {
    graphs: Vec<Option<Box<Graph>>>,
    vacant: Vec<Place>,
    places: HashMap<Name, Place>,
    /// What is left of graphs that an `expire` has emptied.
    horizons: HashMap<Name, Time>,
    /// The graphs that have something to free, if only themselves.
    unswept: VecDeque<Place>,
    /// The graphs that are not tidy.
    worn: VecDeque<Place>,
    size: Size,
    /// Rises with every change that could alter an answer.
    revision: u64,
    pub bookmark: Bookmark,
    /// Records left the log before they were read.
    pub history_gap: bool,
    pub rejected_events: u64,
}

#[derive(Debug, Default)]
struct Graph {
    state: State,
    /// Each [`Pin`] holds a share of it.
    name: Arc<str>,
    is_unswept: bool,
    is_worn: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place(u32);

/// Keeps a graph in its place, for work that lets the writer in between its steps.
#[derive(Debug)]
pub struct Pin {
    pub place: Place,
    pub name: Arc<str>,
}

/// A lease on one graph. The unit takes note of what has changed when it ends.
pub struct Editing<'a, L: Lease<Target = Unit>> {
    pub unit: &'a mut L,
    place: Place,
    size: Size,
    revision: u64,
}

const NAMELESS: Place = Place(0);
const OCCUPIED: &str = "a place that is in use has a graph";

impl Default for Unit {
    fn default() -> Self {
        Self {
            graphs: vec![Some(Box::default())],
            vacant: Vec::new(),
            places: HashMap::default(),
            horizons: HashMap::default(),
            unswept: VecDeque::new(),
            worn: VecDeque::new(),
            size: Size::default(),
            revision: 0,
            bookmark: Bookmark::default(),
            history_gap: false,
            rejected_events: 0,
        }
    }
}

impl Unit {
    /// Of all graphs together.
    pub fn size(&self) -> Size {
        self.size
    }

    /// What the size limit counts: all that the graphs hold, and their names.
    #[inline]
    pub fn load(&self) -> u64 {
        self.size.total() + (self.places.len() + self.horizons.len()) as u64
    }

    pub fn named_graphs(&self) -> usize {
        self.places.len()
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Whether an event for this graph would leave the number of names as it is.
    pub fn has_name(&self, name: &str) -> bool {
        self.find(name).is_some() || self.horizons.contains_key(name)
    }

    #[inline]
    pub fn find(&self, name: &str) -> Option<Place> {
        if name.is_empty() { Some(NAMELESS) } else { self.places.get(name).copied() }
    }

    /// The nameless graph is at the default place.
    #[inline]
    pub fn state(&self, place: Place) -> &State {
        &self.graph(place).state
    }

    pub fn position(&self, place: Place) -> Position {
        Position { offsets: self.bookmark.offsets.clone(), horizon: self.state(place).horizon() }
    }

    pub fn pin(&self, place: Place) -> Pin {
        Pin { place, name: Arc::clone(&self.graph(place).name) }
    }

    /// The places of all graphs, that of the nameless one first.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        (0..).zip(&self.graphs).filter(|(_, graph)| graph.is_some()).map(|(at, _)| Place(at))
    }

    pub(super) fn left_horizons(&self) -> impl Iterator<Item = (&Name, Time)> {
        self.horizons.iter().map(|(name, &horizon)| (name, horizon))
    }

    pub(super) fn leave_horizon(&mut self, name: &str, horizon: Time) {
        self.horizons.insert(name.into(), horizon);
    }

    pub fn latest_horizon(&self) -> Option<i64> {
        let own = self.places().filter_map(|place| self.state(place).horizon());
        own.chain(self.horizons.values().map(|horizon| horizon.0)).max()
    }

    /// Moves on in the log, and tells the graphs what reading it has shown.
    pub fn set_bookmark(&mut self, bookmark: Bookmark) {
        if *self.state(NAMELESS).findings != bookmark.findings {
            let findings = Arc::new(bookmark.findings.clone());
            for graph in self.graphs.iter_mut().flatten() {
                graph.state.findings = Arc::clone(&findings);
            }
        }
        self.bookmark = bookmark;
    }

    /// Opens the graph of this name, which is made if need be.
    #[inline]
    pub fn edit<'a, L: Lease<Target = Self>>(unit: &'a mut L, name: &str) -> Editing<'a, L> {
        let place = unit.find(name).unwrap_or_else(|| unit.create(name));
        Editing::new(unit, place)
    }

    /// Moves the horizon of the graphs at `most` places from `first` on. Returns where to go on.
    pub fn expire(&mut self, horizon: Time, first: usize, most: usize) -> Option<usize> {
        if first == 0 {
            self.horizons.retain(|_, own| *own > horizon);
            shrink(&mut self.horizons);
        }
        let end = self.graphs.len().min(first + most);
        for at in first..end {
            if self.graphs[at].is_some() {
                Editing::new(&mut &mut *self, Place(at as u32)).apply(&Event::Expire(horizon));
            }
        }
        (end < self.graphs.len()).then_some(end)
    }

    /// Whether what has expired may still take up memory.
    pub fn needs_sweep(&self) -> bool {
        !self.unswept.is_empty()
    }

    /// Frees what has expired, for about this many steps, in one graph after another.
    pub fn sweep(&mut self, mut steps: usize) {
        for _ in 0..self.unswept.len() {
            let Some(place) = self.unswept.pop_front_if(|_| steps > 0) else { break };
            self.graph_mut(place).is_unswept = false;
            let size = self.state(place).size().total() as usize;
            if size == 0 && self.is_removable(place) {
                self.remove(place);
            } else {
                Editing::new(&mut &mut *self, place).sweep(steps);
            }
            steps = steps.saturating_sub(size + 1);
        }
    }

    pub fn is_tidy(&self) -> bool {
        self.worn.is_empty()
    }

    /// Rebuilds one worn mesh, if there is one. Returns whether there may be more.
    pub fn tidy(unit: &mut impl Lease<Target = Self>) -> bool {
        let Some(place) = unit.worn.pop_front() else { return false };
        unit.graph_mut(place).is_worn = false;
        State::tidy(&mut Editing::new(unit, place));
        !unit.is_tidy()
    }

    #[cold]
    fn create(&mut self, name: &str) -> Place {
        let common = self.state(NAMELESS);
        let mut state = State { findings: Arc::clone(&common.findings), ..State::default() };
        state.advance_horizon(common.expiry.horizon);
        state.advance_horizon(self.horizons.remove(name).unwrap_or(Time::MIN));
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.graphs.push(None);
            Place(self.graphs.len() as u32 - 1)
        });
        let graph = Graph { state, name: name.into(), is_unswept: false, is_worn: false };
        self.graphs[place.0 as usize] = Some(Box::new(graph));
        self.places.insert(name.into(), place);
        place
    }

    fn is_removable(&self, place: Place) -> bool {
        place != NAMELESS && Arc::strong_count(&self.graph(place).name) == 1
    }

    fn remove(&mut self, place: Place) {
        let graph = self.graphs[place.0 as usize].take().expect(OCCUPIED);
        if graph.is_worn {
            self.worn.retain(|&other| other != place);
        }
        if graph.state.expiry.horizon > self.state(NAMELESS).expiry.horizon {
            self.leave_horizon(&graph.name, graph.state.expiry.horizon);
        }
        self.places.remove(&*graph.name);
        self.vacant.push(place);
        shrink(&mut self.places);
        if self.places.is_empty() {
            (self.graphs, self.vacant) = (vec![self.graphs[0].take()], Vec::new());
            self.unswept.shrink_to_fit();
        }
    }

    #[inline]
    fn graph(&self, place: Place) -> &Graph {
        self.graphs[place.0 as usize].as_deref().expect(OCCUPIED)
    }

    #[inline]
    fn graph_mut(&mut self, place: Place) -> &mut Graph {
        self.graphs[place.0 as usize].as_deref_mut().expect(OCCUPIED)
    }
}

fn shrink<T>(map: &mut HashMap<Name, T>) {
    if map.len() < map.capacity() / 4 {
        map.shrink_to_fit();
    }
}

impl<'a, L: Lease<Target = Unit>> Editing<'a, L> {
    #[inline]
    fn new(unit: &'a mut L, place: Place) -> Self {
        let (size, revision) = (unit.state(place).size(), unit.state(place).revision);
        Self { unit, place, size, revision }
    }
}

impl<L: Lease<Target = Unit>> Drop for Editing<'_, L> {
    #[inline]
    fn drop(&mut self) {
        let (unit, place) = (&mut **self.unit, self.place);
        let graph = unit.graphs[place.0 as usize].as_deref_mut().expect(OCCUPIED);
        let size = graph.state.size();
        unit.size = unit.size + size - self.size;
        unit.revision += u64::from(graph.state.revision != self.revision);
        let is_empty = place != NAMELESS && size.total() == 0;
        if !graph.is_unswept && (is_empty || graph.state.needs_sweep()) {
            graph.is_unswept = true;
            unit.unswept.push_back(place);
        }
        if !graph.is_worn && !graph.state.is_tidy() {
            graph.is_worn = true;
            unit.worn.push_back(place);
        }
    }
}

impl<L: Lease<Target = Unit>> Deref for Editing<'_, L> {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        self.unit.state(self.place)
    }
}

impl<L: Lease<Target = Unit>> DerefMut for Editing<'_, L> {
    #[inline]
    fn deref_mut(&mut self) -> &mut State {
        &mut self.unit.graph_mut(self.place).state
    }
}

impl<L: Lease<Target = Unit>> Lease for Editing<'_, L> {
    fn pause(&mut self) {
        self.unit.pause();
    }

    fn share(&mut self) {
        self.unit.share();
    }
}

#[cfg(test)]
impl Unit {
    /// Takes a graph out, and leaves an empty one.
    pub(super) fn take(&mut self, name: &str) -> State {
        std::mem::take(&mut Self::edit(&mut &mut *self, name))
    }

    /// With this as its nameless graph.
    pub(super) fn of(state: State) -> Self {
        let mut unit = Self::default();
        *Self::edit(&mut &mut unit, "") = state;
        unit
    }
}

#[cfg(test)]
impl State {
    /// What a checkpoint of it is restored to.
    pub(super) fn restarted(self) -> Self {
        let settings = Default::default();
        let file = Unit::of(self).checkpoint(&settings);
        super::checkpoint::restore(&file, &settings).unwrap().take("")
    }
}
