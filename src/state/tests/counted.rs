//! Rows with no id, whose changes may come in any order.

use super::Content;
use crate::event::{Change, Draft, Earlier, Effect, Event, RowDetail};
use crate::state::State;

fn random_contact(rng: &mut fastrand::Rng) -> Event {
    let source = rng.u8(..3);
    let [source, target] =
        [source, (source + rng.u8(1..3)) % 3].map(|name| name.to_string().into());
    let draft = Draft {
        source,
        target,
        departure: Some(rng.i64(0..2)),
        directed: rng.bool(),
        ..Draft::default()
    };
    draft.validate(0).unwrap()
}

#[test]
fn the_graph_is_that_of_the_table_however_its_changes_are_shuffled() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut table, mut changes) = (Vec::new(), Vec::new());
        for _ in 0..40 {
            let old =
                (!table.is_empty() && rng.bool()).then(|| table.remove(rng.usize(..table.len())));
            let new = (old.is_none() || rng.u8(..4) == 0).then(|| random_contact(&mut rng));
            table.extend(new.clone());
            let detail = RowDetail { earlier: Earlier::Counted(old), ..RowDetail::default() };
            let effect = new.map_or(Effect::Delete, Effect::Event);
            changes.push(Change { detail: Some(Box::new(detail)), ..effect.into() });
        }
        rng.shuffle(&mut changes);
        let (mut state, mut oracle) = (State::default(), State::default());
        for change in &changes {
            state.change(change);
            if rng.u8(..10) == 0 {
                state = state.restarted();
            }
        }
        table.iter().for_each(|event| oracle.apply(event));
        assert_eq!(Content::of(state), Content::of(oracle), "seed {seed}");
    }
}
