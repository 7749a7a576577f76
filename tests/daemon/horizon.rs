//! The horizon takes nothing in silence, and a wrong `expire` can be undone.

use std::time::SystemTime;

use rdkafka::Message;

use crate::support::{Daemon, Mock, Scratch, append, run};

const HEADER: &str = "op,from,to,time\n";

fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

fn message(daemon: &Daemon, start: &str) -> String {
    daemon.logged(start)["message"].as_str().unwrap().to_owned()
}

#[test]
fn under_retention_an_expire_more_than_a_day_ahead_is_rejected() {
    let (scratch, now) = (Scratch::new(), now_ms());
    let [in_microseconds, in_25_hours, in_23_hours] =
        [now * 1000, now + 25 * 3_600_000, now + 23 * 3_600_000];
    let rows =
        format!(",a,b,{now}\nexpire,,,{in_microseconds}\nexpire,,,{in_25_hours}\n,b,c,{now}\n");
    let file = scratch.write("events", format!("{HEADER}{rows}"));
    let daemon = Daemon::ready(&format!("--file {file} --follow --retention 1h"));
    assert_eq!(daemon.ask("ea a c"), now.to_string());
    assert_eq!(daemon.status()["rejected_events"], 2);
    assert_eq!(daemon.logged("skipped a row")["line"], 3);
    assert!(daemon.log().contains("looks like a time in us since 1970, but --time-unit is ms"));

    append(&file, &format!(",x,y,{in_25_hours}\nexpire,,,{in_23_hours}\n"));
    assert_eq!(daemon.ask("ea x y"), in_25_hours.to_string());
    assert_eq!(daemon.status()["position"]["horizon"], in_23_hours);
}

#[test]
fn a_rejected_expire_gets_a_dead_letter() {
    let mock = Mock::new();
    let (topic, dead) = (mock.topic("events", 1), mock.topic("dead", 1));
    let expire = format!(r#"{{"op": "expire", "departure": {}}}"#, now_ms() * 1000);
    topic.send(0, [Some(expire.as_bytes())]);
    let daemon = Daemon::ready(&format!("{} --retention 1h --dead-letter-topic dead", topic.flags));
    assert_eq!(dead.read(1)[0].payload(), Some(expire.as_bytes()));
    assert_eq!(daemon.metric(r#"events_rejected_total{reason="invalid_time""#), 1.0);
}

#[test]
fn contacts_behind_the_horizon_are_counted_with_their_likely_cause() {
    let now = now_ms();
    for (rows, flags, cause) in [
        (format!(",a,b,{}", now / 1000), "--retention 1h", "a time in s since 1970"),
        (format!("link,a,b,{now}"), "--retention 1h --time-unit ns", "a time in ms since 1970"),
        (",a,b,17".to_owned(), "--retention 1h", "times have to count from 1970"),
        (format!(",a,b,{}", now - 7_200_000), "--retention 1h", "longer ago than --retention"),
        ("expire,,,50\n,a,b,49".to_owned(), "", "--reject-expire-from=50"),
    ] {
        let scratch = Scratch::new();
        let file = scratch.write("events", format!("{HEADER}{rows}\n,c,d,{}\n", i64::MAX - 1));
        let daemon = Daemon::ready(&format!("--file {file} {flags}"));
        assert!(message(&daemon, "dropped contacts").contains(cause));
        let series = [
            "events_behind_horizon_total",
            r#"events_applied_total{op="contact""#,
            r#"events_applied_total{op="link""#,
        ];
        assert_eq!(series.map(|series| daemon.metric(series)), [1.0, 1.0, 0.0]);
    }
    let asked = run("query ea a b --file -", format!("{HEADER}expire,,,50\n,a,b,49\n,a,b,50\n"));
    assert!(asked.stderr.contains("behind the horizon"), "{}", asked.stderr);
    assert_eq!(asked.ok(), "50\n");
}

#[test]
fn the_operator_rebuilds_past_a_wrong_expire() {
    let scratch = Scratch::new();
    let rows =
        ",x,y,1\n,a,b,10\n,a,b,11\n,a,b,12\nexpire,,,5\nexpire,,,9000\n,b,c,20\nexpire,,,9001\n";
    let file = scratch.write("events", format!("{HEADER}{rows}"));
    let serve = |folder, flag| format!("--file {file} --data-dir {} {flag}", scratch.path(folder));
    let wiped = Daemon::ready(&serve("old", ""));
    wiped.run("query ea a c", "").fails(1, "no vertex");
    // The expire at 5 drops only a quarter.
    let warning = message(&wiped, "the expire at");
    assert!(warning.contains("about 100% of") && warning.contains("-from=9000"), "{warning}");
    wiped.stop();

    let flag = "--reject-expire-from=9000";
    Daemon::spawn(&serve("old", flag)).ended().fails(1, "start with an empty --data-dir");
    // The flag may stay on.
    for _ in 0..2 {
        let rebuilt = Daemon::ready(&serve("new", flag));
        assert_eq!(rebuilt.ask("ea a c"), "20");
        let status = rebuilt.status();
        assert_eq!([&status["position"]["horizon"], &status["rejected_events"]], [5, 2]);
        rebuilt.stop();
    }
}
