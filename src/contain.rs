//! Panics in other crates' decoders, which mean bad input and no broken invariant of ours.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_EXPECTED: Cell<bool> = const { Cell::new(false) };
}

/// `None` if `decode` panics. What it has touched must then be thrown away.
pub fn contain<T>(decode: impl FnOnce() -> T) -> Option<T> {
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !is_contained() {
                report(panic);
            }
        }));
    });
    let before = IS_EXPECTED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_EXPECTED.set(before);
    result.ok()
}

/// For a panic hook: whether this panic will be caught.
pub fn is_contained() -> bool {
    IS_EXPECTED.get()
}
