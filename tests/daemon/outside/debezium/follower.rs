//! Daemons that follow a table with the flags that `inspect` has suggested, and their oracle.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::postgres::Postgres;
use crate::support::{Daemon, Group, Scratch, Topic, earliest, run, settle};

/// Departure, arrival, source and target.
type Contact = (i64, i64, u32, u32);

pub struct Follower {
    pub table: &'static str,
    pub topic: Topic,
    /// The members of the group, or the daemon that is alone.
    pub daemons: Vec<Daemon>,
    suggested: String,
    group: Option<Group>,
    folder: Scratch,
}

pub fn inspect(topic: &Topic, is_for_group: bool) -> String {
    run(&format!("inspect {} {}", topic.flags, if is_for_group { "--graph t0" } else { "" }), "")
        .ok()
}

impl Follower {
    pub fn new(topic: Topic, table: &'static str, is_group: bool) -> Self {
        let shown = inspect(&topic, is_group);
        let suggested = shown.split_once("Suggested flags:\n").expect(&shown).1.trim().to_owned();
        let group = is_group.then(|| Group::new(&topic));
        let mut follower =
            Self { table, topic, daemons: Vec::new(), suggested, group, folder: Scratch::new() };
        follower.restart();
        follower
    }

    /// Kills the daemon, or the older of the two members, and starts another.
    pub fn restart(&mut self) {
        self.daemons.truncate(usize::from(self.group.is_some()));
        let Self { topic, suggested, folder, .. } = self;
        match &self.group {
            Some(group) => {
                while self.daemons.len() < 2 {
                    self.daemons.insert(0, group.member(suggested));
                }
            }
            None => self.daemons.push(Daemon::start(&format!(
                "{} {suggested} --checkpoint-interval 200ms --data-dir {}",
                topic.flags,
                folder.path("data")
            ))),
        }
    }

    /// Compares each graph with the table, once Kafka has all of the table's changes.
    pub fn check(&self, postgres: &Postgres) {
        match self.group {
            Some(_) => _ = settle(&Vec::from_iter(&self.daemons), ""),
            None => _ = self.daemons[0].logged("ready"),
        }
        let graphs = self.graphs(postgres);
        assert!(!graphs.is_empty());
        for (daemon, (graph, contacts)) in self.daemons.iter().cycle().zip(&graphs) {
            let about = format!("{} {graph} {}", self.topic.name, self.suggested);
            let vertices: BTreeSet<_> = contacts.iter().flat_map(|&(.., u, v)| [u, v]).collect();
            let (questions, answers) = questions_and_answers(contacts, &vertices);
            let given = daemon.insist(&format!("query batch - --fresh {graph}"), &questions).ok();
            assert_eq!(given.lines().count(), answers.lines().count(), "{about}");
            for ((given, answer), question) in
                given.lines().zip(answers.lines()).zip(questions.lines())
            {
                assert_eq!(given, answer, "{question} in {about}");
            }
            let status = daemon.insist(&format!("status --json {graph}"), "").ok();
            let status: serde_json::Value = serde_json::from_str(&status).unwrap();
            assert_eq!(
                ["vertices", "contacts", "rejected_events"].map(|name| status[name].as_u64()),
                [vertices.len(), contacts.len(), 0].map(|count| Some(count as u64)),
                "{about}"
            );
        }
    }

    /// The table's contacts, by the flag that names their graph.
    fn graphs(&self, postgres: &Postgres) -> BTreeMap<String, BTreeSet<Contact>> {
        let per_second = if self.suggested.contains("--time-unit us") { 1_000_000 } else { 1000 };
        let rows = postgres.run(&format!(
            "select tenant, payer, payee, (extract(epoch from paid_at) * {per_second})::bigint from {}",
            self.table
        ));
        let mut graphs = BTreeMap::<_, BTreeSet<_>>::new();
        for row in rows.lines() {
            let [tenant, payer, payee, time] = Vec::from_iter(row.split('|'))[..] else {
                panic!("{row}")
            };
            let graph = self.group.as_ref().map(|_| format!("--graph {tenant}"));
            let time = time.parse().unwrap();
            let contact = (time, time, payer.parse().unwrap(), payee.parse().unwrap());
            graphs.entry(graph.unwrap_or_default()).or_default().insert(contact);
        }
        graphs
    }
}

/// For each contact: its own hop, and journeys from and to a random vertex around its time.
fn questions_and_answers(
    contacts: &BTreeSet<Contact>,
    vertices: &BTreeSet<u32>,
) -> (String, String) {
    let (mut questions, mut answers) = (String::new(), String::new());
    let mut rng = fastrand::Rng::with_seed(0);
    let mirrored: Vec<_> =
        contacts.iter().rev().map(|&(time, _, u, v)| (-time, -time, v, u)).collect();
    let text = |time: Option<i64>| time.map_or("none".to_owned(), |time| time.to_string());
    for &(time, _, u, v) in contacts {
        let w = *rng.choice(vertices).unwrap();
        writeln!(questions, "reach {u} {v} {time} {time}\nea {u} {w} {time}\nld {w} {v} {time}")
            .unwrap();
        let arrival = earliest(contacts.iter().copied(), u, w, time);
        let departure = earliest(mirrored.iter().copied(), v, w, -time).map(|time| -time);
        writeln!(answers, "true\n{}\n{}", text(arrival), text(departure)).unwrap();
    }
    (questions, answers)
}
