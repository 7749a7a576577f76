//! What the commands print, and how they end.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::support::{Daemon, Scratch, append, get, output, run, signal, timereach, wait_until};

const TRAINS: &str = "from,to,start,end\nHarbour,Old Town,60000,120000\nOld Town,Hill,180000,240000\n\
     Hill,\"a\u{1b}[0m\",300000,300000\n";

#[test]
fn a_file_and_a_daemon_print_the_same() {
    let scratch = Scratch::new();
    let file = format!("--file {} --directed", scratch.write("trains.csv", TRAINS));
    let daemon = Daemon::ready(&file);
    let cases = [
        ("ea Harbour Hill --depart-from -5", "240000\n"),
        ("ea Hill Harbour --journey", "none\n"),
        ("ld Harbour Hill --arrive-by 1970-01-02", "1970-01-01T00:01:00Z\n"),
        (
            "ld Harbour Hill --journey",
            "60000\n   60000  Harbour   ->  120000  Old Town\n  180000  Old Town  ->  \
             240000  Hill\n",
        ),
        ("reach Harbour Hill --arrive-by 239999", "false\n"),
        ("spread Hill", "300000\t\"a\\u{1b}[0m\"\tfrom Hill, leaving at 300000\n"),
        (
            "spread Hill --backward --depart-from 100000",
            "180000\tOld Town\tto Hill, arriving at 240000\n",
        ),
        (
            "spread Harbour --limit 1 --json",
            "{\"arrival\":120000,\"departure\":60000,\"source\":\"Harbour\",\"target\":\"Old \
             Town\"}\n",
        ),
    ];
    for (query, expected) in cases {
        assert_eq!(run(&format!("query {query} {file}"), "").ok(), expected);
        assert_eq!(daemon.run(&format!("query {query}"), "").ok(), expected);
    }
    let batch = "# a comment\nea Harbour \"Old Town\" -\n\nld Harbour Nowhere 5\nfly a b\nreach \
         Harbour Hill 1970-01-01 00:01 240000\n";
    for output in [run(&format!("query {file} batch -"), batch), daemon.run("query batch -", batch)]
    {
        assert_eq!(output.stdout, "120000\nerror\nerror\ntrue\n");
        output.fails(1, "line 4: the graph has no vertex \"Nowhere\"");
        output.fails(1, "line 5: expected `ea U V T`");
    }
    let json = r#"{"arrival":null,"journey":[],"query":"ea","source":"Hill","target":"Harbour"}"#;
    assert_eq!(
        run(&format!("query ea Hill Harbour --journey --json {file}"), "").ok().trim(),
        json
    );
    daemon.run("query ea Harbour Hill --time-unit s", "").fails(2, "the daemon counts in ms");
}

#[test]
fn json_escapes_what_could_steer_a_terminal() {
    let (scratch, name) = (Scratch::new(), "x\u{7f}\u{9b}\u{202e}\u{2028}\u{2066}y");
    let file = scratch.write("events", format!("from,to,time\na,{name},1\n{name},b,2\n"));
    for (query, input) in [
        ("ea a b --journey", String::new()),
        ("spread a", String::new()),
        ("batch -", format!("ea a {name} -\nea a {name}? -\nea a b {name}\n")),
    ] {
        let output = run(&format!("query {query} --json --file {file}"), input);
        assert!(output.stdout.contains(r"x\u007f\u009b\u202e\u2028\u2066y"), "{}", output.stdout);
        let printed = output.stdout + &output.stderr;
        assert!(printed.chars().all(|c| matches!(c, ' '..='~' | '\n')), "{printed:?}");
    }
}

#[test]
fn a_watch_that_no_graph_could_answer_is_refused_at_once() {
    let scratch = Scratch::new();
    let daemon = Daemon::ready(&format!("--file {}", scratch.write("events", "")));
    for (question, why) in [
        ("ea x x", "depart_from is required"),
        ("ld x x", "arrive_by is required"),
        (&format!("reach x {}", "y".repeat(257)), "limit for a name"),
        ("reach x y --depart-from 2 --arrive-by 1", "before depart_from"),
    ] {
        daemon.run(&format!("query {question} --watch"), "").fails(1, why);
    }
}

#[test]
fn strict_journeys_come_from_a_latency_of_one() {
    let ask = |latency| {
        run(
            &format!(
                "query ea 0 2 --file - --directed --columns source,target,departure --latency \
                 {latency}"
            ),
            "1 2 5\n0 1 5\n",
        )
        .ok()
    };
    assert_eq!([ask(0), ask(1)], ["5\n", "none\n"]);
}

#[test]
fn mistakes_get_advice_and_their_exit_code() {
    // Bound but never listening, so that no one else can be there.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let nobody = socket.local_addr().unwrap();
    for (words, code, advice) in [
        (&*format!("status --server {nobody}"), 3, "Start one with `timereach serve`"),
        ("query ea Harbour Nowhere --file -", 1, "no vertex \"Nowhere\""),
        (
            "query ea a b --file - --columns source=origin_id",
            1,
            r#"the source ("origin_id"); it has "from", "to""#,
        ),
        ("query ea a b --file - --columns sorce,target", 2, "the fields are op, source"),
        ("query ea a b --file - --depart-from noon", 2, "neither a number nor a date"),
        ("query ea a b --file - --watch", 2, "--watch needs a daemon"),
        ("query ea a b --file no-such-file", 1, "cannot read no-such-file"),
        ("serve", 2, "--brokers and --topic, or --file"),
        (&format!("serve --brokers {nobody} --topic t --skip-invalid"), 2, "are for a file"),
        ("serve --file - --retention 14", 2, "like 500ms, 30s or 14d"),
        ("clear-gap --data-dir no-such-folder", 1, "is not a daemon's --data-dir"),
    ] {
        run(words, TRAINS).fails(code, advice);
    }
}

#[test]
fn every_option_of_serve_is_an_environment_variable() {
    let help = run("serve --help", "").ok();
    let flags: Vec<_> =
        help.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next()).collect();
    assert!(flags.len() > 30);
    for flag in flags {
        assert!(
            help.contains(&format!("[env: TIMEREACH_{}]", flag.replace('-', "_").to_uppercase())),
            "{flag}"
        );
    }
    let mut serve = timereach("serve");
    serve.envs([("TIMEREACH_FILE", "-"), ("TIMEREACH_FOLLOW", "1")]);
    output(serve, "").fails(2, "--follow and --data-dir need a file");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let scratch = Scratch::new();
    let file = scratch.write("trains.csv", TRAINS);
    for words in [&*format!("query spread Harbour --file {file}"), "completions zsh"] {
        let (_, closed) = std::io::pipe().unwrap();
        let output = timereach(words).stdout(closed).output().unwrap();
        assert!(
            output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("error"),
            "{output:?}"
        );
    }
    assert!(run("completions bash", "").ok().contains("--depart-from"));
}

/// A command that runs until it is ended.
struct Running(Child);

impl Running {
    fn start(words: &str) -> (Self, impl Iterator<Item = String> + use<>) {
        let mut child =
            timereach(words).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        (Self(child), lines)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}

#[test]
fn watch_prints_each_change() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "op,from,to,time\n");
    let daemon = Daemon::ready(&format!("--file {file} --follow"));
    let (mut watch, mut lines) =
        Running::start(&format!("query ea a b --watch --server {}", daemon.grpc));
    assert_eq!(lines.next().unwrap(), "error");
    for (event, answer) in [(",a,b,9", "9"), (",a,b,12\n,a,b,4", "4"), ("cut,b,a", "none")] {
        append(&file, &format!("{event}\n"));
        assert_eq!(lines.next().unwrap(), answer);
    }
    daemon.stop();
    assert_eq!(watch.0.wait().unwrap().code(), Some(3));
}

#[test]
fn the_demo_prints_what_the_readme_shows_and_ends_on_ctrl_c() {
    let (mut demo, mut lines) =
        Running::start("demo --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0");
    let story: Vec<_> =
        lines.by_ref().take_while(|line| !line.starts_with("More trains")).collect();
    assert!(
        story.len() > 10 && include_str!("../../README.md").contains(story.join("\n").trim()),
        "{story:#?}"
    );
    let suggestions: Vec<_> = lines.take(6).collect();
    let status = suggestions[2].split_once(" status ").unwrap().1;
    assert!(run(&format!("status {status}"), "").ok().contains("vertices         8"));
    let http = suggestions[5].split('/').nth(2).unwrap();
    wait_until("the trains of a later day change an answer", || {
        get(http, "/metrics").1.contains("timereach_answer{question=\"reached-on-tuesday\"} 7\n")
    });
    let scratch = Scratch::new();
    let spread = suggestions[1].split_once(" query ").unwrap().1;
    run(&format!("query {}", spread.replace("spread.svg", &scratch.path("spread.svg"))), "").ok();
    let picture = std::fs::read_to_string(scratch.path("spread.svg")).unwrap();
    assert!(picture == include_str!("../../docs/spread.svg"), "draw it anew: {spread}");
    signal("INT", demo.0.id());
    assert!(demo.0.wait().unwrap().success());
}
