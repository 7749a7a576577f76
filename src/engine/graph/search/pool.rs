//! Tables by vertex that searches reuse. Each resets only the entries that it has touched, so its
//! cost does not depend on the size of the graph.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, PoisonError};

pub(super) trait Tables: Default {
    /// How many vertices it has room for.
    fn capacity(&self) -> usize;

    /// Gives it blank entries for this many. It is empty when this is called.
    fn reallocate(&mut self, vertices: usize);

    /// Makes it empty.
    fn reset(&mut self);
}

/// Idle tables: one set for each that has ever been in use at the same time as others.
#[derive(Debug, Default)]
pub(super) struct Pool<T>(Mutex<Vec<T>>);

/// Tables that go back to their pool.
pub(super) struct Borrowed<'a, T: Tables> {
    pool: &'a Pool<T>,
    tables: T,
}

impl<T: Tables> Pool<T> {
    /// Empty tables for the vertices below this index.
    pub fn borrow(&self, index_limit: usize) -> Borrowed<'_, T> {
        let idle = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut tables = idle.unwrap_or_default();
        if tables.capacity() < index_limit {
            // New zeroes cost nothing until they are touched.
            tables.reallocate(index_limit + index_limit / 4);
        }
        Borrowed { pool: self, tables }
    }
}

impl<T: Tables> Deref for Borrowed<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.tables
    }
}

impl<T: Tables> DerefMut for Borrowed<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.tables
    }
}

impl<T: Tables> Drop for Borrowed<'_, T> {
    fn drop(&mut self) {
        self.tables.reset();
        let tables = std::mem::take(&mut self.tables);
        self.pool.0.lock().unwrap_or_else(PoisonError::into_inner).push(tables);
    }
}
