//! `serve --questions`: answers as gauges.

use std::fmt::Write;
use std::time::SystemTime;

use crate::support::{Daemon, Mock, Scratch, append, signal, take_down, wait_until};

const HEADER: &str = "op,from,to,time\n";

fn gauge(name: &str, question: &str) -> String {
    format!("{name}{{question=\"{question}\"")
}

/// Waits until the question has been asked and has this answer, which may be NaN.
#[track_caller]
fn wait_for_answer(daemon: &Daemon, question: &str, answer: f64) {
    wait_until(&format!("{question} is {answer}"), || {
        let page = daemon.get("/metrics").1;
        [("answer", answer), ("answer_stale", 0.0), ("answer_failed", 0.0)]
            .iter()
            .all(|(name, value)| page.contains(&format!("{}}} {value}\n", gauge(name, question))))
    });
}

#[test]
fn answers_follow_the_graph_and_the_clock() {
    let (scratch, now) = (Scratch::new(), SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis());
    let questions = "# One of each kind\n\
        uplink reach a c now-1h now\n\n\
        fleeting reach x y now-3s now+1m\n\
        first ea a c -\n\
        last ld a c -\n\
        exposed spread a nobody now-1h now+1h\n\
        suspects spread c - - --backward\n\
        overdue reach a c now 1999-01-01\n\
        \"say \"\"a\\b\"\"\" reach a a - -\n";
    let (file, questions) = (scratch.write("events", HEADER), scratch.write("asked", questions));
    let daemon = Daemon::ready(&format!(
        "--file {file} --follow --directed --questions {questions} --questions-interval 20ms"
    ));
    let check = |answers: [f64; 6]| {
        let names = ["uplink", "first", "last", "exposed", "suspects", "overdue"];
        names.into_iter().zip(answers).for_each(|(name, it)| wait_for_answer(&daemon, name, it));
    };
    check([0.0, f64::NAN, f64::NAN, 0.0, 0.0, 0.0]);
    append(&file, &format!(",a,b,1500\n,b,c,2500\n,a,b,{now}\n,b,c,{now}\n,z,a,0\n"));
    check([1.0, 2.5, now as f64 / 1000.0, 2.0, 3.0, 0.0]);
    wait_for_answer(&daemon, r#"say \"a\\b\""#, 1.0);
    append(&file, "cut,b,c\n");
    check([0.0, f64::NAN, f64::NAN, 1.0, 0.0, 0.0]);

    // No event makes this one change back.
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis();
    append(&file, &format!(",x,y,{}\n", now + 2000));
    wait_for_answer(&daemon, "fleeting", 1.0);
    wait_for_answer(&daemon, "fleeting", 0.0);
}

#[test]
fn a_bad_line_stops_start_up_with_its_number_and_cause() {
    let scratch = Scratch::new();
    let file = scratch.write("events", HEADER);
    let too_many = (0..1000).fold(String::new(), |mut lines, number| {
        writeln!(lines, "q{number} ea a b -").unwrap();
        lines
    });
    for (lines, cause) in [
        ("ea a b -", "line 3: after the name \"ea\": expected `ea U V T`"),
        ("good ea a b 5", "line 3: the name \"good\" is taken"),
        ("q ea a b now-soon", "is not like now, now-2h or now+15m"),
        ("q ea a a -", "line 3: the source is the target"),
        ("q reach a b now now-1h", "line 3: arrive_by is before depart_from"),
        ("q spread \"\" - -", "line 3: the seed is missing"),
        ("q ea a b - --fast", "unexpected argument '--fast'"),
        ("q\u{1b} ea a b -", "has a control character"),
        (&too_many, "line 1002: the limit is 1000 standing questions"),
    ] {
        let questions = scratch.write("asked", format!("# Comment\ngood ea a b -\n{lines}\n"));
        Daemon::spawn(&format!("--file {file} --questions {questions}")).ended().fails(1, cause);
    }
}

#[test]
fn sighup_reads_the_file_again_and_a_bad_edit_keeps_the_old_questions() {
    let scratch = Scratch::new();
    let file = scratch.write("events", format!("{HEADER},a,b,1000\n,b,c,2000\n"));
    let questions = scratch.write("asked", "kept ea a b -\nchanged ea a b -\ngone ea a b -\n");
    // So long that only a reload makes it ask.
    let daemon =
        Daemon::ready(&format!("--file {file} --questions {questions} --questions-interval 1h"));
    wait_for_answer(&daemon, "gone", 1.0);

    scratch.write("asked", "kept ea a b -\nbroken\n");
    signal("HUP", daemon.id());
    let complaint = daemon.logged("keeping the standing questions");
    assert!(complaint["message"].as_str().unwrap().contains("line 2"));
    assert_eq!(daemon.metric("questions_reload_failed"), 1.0);
    wait_for_answer(&daemon, "gone", 1.0);

    scratch.write("asked", "kept ea a b -\nchanged ea a c -\nnew spread a - -\n");
    signal("HUP", daemon.id());
    daemon.logged("read the standing questions again");
    for (question, answer) in [("kept", 1.0), ("changed", 2.0), ("new", 2.0)] {
        wait_for_answer(&daemon, question, answer);
    }
    assert!(!daemon.get("/metrics").1.contains("gone"));
    assert_eq!(daemon.metric("questions_reload_failed"), 0.0);
    daemon.stop();
}

#[test]
fn an_answer_that_is_stale_or_has_failed_is_not_shown() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let topic = mock.topic("events", 1);
    let questions = scratch.write("asked", "uplink reach a b - -\nall spread a - -\n");
    topic.publish("", &format!("{HEADER},a,b,1\n,b,c,2\n"));
    let daemon = Daemon::ready(&format!(
        "{} --questions {questions} --questions-interval 200ms --max-search-time 2s --max-hops 1",
        topic.flags
    ));
    wait_for_answer(&daemon, "uplink", 1.0);
    daemon.wait_for_metric(&gauge("answer_failed", "all"), 1.0);
    assert!(daemon.metric(&gauge("answer", "all")).is_nan());
    assert_eq!(daemon.logged("a standing question failed")["question"], "all");

    take_down(&mock);
    daemon.wait_for_metric(&gauge("answer_stale", "uplink"), 1.0);
    assert!(daemon.metric(&gauge("answer", "uplink")).is_nan());
    assert!(daemon.metric(&gauge("answer_age_seconds", "uplink")) > 2.6);

    mock.0.broker_up(1).unwrap();
    topic.publish("", &format!("{HEADER}cut,b,c\n"));
    wait_for_answer(&daemon, "uplink", 1.0);
    wait_for_answer(&daemon, "all", 1.0);
}
