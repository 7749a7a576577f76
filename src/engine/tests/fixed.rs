use super::oracle::{Oracle, check_queries};
use super::random::Random;
use crate::engine::{BuildError, HeavyLightForest, TemporalPath, Time, VertexId};

/// Both structures have the same methods, and no trait in common.
macro_rules! check_updates {
    ($structure:expr, $size:expr, $edges:expr, $random:expr) => {{
        let mut structure = $structure;
        let mut oracle =
            Oracle { vertices: (0..$size).map(VertexId::new).collect(), ..Oracle::default() };
        for step in 0..600 {
            let ((u, v), contact) = ($random.pick(&$edges), $random.contact());
            let (u, v) = $random.pick(&[(u, v), (v, u)]);
            if step % 4 > 0 {
                assert_eq!(
                    structure.add_contact(u.index(), v.index(), contact),
                    oracle.add_contact(u, v, contact)
                );
            } else {
                let stored @ (contact, u, v) =
                    $random.any(&oracle.contacts).unwrap_or((contact, u, v));
                assert_eq!(
                    structure.remove_contact(u.index(), v.index(), contact),
                    oracle.contacts.remove(&stored)
                );
            }
            if step % 10 == 0 {
                check_queries!(structure, VertexId::index, oracle, $random);
            }
        }
    }};
}

#[test]
fn a_path_agrees_with_the_oracle() {
    for seed in (0..3 * Random::KINDS).step_by(4) {
        let mut random = Random::new(seed);
        let size = 2 + random.below(20);
        let edges = random.tree(size);
        check_updates!(TemporalPath::new(size), size, edges, random);
    }
}

#[test]
fn a_heavy_light_forest_agrees_with_the_oracle() {
    for seed in 0..2 * Random::KINDS {
        let mut random = Random::new(seed);
        let size = 3 + random.below(30);
        let mut edges = random.tree(size);
        edges.remove(random.below(edges.len()));
        let mut parents = vec![None; size];
        edges.iter().for_each(|(child, parent)| parents[child.index()] = Some(parent.index()));
        check_updates!(HeavyLightForest::new(&parents).unwrap(), size, edges, random);
    }
}

#[test]
fn a_heavy_light_forest_refuses_what_is_no_forest() {
    assert_eq!(HeavyLightForest::new(&[Some(1), Some(0)]).err(), Some(BuildError::Cycle));
    assert_eq!(HeavyLightForest::new(&[Some(1)]).err(), Some(BuildError::UnknownVertex));
}
