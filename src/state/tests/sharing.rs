//! Long searches while another thread writes.

use super::*;

/// The writer waits at every moment, and tests have no patience, so each search is on a snapshot.
#[test]
fn answers_are_those_of_their_position_however_the_state_changes_meanwhile() {
    let mut rng = fastrand::Rng::with_seed(1);
    // Most events are later than most questions' windows.
    let draft = |step: i64| Draft {
        source: compact_str::format_compact!("v{}", rng.u16(..150)),
        target: compact_str::format_compact!("v{}", rng.u16(..150)),
        ..random_draft(
            &mut rng,
            step / 20,
            &[Op::Contact, Op::Contact, Op::Contact, Op::Link, Op::Cut, Op::Retract],
        )
    };
    let log: Vec<_> = (0..6000).map(draft).collect();
    let questions: Vec<_> = (0..8)
        .flat_map(|i| {
            let (source, target) = (format!("v{i}"), format!("v{}", 3 * i));
            [
                (EARLIEST, Some(5 * i), None),
                (LATEST, None, Some(90 * i)),
                (QuestionKind::Reachable, Some(i), Some(9 * i)),
            ]
            .map(|(kind, from, by)| question(kind, [&source, &target], from, by))
        })
        .collect();
    let everyone = spread("v1", Direction::Forward, Window::default());
    let times = |hops: Vec<NamedHop>| {
        hops.into_iter().map(|hop| (hop.target, hop.arrival)).collect::<BTreeMap<_, _>>()
    };

    let (shared, mut seen) = (Shared::default(), Vec::new());
    std::thread::scope(|scope| {
        let (written, has_written) = std::sync::mpsc::sync_channel(0);
        let (shared, log) = (&shared, &log);
        scope.spawn(move || {
            for (offset, draft) in (1..).zip(log) {
                shared.turn().write(|state| {
                    State::apply_under(
                        &mut Unit::edit(state, "g"),
                        &draft.clone().validate(0).unwrap(),
                    );
                    state.bookmark.offsets.set(0, offset);
                });
                if offset % 500 == 250 {
                    // The second is taken once the reader has the state.
                    (0..2).for_each(|_| written.send(()).unwrap());
                }
            }
        });
        for () in &has_written {
            let mut proceed = || true;
            let mut reader = Reader::long(shared, "g", &mut proceed);
            has_written.recv().unwrap();
            while !shared.is_writer_waiting.load(std::sync::atomic::Ordering::Relaxed) {
                std::thread::yield_now();
            }
            let position = reader.position();
            let answers = reader.answer_all(questions.iter(), 0).unwrap();
            let (later, mut hops) = (reader.position(), Vec::new());
            reader.spread(&everyone, |part| hops.extend(part.hops)).unwrap();
            seen.push((position, answers, later, hops));
        }
    });

    let (mut state, mut applied) = (State::default(), 0);
    let mut replay_to = |position: &Position, check: &dyn Fn(&State)| {
        let end = position.offsets.get(0).unwrap() as usize;
        log[std::mem::replace(&mut applied, end)..end]
            .iter()
            .for_each(|draft| apply(&mut state, draft));
        check(&state);
    };
    for (position, answers, later, hops) in &seen {
        replay_to(position, &|state| {
            assert!(
                questions
                    .iter()
                    .map(|question| state.answer(question, &mut 0, || true))
                    .eq(answers.iter().cloned())
            );
        });
        replay_to(later, &|state| {
            assert_eq!(times(state.spread(&everyone, || true).unwrap().0), times(hops.clone()))
        });
    }
    assert!(
        seen.iter().any(|(position, _, later, _)| position != later),
        "the writer never got in"
    );
}
