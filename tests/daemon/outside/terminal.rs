//! What people see on a terminal, which `script` provides.

use std::process::Command;

use crate::support::{Mock, Scratch, output, run};

#[test]
#[ignore = "needs script, from util-linux"]
fn a_long_load_or_publish_has_a_progress_bar_only_on_a_terminal() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let row = format!("a,b,1{}\n", " ".repeat(1000));
    let file = scratch.write("events", "from,to,time\n".to_owned() + &row.repeat(2000));
    let publish = format!("publish {file} {}", mock.topic("events", 1).flags);
    for words in [format!("query ea a b --file {file}"), publish] {
        let command =
            format!("stty cols 80 rows 24; '{}' {words}", env!("CARGO_BIN_EXE_timereach"));
        let mut script = Command::new("script");
        script.env("TERM", "xterm").args(["-qec", &command, "/dev/null"]);
        let screen = output(script, "").ok();
        let (bar, after) = screen.rsplit_once("\x1b[2K").expect("the bar is erased");
        assert!(bar.contains("/1.92 MiB") && after.contains("2000 rows read"), "{screen:?}");
        assert_eq!(run(&words, "").stderr, format!("{file}: 2000 rows read, 0 skipped\n"));
    }
}
