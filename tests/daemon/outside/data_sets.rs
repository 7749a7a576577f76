//! Seven public data sets, with answers from a plain Dijkstra. TGLib agrees on the six that have
//! only contacts.

use super::required;
use crate::support::{Daemon, Kafka, Scratch, run};

/// Name, file and flags. Each has a `NAME.queries` and a `NAME.answers`.
const SETS: [(&str, &str, &str); 7] = [
    ("haggle", "haggle-intel.tsv", "--columns departure,_,source,target,op"),
    ("kochi", "kochi-weekday.csv", "--directed"),
    (
        "rabies",
        "rabies_cases_anonymized.csv",
        "--directed --columns source=id_progen_tree,target=id_case,departure=date_symptoms",
    ),
    ("bart", "bart-weekday.csv", "--directed"),
    ("hospital", "hospital_lyon_contacts.dat.gz", "--columns departure,source,target"),
    ("college", "CollegeMsg.txt", "--directed --columns source,target,departure"),
    (
        "citibike",
        "JC-202102-citibike-tripdata.csv",
        "--directed --skip-invalid --columns \
         source=start_station_id,target=end_station_id,departure=started_at,arrival=ended_at",
    ),
];

/// The gauges whose sum `--max-size` limits, as far as these sets have any.
const SIZES: [&str; 5] = ["vertices", "edges", "contacts", "intervals", "switches"];

#[test]
#[ignore = "needs the data sets in TEST_DATA, java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn every_answer_is_right_from_the_file_and_through_kafka_into_a_daemon_that_is_killed() {
    let (folder, kafka) = (required("TEST_DATA"), Kafka::with_brokers(3));
    for (name, file, flags) in SETS {
        let answers = std::fs::read_to_string(format!("{folder}/{name}.answers")).unwrap();
        let batch = format!("query batch {folder}/{name}.queries");
        let file = format!("{folder}/{file} {flags} --time-unit s");
        assert!(answers.lines().count() >= 600);
        assert_eq!(run(&format!("{batch} --file {file}"), "").ok(), answers, "{name}");

        let topic = kafka.topic(name, 4);
        run(&format!("publish {file} {}", topic.flags), "").ok();
        let check = |flags: &str| {
            let daemon = Daemon::ready(flags);
            assert_eq!(daemon.run(&batch, "").ok(), answers, "{name}");
            daemon
        };
        let flags = format!("{} --time-unit s", topic.flags);
        let unharmed = check(&flags);
        let events = unharmed.metric("events_applied_total");
        let size = SIZES.map(|gauge| unharmed.metric(gauge) as u64);
        drop(unharmed);

        let scratch = Scratch::new();
        let flags = format!("{flags} --data-dir {}", scratch.path(""));
        kill_twice_on_the_way(&flags, size.iter().sum());
        let survivor = check(&flags);
        let rest = survivor.metric("events_applied_total");
        assert!(0.0 < rest && rest < events, "{name}: {rest} of {events} came after the kills");
        assert_eq!(SIZES.map(|gauge| survivor.metric(gauge) as u64), size, "{name}");
        survivor.stop();
        assert_eq!(check(&flags).metric("events_applied_total"), 0.0, "{name}");
    }
}

/// Kills one daemon that has saved a part of the log, and then one that has read on and saved
/// nothing. `--max-size` keeps both from reaching the end first.
fn kill_twice_on_the_way(flags: &str, size: u64) {
    let start = |limit: u64, interval: &str| {
        let limits = format!("--max-size {limit} --checkpoint-interval {interval}");
        let daemon = Daemon::start(&format!("{flags} {limits}"));
        daemon.wait_for_metric("ingest_paused", 1.0);
        daemon
    };
    let first = start(size / 3, "10ms");
    first.wait_for_metric("checkpoint_age_seconds", 0.0);
    drop(first);
    drop(start(2 * size / 3, "1h"));
}
