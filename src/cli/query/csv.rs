//! Cells of CSV, as RFC 4180 has them, that a spreadsheet leaves alone.

use crate::cli::text::steers;

/// A cell for other people's text. An apostrophe in front keeps it from being run as a formula, or
/// changed as a number or a date. Text that starts with one gets another, so that can be undone.
pub(super) fn cell(text: &str) -> String {
    let is_formula = text.starts_with(['\t', '\r', '\''])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let mut cell = String::from(if is_formula || would_change(text) { "'" } else { "" });
    for c in text.chars() {
        match c {
            '"' => cell.push_str("\"\""),
            '\t' | '\n' | '\r' => cell.push(c),
            _ if steers(c) => cell.extend(c.escape_unicode()),
            _ => cell.push(c),
        }
    }
    let needs_quotes = text.contains([',', ';', '"', '\t', '\n', '\r']) || text.trim() != text;
    if needs_quotes { format!("\"{cell}\"") } else { cell }
}

/// Like `007`, `1e5` or `3/4`. A plain whole number of up to 15 digits is shown as it is.
fn would_change(text: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    if is_digits(text) {
        return text.len() > 15 || (text.len() > 1 && text.starts_with('0'));
    }
    let mut parts = text.split(['-', '/', ':']);
    let is_date =
        parts.clone().count() <= 3 && parts.all(|part| part.len() <= 4 && is_digits(part));
    is_date || text.parse::<f64>().is_ok_and(f64::is_finite)
}

#[test]
fn names_stay_text() {
    for name in ["Old Town", "0", "1234", "10.0.0.1", "ward-3", "Zoë", "nan", "0x1f"] {
        assert_eq!(cell(name), name);
    }
    for name in ["=1+1", "+49", "-x", "@a", "'a", "007", "1e5", "1.10", "3/4", "1234567890123456"] {
        assert_eq!(cell(name), format!("'{name}"));
    }
    assert_eq!(cell(" =A1"), "\"' =A1\"");
    assert_eq!(cell("a,\"b\"\nc"), "\"a,\"\"b\"\"\nc\"");
    assert_eq!(cell("a\u{1b}[0m"), r"a\u{1b}[0m");
}
