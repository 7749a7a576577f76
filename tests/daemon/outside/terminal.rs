//! What people see on a terminal, which `script` provides.

use std::process::Command;

use crate::support::{Mock, Scratch, output, run};

fn on_terminal(words: &str) -> String {
    let command = format!("stty cols 80 rows 24; '{}' {words}", env!("CARGO_BIN_EXE_timereach"));
    let mut script = Command::new("script");
    script.env("TERM", "xterm").args(["-qec", &command, "/dev/null"]);
    output(script, "").ok()
}

#[test]
#[ignore = "needs script, from util-linux"]
fn data_with_dates_is_answered_in_dates_only_on_a_terminal() {
    let scratch = Scratch::new();
    let query = format!(
        "query ea a b --file {}",
        scratch.write("events", "from,to,time\na,b,1970-01-02\n")
    );
    assert!(on_terminal(&query).ends_with("1970-01-02T00:00:00Z\r\n"));
    assert_eq!(run(&query, "").ok(), "86400000\n");
}

#[test]
#[ignore = "needs script, from util-linux"]
fn a_long_load_or_publish_has_a_progress_bar_only_on_a_terminal() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let row = format!("a,b,1{}\n", " ".repeat(1000));
    let file = scratch.write("events", "from,to,time\n".to_owned() + &row.repeat(2000));
    let publish = format!("publish {file} {}", mock.topic("events", 1).flags);
    for words in
        [format!("query ea a b --file {file}"), publish].map(|words| words + " --undirected")
    {
        let screen = on_terminal(&words);
        let (bar, after) = screen.rsplit_once("\x1b[2K").expect("the bar is erased");
        assert!(bar.contains("/1.92 MiB") && after.contains("2000 rows read"), "{screen:?}");
        assert_eq!(run(&words, "").stderr, format!("{file}: 2000 rows read, 0 skipped\n"));
    }
}
