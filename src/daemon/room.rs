//! The size limit, which all units of a daemon share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// One unit's part of it. A clone is another unit's, and starts empty.
pub(super) struct Room {
    limit: u64,
    taken: Arc<AtomicU64>,
    own: u64,
}

impl Room {
    pub fn new(limit: u64) -> Self {
        Self { limit, taken: Arc::default(), own: 0 }
    }

    /// Notes how much this unit holds now, and returns how much the others leave to it.
    pub fn take(&mut self, own: u64) -> u64 {
        let before = std::mem::replace(&mut self.own, own);
        let others = self.taken.fetch_add(own.wrapping_sub(before), Ordering::Relaxed) - before;
        self.limit.saturating_sub(others)
    }
}

impl Clone for Room {
    fn clone(&self) -> Self {
        Self { limit: self.limit, taken: Arc::clone(&self.taken), own: 0 }
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        self.take(0);
    }
}
