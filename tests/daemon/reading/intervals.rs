//! Links that are up for a while, from files and topics.

use super::send;
use crate::support::{Daemon, Mock, Scratch, run};

const PLAN: &str = "from,to,start,end,latency\na,b,10,20,1\nb,c,15,,2\n";

#[test]
fn a_file_publish_and_a_mapped_topic_agree() {
    let (mock, batch) = (Mock::new(), "ea a c 0\nea a c 19\nea a c 20\nea b c 1000\n");
    let answers = "17\n22\nnone\n1002\n";
    let scratch = Scratch::new();
    let file = scratch.write("plan", PLAN);
    assert_eq!(run(&format!("query batch - --file {file} --intervals"), batch).ok(), answers);
    for encoding in ["protobuf", "json"] {
        let topic = mock.topic(encoding, 2);
        topic.publish(&format!("--intervals --encoding {encoding}"), PLAN);
        assert_eq!(Daemon::ready(&topic.flags).run("query batch -", batch).ok(), answers);
    }
    let topic = mock.topic("own", 1);
    send(
        &topic,
        [
            ("", r#"{"u":"a","v":"b","t":10,"duration":10,"owlt":1}"#),
            ("", r#"{"u":"b","v":"c","t":15,"owlt":2}"#),
        ],
    );
    let daemon = Daemon::ready(&format!("{} --intervals --columns latency=owlt", topic.flags));
    assert_eq!(daemon.run("query batch -", batch).ok(), answers);
}

#[test]
fn the_latency_of_publish_applies_to_intervals_and_ups() {
    let mock = Mock::new();
    let topic = mock.topic("links", 1);
    topic.publish(
        "--latency 3",
        "op,from,to,time,until\ninterval,a,b,1,5\nup,b,c,1,\ndown,b,c,9,\n",
    );
    assert_eq!(Daemon::ready(&topic.flags).ask("ea a c --depart-from 2"), "8");
}

#[test]
fn a_start_and_an_end_that_are_read_as_a_trip_get_one_line() {
    for (header, flags, lines) in [
        ("start,end", "", 1),
        ("departure,arrival", "", 0),
        ("start,end", "--columns departure=start,arrival=end", 0),
        ("start,end", "--columns source,target,departure,arrival", 0),
    ] {
        let output = run(
            &format!("query ea a b --file - {flags}"),
            format!("from,to,{header}\na,b,1,5\na,b,2,6\n"),
        );
        assert_eq!(
            (&*output.stdout, output.stderr.matches("--intervals").count()),
            ("5\n", lines),
            "{header} {flags}"
        );
    }
}
