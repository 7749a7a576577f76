//! Random events on a graph with cycles, and a naive oracle for them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::Daemon;

const VERTICES: u32 = 40;

pub struct Scenario {
    rng: fastrand::Rng,
    /// Departure, arrival, source, target.
    contacts: BTreeSet<(i64, i64, u32, u32)>,
    known: BTreeSet<u32>,
}

impl Scenario {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: fastrand::Rng::with_seed(seed),
            contacts: BTreeSet::new(),
            known: BTreeSet::new(),
        }
    }

    /// The next events, as JSON Lines.
    pub fn events(&mut self, count: usize) -> String {
        let mut lines = String::new();
        for _ in 0..count {
            let (u, departure) = (self.rng.u32(..VERTICES - 3), self.rng.i64(-1000..1000));
            let near = if u % 5 == 0 { u + self.rng.u32(1..4) } else { u + 1 };
            let (u, v) = if self.rng.bool() { (u, near) } else { (near, u) };
            let new = (departure, departure + self.rng.i64(0..30), u, v);
            let (op, contact) = match (self.rng.u8(..100), self.rng.choice(&self.contacts).copied())
            {
                (0, _) => ("cut", new),
                (1..20, Some(old)) => ("retract", old),
                _ => ("contact", new),
            };
            let (departure, arrival, u, v) = contact;
            match op {
                "cut" => self.contacts.retain(|c| (c.2, c.3) != (u, v) && (c.2, c.3) != (v, u)),
                "retract" => _ = self.contacts.remove(&contact),
                _ => _ = (self.contacts.insert(contact), self.known.extend([u, v])),
            }
            let fields =
                format!(r#""source":{u},"target":{v},"departure":{departure},"arrival":{arrival}"#);
            writeln!(lines, r#"{{"op":"{op}",{fields},"directed":true}}"#).unwrap();
        }
        lines
    }

    /// Asks the daemon, once it has read its whole log, and compares.
    #[track_caller]
    pub fn check(&mut self, daemon: &Daemon) {
        let (mut queries, mut answers) = (String::new(), String::new());
        let text = |time: Option<i64>| time.map_or("none".to_owned(), |time| time.to_string());
        for _ in 0..40 {
            let [u, v] = [(); 2].map(|()| *self.rng.choice(&self.known).unwrap());
            let from = self.rng.i64(-1100..500);
            let by = from + self.rng.i64(0..1500);
            let arrival = earliest(self.contacts.iter().copied(), u, v, from);
            let mirrored = self
                .contacts
                .iter()
                .rev()
                .map(|&(departure, arrival, u, v)| (-arrival, -departure, v, u));
            let departure = earliest(mirrored, v, u, -by).map(|time| -time);
            writeln!(queries, "ea {u} {v} {from}\nld {u} {v} {by}\nreach {u} {v} {from} {by}")
                .unwrap();
            writeln!(
                answers,
                "{}\n{}\n{}",
                text(arrival),
                text(departure),
                arrival.is_some_and(|time| time <= by)
            )
            .unwrap();
        }
        assert_eq!(daemon.run("query batch - --fresh", &queries).ok(), answers);
        let status = daemon.status();
        assert_eq!(
            (status["contacts"].as_u64(), status["lag"].as_u64()),
            (Some(self.contacts.len() as u64), Some(0))
        );
    }
}

pub fn earliest(
    contacts: impl Iterator<Item = (i64, i64, u32, u32)> + Clone,
    from: u32,
    to: u32,
    time: i64,
) -> Option<i64> {
    let mut best = BTreeMap::from([(from, time)]);
    loop {
        let before = best.clone();
        for (departure, arrival, u, v) in contacts.clone() {
            if best.get(&u).is_some_and(|&time| time <= departure) {
                best.entry(v).and_modify(|time| *time = arrival.min(*time)).or_insert(arrival);
            }
        }
        if best == before {
            return best.get(&to).copied();
        }
    }
}
