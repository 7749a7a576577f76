//! Many graphs in one unit, each against a model of its own.

use super::*;
use crate::engine::Time;

const GRAPHS: [&str; 4] = ["a", "b", "c", "d"];

fn sweep_all(unit: &mut Unit) {
    while unit.needs_sweep() {
        unit.sweep(1000);
    }
}

fn apply_to(mut unit: &mut Unit, graph: &str, draft: &Draft) {
    apply(&mut Unit::edit(&mut unit, graph), draft);
}

#[test]
fn graphs_share_nothing_whenever_they_are_removed_or_captured() {
    let (settings, mut removals, mut checkpoints) = (Settings::new(), 0, 0);
    for seed in 0..40 {
        let (mut rng, mut unit) = (fastrand::Rng::with_seed(seed), Unit::default());
        let (mut models, mut capturing) = (GRAPHS.map(|_| Model::default()), None);
        let ops = [Op::Contact, Op::Contact, Op::Retract, Op::Cut, Op::Expire];
        for step in 0..400 {
            let (now, which) = (step / 2, rng.usize(..GRAPHS.len()));
            let draft = random_draft(&mut rng, now, &ops);
            if draft.clone().validate(0).is_err() {
                continue;
            }
            apply_to(&mut unit, GRAPHS[which], &draft);
            models[which].apply(&draft);
            let before = unit.named_graphs();
            unit.sweep(rng.usize(..60));
            Unit::tidy(&mut &mut unit);
            removals += before - unit.named_graphs();
            let sizes = unit.places().map(|place| unit.state(place).size());
            assert_eq!(sizes.reduce(|a, b| a + b), Some(unit.size()));

            if rng.u8(..20) == 0 && capturing.is_none() {
                let then = models.each_ref().map(|model| model.content.clone());
                capturing = Some((unit.begin_checkpoint(&settings), then));
            }
            if let Some((checkpoint, then)) =
                capturing.take_if(|(checkpoint, _)| checkpoint.capture(&unit, rng.usize(..200)))
            {
                let mut copy = restore(&checkpoint.into_bytes(|| {}), &settings).unwrap();
                assert_eq!(GRAPHS.map(|name| Content::of(copy.take(name))), then, "seed {seed}");
                checkpoints += 1;
                if rng.bool() {
                    unit = restore(&unit.checkpoint(&settings), &settings).unwrap();
                }
            }
        }
        let contents = GRAPHS.map(|name| Content::of(unit.take(name)));
        assert_eq!(contents, models.map(|model| model.content), "seed {seed}");
    }
    assert!(removals > 100 && checkpoints > 100, "{removals} {checkpoints}");
}

#[test]
fn an_expired_graph_leaves_at_most_its_horizon_and_stays_while_it_is_pinned() {
    let at = |op, time| Draft {
        op,
        source: "u".into(),
        target: "v".into(),
        departure: Some(time),
        ..Draft::default()
    };
    let mut unit = Unit::default();
    GRAPHS.iter().for_each(|name| apply_to(&mut unit, name, &at(Op::Contact, 5)));
    apply_to(&mut unit, "a", &at(Op::Expire, 20));
    let pin = unit.pin(unit.find("b").unwrap());
    assert_eq!(unit.expire(Time(10), 0, 100), None);
    (0..100).for_each(|_| unit.sweep(1000));
    assert_eq!((unit.named_graphs(), unit.find("b")), (1, Some(pin.place)));
    drop(pin);
    sweep_all(&mut unit);
    assert_eq!((unit.named_graphs(), unit.load()), (0, 1));

    for (graph, time, contacts) in [("a", 15, 0), ("b", 9, 0), ("b", 15, 2)] {
        apply_to(&mut unit, graph, &at(Op::Contact, time));
        assert_eq!(unit.size().contacts, contacts);
    }
    unit.expire(Time(20), 0, 100);
    sweep_all(&mut unit);
    assert_eq!((unit.load(), unit.places().count()), (0, 1));
}
