//! Lets readers in while a long change of shape is under way.
//!
//! Closing a long line into a ring moves millions of contacts. Such work is written as plain loops
//! over a [`Lease`], and says where it may be interrupted. It changes no answer, and at each of
//! those points every contact can be found by a search that relies on no index.

use std::ops::{Deref, DerefMut};

/// Reading this many vertices or contacts takes about a millisecond.
const LONG_READ: usize = if cfg!(test) { 4 } else { 16_384 };

/// The sole right to change something that others may want to read. A plain `&mut` is one that
/// never lets them.
pub(crate) trait Lease: DerefMut {
    /// Lets waiting readers go first, if they have been kept out for long.
    fn pause(&mut self) {}

    /// Lets readers in until the next change.
    fn share(&mut self) {}

    /// Shares if about this many vertices or contacts are about to be read.
    fn share_for(&mut self, work: usize) {
        if work > LONG_READ {
            self.share();
        }
    }
}

impl<T> Lease for &mut T {}

/// A lease on one field of what another lease is on.
pub(crate) struct Part<'a, L: Lease, T> {
    pub whole: &'a mut L,
    pub get: fn(&L::Target) -> &T,
    pub get_mut: fn(&mut L::Target) -> &mut T,
}

impl<L: Lease, T> Deref for Part<'_, L, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        (self.get)(self.whole)
    }
}

impl<L: Lease, T> DerefMut for Part<'_, L, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        (self.get_mut)(self.whole)
    }
}

impl<L: Lease, T> Lease for Part<'_, L, T> {
    fn pause(&mut self) {
        self.whole.pause();
    }

    fn share(&mut self) {
        self.whole.share();
    }
}
