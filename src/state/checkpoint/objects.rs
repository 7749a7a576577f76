//! The checkpoints of one partition, in an object store.
//!
//! They are named by their offsets, so the newest is the one that holds the most, whoever wrote it
//! and whenever. A member that has been replaced may still write one: that is a prefix of the same
//! log, and does no harm.
//!
//! Invariant: a writer removes only what is older than its own checkpoint and the one before that.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::store::{KEPT, restore_or_pass};
use super::{Bucket, Loaded, Settings, Store, StoreAway};
use crate::state::Offsets;

/// The last damaged object is kept under this name, for whoever wants to know why.
const DAMAGED: &str = "damaged";

#[derive(Clone)]
pub struct Objects {
    bucket: Bucket,
    partition: i32,
    /// The last that was restored or written.
    own: Arc<Mutex<Key>>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    /// Rises when the offsets fall, as they do under `--allow-gap` when a topic is created anew.
    era: u32,
    offset: i64,
}

impl Objects {
    pub fn new(bucket: Bucket, partition: i32) -> Self {
        Self { bucket, partition, own: Arc::default() }
    }

    /// Whether another member has stored more than a state at this offset holds.
    pub fn has_more_than(&self, offset: i64) -> Result<bool, StoreAway> {
        let (newest, own) = (self.keys()?.pop(), *self.own.lock());
        Ok(newest > Some(own.max(Key { offset, ..own })))
    }

    /// Oldest first.
    fn keys(&self) -> Result<Vec<Key>, StoreAway> {
        let key = |name: &String| {
            let (era, offset) = name.strip_prefix("checkpoint-")?.split_once('-')?;
            let key = Key { era: era.parse().ok()?, offset: offset.parse().ok()? };
            self.path(key).ends_with(name).then_some(key)
        };
        self.bucket.check_presence()?;
        let names = self.bucket.list(&self.partition.to_string())?;
        let mut keys: Vec<_> = names.iter().filter_map(key).collect();
        keys.sort_unstable();
        Ok(keys)
    }

    fn path(&self, Key { era, offset }: Key) -> String {
        format!("{}/checkpoint-{era:04}-{offset:020}", self.partition)
    }

    fn put(&self, bytes: Vec<u8>, offset: i64) -> Result<(), StoreAway> {
        let (keys, own) = (self.keys()?, *self.own.lock());
        let key = Key { era: own.era.saturating_add((offset < own.offset).into()), offset };
        self.bucket.put(&self.path(key), bytes.into())?;
        *self.own.lock() = key;
        let mut unneeded = keys.into_iter().rev().filter(|&old| old < key).skip(KEPT - 1);
        unneeded.try_for_each(|old| self.bucket.remove(&self.path(old)))
    }
}

impl Store for Objects {
    fn load(&mut self, settings: &Settings) -> anyhow::Result<Loaded> {
        let (mut keys, mut damaged) = (self.keys()?, 0);
        while let Some(key) = keys.pop() {
            let path = self.path(key);
            let Some(file) = self.bucket.get(&path)? else {
                // Whoever removed it has written newer ones.
                keys = self.keys()?;
                if keys.contains(&key) {
                    anyhow::bail!("the checkpoint store lists {path}, and does not hand it out");
                }
                continue;
            };
            if let unit @ Some(_) = restore_or_pass(&path, &file, settings)? {
                *self.own.lock() = key;
                return Ok(Loaded { unit, damaged });
            }
            self.bucket.put(&format!("{}/{DAMAGED}", self.partition), file)?;
            self.bucket.remove(&path)?;
            damaged += 1;
        }
        Ok(Loaded { unit: None, damaged })
    }

    fn save(&mut self, bytes: Vec<u8>, offsets: &Offsets) -> io::Result<()> {
        self.put(bytes, offsets.get(self.partition).unwrap_or(0)).map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::state::Unit;

    fn save(store: &mut Objects, offset: i64) -> io::Result<()> {
        let mut unit = Unit::default();
        unit.bookmark.offsets.set(3, offset);
        store.save(unit.checkpoint(&Settings::new()), &unit.bookmark.offsets)
    }

    fn load(store: &mut Objects) -> (Option<i64>, u64) {
        let Loaded { unit, damaged } = store.load(&Settings::new()).unwrap();
        (unit.and_then(|unit| unit.bookmark.offsets.get(3)), damaged)
    }

    #[test]
    fn the_longest_whole_prefix_is_restored_whoever_writes_when() {
        let folder = tempfile::tempdir().unwrap();
        let bucket =
            Bucket::open(&format!("file://{}", folder.path().display()), "t", "g").unwrap();
        let pin = |present| bucket.pin(&Settings::new(), present).unwrap();
        assert_eq!([pin(4), pin(9)], [4, 4]);
        let member = || Objects::new(bucket.clone(), 3);
        let offsets = || Vec::from_iter(member().keys().unwrap().iter().map(|key| key.offset));
        let (mut old, mut new) = (member(), member());
        assert_eq!(load(&mut old), (None, 0));
        save(&mut old, 5).unwrap();
        assert_eq!(load(&mut new), (Some(5), 0));
        [20, 100].into_iter().for_each(|offset| save(&mut new, offset).unwrap());
        save(&mut old, 7).unwrap();
        assert_eq!((offsets(), load(&mut member())), (vec![7, 20, 100], (Some(100), 0)));
        assert_eq!([7, 100].map(|offset| old.has_more_than(offset).unwrap()), [true, false]);
        save(&mut new, 110).unwrap();
        assert_eq!(offsets(), [100, 110]);

        let group = folder.path().join("t/g");
        fs::write(group.join(new.path(Key { era: 0, offset: 110 })), "torn").unwrap();
        assert_eq!(load(&mut new), (Some(100), 1));
        assert_eq!(fs::read(group.join("3/damaged")).unwrap(), b"torn");

        // The topic is created anew.
        [2, 3].into_iter().for_each(|offset| save(&mut new, offset).unwrap());
        save(&mut old, 500).unwrap();
        assert_eq!(load(&mut member()), (Some(3), 0));

        fs::rename(&group, folder.path().join("elsewhere")).unwrap();
        assert!(member().load(&Settings::new()).err().unwrap().is::<StoreAway>());
        assert!(save(&mut new, 4).is_err() && !group.exists());
    }
}
