//! Checks a forest's fronts and label forests against their definitions.

use std::collections::BTreeMap;

use crate::engine::schedule::{Entry, Label};
use crate::engine::{Contact, Direction, TemporalForest, VertexId};

type Parents = BTreeMap<Label, Option<(Label, i32)>>;

pub fn check(forest: &TemporalForest) {
    forest.topology.check();
    for direction in Direction::BOTH {
        let side = &forest.sides[direction];
        for timetable in side.timetables.keys().map(|v| &side.timetables[v]) {
            let all: Vec<_> = timetable.contacts().collect();
            let dominates = |a: Contact, b: Contact| {
                a != b && a.departure() >= b.departure() && a.arrival() <= b.arrival()
            };
            let front = all.iter().copied().filter(|&c| !all.iter().any(|&d| dominates(d, c)));
            assert!(front.eq(timetable.front().iter().map(|entry| entry.contact)));
            assert_eq!(all.len(), timetable.len());
        }
        assert_eq!(side.labels.parents(), sigma(forest, direction));
    }
}

/// σ as section 4 of the paper defines it, on the fronts of the indexed edges.
fn sigma(forest: &TemporalForest, direction: Direction) -> Parents {
    let timetables = &forest.sides[direction].timetables;
    let front = |v: VertexId| timetables[v].front().iter().map(move |e| e.seen(direction));
    let mut parents = Parents::new();
    for v in timetables.keys() {
        let children = forest.topology.neighbours(v);
        let children = children.filter(|&child| forest.topology.trunk_parent(child) == Some(v));
        let mut block: Vec<(Entry, VertexId)> =
            children.flat_map(|child| front(child).map(move |entry| (entry, child))).collect();
        block.sort_by_key(|&(entry, child)| (entry.arrival(), child));
        for (at, (entry, _)) in block.iter().enumerate() {
            let catchable = front(v).filter(|hop| hop.departure() >= entry.arrival());
            let parent = match (block.get(at + 1), catchable.min_by_key(|hop| hop.arrival())) {
                (Some((next, _)), Some(hop)) if next.arrival() > hop.departure() => {
                    Some((hop.label, 1))
                }
                (Some((next, _)), _) => Some((next.label, 0)),
                (None, hop) => hop.map(|hop| (hop.label, 1)),
            };
            assert_eq!(parents.insert(entry.label, parent), None);
        }
    }
    parents
}
