use super::record::{Encoding, MAX_RECORD_BYTES, decode, encode, key};
use super::*;

fn draft(
    op: Op,
    source: &str,
    target: &str,
    departure: Option<i64>,
    arrival: Option<i64>,
) -> Draft {
    Draft {
        op,
        source: source.into(),
        target: target.into(),
        departure,
        arrival,
        ..Draft::default()
    }
}

fn read(value: impl AsRef<[u8]>) -> Result<Draft, Invalid> {
    decode(value.as_ref(), &Clock::default(), &mut Seen::default(), None)
}

#[test]
fn every_op_survives_both_encodings_with_and_without_framing() {
    for op in Op::ALL {
        let time = Some(i64::MIN + 1);
        let draft = match op {
            Op::Expire => draft(op, "", "", time, None),
            _ => Draft { directed: true, ..draft(op, "é\"\n", "12.0", time, Some(123)) },
        };
        let framings: [(_, &[u8]); _] = [
            (Encoding::Protobuf, b""),
            (Encoding::Protobuf, b"\0\0\0\0\x07\0"),
            (Encoding::Protobuf, b"\0\0\0\x01\x7b\x04\x02\x00"),
            (Encoding::Json, b""),
            (Encoding::Json, b" "),
            (Encoding::Json, b"\xef\xbb\xbf\r\n"),
            (Encoding::Json, b"\0\0\0\0\x07"),
        ];
        for (encoding, prefix) in framings {
            assert_eq!(read([prefix, &encode("", &draft, encoding)].concat()), Ok(draft.clone()));
        }
    }
}

#[test]
fn protobuf_that_starts_like_json_is_protobuf() {
    assert_eq!(read(b" {\x08\x07"), Ok(draft(Op::Expire, "", "", Some(123), None)));
}

#[test]
fn json_takes_protobufs_form_numbers_and_dates() {
    let cut = r#"{"op":"OP_CUT","source":1,"target":2.0,"departure":"-9007199254740993","arrival":null,"x":[{}]}"#;
    assert_eq!(read(cut), Ok(draft(Op::Cut, "1", "2", Some(-9_007_199_254_740_993), None)));
    let dated = r#"{"op":2,"source":"a","target":"b","departure":"1970-01-01T00:00:01Z","time":7,"duration":9}"#;
    assert_eq!(read(dated), Ok(draft(Op::Link, "a", "b", Some(1000), None)));
}

#[test]
fn bad_records_have_their_reason() {
    let named = |name: &str| format!(r#"{{"source":"{name}","target":"b","departure":1}}"#);
    let nested = |depth| {
        format!(
            r#"{{"op":"add_vertex","source":"a","x":{}{}}}"#,
            "[".repeat(depth),
            "]".repeat(depth)
        )
    };
    let reason = |value: &[u8]| {
        read(value).and_then(|draft| draft.validate(1)).err().map(|invalid| invalid.reason)
    };
    let cases: [(&[u8], _); _] = [
        (b"", Reason::Empty),
        (&[b' '; MAX_RECORD_BYTES + 1], Reason::OversizedRecord),
        (b"\xff\xff", Reason::Undecodable),
        (b"\0\0\0\0\x01\x03", Reason::Undecodable),
        (b"\x12\x01\xff", Reason::Undecodable),
        (b"{\"source\":", Reason::Undecodable),
        (br#"{"source":"a","source":"b"}"#, Reason::Undecodable),
        (br#"{"source":["a"]}"#, Reason::Undecodable),
        (br#"{"directed":"maybe"}"#, Reason::Undecodable),
        (&nested(32).into_bytes(), Reason::Undecodable),
        (b"\x08\x63", Reason::UnknownOp),
        (br#"{"op":-1}"#, Reason::UnknownOp),
        (br#"{"op":"merge"}"#, Reason::UnknownOp),
        (&named("").into_bytes(), Reason::NoName),
        (&named(&"x".repeat(257)).into_bytes(), Reason::OversizedName),
        (br#"{"source":"a","target":"b"}"#, Reason::NoTime),
        (br#"{"op":"link","source":"a","target":"b","arrival":3}"#, Reason::NoTime),
        (br#"{"op":"expire"}"#, Reason::NoTime),
        (br#"{"op":"expire","departure":9223372036854775807}"#, Reason::InvalidTime),
        (br#"{"source":"a","target":"b","departure":9223372036854775806}"#, Reason::InvalidTime),
        (br#"{"source":"a","target":"b","departure":"soon"}"#, Reason::InvalidTime),
        (
            br#"{"source":"a","target":"b","departure":2,"arrival":1}"#,
            Reason::ArrivalBeforeDeparture,
        ),
        (br#"{"source":"a","target":"b","departure":2.5}"#, Reason::Ambiguous),
    ];
    for (value, expected) in cases {
        assert_eq!(reason(value), Some(expected), "{}", value.escape_ascii());
    }
    for good in [nested(31), named(&"x".repeat(256)), named(&"[".repeat(99))] {
        assert_eq!(reason(good.as_bytes()), None);
    }
}

#[test]
fn broken_json_on_one_line_is_located_by_its_column_alone() {
    let error = read(r#"{"source":"a",}"#).unwrap_err().to_string();
    assert_eq!(error, "not a JSON event: trailing comma at column 15");
}

#[test]
fn a_key_is_the_unordered_pair() {
    let keys = [("a", "b"), ("b", "a")]
        .map(|(source, target)| key("", &draft(Op::Cut, source, target, None, None)));
    assert_eq!(keys, ["a|b", "a|b"]);
}

#[test]
fn times_are_read_as_people_write_them() {
    const NOON: i64 = 1_708_862_400_000;
    let clock = Clock::default();
    for noon in [
        "1708862400000",
        "+1708862400000.00",
        "1,708,862,400,000",
        "1 708 862 400 000,0",
        "1.708862400000000000e+12",
        "2024-02-25T12:00:00Z",
        "2024-02-25 12:00",
        "2024-02-25 12:00:00.000000 UTC",
        "2024-02-25T13:30+01:30",
        "2024-02-25 7:00:00 -0500",
        "2024/2/25 12:00",
        "25/02/2024 12:00",
        "2/25/2024 12:00:00 PM",
        "25.02.2024, 12:00",
    ] {
        assert_eq!(clock.time(noon).map(|moment| moment.time), Ok(NOON), "{noon}");
    }
    let time = |clock: Clock, text| clock.time(text).map(|moment| moment.time);
    assert_eq!(time(clock, "1969-12-31"), Ok(-86_400_000));
    assert_eq!(time(clock, "1/1/1970 12:01 AM"), Ok(60_000));
    assert_eq!(
        time(Clock { date_order: Some(DateOrder::Dmy), ..clock }, "02/01/1970"),
        Ok(86_400_000)
    );
    assert_eq!(
        time(Clock { date_order: Some(DateOrder::Mdy), ..clock }, "01/02/1970"),
        Ok(86_400_000)
    );
    assert_eq!(time(Clock { decimal_mark: Some(DecimalMark::Point), ..clock }, "1,200"), Ok(1200));
    assert_eq!(time(Clock { decimal_mark: Some(DecimalMark::Comma), ..clock }, "1,000"), Ok(1));
    assert_eq!(time(Clock { number_unit: Some(TimeUnit::S.into()), ..clock }, "-1.25"), Ok(-1250));
    assert_eq!(
        ["90", "90s", "00:01:30", "1d"].map(|text| clock.duration(text)),
        [90, 90_000, 90_000, 86_400_000].map(Ok)
    );
}

#[test]
fn a_time_that_could_be_misread_names_the_flag_that_settles_it() {
    for (text, advice) in [
        ("01/02/2024", "--date-order"),
        ("1,200", "--decimal-mark"),
        ("12.5", "--number-unit"),
        ("1709280300.123456", "--number-unit s --time-unit ns"),
        ("1 Mar 2024 08:00", "--time-format '%d %b %Y %H:%M'"),
        ("NA", "--missing NA"),
        ("45347.3333", "spreadsheet's dates"),
        ("2024-02-25T12:00:00.0005", "--time-unit"),
        ("1.7E+12", "lost digits"),
        ("2024-02-25T12:00[Europe/Rome]", "offset"),
        ("99999999999999999999", "out of range"),
        ("2024-02-30", "nor a date"),
        ("01/02/24", "nor a date"),
        ("2024-02-25 12:00 CET", "nor a date"),
    ] {
        let error = Clock::default().time(text).unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn dates_print_in_utc_and_times_beyond_the_calendar_as_numbers() {
    assert_eq!(TimeUnit::Ms.date(-1), "1969-12-31T23:59:59.999Z");
    assert_eq!(TimeUnit::S.date(i64::MAX - 1), "9223372036854775806");
}

#[test]
fn quoted_text_cannot_break_a_line_or_run_on() {
    assert_eq!(Quoted("a\n\u{1b}[0m\"").to_string(), r#""a\n\u{1b}[0m\"""#);
    assert_eq!(Quoted(&"é".repeat(999)).to_string(), format!("\"{}\"...", "é".repeat(128)));
}

#[test]
fn random_and_mutated_records_never_panic() {
    let contact = draft(Op::Contact, "a", "b", Some(-5), Some(1 << 40));
    let mut seeds = [Encoding::Protobuf, Encoding::Json]
        .map(|encoding| encode("", &contact, encoding))
        .to_vec();
    seeds.push([b"\0\0\0\0\x01\x02\x02", &seeds[0][..]].concat());
    seeds.push(br#"{"source":1.0,"target":"\u00e9","departure":"1/13/2024 8:30 PM","arrival":"2024-02-25T12:00:00.5+01:00"}"#.to_vec());
    crate::fuzz::mutate(&seeds, crate::fuzz::record);
}

#[test]
fn mutated_change_events_never_panic() {
    let seeds = [
        r#"{"op":"u","before":{"from":"","to":0,"t":0},"after":{"from":"a","to":"__debezium_unavailable_value","t":"-infinity"}}"#,
        r#"{"op":"r","after":"{\"u\":[{\"$oid\":\"f\"}],\"v\":1,\"t\":{\"$date\":{\"$numberLong\":\"-9\"}}}","source":{"table":"t","lsn":1}}"#,
        r#"{"schema":{"fields":[{"field":"u","name":"io.debezium.data.VariableScaleDecimal"}]},"payload":{"u":{"scale":2,"value":"APo="},"v":1,"t":1,"__deleted":"true"}}"#,
    ];
    crate::fuzz::mutate(&seeds.map(Vec::from), crate::fuzz::record);
}
