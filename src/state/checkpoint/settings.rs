//! Holds the settings of a checkpoint against those of this run.

use tracing::warn;

use super::Settings;
use super::format::RestoreError;
use crate::event::Quoted;

/// Flags that the first release had and did not record. Later ones record them even when unset.
const ONCE_UNRECORDED: [&str; 3] = ["charset", "date-order", "decimal-mark"];

/// A setting that is absent or empty is unset.
pub(super) fn compare(stored: &Settings, given: &Settings) -> Result<(), RestoreError> {
    for flag in stored.keys().chain(given.keys()).rev() {
        let [was, is] = [stored, given].map(|settings| describe(settings, flag));
        if was == is && stored.get(flag).zip(given.get(flag)).is_none_or(|(a, b)| a == b) {
            continue;
        }
        if stored.contains_key(flag) || !ONCE_UNRECORDED.contains(&flag.as_str()) {
            return Err(RestoreError::OtherSetting { stored: was, given: is });
        }
        warn!("the checkpoint is too old to say whether it was written with {is}; assuming so");
    }
    Ok(())
}

fn describe(settings: &Settings, flag: &str) -> String {
    match settings.get(flag).filter(|value| !value.is_empty()) {
        Some(value) => format!("--{} {}", flag.escape_debug(), Quoted(value)),
        None => format!("no --{}", flag.escape_debug()),
    }
}

#[test]
fn only_what_the_first_release_did_not_record_is_taken_on_trust() {
    let with = |flag: &str, value: &str| Settings::from([(flag.to_owned(), value.to_owned())]);
    assert_eq!(compare(&Settings::new(), &with("date-order", "dmy")), Ok(()));
    assert_eq!(compare(&Settings::new(), &with("columns", "")), Ok(()));
    assert!(compare(&with("date-order", ""), &with("date-order", "dmy")).is_err());
    assert!(compare(&Settings::new(), &with("columns", "op=_")).is_err());
}
