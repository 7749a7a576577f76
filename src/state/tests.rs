//! The state against a model that expires at once, while sweeps and checkpoints come at random.

use std::collections::{BTreeMap, BTreeSet};

use super::checkpoint::{Settings, restore};
use super::*;
use crate::engine::Direction;
use crate::event::{Draft, Op, record};

type Timetables = BTreeMap<[Name; 2], BTreeSet<(Name, i64, i64)>>;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Model {
    vertices: BTreeSet<Name>,
    /// By sorted pair: the source, departure and arrival of each contact.
    edges: Timetables,
    horizon: Option<i64>,
}

impl Model {
    fn apply(&mut self, draft: &Draft) {
        let Draft { op, source, target, departure, arrival, directed } = draft.clone();
        let pair = [source.clone().min(target.clone()), source.clone().max(target.clone())];
        let sources =
            [Some(source.clone()), (!directed).then(|| target.clone())].into_iter().flatten();
        let contacts = sources.filter_map(|source| Some((source, departure?, arrival?)));
        match op {
            Op::Contact | Op::Link if departure.is_some() && departure < self.horizon => {}
            Op::Contact | Op::Link => {
                self.vertices.extend(pair.clone());
                if source != target {
                    self.edges.entry(pair).or_default().extend(contacts);
                }
            }
            Op::Retract => contacts.for_each(|contact| {
                _ = self.edges.get_mut(&pair).map(|edge| edge.remove(&contact))
            }),
            Op::Cut => _ = self.edges.remove(&pair),
            Op::AddVertex => _ = self.vertices.insert(source),
            Op::RemoveVertex => {
                self.vertices.remove(&source);
                self.edges.retain(|pair, _| !pair.contains(&source));
            }
            Op::Expire => {
                self.horizon = self.horizon.max(departure);
                let emptied = self.edges.extract_if(.., |_, edge| {
                    edge.extract_if(.., |contact| Some(contact.1) < departure).count() > 0
                        && edge.is_empty()
                });
                let ends: Vec<_> = emptied.flat_map(|(pair, _)| pair).collect();
                self.vertices.retain(|v| {
                    !ends.contains(v) || self.edges.keys().any(|pair| pair.contains(v))
                });
            }
        }
    }

    /// What the state holds once it is swept.
    pub fn of(mut state: State) -> Self {
        while state.needs_sweep() {
            state.sweep(3);
        }
        let (graph, name) = (&state.graph, |v| state.names.of(v).clone());
        let mut edges = Timetables::new();
        for (u, v) in graph.vertices().flat_map(|u| graph.neighbours(u).map(move |v| (u, v))) {
            let contacts = graph
                .contacts(u, v)
                .map(|contact| (name(u), contact.departure().0, contact.arrival().0));
            edges.entry([name(u).min(name(v)), name(u).max(name(v))]).or_default().extend(contacts);
        }
        Self {
            vertices: graph.vertices().map(name).collect(),
            edges,
            horizon: state.position().horizon,
        }
    }

    fn earliest_arrivals(&self, source: &Name, from: i64) -> BTreeMap<Name, i64> {
        let mut best = BTreeMap::from([(source.clone(), from)]);
        for _ in &self.vertices {
            for (pair, (from, departure, arrival)) in
                self.edges.iter().flat_map(|(pair, edge)| edge.iter().map(move |c| (pair, c)))
            {
                if best.get(from).is_some_and(|time| time <= departure) {
                    let time =
                        best.entry(pair[usize::from(pair[0] == from)].clone()).or_insert(*arrival);
                    *time = *arrival.min(time);
                }
            }
        }
        best
    }

    fn check(&self, state: &State, source: &Name, target: &Name, [from, by]: [i64; 2]) {
        let ask = |kind, depart_from, arrive_by| {
            let window = Window { depart_from, arrive_by };
            state.answer(
                &Question { kind, source: source.to_string(), target: target.to_string(), window },
                &mut 0,
                || true,
            )
        };
        let earliest = ask(QuestionKind::EarliestArrival { with_journey: false }, Some(from), None);
        if let Some(unknown) =
            [source, target].into_iter().find(|&name| !self.vertices.contains(name))
        {
            return assert_eq!(earliest, Err(AskError::UnknownVertex(unknown.to_string())));
        }
        let arrival = |from| self.earliest_arrivals(source, from).get(target).copied();
        assert_eq!(earliest, Ok(Answer::Arrival(arrival(from), Vec::new())));
        let in_time = |from| arrival(from).is_some_and(|arrival| arrival <= by);
        assert_eq!(
            ask(QuestionKind::Reachable, Some(from), Some(by)),
            Ok(Answer::Reachable(in_time(from)))
        );
        let latest = (-20..=by).rfind(|&from| in_time(from));
        assert_eq!(
            ask(QuestionKind::LatestDeparture { with_journey: false }, None, Some(by)),
            Ok(Answer::Departure(latest, Vec::new()))
        );

        let window = Window { depart_from: Some(from), arrive_by: Some(by) };
        let question = SpreadQuestion {
            seeds: vec![source.to_string()],
            direction: Direction::Forward,
            window,
            limit: None,
        };
        let found = state
            .spread(&question, || true)
            .unwrap()
            .0
            .into_iter()
            .map(|hop| (hop.target, hop.arrival));
        let expected = self
            .earliest_arrivals(source, from)
            .into_iter()
            .filter(|(v, time)| v != source && *time <= by);
        assert_eq!(found.collect::<BTreeMap<_, _>>(), expected.collect());
    }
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
    Draft { op, source: name(rng), target: name(rng), departure, arrival, directed: rng.bool() }
}

fn apply(state: &mut State, draft: &Draft) {
    state.apply(&draft.clone().validate(0).unwrap());
}

#[test]
fn answers_and_checkpoints_agree_with_the_model_however_sweeps_and_captures_interleave() {
    let mut checkpoints = 0;
    for seed in 0..60 {
        let (mut rng, mut state, mut model) =
            (fastrand::Rng::with_seed(seed), State::default(), Model::default());
        let mut captured = None;
        for step in 0..400 {
            let (now, before, revision) = (step / 6, model.clone(), state.revision());
            let draft = random_draft(&mut rng, now, &Op::ALL);
            // An event twice in a row is the same as once.
            (0..rng.u8(1..3)).for_each(|_| apply(&mut state, &draft));
            model.apply(&draft);
            assert!(
                state.revision() > revision
                    || (&model.vertices, &model.edges) == (&before.vertices, &before.edges)
            );
            state.sweep(rng.usize(..=seed as usize % 4 * 3));
            let from = now - rng.i64(0..12);
            model.check(&state, &name(&mut rng), &name(&mut rng), [from, from + rng.i64(0..20)]);

            if captured.is_none() {
                state.begin_checkpoint(&Settings::new());
                captured = Some(model.clone());
            } else if let Some(checkpoint) = state.continue_checkpoint(rng.usize(..2)) {
                assert_eq!(
                    restore(&checkpoint.bytes, &Settings::new()).map(Model::of).ok(),
                    captured.take(),
                    "seed {seed}"
                );
                checkpoints += 1;
            }
        }
        assert_eq!(Model::of(state), model, "seed {seed}");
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
                &[Op::Link, Op::Retract, Op::Cut, Op::AddVertex, Op::Expire],
            );
            model.apply(&draft);
            partitions[crc32fast::hash(record::key(&draft).as_bytes()) as usize % 4].push(draft);
        }
        // Around an expiry, the order may decide whether an edge with no contacts is still known.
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
            let mut shuffled = Model::of(state);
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
    let mut state = State::default();
    for t in 0..100_000 {
        let [source, target] = [t, t - 1 - t % 3].map(|v| compact_str::format_compact!("v{v}"));
        apply(&mut state, &Draft { source, target, departure: Some(t), ..Draft::default() });
        apply(&mut state, &Draft { op: Op::Expire, departure: Some(t - 100), ..Draft::default() });
        state.sweep(8);
        assert!(
            state.size().total() < 1000 && state.names.index_limit() < 300,
            "{t}: {:?}",
            state.size()
        );
    }
}

#[test]
fn questions_that_make_no_sense_are_refused() {
    let mut state = State::default();
    apply(
        &mut state,
        &Draft { source: "a".into(), target: "b".into(), departure: Some(1), ..Draft::default() },
    );
    let ask = |kind, target: &str, depart_from, arrive_by| {
        let question = Question {
            kind,
            source: "a".into(),
            target: target.into(),
            window: Window { depart_from, arrive_by },
        };
        state.answer(&question, &mut 0, || true).unwrap_err().to_string()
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
