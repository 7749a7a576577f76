//! Other people's text on its way to a terminal, where it must neither break a line nor steer.

use std::fmt::Write;

use serde::Serialize;

/// Control characters, Unicode's own line breaks, and what overrides the direction of writing.
pub fn steers(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A name as it is, or in quotes and with escapes if it has to be.
pub fn plain(name: &str) -> String {
    if name.contains(steers) { format!("{name:?}") } else { name.to_owned() }
}

/// One line of JSON. The standard requires escapes only below U+0020, so this adds the rest.
pub fn json(value: &impl Serialize) -> String {
    let raw = serde_json::to_string(value).expect("every key is a string or a number");
    let mut line = String::with_capacity(raw.len());
    for c in raw.chars() {
        match steers(c) {
            true => _ = write!(line, "\\u{:04x}", u32::from(c)),
            false => line.push(c),
        }
    }
    line
}
