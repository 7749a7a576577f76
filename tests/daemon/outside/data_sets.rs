//! Seven public data sets, with answers from a plain Dijkstra. TGLib agrees on the six that have
//! only contacts.

use super::noida::Noida;
use super::required;
use crate::support::{Daemon, run};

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

#[test]
#[ignore = "needs the data sets in TEST_DATA, and noida-db, named by TEST_NOIDA"]
fn every_answer_is_right_from_the_file_through_kafka_and_after_a_restore() {
    let (folder, noida) = (required("TEST_DATA"), Noida::start());
    for (name, file, flags) in SETS {
        let answers = std::fs::read_to_string(format!("{folder}/{name}.answers")).unwrap();
        let (batch, file) = (
            format!("query batch {folder}/{name}.queries"),
            format!("{folder}/{file} {flags} --time-unit s"),
        );
        assert!(answers.lines().count() >= 600);
        assert_eq!(run(&format!("{batch} --file {file}"), "").ok(), answers, "{name}");

        let (topic, scratch) = (noida.topic(name, 4), crate::support::Scratch::new());
        run(&format!("publish {file} {}", topic.flags), "").ok();
        for is_restored in [false, true] {
            let daemon = Daemon::ready(&format!(
                "{} --time-unit s --data-dir {}",
                topic.flags,
                scratch.path("")
            ));
            assert_eq!(daemon.run(&batch, "").ok(), answers, "{name}");
            assert_eq!(daemon.metric("events_applied_total") == 0.0, is_restored);
            daemon.stop();
        }
    }
}
