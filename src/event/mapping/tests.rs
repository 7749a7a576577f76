use super::*;
use crate::event::topic::{Decoder, Record, TopicFormat};
use crate::event::{Change, DurationUnit, Effect, Misfit, TimeUnit};

fn mapping(columns: &str) -> Mapping {
    Mapping {
        columns: columns.parse().unwrap_or_default(),
        directed: Some(true),
        ..Mapping::default()
    }
}

fn decoder(mapping: Mapping) -> Decoder {
    let mut decoder = Decoder::new(TopicFormat { mapping, ..TopicFormat::default() });
    (decoder.mapper.echo, decoder.mapper.notices.kept) = (Some(String::new()), Some(Vec::new()));
    decoder
}

/// Headers with these names, each of which is `bus`.
impl Headers for &[&str] {
    fn last(&self, name: &str) -> Option<&[u8]> {
        self.contains(&name).then_some(b"bus")
    }
}

/// What a record with the timestamp 77 and the header `via: bus` comes to, in short.
fn decode(decoder: &mut Decoder, key: &str, value: &str) -> String {
    let key = Some(key.as_bytes());
    let via: &[&str] = &["via"];
    let record =
        Record { key, value: value.as_bytes(), timestamp_ms: Some(77), headers: Some(&via) };
    let Change { id, effect, .. } = decoder.decode(record).unwrap();
    let effect = match (effect, decoder.mapper.draft.take()) {
        (Effect::Event(_), Some(draft)) => {
            let times = [draft.departure, draft.arrival, draft.until];
            let times = times.map(|time| time.map_or("-".to_owned(), |time| time.to_string()));
            let sign = if draft.directed { ">" } else { "=" };
            format!(
                "{} {}{sign}{} {}",
                draft.op.name(),
                draft.source,
                draft.target,
                times.join(" ")
            )
        }
        (Effect::Rejected(invalid), _) => invalid.reason.name().to_owned(),
        (Effect::LeftOut(why), _) => why.name().to_owned(),
        (Effect::Truncate, _) => "truncate".to_owned(),
        _ => "delete".to_owned(),
    };
    id.map_or(effect.clone(), |id| format!("{}: {effect}", id.replace('\u{1f}', "|")))
}

#[track_caller]
fn check(mapping: Mapping, value: &str, expected: &str) {
    assert_eq!(decode(&mut decoder(mapping), r#"{"k":"K","n":1}"#, value), expected, "{value}");
}

#[test]
fn columns_are_paths_places_joins_and_parts_of_the_record() {
    let row = r#"{"a":{"b":"x","c":[{"d":"y"}]},"a.b":"dot","p+q":"plus","p":1.0,"q":2,"to":"z","t":5,
                  "day":"1970-01-01","hour":"00:01"}"#;
    for (columns, expected) in [
        ("source=a.c.0.d", "y>z 5"),
        ("source=a.b", "dot>z 5"),
        ("source=A.C.0.D", "y>z 5"),
        ("source=p+q", "plus>z 5"),
        ("source=q+p+a.c.0.d", "2+1+y>z 5"),
        ("source=#4,departure=day+hour", "1>z 60000"),
        ("source=kafka:key.k,target=kafka:header:via,departure=kafka:timestamp", "K>bus 77"),
        ("source=kafka:key", "K+1>z 5"),
    ] {
        check(mapping(columns), row, &format!("contact {expected} - -"));
    }
    for (columns, reason) in
        [("source=a", "undecodable"), ("source=a.e", "no_name"), ("source=q+a.e", "no_name")]
    {
        check(mapping(columns), row, reason);
    }
}

#[test]
fn a_lone_source_yields_to_a_pair_and_a_type_may_give_the_direction() {
    for (row, expected) in [
        (r#"{"source":"s","from":"a","to":"b","t":1}"#, "a>b"),
        (r#"{"target":"s","sender":"a","receiver":"b","t":1}"#, "a>b"),
        (r#"{"source":"s","target":"t","from":"a","to":"b","t":1}"#, "s>t"),
        (r#"{"source":"s","to":"b","t":1,"Type":"Undirected"}"#, "s=b"),
        (r#"{"source":"s","to":"b","t":1,"Type":"no"}"#, "s>b"),
    ] {
        check(mapping(""), row, &format!("contact {expected} 1 - -"));
    }
}

#[test]
fn the_end_is_an_arrival_or_an_until_as_the_op_and_the_flag_say() {
    for (intervals, columns, rest, expected) in [
        (false, "", r#""end":9,"until":"soon""#, "contact a>b 1 9 -"),
        (false, "", r#""latency":2"#, "contact a>b 1 3 -"),
        (false, "", r#""op":"interval","end":9,"latency":2"#, "interval a>b 1 3 9"),
        (false, "", r#""op":"interval","arrival":2"#, "interval a>b 1 2 -"),
        (false, "", r#""op":"up","latency":2,"until":9"#, "up a>b 1 3 -"),
        (true, "", r#""end":9,"duration":100"#, "interval a>b 1 - 9"),
        (true, "", r#""end":null"#, "interval a>b 1 - -"),
        (true, "", r#""end":"infinity""#, "interval a>b 1 - -"),
        (true, "", r#""end":9223372036825200000"#, "interval a>b 1 - -"),
        (true, "", r#""end":9223372036825200001"#, "interval a>b 1 - 9223372036825200001"),
        (false, "", r#""end":"infinity""#, "invalid_time"),
        (true, "", r#""arrival":9"#, "interval a>b 1 - 9"),
        (true, "", r#""arrival":2,"until":9"#, "interval a>b 1 2 9"),
        (true, "", r#""duration":5,"latency":2"#, "interval a>b 1 3 6"),
        (true, "until=stop,latency=owlt", r#""stop":9,"owlt":2"#, "interval a>b 1 3 9"),
        (true, "", r#""op":"contact","end":9"#, "contact a>b 1 9 -"),
        (true, "", r#""end":0"#, "until_before_departure"),
    ] {
        let row = format!(r#"{{"from":"a","to":"b","start":1,{rest}}}"#);
        check(Mapping { intervals, ..mapping(columns) }, &row, expected);
    }
    let own = r#"{"op":"interval","source":"a","target":"b","departure":1,"until":9}"#;
    check(Mapping::default(), own, "interval a=b 1 - 9");
    check(
        Mapping::default(),
        &own.replace("interval", "contact").replace('9', "[]"),
        "contact a=b 1 - -",
    );
}

#[test]
fn filters_compare_numbers_as_numbers_and_dates_as_times() {
    let row = r#"{"from":"a","to":"b","t":"1970-01-02","n":"90.50","code":"007","ok":true,"x":{"y":1e3},"na":"NA"}"#;
    let kept = [
        "n>=90.5", "n<100", "n=90.5", "n!=9", "code=007", "code!=7", "ok=TRUE", "x.y>999", "from<b",
    ];
    let kept =
        kept.into_iter().chain(["t>1970-01-01T23:00Z", "departure=1970/01/02", "gone!=1", "gone="]);
    let dropped =
        ["n>90.5", "n>=100", "code=7", "ok=false", "t<1970-01-02", "gone<1", "gone>=1", "na>1"];
    let cases = kept
        .map(|filter| (filter, "contact a>b 86400000 - -"))
        .chain(dropped.map(|filter| (filter, "where")));
    for (filter, expected) in cases.chain([("from>1", "undecodable")]) {
        let (filters, missing) = (vec![filter.parse().unwrap()], vec!["NA".to_owned()]);
        assert_eq!(
            decode(&mut decoder(Mapping { filters, missing, ..mapping("") }), "", row),
            expected,
            "{filter}"
        );
    }
    assert!(["amount", "=1", "a=>1", "a!1"].iter().all(|filter| filter.parse::<Filter>().is_err()));
}

#[test]
fn missing_names_are_left_out_and_case_is_folded() {
    let mapping = Mapping { missing: vec!["NA".to_owned()], fold_case: true, ..mapping("") };
    check(mapping.clone(), r#"{"from":"a","to":"NA","t":1}"#, "missing");
    check(mapping, r#"{"from":"0xÄB","to":"na","t":1,"end":"NA"}"#, "contact 0xäb>na 1 - -");
}

#[test]
fn times_follow_their_format_zone_and_unit() {
    let berlin = Some(&*Box::leak(Box::new(jiff::tz::TimeZone::get("Europe/Berlin").unwrap())));
    let clock =
        Clock { zone: berlin, duration_unit: Some(DurationUnit::Min), ..Clock::new(TimeUnit::S) };
    for (format, time, expected) in [
        (None, "2024-07-01 02:00", Some(1_719_792_000)),
        (None, "2024-07-01T00:00Z", Some(1_719_792_000)),
        (None, "2024-10-27 02:30", Some(1_729_989_000)),
        (Some("%Y%m%d"), "20240229", Some(1_709_161_200)),
        (Some("%Y%m%d"), "2024-02-29", Some(1_709_161_200)),
        (Some("%Y%m%d"), "20230229", None),
        (Some("%d %b %Y %H:%M %z"), "01 Jul 2024 00:00 +0000", Some(1_719_792_000)),
    ] {
        assert_eq!(
            Clock { format, ..clock }.time(time).ok().map(|moment| moment.time),
            expected,
            "{time}"
        );
    }
    assert_eq!(["1.5", "2s"].map(|text| clock.duration(text)), [Ok(90), Ok(2)]);
}

#[test]
fn a_typed_time_is_rounded_down_and_only_a_local_one_follows_the_zone() {
    use crate::event::value::Counts;
    let zone = Box::leak(Box::new(jiff::tz::TimeZone::fixed(jiff::tz::offset(1))));
    let read = |name, count| {
        let (value, mut seen) = (Counts::named(name).unwrap().of(count), Default::default());
        let time = Clock { zone: Some(zone), ..Clock::default() }.time_of(&value, &mut seen);
        time.ok().map(|time| (time, seen.rounded.is_some()))
    };
    assert_eq!(read("timestamp-micros", -1_000_001), Some((-1001, true)));
    assert_eq!(read("timestamp-nanos", 1_002_000_000), Some((1002, false)));
    assert_eq!(read("local-timestamp-millis", 5), Some((5 - 3_600_000, false)));
    assert_eq!(read("date", 1), Some((82_800_000, false)));
    assert_eq!(read("date", i64::MAX), None);
}

#[test]
fn a_misfit_is_only_claimed_where_another_reading_is_likely() {
    let flag =
        |number| Misfit::beside(1_709_280_000_000, [number; 2], TimeUnit::Ms).map(Misfit::flag);
    assert_eq!(flag(1_500_000_000).unwrap(), "--time-unit s");
    assert_eq!(flag(1_709_280_000_000_000).unwrap(), "--time-unit us");
    assert_eq!(flag(20_240_229).unwrap(), "--time-format %Y%m%d");
    assert_eq!([100, 86_400_000, 1_000_000_000_000, i64::MIN].map(flag), [const { None }; 4]);
}

#[test]
fn debezium_rows_go_by_their_key_with_or_without_connects_wrapper() {
    let debezium =
        |columns| decoder(Mapping { envelope: Some(Envelope::Debezium), ..mapping(columns) });
    let update = r#"{"op":"u","before":null,"after":{"id":4,"from":"a","to":"b","t":3000}}"#;
    let schema = r#"{"fields":[{"field":"after","fields":[{"field":"t","name":"io.debezium.time.MicroTimestamp"}]}]}"#;
    let wrapped = |payload: &str| format!(r#"{{"schema":{schema},"payload":{payload}}}"#);
    let (key, delete) = (r#"{"id":4}"#, r#"{"op":"d","before":null,"after":null}"#);
    for (columns, key, value, expected) in [
        ("", key, update, "4: contact a>b 3000 - -"),
        ("source=after.from", &wrapped(key), &wrapped(update), "4: contact a>b 3 - -"),
        ("", r#"{"a":"x","b":1}"#, delete, "x|1: delete"),
        ("id=id", key, delete, "4: delete"),
        ("", key, "", "4: delete"),
        ("", key, &wrapped("null"), "4: delete"),
        ("id=id", key, "", "4: delete"),
        ("id=t", key, "", "tombstone"),
        ("", key, &update.replace(r#""a""#, "null"), "4: no_name"),
        ("", key, "{", "4: undecodable"),
        ("", "", update, "no_name"),
        ("", "", &update.replace(r#""u""#, r#""c""#), "contact a>b 3000 - -"),
        ("", "", r#"{"op":"t"}"#, "truncate"),
        ("", "", r#"{"op":"m"}"#, "message"),
    ] {
        assert_eq!(decode(&mut debezium(columns), key, value), expected, "{value}");
    }
}

#[test]
fn the_key_of_an_outbox_event_is_not_taken_for_an_id() {
    let advice = |headers: &[&str]| {
        let mut decoder = decoder(Mapping::default());
        let (key, value) = (Some(&b"7"[..]), br#"{"payer":"a","payee":"b","at":1}"#);
        decoder.decode(Record { key, value, timestamp_ms: None, headers: Some(&headers) }).unwrap();
        decoder.mapper.advice.unwrap()
    };
    assert!(advice(&DEBEZIUM_HEADERS[..1]).ends_with("departure=at,id=kafka:key"));
    assert!(advice(&DEBEZIUM_HEADERS).ends_with("departure=at"));
}

#[test]
fn each_notice_comes_once_and_names_its_flag() {
    let row = |from: &str, rest: &str| {
        format!(r#"{{"source":"{from}","target":"b","departure":{rest}}}"#)
    };
    let (told, date) = (mapping(""), r#""2024-03-01T08:00Z""#);
    for (mapping, rows, expected) in [
        (&told, [row("a", "1"), row("Nan", "2")], None),
        (&Mapping::default(), [row("a", "1"), row("c", "2")], None),
        (
            &Mapping { directed: None, ..mapping("op=_") },
            [row("a", "1"), row("c", "2")],
            Some("--directed"),
        ),
        (&told, [row("NA", "1"), row("NULL", "2")], Some("--missing NA")),
        (&told, [row("0xBe", "1"), row("0xbe", "2")], Some("--fold-case")),
        (&told, [row("a", "1709280000"), row("a", date)], Some("--number-unit s")),
        (&told, [row("a", "1709280000000"), row("a", date)], None),
        (
            &told,
            [row("a", date), row("a", &format!("{date},\"duration\":5"))],
            Some("--duration-unit min"),
        ),
        (&told, [row("a", "1,\"end\":2"), row("a", "1,\"end\":2")], Some("--intervals")),
        (&told, [row("a", "1,\"arrival\":2"), row("a", "1")], None),
        (
            &told,
            [row("a", r#""2024-03-01","h":"8:30""#), row("a", date)],
            Some("--columns departure=departure+h"),
        ),
        (
            &Mapping::default(),
            [row("a", "1,\"duration\":2"), row("a", "1")],
            Some("--columns duration=duration"),
        ),
    ] {
        let mut decoder = decoder(mapping.clone());
        rows.iter().for_each(|row| assert!(decode(&mut decoder, "", row).starts_with("contact")));
        let notices =
            decoder.mapper.notices.kept.unwrap().into_iter().filter_map(|notice| notice.flags);
        assert_eq!(notices.collect::<Vec<_>>(), Vec::from_iter(expected), "{rows:?}");
    }
}

#[test]
fn flags_are_suggested_for_records_in_other_shapes() {
    for (value, expected) in [
        (
            r#"{"amount":5,"payee":"b","payer":"a","paidAt":"2024-03-01"}"#,
            "source=payer,target=payee,departure=paidAt",
        ),
        (
            r#"{"src":{"kind":"x","id":"a"},"dst":{"kind":"x","id":"b"},"ms":1709280000}"#,
            "source=src.id,target=dst.id,departure=ms --time-unit s",
        ),
        (
            r#"{"source":"/app","time":"2024-03-01","data":{"from":"a","to":"b"}}"#,
            "source=data.from,target=data.to,departure=time",
        ),
        (
            r#"{"start_lat":1.5,"end_lat":2.5,"start_id":"a","end_id":"b","ended_at":"2024-03-02","started_at":"2024-03-01"}"#,
            "source=start_id,target=end_id,departure=started_at,arrival=ended_at",
        ),
        (
            r#"{"user1":1,"user2":2,"op":"pay"}"#,
            "source=user1,target=user2,departure=kafka:timestamp,op=_",
        ),
    ] {
        let mut decoder = decoder(Mapping::default());
        decode(&mut decoder, "", value);
        assert_eq!(decoder.mapper.advice, Some(format!("--columns {expected}")));
        let columns = expected.split(' ').next().unwrap();
        assert!(decode(&mut self::decoder(mapping(columns)), "", value).starts_with("contact"));
    }
}
