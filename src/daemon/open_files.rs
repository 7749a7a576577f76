//! The limit on open files. Each connection takes one, and without any left not even `/healthz`
//! answers.

use tracing::warn;

/// Enough for a member's Kafka clients in a large cluster, and a few thousand callers.
const ADVISABLE: u64 = 4096;

/// Raises the soft limit to the hard one, and warns if that is still low.
pub(super) fn raise_limit() {
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(ADVISABLE..) => {}
        Ok(limit) => warn!(
            "the process may have only {limit} files open, and each connection takes one; raise \
             the hard limit, `ulimit -Hn`, to {ADVISABLE} or more"
        ),
        Err(error) => warn!("cannot raise the limit on open files: {error}"),
    }
}
