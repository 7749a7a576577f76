//! Crashes, damaged and failed checkpoints, replicas, and bounded memory.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use timereach::proto::{Freshness, ReachableRequest};

use crate::support::{Daemon, Mock, Scenario, Scratch, append, checkpoints, signal, wait_until};

/// Exactly once shows in the count of rejected events, which is the one thing a replay would
/// change.
#[test]
fn sixty_kills_at_random_moments_end_with_the_oracles_answers() {
    let (mock, scratch, mut scenario) = (Mock::new(), Scratch::new(), Scenario::new(3));
    let (topic, data) = (mock.topic("events", 3), scratch.path("data"));
    let flags = format!("{} --data-dir {data} --checkpoint-interval 1ms", topic.flags);
    let (producer, unfinished) =
        (topic.config().create().unwrap(), Path::new(&data).join("checkpoint.tmp"));
    let (mut rng, mut kills, mut mid_write) = (fastrand::Rng::with_seed(3), 0, 0);
    while kills < 60 || mid_write < 3 {
        assert!(kills < 400, "no kill hit a checkpoint being written");
        topic.publish("", &scenario.events(150));
        topic.send_with(&producer, kills % 3, None, [None]);
        _ = fs::remove_file(&unfinished);
        let (daemon, start) = (Daemon::spawn(&flags), Instant::now());
        let lifetime =
            Duration::from_micros(rng.u64(..if kills % 2 == 0 { 60_000 } else { 300_000 }));
        while start.elapsed() < lifetime && !(kills % 2 == 1 && unfinished.exists()) {
            std::thread::yield_now();
        }
        drop(daemon);
        (kills, mid_write) = (kills + 1, mid_write + usize::from(unfinished.exists()));
    }
    let daemon = Daemon::ready(&flags);
    daemon.logged("restored a checkpoint");
    scenario.check(&daemon);
    assert_eq!(
        (&daemon.status()["rejected_events"], daemon.metric("history_gap")),
        (&kills.into(), 0.0)
    );
}

#[test]
fn damaged_checkpoints_fall_back_to_the_one_before_and_then_to_the_log() {
    let (scratch, mut scenario) = (Scratch::new(), Scenario::new(4));
    let (file, data) = (scratch.write("events", ""), scratch.path("data"));
    let flags = format!("--file {file} --data-dir {data}");
    for _ in 0..2 {
        append(&file, &scenario.events(500));
        Daemon::ready(&flags).stop();
    }
    for replayed in [0.0_f64, 500.0, 1000.0] {
        let daemon = Daemon::ready(&flags);
        scenario.check(&daemon);
        assert_eq!(
            (daemon.metric("events_applied_total"), daemon.metric("checkpoints_damaged_total")),
            (replayed, replayed.min(1.0))
        );
        drop(daemon);
        checkpoints(&data)
            .last()
            .inspect(|newest| fs::write(newest, &fs::read(newest).unwrap()[..100]).unwrap());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_leaves_the_last_checkpoint_whole_and_an_idle_daemon_writes_none() {
    let (scratch, mut scenario) = (Scratch::new(), Scenario::new(5));
    let (file, data) = (scratch.write("events", scenario.events(100)), scratch.path("data"));
    let flags = format!("--file {file} --follow --data-dir {data}");
    let fill_disk = || {
        std::os::unix::fs::symlink("/dev/full", Path::new(&data).join("checkpoint.tmp")).unwrap()
    };
    Daemon::ready(&flags).stop();
    let stored =
        || checkpoints(&data).iter().map(|path| fs::read(path).unwrap()).collect::<Vec<_>>();
    let before = stored();
    Daemon::ready(&format!("{flags} --checkpoint-interval 1ms")).stop();

    fill_disk();
    append(&file, &scenario.events(100));
    let daemon = Daemon::ready(&flags);
    signal("TERM", daemon.id());
    daemon.ended().fails(1, "No space left on device");
    assert_eq!(stored(), before);

    fill_disk();
    let daemon = Daemon::ready(&format!("{flags} --checkpoint-interval 1ms"));
    daemon.wait_for_metric(r#"checkpoints_total{outcome="failed""#, 1.0);
    daemon.wait_for_metric(r#"checkpoints_total{outcome="written""#, 1.0);
    drop(daemon);
    scenario.check(&Daemon::ready(&flags));
}

#[tokio::test]
async fn replicas_agree_while_one_is_killed_and_restored_and_a_new_one_starts_from_a_copy() {
    let (mock, scratch, mut scenario) = (Mock::new(), Scratch::new(), Scenario::new(6));
    let topic = mock.topic("events", 3);
    let flags = |name| {
        format!("{} --data-dir {} --checkpoint-interval 10ms", topic.flags, scratch.path(name))
    };
    let steady = Daemon::ready(&flags("steady"));
    for _ in 0..4 {
        let shaky = Daemon::ready(&flags("shaky"));
        topic.publish("", &scenario.events(600));
        let ask = |freshness| ReachableRequest {
            source: "3".into(),
            target: "9".into(),
            freshness: Some(freshness),
            ..Default::default()
        };
        let first = steady
            .client()
            .await
            .reachable(ask(Freshness { latest: true, ..Default::default() }))
            .await
            .unwrap()
            .into_inner();
        let offsets = first.position.clone().unwrap().offsets;
        let second = shaky
            .client()
            .await
            .reachable(ask(Freshness { offsets, latest: false }))
            .await
            .unwrap()
            .into_inner();
        assert_eq!(first, second);
        [&steady, &shaky].into_iter().for_each(|replica| scenario.check(replica));
        topic.publish("", &scenario.events(100));
    }
    scenario.check(&steady);
    steady.stop();
    let copied = checkpoints(&scratch.path("steady")).pop().unwrap();
    fs::create_dir(scratch.path("new")).unwrap();
    fs::copy(&copied, Path::new(&scratch.path("new")).join(copied.file_name().unwrap())).unwrap();
    let new = Daemon::ready(&flags("new"));
    scenario.check(&new);
    assert_eq!(new.metric("events_applied_total"), 0.0);
}

fn now_ms() -> u128 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis()
}

#[test]
fn retention_goes_by_the_wall_clock_and_frees_what_it_empties() {
    let (scratch, now) = (Scratch::new(), now_ms());
    let (fading, lasting) = (now - 3_600_000 + 1500, now);
    let file = scratch.write(
        "events",
        format!(
            "from,to,time\nold,a,1\nfading,a,{fading}\na,b,{lasting}\nwild,b,9000000000000000000\n"
        ),
    );
    let daemon = Daemon::ready(&format!("--file {file} --retention 1h"));
    daemon.wait_for_metric("vertices", 3.0);
    assert_eq!((daemon.metric("edges"), daemon.metric("contacts")), (2.0, 4.0));
    assert_eq!(daemon.ask("ea a b"), lasting.to_string());
    daemon.run("query ea fading b", "").fails(1, "no vertex");
}

#[test]
fn at_the_size_limit_ingest_pauses_and_drops_nothing() {
    let scratch = Scratch::new();
    let chain = |start: u128| {
        (0..20).fold("from,to,time\n".to_owned(), |rows, v| {
            format!("{rows}{v},{},{}\n", v + 1, if v < 10 { start } else { now_ms() + v })
        })
    };
    let (file, data) = (scratch.write("events", chain(5)), scratch.path("data"));
    let daemon =
        Daemon::start(&format!("--file {file} --directed --data-dir {data} --max-size 10"));
    daemon.logged("ingest is paused");
    let status = daemon.status();
    assert_eq!(
        (&status["paused"], &status["contacts"], daemon.metric("ingest_paused")),
        (&true.into(), &3.into(), 1.0)
    );
    daemon.stop();
    let daemon = Daemon::ready(&format!("--file {file} --directed --data-dir {data}"));
    assert_eq!(
        (daemon.ask("reach 0 20"), daemon.metric("events_applied_total")),
        ("true".to_owned(), 17.0)
    );

    // The first half expires, which makes room for the second.
    let file = scratch.write("fading", chain(now_ms() - 3_600_000 + 1500));
    let daemon = Daemon::ready(&format!("--file {file} --directed --retention 1h --max-size 40"));
    wait_until("only the second half is left", || daemon.status()["contacts"] == 10);
    assert_eq!(
        (daemon.ask("reach 10 20"), daemon.metric("ingest_paused")),
        ("true".to_owned(), 0.0)
    );
}
