//! The update bounds, shown by counting. A label that enters or leaves costs O(log M), so the
//! bounds hold if it changes at most three parents and there are few enough such labels.

use super::contact;
use super::random::Random;
use crate::engine::{Contact, TemporalForest, TemporalGraph, Time, TrunkHeight, VertexId};

fn label_changes(forest: &TemporalForest) -> usize {
    forest.sides.iter().map(|side| side.labels.changes).sum()
}

fn indexed(size: usize, edges: &[(VertexId, VertexId)]) -> TemporalForest {
    let mut forest = TemporalForest::from_edges(size, [], TrunkHeight(0)).unwrap();
    for &(child, parent) in edges {
        forest.link(child, parent).unwrap();
    }
    forest
}

/// Adds a contact or removes it again, and returns how many labels changed their parent.
fn toggle(forest: &mut TemporalForest, (u, v): (VertexId, VertexId), contact: Contact) -> usize {
    let before = forest.sides.each_ref().map(|side| side.labels.parents());
    assert!(forest.add_contact(u, v, contact).unwrap() || forest.remove_contact(u, v, contact));
    let changes = forest.sides.iter().zip(before).map(|(side, before)| {
        let after = side.labels.parents();
        let gone = before.keys().filter(|label| !after.contains_key(label)).count();
        gone + after.iter().filter(|&(label, parent)| before.get(label) != Some(parent)).count()
    });
    changes.sum()
}

#[test]
fn a_label_changes_at_most_three_parents_and_a_uniform_update_is_one_label() {
    let mut most = 0;
    for seed in 0..Random::KINDS {
        let mut random = Random::new(seed);
        let edges = random.tree(8);
        let mut forest = indexed(8, &edges);
        for _ in 0..300 {
            let ((u, v), before) = (random.pick(&edges), label_changes(&forest));
            let parents = toggle(&mut forest, random.pick(&[(u, v), (v, u)]), random.contact());
            let labels = label_changes(&forest) - before;
            assert!(parents <= 3 * labels, "{random:?}");
            if seed / 4 < 3 {
                assert_eq!(labels, 1, "{random:?}");
                most = most.max(parents);
            }
        }
    }
    assert_eq!(most, 3);
}

/// Pointing each label straight at its next hop would change 200 parents each time.
#[test]
fn a_contact_that_many_others_wait_for_changes_three_parents() {
    let [root, hub] = [0, 1].map(VertexId::new);
    let mut edges = vec![(hub, root)];
    edges.extend((2..202).map(|leaf| (VertexId::new(leaf), hub)));
    let mut forest = indexed(202, &edges);
    for (t, &(leaf, hub)) in (0..).zip(&edges[1..]) {
        forest.add_contact(leaf, hub, contact(t, t)).unwrap();
    }
    for t in (900..1000).rev().chain(900..1000) {
        assert!(toggle(&mut forest, (hub, root), contact(t, t)) <= 3);
    }
}

/// Each express overtakes a thousand slow trains at once, and its removal brings them all back.
#[test]
fn overtaking_is_amortized_while_only_adding_and_while_only_removing() {
    let [a, b] = [0, 1].map(VertexId::new);
    let mut forest = indexed(2, &[(a, b)]);
    let day = |start: i64| {
        let slow = (0..1000).map(move |t| contact(start + t, start + t + 5000));
        slow.chain([contact(start + 1000, start + 1001)])
    };
    let contacts: Vec<_> = (0..10).flat_map(|d| day(d * 10_000)).collect();
    for &contact in &contacts {
        assert_eq!(forest.add_contact(a, b, contact), Ok(true));
    }
    let added = label_changes(&forest);
    assert!((2 * 10_000..=2 * contacts.len()).contains(&added));
    assert!(contacts.iter().rev().all(|&contact| forest.remove_contact(a, b, contact)));
    assert!((2 * 10_000..=2 * contacts.len()).contains(&(label_changes(&forest) - added)));
}

#[test]
fn a_growing_forest_moves_each_contact_a_logarithmic_number_of_times() {
    const STOPS: usize = 1 << 11;
    // Lines of equal length are joined end to end, or one long line grows at alternating ends.
    let mut doubling: Vec<_> = (1..STOPS).collect();
    doubling.sort_by_key(|stop| stop.trailing_zeros());
    let mut outwards: Vec<_> = (1..STOPS).collect();
    outwards.sort_by_key(|stop| stop.abs_diff(STOPS / 2));
    for order in [doubling, outwards] {
        let mut forest = indexed(STOPS, &[]);
        for stop in order {
            let [a, b] = [stop - 1, stop].map(VertexId::new);
            assert_eq!(forest.add_contact(a, b, contact(1, 2)), Ok(true));
        }
        assert!(label_changes(&forest) <= STOPS * (1 + STOPS.ilog2() as usize));
    }
}

/// Rebuilding at every opening would move each contact out and in again each time.
#[test]
fn a_ring_that_closes_and_opens_again_and_again_is_rebuilt_only_as_often_as_that_is_paid_for() {
    const ROUNDS: usize = 2000;
    for (edges, contacts_per_edge) in [(1000, 1), (3, 300)] {
        let mut graph = TemporalGraph::from_edges(edges + 1, [], TrunkHeight(0)).unwrap();
        let [first, last] = [0, edges].map(VertexId::new);
        for (stop, t) in (0..edges).flat_map(|stop| (0..contacts_per_edge).map(move |t| (stop, t)))
        {
            graph.add_contact(VertexId::new(stop), VertexId::new(stop + 1), contact(t, t));
        }
        let (before, mut rebuilds) = (label_changes(graph.parts().0), 0);
        for round in 0..ROUNDS {
            assert!(graph.link(first, last) && graph.cut(first, last));
            assert!(graph.is_tidy() || round > 0);
            rebuilds += usize::from(graph.is_tidy());
            assert_eq!(graph.earliest_arrival(first, last, Time(0)), Some(Time(0)));
        }
        assert!(rebuilds > 2);
        assert!(label_changes(graph.parts().0) - before <= 20 * ROUNDS);
        graph.tidy();
        assert_eq!(graph.mesh_edge_count(), 0);
    }
}

#[test]
fn a_shallow_tree_has_no_labels_and_a_tree_that_is_cut_short_loses_them() {
    let mut forest = TemporalForest::with_trunk_height(TrunkHeight(8));
    let stops: Vec<_> = (0..40).map(|_| forest.add_vertex()).collect();
    for (at, &[parent, child]) in stops.array_windows().enumerate() {
        assert_eq!(label_changes(&forest), at.saturating_sub(8));
        forest.add_contact(child, parent, contact(1, 1)).unwrap();
    }
    forest.cut(stops[3], stops[4]);
    assert_eq!(forest.sides[0].labels.parents().len(), 35 - 8);
}
