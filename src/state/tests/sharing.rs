//! Long searches while the state changes.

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

/// How many of some questions a changed state answers for a snapshot, and how many there were.
fn answer_as_of(seed: u64, changes: &[Op]) -> [usize; 2] {
    let (mut rng, mut state) = (fastrand::Rng::with_seed(seed), State::default());
    // From a mesh down to a forest.
    let names = 8 + seed % 5 * 20;
    let name = |rng: &mut fastrand::Rng| compact_str::format_compact!("v{}", rng.u64(..names));
    let draft = |rng: &mut fastrand::Rng, ops| {
        let (source, target, now) = (name(rng), name(rng), rng.i64(0..20));
        Draft { source, target, ..random_draft(rng, now, ops) }
    };
    let ops = if seed.is_multiple_of(4) { &[Op::Interval, Op::Up][..] } else { &[Op::Contact] };
    let log: Vec<_> = (0..60).map(|_| draft(&mut rng, ops)).collect();
    log.iter().for_each(|draft| apply(&mut state, draft));

    let mut asked = Vec::new();
    for _ in 0..60 {
        let (ends, from) = ([name(&mut rng), name(&mut rng)], rng.i64(0..12));
        let (kind, from, by) = [
            (EARLIEST, Some(from), None),
            (LATEST, None, Some(from + 8)),
            (QuestionKind::Reachable, Some(from), Some(from + 8)),
        ][rng.usize(..3)];
        let mut question = question(kind, [&ends[0], &ends[1]], from, by);
        question.rules.max_wait = (rng.u8(..4) == 0).then_some(5);
        question.rules.avoid = (0..rng.u8(..4) / 3).map(|_| name(&mut rng).to_string()).collect();
        if let (true, Ok(plan)) = (ends[0] != ends[1], state.plan(&question)) {
            asked.push((plan, state.answer(&question, &mut 0, || true)));
        }
    }

    let (snapshot, names) = (state.graph.snapshot(), state.names.by_index.clone());
    for _ in 0..rng.usize(1..8) {
        let mut change = draft(&mut rng, changes);
        if rng.bool() {
            change = Draft { op: change.op, ..log[rng.usize(..log.len())].clone() };
        }
        if change.clone().validate(0).is_ok() {
            apply(&mut state, &change);
        }
        state.sweep(rng.usize(..20));
    }
    let count = asked.len();
    let answered = asked.into_iter().filter_map(|(plan, then)| {
        let found = plan.search_as_of(&snapshot, &state.graph, || true)?;
        let answer = snapshot.view(&state.graph, |view| plan.conclude(found, view, &names, &mut 0));
        assert_eq!(answer, then, "seed {seed}");
        Some(())
    });
    [answered.count(), count]
}

#[test]
fn a_changed_state_gives_the_answer_of_its_snapshot_or_none() {
    let share = |changes| {
        let counts = (0..1500).map(|seed| answer_as_of(seed, changes));
        let [answered, asked] = counts.fold([0, 0], |[a, b], [c, d]| [a + c, b + d]);
        answered as f64 / asked as f64
    };
    let [adding, any] = [&[Op::Contact][..], &Op::ALL].map(share);
    assert!(adding > 0.5 && any > 0.1, "{adding} and {any} needed no scan");
}
