//! `--avoid`, `--hop-limit`, `--min-wait` and `--max-wait`, on every way to ask.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use serde_json::Value;
use timereach::proto::{self, query};
use tonic::Code;

use crate::support::{Daemon, Scratch, append, run};

/// H is an exchange.
const PAYMENTS: &str = "from,to,time,amount,directed\nA,H,10,500,true\nH,C,12,1,true\n\
    A,B,11,500,true\nB,D,20,500,true\nD,C,30,500,true\nA,C,50,500,true\n";

fn payments(flags: &str) -> (Daemon, String, Scratch) {
    let scratch = Scratch::new();
    let file = scratch.write("events", PAYMENTS);
    (Daemon::ready(&format!("--file {file} --follow {flags}")), file, scratch)
}

#[test]
fn each_rule_changes_the_answer_from_a_file_and_from_a_daemon() {
    let (daemon, file, _scratch) = payments("");
    for (query, expected) in [
        ("ea A C", "12"),
        ("ea A C --avoid H", "30"),
        ("ea A C --hop-limit 1", "50"),
        ("ea A C --max-wait 1", "50"),
        ("ea A C --max-wait 2ms", "12"),
        ("ea A C --min-wait 3", "30"),
        ("ea A C --hop-limit 0", "none"),
        ("ea A H --avoid H --avoid A", "10"),
        ("--avoid H ea A C --avoid B", "50"),
        ("ld A C --arrive-by 49 --avoid D", "10"),
        ("reach A C --arrive-by 49 --avoid H --hop-limit 2", "false"),
        (
            "spread A --avoid H --avoid B --csv",
            "source,target,departure,arrival\nA,H,10,10\nA,B,11,11\nA,C,50,50",
        ),
    ] {
        assert_eq!(daemon.ask(query), expected, "{query}");
        assert_eq!(run(&format!("query {query} --file {file}"), "").ok().trim_end(), expected);
    }
    // A batch's rules and a line's both hold.
    let (words, batch) =
        ("query batch - --avoid H", "ea A C -\nea A C - --avoid D\nspread A - 29\n");
    assert_eq!(daemon.run(words, batch).ok(), "30\n50\n3\n");
    assert_eq!(run(&format!("{words} --file {file}"), batch).ok(), "30\n50\n3\n");
    // Together these avoid more than one call may.
    let words = format!("query batch - {}", "--avoid H ".repeat(3000));
    assert_eq!(daemon.run(&words, &"ea A C -\n".repeat(8)).ok(), "30\n".repeat(8));
}

#[test]
fn an_unknown_avoided_vertex_gets_one_warning_and_a_senseless_rule_an_error() {
    let (daemon, file, _scratch) = payments("");
    let (words, batch) =
        ("query batch - --avoid h --avoid B", "ea A C - --avoid x\nea A C - --avoid x\n");
    for output in [daemon.run(words, batch), run(&format!("{words} --file {file}"), batch)] {
        let warnings = ["\"h\"", "\"x\"", "\"B\""].map(|name| output.stderr.matches(name).count());
        assert_eq!((warnings, output.ok()), ([1, 1, 0], "12\n12\n".to_owned()));
    }
    for (flags, why) in [
        ("--min-wait -1", "must not be negative"),
        ("--min-wait 2 --max-wait 1", "max_wait is less than min_wait"),
        ("--max-wait soon", "--max-wait: \"soon\" is neither"),
        ("--avoid=", "the avoided vertex is missing"),
    ] {
        daemon.run(&format!("query ea A C {flags}"), "").fails(2, why);
    }
    daemon.run("query batch -", "ea A C - --hop-limit x").fails(1, "line 1: invalid value 'x'");
}

#[tokio::test]
async fn watches_and_standing_questions_obey_rules_and_every_response_says_so() {
    let questions = Scratch::new();
    let questions = questions.write("asked", "clean ea A C - --avoid H --max-wait 1h\n");
    let (daemon, file, _scratch) =
        payments(&format!("--questions {questions} --questions-interval 20ms"));
    let request = |rules| proto::EarliestArrivalRequest {
        source: "A".into(),
        target: "C".into(),
        rules: Some(rules),
        ..Default::default()
    };
    let avoid = |count| proto::Rules { avoid: vec!["H".into(); count], ..Default::default() };
    let watch = |rules| proto::WatchRequest {
        query: Some(proto::Query { kind: Some(query::Kind::EarliestArrival(request(rules))) }),
        ..Default::default()
    };
    let mut client = daemon.client().await;
    let response = client.watch(watch(avoid(1))).await.unwrap();
    assert_eq!(response.metadata().get("timereach-features").unwrap(), "rules");
    let mut answers = response.into_inner();
    for (arrival, next) in [(30, "H,C,11,1,true\nB,C,15,1,true\n"), (15, "")] {
        let answer = answers.message().await.unwrap().unwrap().answer.unwrap().kind;
        assert!(
            matches!(answer, Some(proto::answer::Kind::EarliestArrival(it)) if it.arrival == Some(arrival))
        );
        daemon.wait_for_metric(r#"answer{question="clean""#, arrival as f64 / 1000.0);
        append(&file, next);
    }

    client.earliest_arrival(request(avoid(10_000))).await.unwrap();
    let senseless = proto::Rules { min_wait: 2, max_wait: Some(1), ..Default::default() };
    for (refusal, why) in [
        (client.earliest_arrival(request(avoid(10_001))).await.err(), "limit of 10000 avoid"),
        (client.watch(watch(avoid(1001))).await.err(), "at most 1000"),
        (client.watch(watch(senseless)).await.err(), "less than min_wait"),
    ] {
        let status = refusal.unwrap();
        assert!(
            status.code() == Code::InvalidArgument && status.message().contains(why),
            "{status}"
        );
    }
}

#[test]
fn max_wait_is_refused_where_links_are_up_for_a_while() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "op,from,to,time\nup,a,b,5\n,b,c,20\n");
    let daemon = Daemon::ready(&format!("--file {file}"));
    assert_eq!(daemon.ask("ea a c --min-wait 15 --hop-limit 2"), "20");
    daemon.run("query ea a c --max-wait 15", "").fails(1, "intervals");
    let batch = daemon.run("query batch -", "spread a - - --max-wait 1\nea a c -\n");
    assert_eq!(batch.stdout, "error\n20\n");
}

#[test]
fn a_search_under_rules_ends_at_the_limit_on_search_time() {
    let (scratch, mut rows) = (Scratch::new(), "from,to,time\nx,y,0\n".to_owned());
    (0..200_000).for_each(|time| writeln!(rows, "{},{},{time}", time % 9, time % 9 + 1).unwrap());
    let file = scratch.write("events", rows + "y,z,200000\n");
    let daemon = Daemon::ready(&format!("--file {file} --max-search-time 1ns"));
    for query in ["ea 0 9 --max-wait 50", "spread 0 --max-wait 50 --min-wait 1"] {
        daemon.run(&format!("query {query}"), "").fails(1, "--max-search-time");
    }
    assert_eq!(daemon.ask("ea x z"), "200000");
}

/// Source, target, departure and arrival.
type Hop = (u8, u8, i64, i64);

struct Rules {
    avoid: Vec<u8>,
    hop_limit: usize,
    waits: [i64; 2],
}

impl Rules {
    fn allow(&self, first: Hop, second: Hop) -> bool {
        let [least, most] = self.waits;
        first.1 == second.0
            && !self.avoid.contains(&first.1)
            && (least..=most).contains(&(second.2 - first.3))
    }

    /// The first and the last hop of every journey.
    fn journeys(&self, hops: &[Hop]) -> BTreeSet<[Hop; 2]> {
        let mut all = BTreeSet::new();
        let mut longest: BTreeSet<_> = hops.iter().map(|&hop| [hop, hop]).collect();
        for _ in 0..self.hop_limit {
            all.extend(&longest);
            let longer = longest.iter().flat_map(|&[first, last]| {
                hops.iter().filter(move |&&hop| self.allow(last, hop)).map(move |&hop| [first, hop])
            });
            longest = longer.filter(|journey| !all.contains(journey)).collect();
        }
        all
    }
}

/// The engine has its own oracle. This one covers names, the horizon, the wire and the flags.
#[test]
fn any_combination_of_rules_agrees_with_brute_force() {
    const VERTICES: u8 = 7;
    for seed in 0..12 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (is_tree, horizon) = (seed % 2 == 0, if seed % 3 == 0 { 6 } else { -1 });
        let mut rows = "op,from,to,departure,arrival\n".to_owned();
        (0..VERTICES).for_each(|v| writeln!(rows, "add_vertex,{v}\n,{v},far-{v},999,999").unwrap());
        let random_hop = |_| {
            let (u, departure) = (rng.u8(1..VERTICES), rng.i64(0..30));
            let v = if is_tree { u / 2 } else { rng.u8(..u) };
            let (u, v) = if rng.bool() { (u, v) } else { (v, u) };
            (u, v, departure, departure + rng.i64(0..3))
        };
        let mut hops: Vec<Hop> = (0..45).map(random_hop).collect();
        hops.iter().for_each(|(u, v, dep, arr)| writeln!(rows, ",{u},{v},{dep},{arr}").unwrap());
        writeln!(rows, "expire,,,{horizon}").unwrap();
        hops.retain(|hop| hop.2 >= horizon);
        let scratch = Scratch::new();
        let daemon = Daemon::ready(&format!("--file {} --directed", scratch.write("events", rows)));

        for combination in 0..16 {
            let (mut rules, mut flags) =
                (Rules { avoid: vec![], hop_limit: 99, waits: [0, 99] }, String::new());
            if combination & 1 != 0 {
                rules.avoid = vec![rng.u8(..VERTICES), rng.u8(..VERTICES)];
                rules.avoid.iter().for_each(|v| write!(flags, " --avoid {v}").unwrap());
            }
            if combination & 2 != 0 {
                rules.hop_limit = rng.usize(1..4);
                write!(flags, " --hop-limit {}", rules.hop_limit).unwrap();
            }
            if combination & 4 != 0 {
                rules.waits[0] = rng.i64(1..4);
                write!(flags, " --min-wait {}", rules.waits[0]).unwrap();
            }
            if combination & 8 != 0 {
                rules.waits[1] = rules.waits[0] + rng.i64(0..5);
                write!(flags, " --max-wait {}", rules.waits[1]).unwrap();
            }
            let (from, by, context) =
                (rng.i64(0..10), rng.i64(20..35), format!("seed {seed}:{flags}"));
            let journeys = rules.journeys(&hops);
            let (mut batch, mut expected) = (String::new(), String::new());
            let mut arrivals = BTreeMap::new();
            for u in 0..VERTICES {
                let mut counts = [0, 0];
                for v in (0..VERTICES).filter(|&v| v != u) {
                    let times = |u, v| {
                        let between = journeys
                            .iter()
                            .filter(move |[first, last]| (first.0, last.1) == (u, v));
                        between.map(|[first, last]| (first.2, last.3))
                    };
                    let arrival = times(u, v).filter(|it| it.0 >= from).map(|it| it.1).min();
                    let departure = times(u, v).filter(|it| it.1 <= by).map(|it| it.0).max();
                    let reaches = |u, v| times(u, v).any(|it| it.0 >= from && it.1 <= by);
                    let [ea, ld] = [arrival, departure]
                        .map(|it| it.map_or("none".into(), |it| it.to_string()));
                    writeln!(
                        batch,
                        "ea {u} {v} {from}\nld {u} {v} {by}\nreach {u} {v} {from} {by}"
                    )
                    .unwrap();
                    writeln!(expected, "{ea}\n{ld}\n{}", reaches(u, v)).unwrap();
                    counts =
                        [counts[0] + u8::from(reaches(u, v)), counts[1] + u8::from(reaches(v, u))];
                    arrivals.extend(arrival.map(|arrival| ((u, v), arrival)));
                }
                writeln!(batch, "spread {u} {from} {by}\nspread {u} {from} {by} --backward")
                    .unwrap();
                writeln!(expected, "{}\n{}", counts[0], counts[1]).unwrap();
            }
            assert_eq!(
                daemon.run(&format!("query batch -{flags}"), &batch).ok(),
                expected,
                "{context}"
            );

            let Some((&(u, v), &arrival)) = arrivals.iter().max_by_key(|(_, arrival)| **arrival)
            else {
                continue;
            };
            let query = format!("query ea {u} {v} --depart-from {from} --journey --json{flags}");
            let answer: Value = serde_json::from_str(&daemon.run(&query, "").ok()).unwrap();
            let read = |hop: &Value| {
                let [u, v] =
                    ["source", "target"].map(|end| hop[end].as_str().unwrap().parse().unwrap());
                (u, v, hop["departure"].as_i64().unwrap(), hop["arrival"].as_i64().unwrap())
            };
            let journey: Vec<Hop> =
                answer["journey"].as_array().unwrap().iter().map(read).collect();
            let (first, last) = (journey[0], journey[journey.len() - 1]);
            assert!(
                (first.0, last.1, last.3) == (u, v, arrival)
                    && first.2 >= from
                    && journey.len() <= rules.hop_limit
                    && journey.iter().all(|hop| hops.contains(hop))
                    && journey.array_windows().all(|&[a, b]| rules.allow(a, b)),
                "{context}: {journey:?}"
            );
        }
    }
}
