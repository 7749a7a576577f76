use std::collections::BTreeMap;
use std::io;

use super::disk::Disk;
use super::format::RestoreError;
use super::*;
use crate::engine::Time;
use crate::event::file::{Format, TextRows};
use crate::event::{Draft, Event, Mapper, Mapping, Op};
use crate::state::tests::Content;
use crate::state::{Offsets, State, Unit};

/// Written by the first release from `every-op.jsonl`. Every later release must open it.
const VERSION_1: &[u8] = include_bytes!("../../../tests/fixtures/checkpoint-v1");
const ITS_EVENTS: &[u8] = include_bytes!("../../../tests/fixtures/every-op.jsonl");

/// Holds what `every_section` applies. Every later release must open it.
const VERSION_2: &[u8] = include_bytes!("../../../tests/fixtures/checkpoint-v2");

/// A state with something in every section of version 2, and a vertex that is gone.
fn every_section() -> State {
    let (mut state, last) = (State::default(), i64::MAX - 1);
    for (op, source, target, departure, arrival, until) in [
        (Op::Contact, "gone", "a", Some(1), None, None),
        (Op::Contact, "a", "b", Some(-5), Some(9), None),
        (Op::Contact, "b", "c", Some(2), None, None),
        (Op::Contact, "c", "a", Some(last), Some(last), None),
        (Op::Contact, "c", "leaf", Some(3), None, None),
        (Op::Contact, "leaf", "far", Some(4), Some(6), None),
        (Op::Interval, "a", "b", Some(i64::MIN + 1), Some(0), Some(last)),
        (Op::Interval, "x", "y", Some(5), None, Some(5)),
        (Op::Interval, "x", "y", Some(7), None, None),
        (Op::Up, "y", "x", Some(-20), None, None),
        (Op::Up, "y", "x", Some(8), Some(10), None),
        (Op::Down, "y", "x", Some(8), None, None),
        (Op::Down, "y", "x", Some(9), None, None),
        (Op::Up, "y", "x", Some(9), None, None),
        (Op::Link, "far", "planned", None, None, None),
        (Op::Contact, "p", "q", Some(30), None, None),
        (Op::Retract, "p", "q", Some(30), None, None),
        (Op::Contact, "self", "self", Some(40), None, None),
        (Op::AddVertex, "alone", "", None, None, None),
        (Op::RemoveVertex, "gone", "", None, None, None),
        (Op::Expire, "", "", Some(-10), None, None),
    ] {
        let (source, target) = (source.into(), target.into());
        let draft = Draft { op, source, target, departure, arrival, until, directed: true };
        state.apply(&draft.validate(1).unwrap());
    }
    state
}

#[test]
fn a_version_2_file_opens_whole_and_expires_as_its_state_would_have() {
    for horizon in [-10, 8, 35, 50] {
        let [restored, replayed] =
            [restore(VERSION_2, &Settings::new()).unwrap().take(""), every_section()].map(
                |mut state| {
                    state.apply(&Event::Expire(Time(horizon)));
                    Content::of(state)
                },
            );
        assert_eq!(restored, replayed);
    }
}

fn its_settings() -> Settings {
    [("directed", "false"), ("latency", "1"), ("time-unit", "ms")]
        .map(|(flag, value)| (flag.into(), value.into()))
        .into()
}

#[test]
fn a_version_1_file_opens_whole() {
    let (mut rows, mut replayed) =
        (TextRows::new(ITS_EVENTS, &Format::default(), false), State::default());
    let mut mapper = Mapper::for_file(Mapping { latency: 1, ..Mapping::default() });
    while let Some((_, change)) = rows.next(&mut mapper).unwrap() {
        replayed.change(&change);
    }
    let mut restored = restore(VERSION_1, &its_settings()).unwrap();
    assert_eq!(restored.bookmark.offsets.get(0), Some(ITS_EVENTS.len() as i64));
    assert_eq!(restored.bookmark.witnesses[&0].checksum, crc32fast::hash(ITS_EVENTS));
    assert_eq!(
        (restored.rejected_events, restored.history_gap, restored.latest_horizon()),
        (1, false, Some(-10))
    );
    let mut written_back = restore(&restored.checkpoint(&its_settings()), &its_settings()).unwrap();
    assert_eq!(written_back.bookmark, restored.bookmark);
    let [restored, written_back, replayed] =
        [restored.take(""), written_back.take(""), replayed].map(Content::of);
    assert_eq!((&restored, &written_back), (&replayed, &replayed));
}

#[test]
fn every_truncation_and_every_flipped_bit_is_damage() {
    let is_damaged =
        |file: &[u8]| matches!(restore(file, &its_settings()), Err(RestoreError::Damaged(_)));
    for at in 0..VERSION_1.len() {
        assert!(is_damaged(&VERSION_1[..at]));
        for bit in 0..8 {
            let mut file = VERSION_1.to_vec();
            file[at] ^= 1 << bit;
            assert!(is_damaged(&file));
        }
    }
}

#[test]
fn a_newer_format_and_other_settings_are_refused_by_name() {
    let mut newer = VERSION_1[..VERSION_1.len() - 4].to_vec();
    newer[12] = 3;
    newer.extend(crc32fast::hash(&newer).to_le_bytes());
    assert_eq!(restore(&newer, &its_settings()).err(), Some(RestoreError::Newer(3)));
    let mut longer = [&VERSION_2[..VERSION_2.len() - 4], &[99], &[0; 8]].concat();
    longer.extend(crc32fast::hash(&longer).to_le_bytes());
    assert_eq!(restore(&longer, &Settings::new()).err(), Some(RestoreError::UnknownSection(99)));

    let refusal = |flag: &str, value: &str| {
        let settings = its_settings().into_iter().chain([(flag.into(), value.into())]).collect();
        restore(VERSION_1, &settings).unwrap_err().to_string()
    };
    assert!(
        refusal("time-unit", "s")
            .contains(r#"with --time-unit "ms", and this run has --time-unit "s""#)
    );
    assert!(refusal("topic", "t").contains(r#"with no --topic, and this run has --topic "t""#));
}

#[test]
fn random_and_mutated_checkpoints_never_panic() {
    let state = restore(VERSION_1, &its_settings()).unwrap();
    let mut named = Unit::default();
    *Unit::edit(&mut &mut named, "g") = every_section();
    named.leave_horizon("h", Time(5));
    let files = [state, restore(VERSION_2, &Settings::new()).unwrap(), named]
        .map(|state| state.checkpoint(&Settings::new()));
    let [mut as_1, as_2, with_links, with_names] =
        [&files[0], &files[0], &files[1], &files[2]].map(|file| file[..file.len() - 4].to_vec());
    // The fixture's own header has settings, which the fuzz target would refuse.
    let body = |file: &[u8]| 16 + 2 + usize::from(file[16] & 0x7f) + (usize::from(file[17]) << 7);
    let header = body(&as_1);
    as_1.splice(header.., VERSION_1[body(VERSION_1)..VERSION_1.len() - 4].iter().copied());
    as_1[12] = 1;
    assert!(
        restore(&[&as_1[..], &crc32fast::hash(&as_1).to_le_bytes()].concat(), &Settings::new())
            .is_ok()
    );
    crate::fuzz::mutate(&[as_1, as_2, with_links, with_names], crate::fuzz::checkpoint);
}

/// A disk that fails from its n-th change on, tearing the write that it fails in.
#[derive(Clone, Default)]
struct FailingDisk {
    files: BTreeMap<String, Vec<u8>>,
    /// The folder at its last sync, and the changes since, of which a crash keeps any.
    durable: BTreeMap<String, Vec<u8>>,
    unsynced: Vec<Vec<(String, Option<Vec<u8>>)>>,
    changes_left: Option<usize>,
}

impl FailingDisk {
    fn tick(&mut self) -> io::Result<()> {
        self.changes_left = self
            .changes_left
            .map(|left| left.checked_sub(1).ok_or(io::ErrorKind::StorageFull))
            .transpose()?;
        Ok(())
    }

    fn change(&mut self, change: Vec<(String, Option<Vec<u8>>)>) {
        Self::apply(&mut self.files, &change);
        self.unsynced.push(change);
    }

    fn apply(files: &mut BTreeMap<String, Vec<u8>>, change: &[(String, Option<Vec<u8>>)]) {
        for (name, content) in change.iter().cloned() {
            files.remove(&name);
            files.extend(content.map(|content| (name, content)));
        }
    }

    fn after_each_crash(&self) -> impl Iterator<Item = Self> {
        (0..1 << self.unsynced.len()).map(|kept| {
            let mut files = self.durable.clone();
            self.unsynced
                .iter()
                .enumerate()
                .filter(|(i, _)| kept >> i & 1 == 1)
                .for_each(|(_, change)| Self::apply(&mut files, change));
            Self { durable: files.clone(), files, ..Self::default() }
        })
    }
}

impl Disk for FailingDisk {
    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.files.keys().cloned().collect())
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        Ok(self.files[name].clone())
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.change(vec![(name.into(), Some(bytes[..bytes.len() / 2].to_vec()))]);
        self.tick().map(|()| self.change(vec![(name.into(), Some(bytes.to_vec()))]))
    }

    fn rename(&mut self, from: &str, to: &str) -> io::Result<()> {
        self.tick().map(|()| {
            self.change(vec![(from.into(), None), (to.into(), Some(self.files[from].clone()))])
        })
    }

    fn remove(&mut self, name: &str) -> io::Result<()> {
        self.tick().map(|()| self.change(vec![(name.into(), None)]))
    }

    fn sync(&mut self) -> io::Result<()> {
        self.tick().map(|()| (self.durable, self.unsynced) = (self.files.clone(), Vec::new()))
    }
}

/// A checkpoint that can be told by its number.
fn numbered(number: u64) -> Vec<u8> {
    let mut unit = Unit::default();
    unit.rejected_events = number;
    unit.checkpoint(&Settings::new())
}

/// The number of the checkpoint that is restored, and how many were damaged.
fn load(store: &mut Local<FailingDisk>) -> (u64, u64) {
    let loaded = store.load(&Settings::new()).unwrap();
    (loaded.unit.map_or(0, |unit| unit.rejected_events), loaded.damaged)
}

#[test]
fn a_failure_or_a_crash_at_any_step_leaves_the_last_checkpoint_or_the_new_one() {
    for last in 0..4 {
        let mut outcomes = Vec::new();
        for changes in 0..6 {
            let mut store = Local(FailingDisk::default());
            (1..=last)
                .for_each(|number| store.save(numbered(number), &Offsets::default()).unwrap());
            store.0.changes_left = Some(changes);
            let is_saved = store.save(numbered(last + 1), &Offsets::default()).is_ok();
            outcomes.push(is_saved);
            for disk in store.0.after_each_crash() {
                let mut store = Local(disk);
                let (number, damaged) = load(&mut store);
                assert!(damaged == 0 && (number == last + 1 || number == last && !is_saved));
                store.save(numbered(9), &Offsets::default()).unwrap();
                assert_eq!(load(&mut store), (9, 0));
                assert!(store.0.files.len() <= 2);
            }
        }
        assert!(outcomes.contains(&true) && outcomes.contains(&false));
    }
}

#[test]
fn a_damaged_checkpoint_falls_back_and_never_pushes_out_a_good_one() {
    let mut store = Local(FailingDisk::default());
    let damage_newest = |store: &mut Local<FailingDisk>| {
        store
            .0
            .files
            .iter_mut()
            .rfind(|(name, _)| name.starts_with("checkpoint-"))
            .unwrap()
            .1
            .pop();
    };
    (1..=2).for_each(|number| store.save(numbered(number), &Offsets::default()).unwrap());
    damage_newest(&mut store);
    assert_eq!(load(&mut store), (1, 1));
    store.save(numbered(3), &Offsets::default()).unwrap();
    damage_newest(&mut store);
    assert_eq!(load(&mut store), (1, 1));
    damage_newest(&mut store);
    assert_eq!(load(&mut store), (0, 1));
}
