//! Small inputs in the shapes that public data has, each with its right answer.

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use super::required;
use crate::reading::advice;
use crate::support::{Daemon, Mock, Output, TIMEOUT, run};

const Q: &str = "ea A C --depart-from 2024-03-01T08:00Z";
const HALF_PAST: &str = "2024-03-01T08:30:00Z";

/// What it takes to get the right answer.
#[derive(Clone, Copy)]
enum Needs {
    Nothing,
    /// The flags that the refusal says may fit.
    Advice,
    /// These, which the run without them must name.
    Flags(&'static str),
}

use Needs::{Advice, Flags, Nothing};

/// File, flags that only the user can know, what else it needs, question and answer.
const FILES: &[(&str, &str, Needs, &str, &str)] = &[
    ("own-names.jsonl", "--directed", Advice, Q, HALF_PAST),
    ("nested.jsonl", "--directed", Advice, Q, HALF_PAST),
    ("debezium.jsonl", "--directed", Advice, Q, HALF_PAST),
    ("cloudevents.jsonl", "--directed", Advice, Q, HALF_PAST),
    ("connect.jsonl", "", Nothing, Q, HALF_PAST),
    ("moves.avro", "--directed", Nothing, Q, HALF_PAST),
    ("moves.parquet", "--directed", Nothing, Q, HALF_PAST),
    ("array.json", "", Nothing, Q, HALF_PAST),
    ("file-or-topic.jsonl", "", Nothing, Q, HALF_PAST),
    ("epoch-seconds.csv", "", Flags("--time-unit s"), Q, HALF_PAST),
    ("micros-and-dates.csv", "", Flags("--time-unit us"), Q, HALF_PAST),
    (
        "yyyymmdd.csv",
        "",
        Flags("--time-format %Y%m%d"),
        "ea A C --depart-from 2024-02-28",
        "2024-03-02T00:00:00Z",
    ),
    ("minutes.csv", "--directed", Flags("--duration-unit min"), Q, HALF_PAST),
    ("payments.csv", "", Flags("--directed"), Q, HALF_PAST),
    ("payments.csv", "--directed", Nothing, "ea A C --times dates", HALF_PAST),
    ("gephi-type.csv", "", Nothing, "ea A C", "3"),
    ("gephi-type.csv", "--columns directed=Type", Nothing, "ea A C", "3"),
    ("gtfs", "", Nothing, "ea A C --depart-from 2024-03-01T00:00Z", "2024-03-01T07:19:00Z"),
    ("gtfs", "", Nothing, "ea C D --depart-from 2024-03-01T23:00Z", "2024-03-02T00:05:00Z"),
    ("gtfs", "", Nothing, "ea A B --depart-from 2024-03-02", "2024-03-05T07:10:00Z"),
    ("gtfs", "", Nothing, "ea A B --depart-from 2024-03-09", "2024-03-10T07:10:00Z"),
    (
        "date-and-time.csv",
        "",
        Flags("--columns departure=date+time"),
        "ea A C --depart-from 2024-03-01",
        "2024-03-02T07:00:00Z",
    ),
    ("konect.tsv", "", Nothing, "ea 1 3", "400"),
    (
        "bank-account.csv",
        "--directed",
        Advice,
        "ea 01+A 01+C --depart-from 2024-03-01T08:00Z",
        HALF_PAST,
    ),
    ("operation.csv", "", Advice, Q, HALF_PAST),
    (
        "na.csv",
        "",
        Flags("--missing NA"),
        "ea A C --depart-from 2024-03-01",
        "2024-03-04T00:00:00Z",
    ),
    ("source-column.csv", "", Nothing, "ea B E", "none"),
    ("source-column.csv", "", Nothing, "ea A C", "20"),
    ("letter-case.csv", "", Flags("--fold-case"), "ea 0xa1 0xC3", "20"),
    ("limits.csv", "--where amount>=100", Nothing, "ea A C", "30"),
];

const TOPICS: &[(&str, Needs)] = &[
    ("own-names.jsonl", Advice),
    ("nested.jsonl", Advice),
    ("debezium.jsonl", Advice),
    ("cloudevents.jsonl", Advice),
    ("connect.jsonl", Advice),
    ("record-time.tsv", Advice),
    ("file-or-topic.jsonl", Flags("--columns duration=duration")),
];

impl Needs {
    #[track_caller]
    fn after(self, said: &str) -> &str {
        match self {
            Nothing => "",
            Advice => advice(said),
            Flags(flags) => said.contains(flags).then_some(flags).expect(said),
        }
    }
}

#[test]
#[ignore = "needs the cases in TEST_CASES"]
fn every_file_gives_its_answer_by_itself_or_with_the_flags_that_it_is_told() {
    let folder = required("TEST_CASES");
    for (file, known, needs, question, answer) in FILES {
        let ask = |flags: &str| {
            run(&format!("query {question} --file {folder}/{file} {known} {flags}"), "")
        };
        let Output { stdout, stderr, .. } = ask(needs.after(&ask("").stderr));
        assert_eq!(stdout.trim(), *answer, "{file}: {stderr}");
    }
    run(&format!("query ea A C --file {folder}/gtfs"), "").fails(0, "180 s, at \"B\"");
}

#[test]
#[ignore = "needs the cases in TEST_CASES"]
fn every_topic_gives_its_answer_with_the_flags_that_its_log_names() {
    let (folder, mock) = (required("TEST_CASES"), Mock::new());
    for (file, needs) in TOPICS {
        let topic = mock.topic(file, 1);
        let producer: BaseProducer = topic.config().create().unwrap();
        for line in std::fs::read_to_string(format!("{folder}/{file}")).unwrap().lines() {
            let (timestamp, value) =
                line.split_once('\t').map_or((None, line), |(ms, value)| (ms.parse().ok(), value));
            let payload = Some(value).filter(|&value| value != "null");
            producer
                .send(BaseRecord::<(), _> { payload, timestamp, ..BaseRecord::to(file) })
                .unwrap();
        }
        producer.flush(TIMEOUT).unwrap();
        let log = Daemon::ready(&topic.flags).log();
        let daemon = Daemon::ready(&format!("{} --directed {}", topic.flags, needs.after(&log)));
        assert_eq!(
            (daemon.ask(Q), &daemon.status()["rejected_events"]),
            (HALF_PAST.to_owned(), &0.into()),
            "{file}"
        );
    }
}
