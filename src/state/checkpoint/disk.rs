//! The few things that checkpoints ask of a disk, so that tests can supply one that fails.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

/// One folder of files.
pub trait Disk {
    fn list(&self) -> io::Result<Vec<String>>;
    fn read(&self, name: &str) -> io::Result<Vec<u8>>;
    /// Creates or replaces a file. It is durable once this has returned, though its name is not.
    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()>;
    /// Atomic, also across a crash.
    fn rename(&mut self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&mut self, name: &str) -> io::Result<()>;
    /// Makes the names in the folder durable.
    fn sync(&mut self) -> io::Result<()>;
}

/// A real folder, which no other daemon can open while this exists.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// A file of this name asks the daemon to clear its history gap.
    const CLEAR_GAP: &str = "clear-gap";
    const LOCK: &str = "lock";

    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let lock = fs::create_dir_all(path).and_then(|()| File::create(path.join(Self::LOCK)));
        let lock = lock.with_context(|| format!("cannot write to the data folder {path:?}"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock }),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another daemon is using the data folder {path:?}; give each its own --data-dir"
                )
            }
            Err(TryLockError::Error(error)) => {
                Err(error).context(format!("cannot lock the data folder {path:?}"))
            }
        }
    }

    /// Leaves a request for the daemon that uses this folder, now or next.
    pub fn request_clear_gap(path: &Path) -> anyhow::Result<()> {
        anyhow::ensure!(path.join(Self::LOCK).exists(), "{path:?} is not a daemon's --data-dir");
        fs::write(path.join(Self::CLEAR_GAP), "")
            .with_context(|| format!("cannot write to {path:?}"))
    }

    /// Whether there was such a request. It counts once.
    pub fn take_clear_gap(path: &Path) -> bool {
        fs::remove_file(path.join(Self::CLEAR_GAP)).is_ok()
    }
}

impl Disk for Folder {
    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        fs::read(self.path.join(name))
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let mut file = File::create(self.path.join(name))?;
        file.write_all(bytes)?;
        file.sync_all()
    }

    fn rename(&mut self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&mut self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&mut self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()
    }
}
