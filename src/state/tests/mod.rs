//! The state against a model, while sweeps, checkpoints and restarts come at random.

mod counted;
mod model;
mod sharing;
mod units;

pub(super) use model::Content;

use std::collections::BTreeMap;

use model::Model;

use super::checkpoint::{Settings, restore};
use super::*;
use crate::engine::Direction;
use crate::event::{Draft, Name, Op, record};

type Crossings<'a> = [(&'a Name, &'a Name, i64, i64)];

fn earliest_arrivals<'a>(
    crossings: &Crossings<'a>,
    source: &'a Name,
    from: i64,
) -> BTreeMap<&'a Name, i64> {
    let mut best = BTreeMap::from([(source, from)]);
    loop {
        let before = best.clone();
        for &(source, target, departure, arrival) in crossings {
            if best.get(source).is_some_and(|&time| time <= departure) {
                let time = best.entry(target).or_insert(arrival);
                *time = arrival.min(*time);
            }
        }
        if best == before {
            return best;
        }
    }
}

fn question(
    kind: QuestionKind,
    ends: [&str; 2],
    depart_from: Option<i64>,
    arrive_by: Option<i64>,
) -> Question {
    let ([source, target], window) = (ends.map(str::to_owned), Window { depart_from, arrive_by });
    Question { kind, source, target, window, rules: NamedRules::default() }
}

fn spread(seed: &str, direction: Direction, window: Window) -> SpreadQuestion {
    SpreadQuestion {
        seeds: vec![seed.to_owned()],
        direction,
        window,
        limit: None,
        rules: NamedRules::default(),
    }
}

const EARLIEST: QuestionKind = QuestionKind::EarliestArrival { with_journey: false };
const LATEST: QuestionKind = QuestionKind::LatestDeparture { with_journey: false };

/// All events are before `now` plus 12, and a journey that begins then is over within 40.
fn check(
    content: &Content,
    state: &State,
    [source, target]: &[Name; 2],
    [from, by]: [i64; 2],
    now: i64,
) {
    let ask =
        |kind, from, by| state.answer(&question(kind, [source, target], from, by), &mut 0, || true);
    let earliest = ask(EARLIEST, Some(from), None);
    if let Some(unknown) =
        [source, target].into_iter().find(|&name| !content.vertices.contains(name))
    {
        return assert_eq!(earliest, Err(AskError::UnknownVertex(unknown.to_string())));
    }
    let crossings = content.crossings(now + 60);
    let arrival = |from| earliest_arrivals(&crossings, source, from).get(target).copied();
    assert_eq!(earliest, Ok(Answer::Arrival(arrival(from), Vec::new())));
    let in_time = |from, by| arrival(from).is_some_and(|arrival| arrival <= by);
    assert_eq!(
        ask(QuestionKind::Reachable, Some(from), Some(by)),
        Ok(Answer::Reachable(in_time(from, by)))
    );
    let latest = |by| {
        let times: Vec<_> = (-20..=by).collect();
        times[..times.partition_point(|&from| in_time(from, by))].last().copied()
    };
    assert_eq!(ask(LATEST, None, Some(by)), Ok(Answer::Departure(latest(by), Vec::new())));
    match (ask(LATEST, None, None), source != target && arrival(now + 20).is_some()) {
        (Err(error), true) => assert!(error.to_string().contains("give arrive_by")),
        (answer, false) if source != target => {
            assert_eq!(answer, Ok(Answer::Departure(latest(now + 60), Vec::new())))
        }
        (answer, _) => assert!(source == target, "{answer:?}"),
    }

    let window = Window { depart_from: Some(from), arrive_by: Some(by) };
    let (hops, _) = state.spread(&spread(source, Direction::Forward, window), || true).unwrap();
    let mut expected = earliest_arrivals(&crossings, source, from);
    expected.retain(|&v, time| v != source && *time <= by);
    assert_eq!(
        hops.iter().map(|hop| (&hop.target, hop.arrival)).collect::<BTreeMap<_, _>>(),
        expected
    );
    let has_no_end =
        crossings.iter().any(|crossing| crossing.1 == target && crossing.2 == now + 60);
    let backward = state.spread(&spread(target, Direction::Backward, Window::default()), || true);
    assert_eq!(backward.is_err(), has_no_end);
}

fn name(rng: &mut fastrand::Rng) -> Name {
    compact_str::format_compact!("v{}", rng.u8(..9))
}

/// Times stay near `now`, which the horizon trails.
fn random_draft(rng: &mut fastrand::Rng, now: i64, ops: &[Op]) -> Draft {
    let op = if rng.bool() { Op::Contact } else { ops[rng.usize(..ops.len())] };
    let departure = (op != Op::Link || rng.bool())
        .then(|| now + rng.i64(-4..4) - 3 * i64::from(op == Op::Expire));
    let arrival = departure.map(|departure| departure + rng.i64(0..2) * rng.i64(0..4));
    let until =
        departure.map(|departure| departure + rng.i64(0..3) * 4).filter(|_| rng.u8(..16) > 0);
    Draft {
        op,
        source: name(rng),
        target: name(rng),
        departure,
        arrival,
        until,
        directed: rng.bool(),
    }
}

fn apply(state: &mut State, draft: &Draft) {
    state.apply(&draft.clone().validate(0).unwrap());
}

#[test]
fn answers_and_checkpoints_agree_with_the_model_however_sweeps_and_captures_interleave() {
    let mut checkpoints = 0;
    for seed in 0..60 {
        let (mut rng, mut unit, mut model) =
            (fastrand::Rng::with_seed(seed), Unit::default(), Model::default());
        let (mut capturing, mut applied) = (None, Vec::<Draft>::new());
        let ops = &Op::ALL[..if seed % 3 == 0 { 7 } else { Op::ALL.len() }];
        for step in 0..400 {
            let mut lease = &mut unit;
            let mut state = Unit::edit(&mut lease, "");
            let (now, before, revision) = (step / 6, model.content.clone(), state.revision);
            let mut draft = random_draft(&mut rng, now, ops);
            // Half the time it is about the edge and the times of a recent event.
            if let Some(old) = applied
                .iter()
                .rev()
                .nth(rng.usize(..30))
                .filter(|_| rng.bool() && draft.op != Op::Expire)
            {
                draft = Draft { op: draft.op, directed: draft.directed, ..old.clone() };
            }
            if draft.clone().validate(0).is_err() {
                continue;
            }
            // An event twice in a row is the same as once.
            (0..rng.u8(1..3)).for_each(|_| apply(&mut state, &draft));
            model.apply(&draft);
            applied.push(draft);
            let content = &model.content;
            assert!(
                state.revision > revision
                    || (&content.vertices, &content.edges) == (&before.vertices, &before.edges)
            );
            state.sweep(rng.usize(..=seed as usize % 4 * 3));
            if step % 50 == 0 {
                State::tidy(&mut state);
            }
            let from = now - rng.i64(0..12);
            check(
                content,
                &state,
                &[name(&mut rng), name(&mut rng)],
                [from, from + rng.i64(0..20)],
                now,
            );
            drop(state);

            let (checkpoint, then) = capturing
                .get_or_insert_with(|| (unit.begin_checkpoint(&Settings::new()), content.clone()));
            if checkpoint.capture(&unit, rng.usize(..4)) {
                let then = then.clone();
                let bytes = capturing.take().unwrap().0.into_bytes(|| {});
                assert_eq!(
                    restore(&bytes, &Settings::new()).map(|mut unit| Content::of(unit.take(""))),
                    Ok(then),
                    "seed {seed}"
                );
                checkpoints += 1;
                if rng.u8(..8) == 0 {
                    unit = Unit::of(unit.take("").restarted());
                }
            }
        }
        assert_eq!(Content::of(unit.take("")), model.content, "seed {seed}");
    }
    assert!(checkpoints > 1000);
}

#[test]
fn any_interleaving_of_partitions_gives_the_same_graph() {
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut model, mut partitions) = (Model::default(), vec![Vec::new(); 4]);
        for _ in 0..300 {
            let draft = random_draft(
                &mut rng,
                0,
                &[
                    Op::Link,
                    Op::Retract,
                    Op::Cut,
                    Op::AddVertex,
                    Op::Expire,
                    Op::Interval,
                    Op::RetractInterval,
                ],
            );
            model.apply(&draft);
            partitions[crc32fast::hash(record::key("", &draft).as_bytes()) as usize % 4]
                .push(draft);
        }
        // Around an expiry, the order may decide whether an edge with no contacts is still known.
        let mut model = model.content;
        model.edges.retain(|_, edge| !edge.is_empty());
        for _ in 0..5 {
            let mut order: Vec<_> =
                (0..4).flat_map(|partition| vec![partition; partitions[partition].len()]).collect();
            rng.shuffle(&mut order);
            let (mut state, mut logs) =
                (State::default(), partitions.iter().map(|log| log.iter()).collect::<Vec<_>>());
            order
                .into_iter()
                .for_each(|partition| apply(&mut state, logs[partition].next().unwrap()));
            let mut shuffled = Content::of(state);
            shuffled.edges.retain(|_, edge| !edge.is_empty());
            assert_eq!(
                (&shuffled.edges, shuffled.horizon),
                (&model.edges, model.horizon),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn under_an_endless_stream_of_new_names_the_state_levels_off() {
    use Op::*;
    let lives: [&[Op]; _] = [
        &[Contact],
        &[Contact, Retract],
        &[Contact, Cut],
        &[Contact, RemoveVertex],
        &[Interval],
        &[Up, Down],
        &[Up, RetractUp],
        &[Down],
    ];
    for (ops, is_loop) in lives.into_iter().flat_map(|ops| [(ops, false), (ops, true)]) {
        let mut state = State::default();
        for t in 0..5_000 {
            let other = if is_loop { t } else { t - 1 - t % 3 };
            let [source, target] = [t, other].map(|v| compact_str::format_compact!("v{v}"));
            let draft = Draft {
                source,
                target,
                departure: Some(t),
                until: Some(t + 9),
                ..Draft::default()
            };
            ops.iter().for_each(|&op| apply(&mut state, &Draft { op, ..draft.clone() }));
            apply(&mut state, &Draft { op: Expire, departure: Some(t - 100), ..Draft::default() });
            state.sweep(8 * (ops.len() + 1));
            let (size, holds, limit) =
                (state.size(), state.holds.iter().count(), state.names.by_index.len());
            assert!(
                size.total() < 1200 && holds < 400 && limit < 500,
                "{ops:?} {t}: {size:?} {holds} {limit}"
            );
        }
    }
}

#[test]
fn a_link_that_flaps_for_ever_stays_small_and_one_that_never_went_down_stays_usable() {
    let switch = |op, source: &str, time| Draft {
        op,
        source: source.into(),
        target: "hub".into(),
        departure: Some(time),
        ..Draft::default()
    };
    let expire = |time| Draft { op: Op::Expire, departure: Some(time), ..Draft::default() };
    let flaps =
        (1..2000).map(|t| switch(if t % 2 == 1 { Op::Up } else { Op::Down }, "flapping", t));
    let log: Vec<_> = [switch(Op::Up, "steady", 0)].into_iter().chain(flaps).collect();
    let (mut live, mut replayed) = (State::default(), State::default());
    apply(&mut replayed, &expire(5000));
    for draft in &log {
        apply(&mut live, draft);
        apply(&mut live, &expire(draft.departure.unwrap() - 20));
        live.sweep(8);
        apply(&mut replayed, draft);
        assert!(live.size().total().max(replayed.size().total()) < 80);
    }
    apply(&mut live, &expire(5000));
    let mut unit = Unit::of(live);
    let restarted = restore(&unit.checkpoint(&Settings::new()), &Settings::new()).unwrap().take("");
    let live = unit.take("");
    for state in [live, replayed, restarted] {
        let answer =
            state.answer(&question(EARLIEST, ["steady", "flapping"], None, None), &mut 0, || true);
        assert_eq!(answer, Ok(Answer::Arrival(Some(5000), Vec::new())));
    }
}

/// The sweep is what takes time, so an event that did some of it could take time in the hub's degree.
#[test]
fn no_event_sweeps_the_edges_around_it() {
    let (mut state, count) = (State::default(), 2000);
    for i in 0..count {
        let target = compact_str::format_compact!("v{i}");
        let contact = Draft {
            source: "hub".into(),
            target,
            departure: Some(i),
            directed: true,
            ..Draft::default()
        };
        apply(&mut state, &contact);
        apply(
            &mut state,
            &Draft { op: Op::Expire, departure: Some(i - count / 2), ..Draft::default() },
        );
        apply(&mut state, &Draft { op: Op::Retract, departure: Some(-1), ..contact });
    }
    assert_eq!(state.size().contacts, count as u64);
    assert_eq!(Content::of(state).edges.len(), count as usize / 2 + 1);
}

#[test]
fn questions_that_make_no_sense_are_refused() {
    let mut state = State::default();
    apply(
        &mut state,
        &Draft { source: "a".into(), target: "b".into(), departure: Some(1), ..Draft::default() },
    );
    let ask = |kind, target: &str, depart_from, arrive_by| {
        state
            .answer(&question(kind, ["a", target], depart_from, arrive_by), &mut 0, || true)
            .unwrap_err()
            .to_string()
    };
    let [earliest, latest] = [
        QuestionKind::EarliestArrival { with_journey: true },
        QuestionKind::LatestDeparture { with_journey: false },
    ];
    assert!(ask(earliest, "a", None, None).contains("depart_from is required"));
    assert!(ask(latest, "a", None, None).contains("arrive_by is required"));
    assert!(ask(earliest, "b", None, None).contains("--max-hops"));
    assert!(ask(earliest, "", None, None).contains("the target is missing"));
    assert!(ask(QuestionKind::Reachable, "b", Some(2), Some(1)).contains("before depart_from"));
}
