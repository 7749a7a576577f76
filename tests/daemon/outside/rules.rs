//! Rules, against code that is not today's.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::process::{Command, Stdio};

use super::released::FIRST;
use super::{Server, free_port};
use crate::support::{Daemon, Scratch, output, run};

#[test]
#[ignore = "needs python with reticula"]
fn max_wait_agrees_with_reticulas_limited_waiting_time() {
    const VERTICES: u32 = 40;
    for (is_tree, longest_trip) in [(false, 0), (false, 9), (true, 0), (true, 9)] {
        let (mut rng, mut rows) = (fastrand::Rng::with_seed(7), String::new());
        for _ in 0..1200 {
            let (u, departure) = (rng.u32(1..VERTICES), rng.i64(0..500));
            let v = if is_tree { u / 2 } else { rng.u32(..u) };
            let (u, v) = if rng.bool() { (u, v) } else { (v, u) };
            writeln!(rows, "{u} {v} {departure} {}", departure + rng.i64(0..=longest_trip))
                .unwrap();
        }
        let scratch = Scratch::new();
        let file = scratch.write("events", format!("from to departure arrival\n{rows}"));
        let (daemon, mut seen) =
            (Daemon::ready(&format!("--file {file} --directed")), BTreeSet::new());
        for wait in [2, 10, 40] {
            let mut reticula = Command::new("python");
            reticula.args(["tests/daemon/outside/waiting_time.py", &wait.to_string()]);
            let theirs: BTreeSet<_> =
                output(reticula, &rows).ok().lines().map(String::from).collect();
            let mut ours = BTreeSet::new();
            for source in 0..VERTICES {
                let spread = daemon.ask(&format!("spread {source} --min-wait 1 --max-wait {wait}"));
                for line in spread.lines() {
                    let cells: Vec<_> = line.split('\t').collect();
                    ours.insert(format!("{source} {} {}", cells[1], cells[0]));
                }
            }
            assert_eq!(ours, theirs, "waiting at most {wait}");
            assert!(seen.insert(ours), "the longer wait made no difference");
        }
    }
}

#[test]
#[ignore = "needs the releases' binaries in TEST_RELEASES"]
fn a_daemon_that_would_ignore_rules_is_not_believed() {
    let (scratch, port) = (Scratch::new(), free_port());
    let mut serve = FIRST.command("");
    serve.args(["serve", "--file", &scratch.write("events", "from,to,time\na,b,1\nb,c,2\n")]);
    serve.args(["--listen", &format!("127.0.0.1:{port}"), "--metrics-listen", "127.0.0.1:0"]);
    let _released = Server::start(serve.stdin(Stdio::null()), port);
    let ask =
        |words, input| run(&format!("query {words} --fresh --server 127.0.0.1:{port}"), input);
    assert_eq!(ask("ea a c", "").ok(), "2\n");
    for (words, input) in [
        ("ea a c --avoid b", ""),
        ("ld a c --hop-limit 1", ""),
        ("reach a c --min-wait 2", ""),
        ("ea a c --max-wait 0 --watch", ""),
        ("spread a --avoid b", ""),
        ("batch - --avoid b", "ea a c -"),
        ("batch -", "ea a c - --avoid b"),
        ("batch -", "spread a - - --avoid b"),
    ] {
        let refused = ask(words, input);
        refused.fails(1, "does not know rules");
        assert_eq!(refused.stdout, "");
    }
}
