//! Many graphs, on the members of a group.

use std::fs;
use std::time::Duration;

use rdkafka::Message;
use timereach::proto::{Freshness, Query, ReachableRequest, WatchRequest, answer, query};
use tonic::{Code, Request};

use crate::support::{
    Authority, Daemon, Group, Mock, Scratch, Topic, checkpoints, output, owners, run, settle,
    signal, take_down, wait_until,
};

/// Of two partitions, each lives in the one of its place here.
pub const GRAPHS: [&str; 2] = ["north", "south"];

/// In each graph, a line from `a` by way of `b` to `c`, which it reaches at 2 and at 12.
pub fn publish_lines(topic: &Topic) {
    let [north, south] = GRAPHS;
    let rows =
        format!("from,to,time,zone\na,b,1,{north}\nb,c,2,{north}\na,b,1,{south}\nb,c,12,{south}\n");
    topic.publish("--columns graph=zone --directed", &rows);
}

pub fn publish(topic: &Topic, graph: &str, rows: &str) {
    topic.publish(&format!("--graph {graph} --directed"), &format!("source,target,time\n{rows}"));
}

#[track_caller]
pub fn ask(member: &Daemon, graph: &str, words: &str) -> String {
    member.insist(&format!("query {words} --fresh --graph {graph}"), "").ok().trim_end().to_owned()
}

fn reach(graph: &str, target: &str) -> ReachableRequest {
    let (source, target, graph) = ("a".to_owned(), target.to_owned(), graph.to_owned());
    ReachableRequest { source, target, graph, ..Default::default() }
}

#[test]
fn any_member_answers_every_kind_of_question_about_any_graph() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let (topic, dead_letters) = (mock.topic("events", 2), mock.topic("dead", 1));
    publish_lines(&topic);
    let stray = br#"{"graph":"south","source":"a","target":"c","departure":0}"#;
    topic.send(0, [Some(&stray[..]), Some(br#"{"source":"a","target":"c","departure":0}"#)]);
    let questions = "n ea a c 0 --graph north\ns ea a c 0 --graph south\nnone reach a c - - --graph west\n\
                     wide spread a nobody - - --graph north\nfar spread b - - --graph south\n";
    let flags = format!(
        "--questions {} --questions-interval 200ms --time-unit s --dead-letter-topic dead",
        scratch.write("questions", questions)
    );
    let group = Group::new(&topic);
    let members = [group.member(&flags), group.member(&flags)];
    let owners = settle(&members.each_ref(), "");

    for member in &members {
        for (partition, (graph, arrival)) in GRAPHS.into_iter().zip(["2", "12"]).enumerate() {
            assert_eq!([ask(member, graph, "ea a c"), ask(member, graph, "ld b c")], [arrival; 2]);
            assert_eq!(ask(member, graph, "reach a c --hop-limit 1"), "false");
            assert_eq!(ask(member, graph, "spread a").lines().count(), 2);
            let batch =
                member.insist(&format!("query batch - --graph {graph}"), "ea a b 0\nea a c 0");
            assert_eq!(batch.ok(), format!("1\n{arrival}\n"));
            let status = member.insist(&format!("status --graph {graph}"), "").ok();
            let owner = format!("partition {partition}      {} (ready)\n", owners[partition]);
            assert!(
                status.contains("contacts         2\n") && status.ends_with(&owner),
                "{status}"
            );
        }
        for command in ["query ea a c", "query spread a", "status"] {
            member
                .insist(&format!("{command} --graph west"), "")
                .fails(1, "there is no graph \"west\"");
        }
        member.run("query ea a c", "").fails(1, "the graph is missing");
        for (name, value) in [("n", 2), ("s", 12), ("none", 0), ("wide", 2), ("far", 1)] {
            member.wait_for_metric(&format!("answer{{question=\"{name}\""), value.into());
        }
        assert!(member.metric("forwarded_total{outcome=\"answered\"") > 5.0);
        assert_eq!((member.metric("graphs"), member.get("/readyz").0), (1.0, 200));
        assert!(!member.get("/metrics").1.contains("north"));
    }
    let first = members.iter().find(|member| member.grpc == owners[0]).unwrap();
    assert_eq!(first.status()["rejected_events"], 2);
    assert_eq!(dead_letters.read(1)[0].payload(), Some(&stray[..]));
    first.logged("rejected a record: the graph \"south\" lives in partition 1 of 2");

    let inspected = run(&format!("inspect {} --graph north", topic.flags), "").ok();
    assert!(
        inspected.contains("graph \"north\": contact a -> b") && inspected.contains("2 accepted")
    );
    let alone = Daemon::ready(&topic.flags);
    let ignored = alone.run("query ea a c --graph south", "");
    assert!(ignored.stdout == "0\n" && ignored.stderr.contains("ignores --graph"));
}

#[test]
fn names_are_placed_as_kafkas_own_partitioner_does_and_an_expired_graph_goes() {
    let mock = Mock::new();
    let topic = mock.topic("events", 3);
    let names: Vec<_> =
        (1..=40).map(|length| "é1x".chars().cycle().take(length).collect::<String>()).collect();
    let rows = |op: &str, time: i64| {
        let row = |name| format!("{op},a,b,{time},{name}\n");
        format!("op,source,target,time,graph\n{}", names.iter().map(row).collect::<String>())
    };
    topic.publish("--columns graph=graph --encoding json", &rows("contact", 5));
    let group = Group::new(&topic);
    let member = group.member("");
    member.wait_for_metric("graphs", 40.0);
    assert_eq!(member.metric("events_rejected_total"), 0.0);
    topic.publish("--columns graph=graph", &rows("expire", 9));
    member.wait_for_metric("graphs", 0.0);
    member.stop();

    // Its horizon stays.
    publish(&topic, "é", "a,b,7\na,b,20");
    assert_eq!(ask(&group.member(""), "é", "ea a b"), "20");
    let from_file = run(
        &format!("query ea a b --file - --graph {}", names[1]),
        rows("contact", 5) + "contact,a,b,1,other",
    );
    assert_eq!(from_file.ok(), "5\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forwarded_call_keeps_its_terms_and_a_move_ends_watches_and_reads_nothing_twice() {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    let (staying, leaving) = (group.member(""), group.member(""));
    let partition =
        settle(&[&staying, &leaving], "").iter().position(|it| *it == leaving.grpc).unwrap();
    let (graph, mut client) = (GRAPHS[partition], staying.client().await);

    let wait_for = |offset| {
        let offsets = [(partition as i32, offset), (1 - partition as i32, 1000)].into();
        let freshness = Some(Freshness { offsets, latest: false });
        let mut request = Request::new(ReachableRequest { freshness, ..reach(graph, "c") });
        request.metadata_mut().insert("grpc-timeout", "2S".parse().unwrap());
        request
    };
    assert!(client.reachable(wait_for(2)).await.unwrap().into_inner().reachable);
    client.reachable(wait_for(3)).await.unwrap_err();
    wait_until("the owner has given up too", || leaving.metric("query_errors_total") == 1.0);
    let mut forwarded = Request::new(reach(graph, "c"));
    forwarded.metadata_mut().insert("timereach-forwarded", "events/main".parse().unwrap());
    assert_eq!(client.reachable(forwarded).await.unwrap_err().code(), Code::Unavailable);
    assert_eq!(client.reachable(reach("", "c")).await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(client.reachable(reach("west", "c")).await.unwrap_err().code(), Code::NotFound);

    let query = Some(Query { kind: Some(query::Kind::Reachable(reach("", "d"))) });
    let request = WatchRequest { query, graph: graph.to_owned(), freshness: None };
    let mut watch = client.watch(request).await.unwrap().into_inner();
    let mut next =
        async || watch.message().await.map(|it| it.unwrap().answer.unwrap().kind.unwrap());
    assert!(matches!(next().await, Ok(answer::Kind::Error(_))));
    publish(&topic, graph, "c,d,20");
    assert!(matches!(next().await, Ok(answer::Kind::Reachable(it)) if it.reachable));

    let applied = staying.metric("events_applied_total");
    leaving.stop();
    let end = tokio::time::timeout(Duration::from_mins(1), next()).await.unwrap();
    assert_eq!(end.unwrap_err().code(), Code::Unavailable);
    assert_eq!(ask(&staying, graph, "ea a d"), "20");
    assert_eq!(staying.metric("events_applied_total"), applied);
}

#[test]
fn a_member_that_the_group_has_not_confirmed_gives_no_answer() {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    let (frozen, other) = (group.member(""), group.member(""));
    let graph =
        GRAPHS[settle(&[&frozen, &other], "").iter().position(|it| *it == frozen.grpc).unwrap()];
    signal("STOP", frozen.id());
    publish(&topic, graph, "c,a,20");
    assert_eq!(ask(&other, graph, "reach c a"), "true");

    // It wakes with no way to learn what has happened.
    take_down(&mock);
    let stale = format!("query reach c a --graph {graph}");
    std::thread::scope(|scope| {
        let early = scope.spawn(|| frozen.run(&stale, ""));
        signal("CONT", frozen.id());
        early.join().unwrap().fails(3, "");
    });
    wait_until("the other has stopped too", || other.run(&stale, "").code == 3);
    other.wait_for_metric("partitions_unowned", 2.0);
    mock.0.broker_up(1).unwrap();
    assert_eq!([&frozen, &other].map(|member| ask(member, graph, "reach c a")), ["true"; 2]);
    frozen.logged("lost a partition");
}

#[test]
fn the_token_goes_only_to_members_that_the_operator_has_allowed() {
    let (mock, scratch) = (Mock::new(), Scratch::new());
    let (topic, ours, theirs) =
        (mock.topic("events", 2), Authority::new("ours"), Authority::new("theirs"));
    publish_lines(&topic);
    let token = format!("--token-file {}", scratch.write("token", "secret"));
    let server = format!("{token} {} --tls-client-ca {}", ours.flags("member"), ours.path);
    let client = format!("{token} {} --tls-ca {}", ours.flags("client"), ours.path);
    let group = Group::new(&topic);
    Daemon::spawn(&format!("{} {token}", group.flags)).ended().fails(2, "--peers");
    run(&format!("serve {} --listen 0.0.0.0:0", group.flags), "").fails(2, "--advertise");

    let trusting = group.member(&format!("{server} --peer-ca {} --peers 127.0.0.0/8", ours.path));
    for (flags, refusal) in [
        (format!("--peer-ca {}", theirs.path), "certificate"),
        (format!("--peer-ca {} --peers 127.0.0.2", ours.path), "--peers does not list it"),
    ] {
        let wary = group.member(&format!("{server} {flags}"));
        let owners = settle(&[&trusting, &wary], &client);
        let graph_of =
            |member: &Daemon| GRAPHS[owners.iter().position(|it| *it == member.grpc).unwrap()];
        assert_eq!(ask(&trusting, graph_of(&wary), &format!("reach a c {client}")), "true");
        let refused =
            wary.run(&format!("query reach a c {client} --graph {}", graph_of(&trusting)), "");
        refused.fails(3, refusal);
        wary.stop();
    }
}

#[test]
fn a_store_that_is_away_or_damaged_loses_nothing_and_other_flags_are_refused() {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    let group = Group::new(&topic);
    let (first, elsewhere) = (group.member(""), group.folder.with_file_name("elsewhere"));
    let stored = || checkpoints(group.folder.join("0").to_str().unwrap());
    for time in 1..=4 {
        publish(&topic, GRAPHS[0], &format!("a,v{time},{time}"));
        let is_newest =
            |path: &std::path::PathBuf| path.to_string_lossy().ends_with(&format!("0{time}"));
        wait_until("it is stored", || {
            group.folder.join("0").exists() && stored().iter().any(is_newest)
        });
    }
    wait_until("the old ones are pruned", || stored().len() == 2);
    group.member("--time-unit s").ended().fails(1, "the group began with --time-unit \"ms\"");

    let second = group.member("");
    let kept = settle(&[&first, &second], "");
    let (owner, heir) = if kept[0] == first.grpc { (first, second) } else { (second, first) };
    fs::write(stored().last().unwrap(), "torn").unwrap();
    fs::rename(&group.folder, &elsewhere).unwrap();
    publish(&topic, GRAPHS[0], "a,v5,5");
    assert_eq!(ask(&heir, GRAPHS[0], "ea a v5"), "5");
    owner.logged("cannot write a checkpoint");
    drop(owner);
    heir.wait_for_metric("partitions{state=\"failed\"", 1.0);
    heir.run("query ea a v1 --graph north", "").fails(3, "the checkpoint store is away");
    publish(&topic, GRAPHS[1], "a,b,7");
    assert_eq!(ask(&heir, GRAPHS[1], "ea a b"), "7");

    fs::rename(&elsewhere, &group.folder).unwrap();
    assert_eq!(ask(&heir, GRAPHS[0], "spread a").lines().count(), 5);
    assert_eq!([heir.metric("checkpoints_damaged_total"), heir.metric("history_gap")], [1.0, 0.0]);
}

#[test]
fn a_member_at_its_size_limit_stays_in_its_group() {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    publish_lines(&topic);
    let group = Group::new(&topic);
    // Each graph counts 8, so the limit is only reached by both partitions together.
    let member = group.member("--max-size 18 -X max.poll.interval.ms=3000");
    settle(&[&member], "");
    publish(&topic, GRAPHS[0], "c,d,20\nd,e,21");
    member.wait_for_metric("ingest_paused", 1.0);
    let paused = std::time::Instant::now();
    wait_until("the group could have dropped it", || paused.elapsed() > Duration::from_secs(5));
    assert_eq!(member.insist("query ea a d --graph north", "").ok(), "20\n");
    assert_eq!(owners(&member, "")[0].1, "paused");
    assert_eq!(member.metric("partition_moves_total"), 2.0);

    topic.publish("--graph south", "op,source,time\nexpire,,100");
    assert_eq!(ask(&member, GRAPHS[0], "ea a e"), "21");
}

#[test]
fn a_member_whose_store_is_frozen_still_leaves_its_group() {
    let mock = Mock::new();
    let topic = mock.topic("events", 2);
    let group = Group::new(&topic);
    let member = group.member("--shutdown-timeout 1s -X debug=protocol --log-level debug");
    settle(&[&member], "");
    // Whoever opens a pipe waits for its other end.
    let manifest = group.folder.join("group.json");
    fs::remove_file(&manifest).unwrap();
    let mut mkfifo = std::process::Command::new("mkfifo");
    mkfifo.arg(manifest);
    output(mkfifo, "").ok();
    publish_lines(&topic);
    assert_eq!(ask(&member, GRAPHS[0], "ea a c"), "2");
    signal("TERM", member.id());
    let ended = member.ended();
    ended.fails(1, "not finished within --shutdown-timeout");
    ended.fails(1, "Sent LeaveGroupRequest");
}

#[test]
#[cfg(target_os = "linux")]
fn a_partition_takes_three_threads_and_no_file_and_a_low_limit_on_files_is_raised_and_named() {
    let count = |partitions| {
        let mock = Mock::new();
        let group = Group::new(&mock.topic("events", partitions));
        let mut limited = std::process::Command::new("sh");
        let script = r#"ulimit -Sn 128 && ulimit -Hn 1024 && exec "$0" "$@""#;
        limited.args(["-c", script, env!("CARGO_BIN_EXE_timereach")]);
        let member = Daemon::spawn_from(limited, &group.flags).listening();
        settle(&[&member], "");
        member.logged("the process may have only 1024 files open");
        assert!(member.get("/metrics").1.contains("process_max_fds 1024"));
        ["task", "fd"]
            .map(|kind| fs::read_dir(format!("/proc/{}/{kind}", member.id())).unwrap().count())
    };
    let ([threads, files], [more_threads, more_files]) = (count(1), count(64));
    println!("64 partitions: {more_threads} threads and {more_files} files");
    // The store's pool of threads grows a little too.
    assert!(more_threads < threads + 63 * 4 && more_files < files + 32);
}
