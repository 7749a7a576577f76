use std::io::Write;

use super::*;
use crate::event::{Clock, TimeUnit};

/// Berlin's clocks go forward on Sunday, 31 March 2024.
const FEED: [(&str, &str); 7] = [
    ("agency.txt", "\u{feff}agency_name,agency_timezone\r\n\"a,\r\nb\",Europe/Berlin\r\n"),
    ("stops.txt", "stop_id,parent_station\nA,\nB1,B\nB,\nC,\nD,\n"),
    ("trips.txt", "trip_id,service_id\nslow,s\nloop,s\n"),
    (
        "calendar.txt",
        "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n\
         s,1,1,0,0,0,0,0,20240325,20240401\n",
    ),
    (
        "calendar_dates.txt",
        "service_id,date,exception_type\ns,20240326,2\ns,20240401,2\ns,20240331,1\n",
    ),
    (
        "stop_times.txt",
        "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type\n\
         slow,24:20:00,24:20:00,D,10,,\nslow,0:50:00,1:00:00,A,1,,\nslow,,,B1,2,1,\nslow,01:20:00,01:25:00,C,3,,1\n\
         loop,05:00:00,05:00:00,D,1,,\nloop,05:01:00,,A,2,,\n",
    ),
    ("frequencies.txt", "trip_id,start_time,end_time,headway_secs\nloop,09:00:00,09:20:00,600\n"),
];

fn zip(tables: &[(&str, &str)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut bytes);
    for (name, content) in tables {
        let name = format!("feed/{name}");
        let entry =
            archive.new_file(name.as_str()).compression_method(rawzip::CompressionMethod::DEFLATE);
        let (mut entry, config) = entry.start().unwrap();
        let mut writer = config
            .wrap(flate2::write::DeflateEncoder::new(&mut entry, flate2::Compression::default()));
        writer.write_all(content.as_bytes()).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap();
    bytes
}

/// The feed with one table replaced or added.
fn read_with(table: (&str, &str), dates: &str) -> Vec<String> {
    let tables: Vec<_> =
        FEED.into_iter().filter(|other| other.0 != table.0).chain([table]).collect();
    let mapping = Mapping { clock: Clock::new(TimeUnit::S), ..Mapping::default() };
    read_as(
        zip(&tables),
        &Format { mapping, service_dates: dates.parse().ok(), ..Format::default() },
    )
}

#[test]
fn trips_run_between_stations_on_their_days_and_only_where_one_may_board_and_alight() {
    let day = |start: &str| {
        let start = start.parse::<jiff::Timestamp>().unwrap().as_second();
        let hops = [
            ("A>B", 60, 70),
            ("A>D", 60, 1460),
            ("C>D", 85, 1460),
            ("D>A", 540, 541),
            ("D>A", 550, 551),
        ];
        hops.map(|(pair, from, to)| format!("{pair} {}-{}", start + 60 * from, start + 60 * to))
    };
    let (monday, sunday) = (day("2024-03-24T23:00Z"), day("2024-03-30T22:00Z"));
    let transfers = (
        "transfers.txt",
        "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nB1,C,2,90\nA,C,3,\nB,B1,2,5\n",
    );
    let rows = read_with(transfers, "");
    assert_eq!(rows[10..], ["B>C 0-90", "A> -1--1", "B> -1--1", "C> -1--1", "D> -1--1"]);
    assert_eq!(rows[..10], [monday, sunday.clone()].concat());
    assert_eq!(
        read_with(transfers, "2024-03-26..2024-03-31")[..6],
        [&sunday[..], &rows[10..11]].concat()
    );
}

#[test]
fn a_feed_that_is_broken_or_too_large_is_refused_with_the_place() {
    let for_ever = FEED[3].1.replace("20240401", "99991231");
    let swollen = format!("stop_id\n{}", "\n".repeat(20 << 20));
    for (table, dates, message) in [
        (("stops.txt", "stop_id\nA\n"), "", "stop_times.txt, line 2: stops.txt has no stop \"D\""),
        (("agency.txt", "agency_timezone\nMars\n"), "", "\"Mars\" is no time zone"),
        (
            (
                "frequencies.txt",
                "trip_id,start_time,end_time,headway_secs\nloop,1:00:00,2:00:00,0\n",
            ),
            "",
            "out of range",
        ),
        (FEED[0], "2030-01-01", "the feed runs from 2024-03-25 to 2024-03-31"),
        (("stops.txt", &swollen), "", "more than 200 times"),
    ] {
        let rows = read_with(table, dates);
        assert!(rows[0].contains(message), "{rows:?}");
    }
    let busy = "trip_id,start_time,end_time,headway_secs\nloop,0:00:00,24:00:00,1\n";
    let tables =
        [&FEED[..3], &[("calendar.txt", &for_ever), FEED[5], ("frequencies.txt", busy)]].concat();
    assert!(read(zip(&tables), "")[0].contains("--service-dates"));
    assert!(read(zip(&[("xl/workbook.xml", "")]), "")[0].contains("workbook"));
    assert!(read(zip(&FEED), "source=a")[0].contains("--columns does not go with"));
}

#[test]
fn no_damaged_byte_makes_an_archive_panic_or_changes_a_row() {
    let (archive, mut refused) = (zip(&FEED), 0);
    let whole = read(&archive, "");
    for at in 4..archive.len() {
        let mut archive = archive.clone();
        archive[at] ^= 0x08;
        let rows = read(archive, "");
        refused += usize::from(rows.len() == 1);
        // A table whose name is damaged is simply not there, and some are optional.
        assert!(rows.len() != whole.len() || rows == whole, "{at}");
    }
    assert!(refused > 100);
}
